import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import lbmfast as lbm
from lbmfast._runtime import memory as _memory
from tests.matrices import planted

pytestmark = pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")


def read_only(A):
    A = A.copy()
    A.flags.writeable = False
    return A


def unaligned(A):
    out = np.zeros(A.nbytes + 1, np.uint8)[1:].view(np.float64).reshape(A.shape)
    out[:] = A
    return out


@pytest.mark.parametrize(
    "form",
    [
        *(np.bool_, np.int8, np.uint64, np.float16, np.float32, np.longdouble),
        *(np.asfortranarray, np.ma.array, np.ndarray.tolist, read_only, unaligned, pd.DataFrame),
        lambda A: A.astype(">f8"),
        lambda A: A.astype(object),
        lambda A: np.repeat(A[::-1], 2, axis=1)[::-1, ::2],
        lambda A: pd.DataFrame(A).astype({0: bool, 1: "Int64"}),
        lbm.LabelledMatrix,
    ],
)
def test_every_form_gives_the_same_answer(form):
    A = planted("bernoulli", (30, 20))[0]
    assert lbm.gof_test(form(A), (4, 3)).statistic == lbm.gof_test(A, (4, 3)).statistic


def test_a_read_only_memory_map(tmp_path):
    A = planted("gaussian", (30, 20))[0]
    np.save(tmp_path / "a.npy", A)
    mapped = np.load(tmp_path / "a.npy", mmap_mode="r")
    np.testing.assert_array_equal(lbm.select_clusters(mapped).trail, lbm.select_clusters(A).trail)


def test_no_call_changes_its_input():
    A = planted("gaussian", (30, 20))[0]
    masked, repeated = (
        np.ma.masked_greater(A, 1),
        sparse.coo_array(([1, 2, 0], ([1, 1, 0], [1, 1, 0]))),
    )
    before = A.copy()
    lbm.ward(A), lbm.top_singular_value(A), lbm.select_clusters(A, criterion="icl")
    lbm.gof_test(A, (2, 2), calibration="permutation", resamples=99)
    lbm.gof_test(masked, (2, 2), nan_policy="omit")
    np.testing.assert_array_equal([A, masked.data], [before, before])
    assert lbm.top_singular_value(repeated) == pytest.approx(3)
    assert repeated.data.tolist() == [1, 2, 0]


def test_names_are_kept_and_appear_in_errors():
    frame = pd.DataFrame(np.eye(3, 2), index=["a", "b", "c"], columns=["x", "y"])
    fit = lbm.gof_test(frame, (1, 1)).fit
    assert (fit.row_names, fit.column_names) == (("a", "b", "c"), ("x", "y"))
    frame = frame.astype("Int64")
    frame.loc["c", "y"] = pd.NA
    with pytest.raises(ValueError, match=r"row 2 \('c'\), column 1 \('y'\)"):
        lbm.gof_test(frame, (1, 1))


@pytest.mark.parametrize(
    ("A", "error", "message"),
    [
        ([[1, 2], [np.nan, np.nan]], ValueError, r"\(NaN\) at row 1, column 0.*nan_policy"),
        ([[1, -np.inf], [np.inf, 2]], ValueError, "infinite value at row 0, column 1"),
        (sparse.csr_array([[0, 0], [0, np.inf]]), ValueError, "infinite value at row 1, column 1"),
        (np.ma.masked_equal([[1, 2], [3, 4]], 3), ValueError, "masked cell at row 1, column 0"),
        ([[1, 2], [3, 4j]], TypeError, "complex values, first at row 1, column 1"),
        ([[1, 2], ["x", 4]], TypeError, "row 1, column 0 is 'x'"),
        ([[1, 2], [3, 10**400]], ValueError, "infinite value at row 1, column 1"),
        (np.eye(2, dtype=np.int64) + 2**60, ValueError, "float64 cannot resolve"),
        (np.zeros((2, 2), "M8[D]"), TypeError, "must hold numbers"),
        ([1, 2, 3], ValueError, r"two-dimensional; got shape \(3,\)"),
        (np.zeros((2, 2, 2)), ValueError, "two-dimensional"),
        (np.zeros((0, 3)), ValueError, "empty"),
        ([[1, 2], [3]], ValueError, "rectangular"),
        ("votes.csv", TypeError, "must be a matrix; got str"),
        (lbm.LabelledMatrix(np.eye(2), ("a",)), ValueError, "2 rows but 1 row names"),
    ],
)
def test_bad_matrices(A, error, message):
    with pytest.raises(error, match=message):
        lbm.gof_test(A, (1, 1))


def test_omit_still_refuses_infinity_and_no_data():
    with pytest.raises(ValueError, match="infinite"):
        lbm.gof_test([[np.nan, np.inf]], (1, 1), nan_policy="omit")
    with pytest.raises(ValueError, match="every cell is missing"):
        lbm.gof_test([[np.nan]], (1, 1), nan_policy="omit")


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_array, sparse.coo_array])
def test_a_sparse_index_out_of_range_is_caught(form):
    A = form(np.eye(3))
    (A.col if A.format == "coo" else A.indices)[1] = 10**6
    with pytest.raises(ValueError, match="not a valid sparse matrix"):
        lbm.gof_test(A, (1, 1))


def test_a_job_too_large_is_refused_with_its_size(monkeypatch):
    with pytest.raises(MemoryError, match=r"copy of A needs 7,450.58 GiB"):
        lbm.gof_test(np.broadcast_to(1.0, (10**6, 10**6)), (1, 1))
    monkeypatch.setattr(_memory, "available_memory", lambda: 2**27)
    with pytest.raises(MemoryError, match=r"10,000 rows needs 0.75 GiB.*0.12 GiB is available"):
        lbm.select_clusters(np.eye(10_000, 3))


def peak_bytes(call):
    call()
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_beyond_the_input():
    A, *labels = planted("gaussian", (1200, 900))
    assert peak_bytes(lambda: lbm.gof_test(A, labels=labels)) <= 0.6 * A.nbytes
    square = 8 * 1200**2
    assert peak_bytes(lambda: lbm.gof_test(A, (4, 3), workers=1)) <= 0.6 * A.nbytes + square


def test_a_sparse_matrix_is_never_made_dense():
    A = sparse.random_array((20_000, 4000), density=1e-3, rng=0)
    labels = np.arange(20_000) % 3, np.arange(4000) % 2
    options = {"labels": labels, "calibration": "permutation", "resamples": 2, "alpha": 0.5}
    assert peak_bytes(lambda: lbm.gof_test(A, **options)) < 0.1 * 8 * 20_000 * 4000


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.coo_array])
def test_integers_that_float64_cannot_tell_apart_are_refused_in_any_form(form):
    A = np.arange(12).reshape(4, 3) + 2**62
    with pytest.raises(ValueError, match="float64 cannot resolve"):
        lbm.gof_test(form(A), (1, 1))
    A[0, 0] = 0  # Beside this the differences are noise, in every form.
    assert lbm.fit_blocks(form(A), [0] * 4, [0] * 3).counts.tolist() == [[12]]
