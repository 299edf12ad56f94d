import itertools
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse, stats

import lbmfast as lbm
from lbmfast._calibration.by_name import make_calibration
from lbmfast._data.input import as_matrix
from lbmfast._kernels.random import permutation as kernels
from lbmfast._kernels.random.streams import allocate_stream
from lbmfast._model import permutations as permutation
from lbmfast._model.blocks import measure_blocks
from lbmfast._model.residual import Residual
from tests import oracles
from tests.matrices import FAMILIES, MEANS, planted, with_missing


def permuted_test(A, *args, **options):
    return lbm.gof_test(A, *args, **{"calibration": "permutation", "rng": 0} | options)


def permutations_of(A, rows, columns, count):
    blocks = measure_blocks(as_matrix(A, nan_policy="omit"), (rows, columns))
    contents, stream = permutation.block_contents(blocks), allocate_stream()
    placement = kernels.allocate_placement(A.size, A.size)
    for _ in range(count):
        out = A.copy()
        kernels.place_values(contents, *blocks.counts.shape, stream, placement)
        kernels.scatter(contents.values.members, placement, out)
        yield out


@pytest.mark.parametrize("density", [1, 0.3, 0.05])
def test_blocks_keep_their_values_and_holes_stay(density):
    A, rows, columns = planted("gaussian", (50, 40))
    A = with_missing(A * (np.random.default_rng(1).random(A.shape) < density))
    for out in permutations_of(A, rows, columns, 5):
        np.testing.assert_array_equal(np.isnan(out), np.isnan(A))
        assert not np.array_equal(out, A, equal_nan=True)
        for _, index, values in oracles.blocks(A, rows, columns):
            np.testing.assert_array_equal(np.sort(out[index], None)[: values.size], np.sort(values))


@pytest.mark.parametrize(
    ("cells", "ways"), [([1, 2, 3, 4], 24), ([0, 1, np.nan, 2, 0, 0], 20), ([1, 2] + [0] * 10, 132)]
)
def test_every_arrangement_is_equally_likely(cells, ways):
    A = np.reshape(cells, (2, -1)).astype(float)
    labels = [np.zeros(size, np.int64) for size in A.shape]
    seen = Counter(out.tobytes() for out in permutations_of(A, *labels, 60 * ways))
    assert len(seen) == ways
    assert stats.chisquare(list(seen.values())).pvalue > 1e-3


def test_the_pvalue_approaches_the_exact_one_with_ties_as_hits():
    A, labels = np.array([[2.0, 1, 0], [1, 0, 0]]), (np.zeros(2, int), np.zeros(3, int))
    null = [
        oracles.statistic(np.reshape(x, (2, 3)), *labels) for x in itertools.permutations(A.flat)
    ]
    observed = oracles.statistic(A, *labels)
    exact, strict = (np.mean(np.array(null) > observed + slack) for slack in (-1e-9, 1e-9))
    assert exact - strict > 0.05
    assert permuted_test(A, labels=labels, resamples=9999).pvalue == pytest.approx(exact, abs=0.015)


def test_the_ends_of_the_pvalue():
    assert permuted_test(np.eye(9, 1) @ np.eye(1, 7), (1, 1)).pvalue == 1
    result = permuted_test(planted("gaussian", (40, 30))[0], (1, 1), resamples=99)
    assert (result.pvalue, result.rejected) == (0.01, True)
    assert result.log_pvalue == pytest.approx(np.log(0.01))


def test_the_critical_value_agrees_with_the_decision():
    A, *labels = planted("gaussian", (40, 30))
    pvalue = permuted_test(A, labels=labels, resamples=99, alpha=0.5).pvalue
    for alpha, rejected in ((pvalue, True), (pvalue - 0.001, False)):
        result = permuted_test(A, labels=labels, resamples=99, alpha=alpha)
        assert result.rejected == (result.statistic > result.critical_value) == rejected


