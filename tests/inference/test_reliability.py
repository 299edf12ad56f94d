import warnings

import numpy as np
import pytest
from scipy import sparse

import lbmfast as lbm
from lbmfast._data.input import as_matrix
from lbmfast._model.blocks import measure_blocks
from lbmfast._model.residual import Residual
from lbmfast._model.solver import Solver
from lbmfast._runtime.threads import ThreadPool
from tests import oracles
from tests.matrices import FAMILIES, planted, with_missing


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


def test_a_patch_of_missing_cells_warns_only_if_it_cannot_be_balanced():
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
@pytest.mark.parametrize("shape", [(70, 53), pytest.param((1027, 515), marks=pytest.mark.slow)])
def test_kurtosis_matches_the_oracle(form, family, most_missing, shape):
    A, rows, columns = planted(family, shape)
    A = with_missing(A, most=most_missing)
    cumulants = oracles.residual(A, rows, columns) ** 4 - 3 * oracles.sinkhorn(~np.isnan(A)) ** 2
    blocks = measure_blocks(as_matrix(form(A), nan_policy="omit"), (rows, columns))
    assert Residual(blocks, Solver(blocks.matrix, ThreadPool())).excess_kurtosis == pytest.approx(
        cumulants.mean(), abs=1e-5
    )


def only_message(call, *args, **options):
    (warning,) = warnings_of(call, *args, **options)
    assert warning.category is lbm.ReliabilityWarning
    return str(warning.message)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("calibration", ["tracy-widom", "permutation"])
def test_symmetric_input(form, calibration):
    upper = np.triu(np.random.default_rng(0).normal(size=(60, 60)), 1)
    options = {"calibration": calibration, "resamples": 99, "nan_policy": "omit"}
    for A in (upper + upper.T, upper - upper.T, upper + upper.T + np.diag([np.nan] * 60)):
        assert "symmetric" in only_message(lbm.gof_test, form(A), (1, 1), **options)
    square = np.random.default_rng(1).normal(size=(60, 60))
    assert not warnings_of(lbm.gof_test, form(square), (1, 1), **options)


def centred(A):
    return A - np.nanmean(A, axis=1, keepdims=True)


SCALINGS = {
    "centred": centred,
    "rounded": lambda A: centred(A).round(2),
    "z-scored": lambda A: centred(A) / A.std(axis=1, keepdims=True),
    "proportions": lambda A: A / A.sum(axis=1, keepdims=True),
    "median": lambda A: A - np.median(A, axis=1, keepdims=True),
    "unit norm": lambda A: A / np.linalg.norm(A, axis=1, keepdims=True),
    "holed": lambda A: centred(with_missing(A, most=0.1)),
}


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("scaling", SCALINGS)
def test_scaled_rows_warn_at_shapes_where_that_moves_the_statistic(scaling, form):
    rng, scale = np.random.default_rng(0), SCALINGS[scaling]
    tall, wide = (scale(10 + rng.normal(size=shape)) for shape in ((600, 12), (100, 400)))
    options = {"calibration": "permutation", "resamples": 9, "alpha": 0.1, "nan_policy": "omit"}
    assert "the rows have the same" in only_message(lbm.gof_test, form(tall), (1, 1), **options)
    assert "columns have the same" in only_message(lbm.gof_test, form(tall.T), (1, 1), **options)
    assert not warnings_of(lbm.gof_test, form(wide), (1, 1), **options)


def test_independent_tall_matrices_raise_no_such_warning():
    rng, options = np.random.default_rng(0), {"calibration": "permutation", "alpha": 0.5}
    for shape in [(600, 12), (200, 3), (12, 5)] * 5:
        normal = rng.normal(size=shape)
        outlier = np.zeros(shape) + np.eye(*shape, 2)[::-1] * 0.5
        for A in (normal, np.sign(normal), normal > 2, np.maximum(normal - 1, 0), outlier):
            assert not warnings_of(lbm.gof_test, A, (1, 1), resamples=1, **options)


@pytest.mark.parametrize("pair", [(1, 1), (2, 1), (2, 2)])
def test_columns_of_different_levels_or_units_do_not_pass_for_scaled_rows(pair):
    rng, options = np.random.default_rng(0), {"calibration": "permutation", "alpha": 0.5}
    levels, units = 1000 * rng.random(10), 10.0 ** np.arange(-5, 5)
    crossed = np.outer(np.arange(400) % 2 - 0.5, np.arange(10) % 2 - 0.5)
    noise = rng.normal(size=(400, 10))
    matrices = [levels + noise, units * (10 + noise), with_missing(levels + noise, most=0.2)]
    for A in matrices + [levels + 100 * crossed + noise] * (pair[0] > 1):
        assert not warnings_of(lbm.gof_test, A, pair, resamples=1, nan_policy="omit", **options)
    message = only_message(lbm.gof_test, centred(levels + noise), pair, resamples=1, **options)
    assert "the rows have the same sum," in message


def test_an_inferred_family_that_does_not_suit():
    A = np.round(1000 + 300 * planted("gaussian", (120, 90))[0] * 30)
    A -= min(A.min(), 0)
    assert "Poisson family was inferred" in only_message(
        lbm.gof_test, A, (4, 3), clusterer="spectral"
    )
    assert "Poisson family was inferred" in str(
        warnings_of(lbm.select_clusters, A, criterion="icl")[0].message
    )
    assert not warnings_of(lbm.select_clusters, A, criterion="icl", family="gaussian")
    assert not warnings_of(lbm.select_clusters, A)
    assert not warnings_of(lbm.select_clusters, planted("poisson", (120, 90))[0], criterion="icl")


def test_an_icl_choice_at_the_edge_of_the_search():
    A = planted("gaussian", (120, 90))[0]
    message = only_message(lbm.select_clusters, A, criterion="icl", max_clusters=(3, 5))
    assert "(3, 3) lies at the edge" in message
    assert "only if" in message
    assert not warnings_of(lbm.select_clusters, A, criterion="icl", max_clusters=(5, 4))


@pytest.mark.parametrize("offset", [0, -3])
def test_the_kurtosis_of_two_values_follows_from_the_moments(offset):
    rows, columns = np.arange(40) % 2, np.arange(30) % 3
    means = np.array([[0.05, 0.5, 0], [0.8, 1, 0.3]])[rows][:, columns]
    A = offset + (np.random.default_rng(0).random(means.shape) < means)
    Z = oracles.residual(A, rows, columns)
    blocks = measure_blocks(as_matrix(A), (rows, columns))
    found = Residual(blocks, Solver(blocks.matrix, ThreadPool())).excess_kurtosis
    assert found == pytest.approx(np.mean((Z**4 - 3) * (Z != 0)), rel=1e-12)
