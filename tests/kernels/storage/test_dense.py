import numpy as np
import pytest

from lbmfast._data.input import summarize_values
from lbmfast._kernels.storage import dense as storage
from lbmfast._runtime.threads import ThreadPool

SHAPES = [(1, 1), (3, 15), (2, 16), (5, 17), (4, 600)]


def narrowed(A):
    cells = storage.allocate_dense(A, storage.choose_storage(storage.summarize(A), A.size))
    storage.narrow(cells, 0, len(A))
    return cells


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("digits", [0, 3])
def test_a_summary_leaves_out_missing_cells(shape, digits):
    rng = np.random.default_rng(0)
    A = rng.normal(3, 9, shape).round(digits)
    A.flat[1::7] = np.nan
    summary = storage.summarize(A)
    assert (summary.low, summary.high) == (np.nanmin(A), np.nanmax(A))
    assert summary.total == pytest.approx(np.nansum(A), rel=1e-12)
    assert (summary.missing, summary.integral) == (np.isnan(A).sum(), digits == 0)


@pytest.mark.parametrize("odd", [np.nan, 0.5, -1e-300, 5e-324, np.inf, -np.inf, 2.0**60])
def test_one_odd_cell_is_seen_wherever_it_lies(odd):
    for place in (0, 15, 16, 255, 256, 511, 527, 528, 530):
        A = np.ones((3, 177))
        A.flat[place] = odd
        known = A[~np.isnan(A)]
        low, high, total, missing, integral = storage.summarize(A)
        assert (low, high, missing) == (known.min(), known.max(), A.size - known.size)
        assert total == pytest.approx(known.sum(), rel=1e-14)
        assert integral == np.array_equal(known, np.floor(known))


def test_opposite_infinities_are_not_missing_cells():
    A = np.ones((2, 400))
    A[0, 0], A[0, 16], A[1, 300] = np.inf, -np.inf, np.nan
    summary = storage.summarize(A)
    assert (summary.low, summary.high, summary.missing) == (-np.inf, np.inf, 1)


def test_threads_and_one_kernel_call_give_the_same_summary():
    A = np.random.default_rng(1).normal(size=(6400, 1001))
    with ThreadPool(2) as pool:
        assert summarize_values(A, pool) == storage.summarize(A)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("span", [1, 255])
def test_uint8_copies_are_exact_and_padded_with_zeros(shape, span):
    A = np.random.default_rng(2).integers(span + 1, size=shape) - 1e9
    cells = narrowed(A)
    assert cells.storage.kind == storage.UINT8
    assert np.array_equal(cells.uint8[:, : shape[1]], A - A.min())
    assert not cells.uint8[:, shape[1] :].any()


@pytest.mark.parametrize("shape", SHAPES[1:])
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-80, 0), (1e80, 1e86)])
def test_float32_copies_round_only_the_deviations_from_the_mean(shape, scale, offset):
    A = np.random.default_rng(3).normal(size=shape) * scale + offset
    cells = narrowed(A)
    assert cells.storage.kind == storage.FLOAT32
    found = cells.float32[:, : shape[1]].astype(float) / cells.storage.scale
    np.testing.assert_allclose(found, A - A.mean(), rtol=1e-7, atol=1e-8 * scale)
    assert not cells.float32[:, shape[1] :].any()


@pytest.mark.parametrize(
    ("row", "kind"), [([0, 255], "UINT8"), ([0, 256], "FLOAT32"), ([0, np.nan], "FLOAT64")]
)
def test_the_narrowest_storage_that_serves(row, kind):
    assert narrowed(np.array([row], float)).storage.kind == getattr(storage, kind)
