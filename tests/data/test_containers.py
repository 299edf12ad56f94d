"""The objects in which people hold a matrix keep their names, and sparse ones stay sparse."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pytest import importorskip as library
from scipy import sparse

from lbmfast import LabelledMatrix
from lbmfast._data.input import as_matrix
from lbmfast.estimator import LatentBlockModel

VALUES = np.array([[1.5, 0, 1], [0, np.nan, 0], [2, 7, np.nan], [0, 3, 1]])
ROWS, COLUMNS = tuple("rstu"), tuple("abc")
FRAME = pd.DataFrame(VALUES, ROWS, COLUMNS)
TYPED = {
    "name": ROWS,
    "a": [1.5, 0.0, 2.0, 0.0],
    "b": [0, None, 7, 3],
    "c": [True, False, None, True],
}
SPARSE_FLOATS = pd.SparseDtype(float, 0)


def annotated(values):
    obs, var = pd.DataFrame(index=ROWS), pd.DataFrame(index=COLUMNS)
    return library("anndata").AnnData(values, obs, var)


DENSE = {
    "xarray": lambda: library("xarray").DataArray(FRAME),
    "polars": lambda: library("polars").DataFrame(TYPED),
    "arrow": lambda: library("pyarrow").table(TYPED),
    "arrow batch": lambda: library("pyarrow").record_batch(TYPED),
    "arrow from pandas": lambda: library("pyarrow").Table.from_pandas(FRAME),
    "arrow categories": lambda: library("pyarrow").Table.from_pandas(FRAME.astype("category")),
    "anndata": lambda: annotated(VALUES),
    "frame that leaves out NaN": lambda: FRAME.astype(pd.SparseDtype(float, np.nan)),
}
SPARSE = {
    "sparse anndata": lambda: annotated(sparse.csr_matrix(VALUES)),
    "view of anndata": lambda: annotated(sparse.csc_matrix(VALUES))[:, list(COLUMNS)],
    "sparse frame": lambda: FRAME.astype(SPARSE_FLOATS),
    "partly sparse frame": lambda: FRAME.astype({"a": SPARSE_FLOATS, "b": "Int64"}),
}


@pytest.mark.parametrize("kind", DENSE | SPARSE)
def test_cells_and_names(kind):
    container = (DENSE | SPARSE)[kind]()
    matrix = as_matrix(container, nan_policy="omit")
    assert matrix.is_sparse == (kind in SPARSE)
    assert_array_equal(matrix.values.toarray() if matrix.is_sparse else matrix.values, VALUES)
    assert (matrix.row_names, matrix.column_names) == (ROWS, COLUMNS)

    model = LatentBlockModel()
    assert model._checked(container).row_names == ROWS
    assert (model.n_features_in_, tuple(model.feature_names_in_)) == (3, COLUMNS)


@pytest.mark.parametrize("backed", [np.array, sparse.csr_matrix])
def test_anndata_on_disk(tmp_path, backed):
    annotated(backed(VALUES)).write_h5ad(tmp_path / "cells.h5ad")
    cells = library("anndata").read_h5ad(tmp_path / "cells.h5ad", backed="r")
    assert_array_equal(LabelledMatrix(as_matrix(cells, nan_policy="omit").values), VALUES)
    cells.file.close()


def test_a_range_of_years_names_the_rows_of_an_arrow_table():
    frame = FRAME.fillna(0).set_axis(pd.RangeIndex(2001, 2005, name="year"))
    table = library("pyarrow").Table.from_pandas(frame)
    for container in (table, table.to_batches()[0]):
        matrix = as_matrix(container)
        assert (matrix.row_names, matrix.column_names) == (tuple(frame.index), COLUMNS)
    assert as_matrix(table.slice(1)).row_names is None  # Its stored range no longer fits.


def test_no_names_are_made_up():
    assert as_matrix(library("xarray").DataArray(np.eye(2))).row_names is None
    assert as_matrix(library("pyarrow").table({"a": [1, 2]})).row_names is None


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: annotated(None), "A has no X"),
        (lambda: library("xarray").DataArray(FRAME).to_dataset(name="v"), r"variables: \['v'\]"),
        (lambda: library("xarray").DataArray(np.ones(3)), "must be two-dimensional"),
        (lambda: library("polars").LazyFrame(TYPED), r"A\.collect\(\)"),
        (lambda: library("pyarrow").table({"a": [1], "b": ["x"]}), "column 1 is 'x'"),
        (lambda: library("pyarrow").table({"a": np.zeros(1, "M8[s]")}), "its column 'a'"),
    ],
)
def test_faults(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        as_matrix(make())


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, np.ndarray.tolist])
def test_labelled_matrix_is_array_like(form):
    matrix = LabelledMatrix(form(VALUES), ROWS, COLUMNS)
    assert (matrix.shape, matrix.T.shape) == ((4, 3), (3, 4))
    assert (matrix.T.row_names, matrix.T.column_names) == (COLUMNS, ROWS)
    assert_array_equal(np.asarray(matrix.T), VALUES.T, strict=True)
    assert np.asarray(matrix, np.float32).dtype == np.float32


def test_labelled_matrix_copies_only_when_asked():
    assert np.asarray(LabelledMatrix(VALUES)) is VALUES
    assert not np.shares_memory(np.array(LabelledMatrix(VALUES)), VALUES)


@pytest.mark.parametrize(
    "X",
    [
        [["1", "2.5"], ["3", "4"]],
        np.array([["1", "2.5"], [3, 4]], object),
        pd.DataFrame([["1", "2.5"], ["3", "4"]]),
    ],
)
def test_estimator_takes_numbers_as_text_as_scikit_learn_does(X):
    assert_array_equal(as_matrix(LatentBlockModel()._checked(X)).values, [[1, 2.5], [3, 4]])
