import numpy as np
import pytest
from tests.inference.test_spectrum import assert_accurate, with_spectrum

import lbmfast as lbm
from lbmfast._kernels.spectrum import lanczos
from lbmfast._model import solver as spectrum
from lbmfast._model import top_value


@pytest.fixture
def fallbacks(monkeypatch):
    """Gets an entry for each matrix that the 16-bit copy did not settle."""
    seen, search = [], top_value.top_triplet
    monkeypatch.setattr(top_value, "top_triplet", lambda *args: seen.append(1) or search(*args))
    return seen


KINDS = {
    "noise": lambda rng, shape: rng.normal(size=shape),
    "offset": lambda rng, shape: rng.normal(1000, size=shape),
    "signs": lambda rng, shape: rng.choice([-1, 1], shape),
    "heavy tails": lambda rng, shape: rng.standard_cauchy(shape),
    "uneven rows": lambda rng, shape: rng.normal(size=shape) * rng.lognormal(0, 5, (shape[0], 1)),
    "uneven columns": lambda rng, shape: rng.normal(size=shape) * rng.lognormal(0, 5, shape[1]),
    "rank two": lambda rng, shape: rng.normal(size=(shape[0], 2)) @ rng.normal(size=(2, shape[1])),
    "constant": lambda rng, shape: np.full(shape, 0.3e-80),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_copy_settles_ordinary_matrices(kind, fallbacks):
    rng = np.random.default_rng(0)
    for shape in (33, 47), (130, 70), (301, 290), (60, 1100):
        assert_accurate(KINDS[kind](rng, shape))
    assert not fallbacks


@pytest.mark.parametrize(("gap", "expected"), [(0, 5), (1e-6, 5), (1e-4, 5), (1e-2, 0)])
def test_a_near_tie_goes_to_finer_steps(gap, expected, fallbacks):
    for seed in range(5):
        assert_accurate(with_spectrum(np.r_[1, 1 - gap, np.linspace(0, 0.9, 78)], 100, seed))
    assert len(fallbacks) == expected


def test_a_large_correction_is_not_trusted(fallbacks, monkeypatch):
    Z = np.random.default_rng(1).normal(size=(60, 50))
    assert_accurate(Z)  # Compiled before the limits change.
    monkeypatch.setattr(spectrum, "SMALL", 100)
    assert_accurate(Z)
    assert not fallbacks
    monkeypatch.setattr(lanczos, "_USUAL_ERROR", 1e3)
    assert_accurate(Z)
    assert fallbacks


@pytest.mark.parametrize("small", [1e-5, 2e-5])
def test_cells_far_below_a_step_still_decide_which_value_is_on_top(small):
    Z = np.zeros((401, 401))
    Z[0, 0], Z[1:, 1:] = 1.002, np.eye(400) + small
    assert lbm.top_singular_value(Z) == pytest.approx(1 + 400 * small, rel=1e-9)


@pytest.mark.parametrize("value", [0.0, 5e-324, 1e-120, 1e120, 1e306])
def test_magnitudes_whose_squares_are_lost(value):
    assert lbm.top_singular_value(np.full((40, 90), value)) == pytest.approx(60 * value, 1e-9, 0)


@pytest.mark.parametrize(("bad", "cause"), [(np.nan, "missing value"), (-np.inf, "infinite value")])
def test_a_bad_cell_is_named(bad, cause):
    Z = np.ones((50, 40))
    Z[31, 7] = bad
    with pytest.raises(ValueError, match=f"Z has an? {cause}.* row 31, column 7"):
        lbm.top_singular_value(Z)


def test_a_masked_cell_is_named():
    Z = np.ma.masked_equal(np.arange(2000).reshape(50, 40), 47)
    with pytest.raises(ValueError, match="masked cell at row 1, column 7"):
        lbm.top_singular_value(Z)