def test_sparse_values_that_vanish_when_rescaled():
    A = np.diag([1e300, 1e-300, 2e300, 3e300])
    assert permuted_test(sparse.csr_array(A), (1, 1)).pvalue == permuted_test(A, (1, 1)).pvalue


def test_too_few_resamples():
    with pytest.raises(ValueError, match=r"resamples=98 .* use at least 99"):
        permuted_test(np.eye(4), (1, 1), resamples=98)


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_seed_alone_decides(family, holes, monkeypatch):
    A, *labels = planted(family, (30, 24))
    A, options = with_missing(A) if holes else A, {"labels": labels, "nan_policy": "omit"}
    options |= {"resamples": 39, "alpha": 0.1}
    expected = permuted_test(A, workers=1, **options)
    assert permuted_test(A, **options, rng=1).critical_value != expected.critical_value
    for small in (permutation.SMALL, 10):  # The second takes the route of large matrices.
        monkeypatch.setattr(permutation, "SMALL", small)
        for form in (A, sparse.csr_array(A)):
            result = permuted_test(form, workers=3, **options)
            assert result.pvalue == expected.pvalue
            assert result.critical_value == pytest.approx(expected.critical_value, abs=2e-6)


def test_the_trail_holds_the_single_tests_pvalues():
    A, options = planted("bernoulli", (60, 45))[0], {"resamples": 99, "alpha": 0.05}
    selection = lbm.select_clusters(A, calibration="permutation", rng=0, **options)
    for K, H, _, pvalue in selection.trail[-4:].tolist():
        assert permuted_test(A, (K, H), **options).pvalue == pvalue


@pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, means: rng.random(means.shape) < means / 10,
        lambda rng, means: rng.lognormal(means),
        lambda rng, means: rng.negative_binomial(0.3, 0.3 / (0.3 + 5 * means)),
        lambda rng, means: with_missing(rng.lognormal(means), rng.integers(1000)),
    ],
    ids=["sparse binary", "skewed", "overdispersed", "skewed with holes"],
)
@pytest.mark.slow
def test_the_level_holds_where_tracy_widom_fails(draw):
    rng, (_, *labels) = np.random.default_rng(0), planted("gaussian", (48, 36))
    options = {"labels": labels, "alpha": 0.1, "nan_policy": "omit", "workers": 1}
    ours = theirs = 0
    for _ in range(300):
        A = draw(rng, MEANS[np.ix_(*labels)])
        ours += permuted_test(A, resamples=19, rng=rng, **options).rejected
        theirs += lbm.gof_test(A, **options).rejected
    low, high = stats.binom.interval(0.999, 300, 0.1)
    assert low <= ours <= high < theirs


class ListedNull:
    """A fitted model whose draws have given eigenvalues, beside an observed one of 100."""

    def __init__(self, eigenvalues):
        self.eigenvalues, self.drawn = eigenvalues, 0
        top = SimpleNamespace(eigenvalue=100.0)
        self.residual = Residual(SimpleNamespace(matrix=as_matrix(np.eye(30, 20))), None)
        self.residual.top_eigenpair = lambda goal: top

    def null(self):
        return self

    def top_eigenvalues(self, goal, first, last):
        self.drawn = last
        return self.eigenvalues[first:last]


@pytest.mark.parametrize(("alpha", "count"), [(0.05, 99), (0.05, 112), (0.015, 99), (0.05, 199)])
def test_stopping_early_never_changes_the_decision(alpha, count):
    calibration, most = make_calibration("permutation", alpha, count, True), alpha * (1 + count) - 1
    for hits in range(int(most), int(most) + 4):
        for start in range(count - hits + 1):  # The hits come in one run, anywhere.
            eigenvalues = np.full(count, 90.0)
            eigenvalues[start : start + hits] = 110
            assert calibration.judge(ListedNull(eigenvalues)).rejected == (hits <= most)
    assert not calibration.judge(null := ListedNull(np.full(count, 110.0))).rejected
    assert null.drawn <= 16
