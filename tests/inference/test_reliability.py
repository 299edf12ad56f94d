import warnings

import numpy as np
import pytest
from scipy import sparse

import lbmfast as lbm
from lbmfast._data.input import as_matrix
from lbmfast._inference.blocks import measure_blocks
from lbmfast._inference.reliability import excess_kurtosis
from lbmfast._runtime.threads import ThreadPool
from tests import oracles
from tests.matrices import FAMILIES, planted, with_holes


def warnings_of(call, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*args, **options)
    return caught


@pytest.mark.parametrize("family", FAMILIES)
def test_the_reference_models_raise_none(family):
    for seed in range(10):
        A = lbm.reference_model(family).sample((300, 225), rng=seed).matrix
        assert not warnings_of(lbm.gof_test, A, (4, 3))
        assert not warnings_of(lbm.gof_test, A, (1, 1))
    assert not warnings_of(lbm.select_clusters, A)


@pytest.mark.parametrize("call", [lambda A: lbm.gof_test(A, (1, 1)), lbm.select_clusters])
def test_heavy_tails_raise_one_that_says_what_to_do(call):
    rng = np.random.default_rng(0)
    for A in (rng.random((300, 225)) < 0.05, rng.exponential(size=(300, 225))):
        (warning,) = warnings_of(call, A)
        assert warning.category is lbm.ReliabilityWarning
        assert warning.filename == __file__
        assert "heavy-tailed" in str(warning.message)
        assert 'calibration="permutation"' in str(warning.message)


def test_a_patch_of_holes_warns_only_if_it_cannot_be_balanced():
    A = np.random.default_rng(0).normal(size=(300, 225))
    A[:150, 120:] = np.nan
    assert not warnings_of(lbm.gof_test, A, (1, 1), nan_policy="omit")
    for rows, columns in ((150, 90), (60, 20)):
        A = np.random.default_rng(0).normal(size=(300, 225))
        A[:rows, columns:] = np.nan
        for X in (A, A.T):
            (warning,) = warnings_of(lbm.gof_test, X, (1, 1), nan_policy="omit")
            assert "patch of cells is missing" in str(warning.message)


def test_constant_and_tiny_blocks_and_thin_rows():
    A, rows, columns = planted("gaussian", (60, 45))
    rows[0], columns[0], A[5, 3:] = 4, 3, np.nan
    options = {"labels": (rows, columns), "nan_policy": "omit"}
    (warning,) = warnings_of(lbm.gof_test, A, **options)
    for cause in ("constant (1 of 20)", "tiny", "nearly empty (1 "):
        assert cause in str(warning.message)
    assert not warnings_of(lbm.gof_test, A, calibration="permutation", resamples=99, **options)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("most_missing", [0, 0.3])
@pytest.mark.parametrize("shape", [(70, 53), (1027, 515)])
def test_kurtosis_matches_the_oracle(form, family, most_missing, shape):
    A, rows, columns = planted(family, shape)
    A = with_holes(A, most=most_missing)
    cumulants = oracles.residual(A, rows, columns) ** 4 - 3 * oracles.sinkhorn(~np.isnan(A)) ** 2
    blocks = measure_blocks(as_matrix(form(A), nan_policy="omit"), (rows, columns))
    assert excess_kurtosis(blocks, ThreadPool()) == pytest.approx(cumulants.mean(), abs=1e-5)
