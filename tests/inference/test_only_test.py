"""The one test of a large real matrix, which searches a 16-bit copy of the residual."""

import tracemalloc

import numpy as np
import pytest
from tests.inference.test_spectrum import with_spectrum

import lbmfast as lbm
from lbmfast._kernels.spectrum import rounded_residual
from lbmfast._model import solver as spectrum
from tests import oracles
from tests.matrices import planted, with_holes

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")

KINDS = {
    "noise": lambda rng, shape: rng.normal(size=shape),
    "offset": lambda rng, shape: rng.normal(1e6, size=shape),
    "heavy tails": lambda rng, shape: rng.standard_cauchy(shape),
    "rare values": lambda rng, shape: 0.7 * (rng.random(shape) < 0.003),
    "uneven columns": lambda rng, shape: rng.normal(size=shape) * rng.lognormal(0, 2, shape[1]),
    "rank two": lambda rng, shape: rng.normal(size=(shape[0], 2)) @ rng.normal(size=(2, shape[1])),
    "holes": lambda rng, shape: with_holes(rng.normal(size=shape)),
    "binary with holes": lambda rng, shape: with_holes(rng.random(shape) < 0.3),
}


@pytest.fixture
def searches(monkeypatch):
    """Small matrices take the route too. Gets the value of each search, NaN if it gave up."""
    seen, search = [], spectrum.Solver.from_rounded_copy

    def noted(*args):
        seen.append(search(*args))
        return seen[-1]

    monkeypatch.setattr(rounded_residual, "_FEWEST_CELLS", 2**14 + 1)
    monkeypatch.setattr(spectrum.Solver, "from_rounded_copy", noted)
    return seen


def assert_accurate(A, labels):
    result = lbm.gof_test(A, labels=labels, nan_policy="omit")
    Z = oracles.residual(A, *labels)
    assert result.statistic == pytest.approx(oracles.statistic_of(Z), rel=1e-6, abs=1e-6)
    u, v, value = result.row_scores, result.column_scores, result.eigenvalue
    assert np.linalg.norm(Z.T @ Z @ v - value * v) <= 5e-6 * value
    np.testing.assert_allclose(Z @ v, np.sqrt(value) * u, atol=1e-6)


def in_turn(shape, pair=(3, 2)):
    return np.arange(shape[0]) % pair[0], np.arange(shape[1]) % pair[1]


@pytest.mark.parametrize("kind", KINDS)
def test_statistic_and_scores_keep_their_tolerances(kind, searches):
    rng = np.random.default_rng(0)
    for shape in 4 * [(201, 130), (3000, 41), (40, 601)]:
        assert_accurate(KINDS[kind](rng, shape), in_turn(shape))
    assert len(searches) == 12
    assert np.isnan(searches).sum() <= 1


@pytest.mark.parametrize("gap", [0, 1e-6, 1e-4])
def test_a_near_tie_goes_to_finer_steps(gap, searches):
    Z = with_spectrum(np.r_[1, 1 - gap, np.linspace(0, 0.9, 98)], 100)
    assert_accurate(np.r_[Z, -Z], in_turn((200, 100), (1, 1)))  # Its mean is 0.
    assert np.isnan(searches).tolist() == [True]


def test_constant_blocks(searches):
    rows, columns = labels = in_turn((200, 150))
    result = lbm.gof_test(0.3 * np.add.outer(rows, 3 * columns), labels=labels)
    assert (result.eigenvalue, len(searches)) == (0, 1)
    assert not result.row_scores.any()


@pytest.mark.parametrize("holes", [False, True])
def test_the_warning_has_the_same_kurtosis(holes, searches, monkeypatch):
    A = np.random.default_rng(1).lognormal(size=(200, 150))
    A, messages = with_holes(A) if holes else A, []
    for _ in range(2):
        with pytest.warns(lbm.ReliabilityWarning, match="excess kurtosis") as caught:
            lbm.gof_test(A, labels=in_turn(A.shape), nan_policy="omit")
        messages.append(str(caught[0].message))
        monkeypatch.setattr(rounded_residual, "_FEWEST_CELLS", 2**30)
    assert len(searches) == 1
    assert messages[0] == messages[1]


@pytest.mark.parametrize("pair", [None, (4, 3), (2, 2)])
@pytest.mark.parametrize(("family", "expected"), [("gaussian", 3), ("poisson", 0)])
def test_trials_have_the_bits_of_single_calls(family, expected, pair, searches):
    study = lbm.simulate_test(lbm.reference_model(family), (200, 150), pair, 3, rng=0)
    for trial, statistic in enumerate(study.statistics):
        drawn = study.sample(trial)
        labels = None if pair else (drawn.row_labels, drawn.column_labels)
        assert lbm.gof_test(drawn.matrix, pair, labels=labels).statistic == statistic
    assert len(searches) == expected


def test_a_large_matrix_needs_less_than_a_float32_copy_on_any_threads():
    A, *labels = planted("gaussian", (2400, 1500))
    shared = lbm.gof_test(A, labels=labels, workers=3)
    tracemalloc.start()
    alone = lbm.gof_test(A, labels=labels, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * A.size
    assert alone.statistic == shared.statistic
    np.testing.assert_array_equal(alone.row_scores, shared.row_scores)
