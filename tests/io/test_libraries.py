"""Parquet, Feather, .h5ad and 10x folders."""

import gzip
import io
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import mmwrite

import lbmfast as lbm
from lbmfast._io import limits, read_with_log

VALUES = np.array([[1.5, 0, 1], [np.nan, 7, 0]])
ROWS, COLUMNS = ("r", "s"), ("a", "b", "c")
FRAME = pd.DataFrame(VALUES, ROWS, COLUMNS).astype({"a": "float32", "b": "Int64", "c": bool})


def assert_whole(matrix, values=VALUES, rows=ROWS):
    assert_array_equal(np.asarray(matrix), values, strict=True)
    assert (matrix.row_names, matrix.column_names) == (rows, COLUMNS)


@pytest.fixture(params=["parquet", "feather"])
def saved(request):
    pytest.importorskip("pyarrow")

    def save(frame):
        content = io.BytesIO()
        getattr(frame, f"to_{request.param}")(content)
        return content.getvalue()

    return save


@pytest.mark.parametrize(
    ("frame", "rows"),
    [
        (FRAME, ROWS),
        (FRAME.reset_index(), ROWS),
        (FRAME.reset_index().astype({"index": "category"}), ROWS),
        (FRAME.reset_index(drop=True), None),
        (FRAME.set_axis([40, 17]), ("40", "17")),
        (FRAME.set_axis([40, 17]).reset_index(names="id"), ("40", "17")),
        (FRAME.set_axis(pd.MultiIndex.from_arrays([ROWS, [1, 2]])), ("r / 1", "s / 2")),
    ],
)
def test_frame(read, saved, frame, rows):
    assert_whole(read(saved(frame))[0], rows=rows)


def test_options_work_as_on_text(read, saved):
    frame = pd.DataFrame({"when": [[1], [2], []], "who": list("rsr"), "what": list("aab")})
    content = saved(frame.assign(answer=["Often", "never", "Often"]))
    matrix, _ = read(content, long=True, drop="when", recode={"often": 2, "never": 1})
    assert_array_equal(matrix.values.toarray(), [[2, 2], [1, 0]])
    content = saved(FRAME.assign(a=[1.5, -np.inf]))
    with pytest.raises(ValueError, match="row 2, column 2: '-inf' is not finite"):
        read(content)
    assert_whole(read(content, missing="-inf")[0])
    with pytest.raises(ValueError, match="skip does not apply"):
        read(content, skip=1)


def test_damaged_or_oversized_frame(read, saved, monkeypatch):
    with pytest.raises(ValueError, match="file is damaged"):
        read(saved(FRAME)[:-20])
    monkeypatch.setattr(limits, "MAX_CELLS", 5)
    with pytest.raises(ValueError, match="too large"):
        read(saved(FRAME))


@pytest.fixture
def h5ad(tmp_path):
    anndata = pytest.importorskip("anndata")
    cells = anndata.AnnData(pd.DataFrame(VALUES, ROWS, COLUMNS))
    cells.raw = cells[:, :2].copy()
    cells.layers["counts"] = sparse.csc_matrix(2 * VALUES)
    cells.write_h5ad(tmp_path / "cells.h5ad", compression="gzip")
    return tmp_path / "cells.h5ad"


def test_h5ad(h5ad):
    matrix, log = read_with_log(h5ad)
    assert_whole(matrix)
    assert "Other variables, not read: 'raw', 'counts'." in log.notes
    counts = lbm.read_matrix(h5ad, variable="counts")
    assert isinstance(counts.values, sparse.csr_array)
    assert_whole(counts, 2 * VALUES)
    assert lbm.read_matrix(h5ad, variable="raw").column_names == ("a", "b")
    with pytest.raises(ValueError, match="holds 'X', 'raw', 'counts'"):
        lbm.read_matrix(h5ad, variable="count")


def test_faults_of_h5ad(h5ad, read, monkeypatch):
    import h5py

    with pytest.raises(ValueError, match="HDF5 file is damaged"):
        read(h5ad.read_bytes()[:2000])
    with h5py.File(h5ad, "a") as file:
        file["layers/counts/indices"][0] = 99
        del file["X"]
        file.create_dataset("X", (10**5, 10**5), "f4", chunks=(10, 10))
    with pytest.raises(ValueError, match="too large"):
        lbm.read_matrix(h5ad)
    with pytest.raises(ValueError, match="damaged"):
        lbm.read_matrix(h5ad, variable="counts")
    with h5py.File(h5ad, "a") as file:
        del file["obs"]
    with pytest.raises(ValueError, match="not AnnData's"):
        lbm.read_matrix(h5ad)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="pip install anndata"):
        lbm.read_matrix(h5ad)


@pytest.mark.parametrize(
    ("prefix", "features", "suffix"), [("", "genes", ""), ("GSM1_", "features", ".gz")]
)
def test_10x_folder(tmp_path, prefix, features, suffix):
    def write(name, content):
        (tmp_path / f"{prefix}{name}{suffix}").write_bytes(
            gzip.compress(content) if suffix else content
        )

    market = io.BytesIO()
    mmwrite(market, sparse.coo_array(VALUES))
    write("matrix.mtx", market.getvalue())
    write(f"{features}.tsv", b"ENSG1\tr\tGene Expression\nENSG2\ts\tGene Expression\n")
    with pytest.raises(ValueError, match=r"must hold matrix\.mtx, barcodes\.tsv"):
        lbm.read_matrix(tmp_path)
    write("barcodes.tsv", b"a\nb\n")
    with pytest.raises(ValueError, match="is 2 x 3, but there are names for 2 x 2"):
        lbm.read_matrix(tmp_path)
    write("barcodes.tsv", b"a\nb\nc\n")
    matrix = lbm.read_matrix(tmp_path)
    assert isinstance(matrix.values, sparse.csr_array)
    assert_whole(matrix)
    write(f"{features}.tsv", b"ENSG1\tr\tGene Expression\nCD3\ts\tAntibody Capture\n")
    with pytest.warns(UserWarning, match="features of several types"):
        lbm.read_matrix(tmp_path)
