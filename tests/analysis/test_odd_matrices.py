"""Matrices and options at the edges of what `analyze` takes."""

import tracemalloc

import numpy as np
import pytest
from scipy.sparse import csr_array, random_array

import lbmfast as lbm
from lbmfast._analysis.units import _unlike_units
from lbmfast._data.input import as_matrix
from lbmfast._data.transforms import in_steps

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")

ROWS, COLUMNS = np.arange(60) % 3, np.arange(40) % 2
MEANS = np.array([[1, 4], [4, 1], [7, 7.5]])[ROWS][:, COLUMNS]
COUNTS = np.random.default_rng(0).poisson(MEANS)
BINARY = (np.random.default_rng(0).random(MEANS.shape) < MEANS / 8).astype(float)


def said(result):
    return " ".join(str(result.report()).split())


def values_among_zeros():
    """The zeros lie anywhere, and the logarithms of the other values have blocks."""
    rng, means = np.random.default_rng(1), np.array([[1, 2], [2, 1]])[np.arange(60) % 2][:, COLUMNS]
    return rng.lognormal(means / 2, 0.4) * (rng.random(means.shape) < 0.5)


@pytest.mark.parametrize(
    ("plain", "unit", "start"), [(COUNTS, 10, 0), (BINARY, 10, 0), (BINARY, 2, -1), (BINARY, -3, 0)]
)
def test_values_in_steps_keep_their_unit_in_pictures_and_lose_it_in_models(plain, unit, start):
    pytest.importorskip("matplotlib")
    A = unit * plain + start
    expected, result = lbm.analyze(plain).fit, lbm.analyze(A)
    given = lbm.fit_blocks(A, expected.row_labels, expected.column_labels)
    np.testing.assert_allclose([result.fit.means, result.fit.stds], [given.means, given.stds])
    np.testing.assert_array_equal(result.fit.predict(A), expected.predict(plain))
    for family, means in (result.family, expected.means), ("gaussian", given.means):
        np.testing.assert_allclose(lbm.BlockModel.from_fit(result.fit, family).means, means)
    image = lbm.plot.blocks(A, result.fit, means=True).images[0].get_array()
    np.testing.assert_allclose(np.unique(image), np.unique(given.means), rtol=1e-6)


@pytest.mark.parametrize("family", ["poisson", "negative-binomial"])
def test_a_given_family_counts_in_steps_too(family):
    plain, tens = (lbm.analyze(unit * COUNTS, family=family) for unit in (1, 10))
    np.testing.assert_array_equal(tens.trail, plain.trail)


def test_a_sparse_matrix_of_one_negative_value_stays_sparse():
    matrix = as_matrix(csr_array(-BINARY))
    counted = in_steps(matrix).apply(matrix)
    assert counted.is_sparse
    np.testing.assert_array_equal(counted.values.toarray(), BINARY)


def test_the_units_of_a_wide_sparse_matrix_are_compared_without_making_it_dense():
    matrix = as_matrix(random_array((500, 100_000), density=1e-3, format="csr", rng=0))
    tracemalloc.start()
    _unlike_units(matrix)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500 * 100_000 * 8 / 2


def test_steps_are_found_beside_the_largest_number():
    assert in_steps(as_matrix(COUNTS * 1e306)).unit == pytest.approx(1e306)


@pytest.mark.parametrize(
    "A",
    [
        MEANS,
        MEANS + np.random.default_rng(0).normal(0, 1e-3, MEANS.shape),
        np.random.default_rng(0).poisson(MEANS**5),
    ],
    ids=["no noise", "little noise", "large counts"],
)
def test_very_clear_blocks_are_no_gradient(A):
    assert lbm.analyze(A, effects=None, transform=None).gradient is False


def test_blocks_beyond_the_limit_are_not_called_a_gradient():
    text = said(lbm.analyze(COUNTS, max_clusters=(1, 1)))
    assert "may be a gradient, or further clusters" in text and "There is a gradient" not in text


def test_a_matrix_of_zeros_has_no_component():
    assert lbm.analyze(np.zeros((9, 8))).rank == 0


def test_given_labels_are_not_credited_with_the_evidence_of_the_search():
    result = lbm.analyze(COUNTS, labels=(np.arange(60) // 20, np.arange(40) // 20))
    assert result.n_clusters == result.finest.n_clusters == (3, 2)
    assert "100% most evidence" in said(result) and "the answer" not in said(result)


def test_names_that_are_given_for_labels_are_refused():
    with pytest.raises(ValueError, match="row labels have 20,000 distinct values"):
        lbm.analyze(np.ones((20_000, 3)), labels=(np.arange(20_000), None))


def test_zeros_that_are_left_out_count_as_missing_in_effect_sizes():
    A = values_among_zeros()
    result = lbm.analyze(A)
    assert "logarithm (zeros were left out)" in said(result)
    labels = result.fit.row_labels, result.fit.column_labels
    same = lbm.analyze(np.where(A > 0, A, np.nan), labels=labels, transform="log", effects=None)
    sizes = (each.to_frames()["markers"]["effect_size"] for each in (result, same))
    np.testing.assert_allclose(*sizes)


@pytest.mark.parametrize("seed", range(4))
def test_rare_counts_have_no_blocks_in_their_logarithms(seed):
    result = lbm.analyze(np.random.default_rng(seed).poisson(0.25, (70, 50)), alpha=0.1)
    assert (result.n_clusters, result.transform) == ((1, 1), None)


@pytest.mark.parametrize("decimals", [1, 15])
def test_the_unit_does_not_steer_the_search_among_slices_of_a_gradient(decimals):
    rng = np.random.default_rng(1)
    A = rng.normal(size=(70, 3)) @ rng.normal(size=(3, 50)) + rng.normal(size=(70, 50))
    one, other = (lbm.analyze(A.round(decimals) * unit, max_clusters=(9, 9)) for unit in (1, 0.37))
    np.testing.assert_array_equal(one.finest.row_labels, other.finest.row_labels)
    np.testing.assert_array_equal(one.finest.column_labels, other.finest.column_labels)


def test_the_zeros_between_two_signs_are_a_third_value():
    signs = np.where(np.arange(300)[:, None] % 2 == np.arange(240) % 2, 1, -1)
    result = lbm.analyze(csr_array(signs * (np.random.default_rng(0).random(signs.shape) < 0.1)))
    assert result.family == "gaussian"
    np.testing.assert_array_equal(result.fit.row_labels, np.arange(300) % 2)


def test_markers_follow_the_sign_of_negative_steps():
    markers = lbm.analyze(-3 * BINARY).to_frames()["markers"]
    gaps = markers["inside"] - markers["outside"]
    np.testing.assert_array_equal(np.sign(markers["effect_size"]), np.sign(gaps))


def test_abundances_that_are_half_zeros_share_their_unit():
    rng = np.random.default_rng(0)
    for _ in range(10):
        A = rng.lognormal(0, 1.5, (90, 20)) * (rng.random((90, 20)) < 0.52)
        assert _unlike_units(as_matrix(A)) is None
