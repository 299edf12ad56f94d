"""Parquet, Feather, ARFF, BIOM, .h5ad, and 10x folders and files."""

import gzip
import io
import json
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
        (FRAME.set_axis(pd.RangeIndex(2001, 2003, name="year")), ("2001", "2002")),
        (FRAME.set_axis(pd.RangeIndex(0, 10, 5)), ("0", "5")),
        (FRAME.astype({"a": "category"}), ROWS),
        (FRAME.set_axis([40, 17]), ("40", "17")),
        (FRAME.set_axis([40, 17]).reset_index(names="id"), ("40", "17")),
        (FRAME.set_axis(pd.MultiIndex.from_arrays([ROWS, [1, 2]])), ("r / 1", "s / 2")),
    ],
)
def test_frame(read, saved, frame, rows):
    assert_whole(read(saved(frame))[0], rows=rows)


def test_nulls_of_every_type_are_missing(read, saved):
    columns = {"a": [1, 2], "null": [None, None], "flag": [True, None], "word": [None, "yes"]}
    matrix, _ = read(saved(pd.DataFrame(columns, ROWS)))
    assert_array_equal(matrix.values, [[1, np.nan, 1, np.nan], [2, np.nan, np.nan, 1]])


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
    assert "Other variables, not read: 'raw' (2 x 2), 'counts' (2 x 3)." in log.notes
    counts = lbm.read_matrix(h5ad, variable="counts")
    assert isinstance(counts.values, sparse.csr_array)
    assert_whole(counts, 2 * VALUES)
    assert lbm.read_matrix(h5ad, variable="raw").column_names == ("a", "b")
    with pytest.raises(ValueError, match=r"no variable 'count'.*'X'.*'raw'.*'counts'"):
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


def test_a_layer_called_raw_has_the_names_of_the_layers(h5ad):
    cells = pytest.importorskip("anndata").read_h5ad(h5ad)
    cells.layers["raw"], cells.layers["X"] = 10 * VALUES, 5 * VALUES
    cells.write_h5ad(h5ad)
    assert_whole(lbm.read_matrix(h5ad))
    assert_whole(lbm.read_matrix(h5ad, variable="raw"), 10 * VALUES)
    assert_whole(lbm.read_matrix(h5ad, variable="layers/X"), 5 * VALUES)
    assert lbm.read_matrix(h5ad, variable="raw.X").column_names == ("a", "b")


def hdf5_file(datasets, attributes=()):
    content = io.BytesIO()
    with pytest.importorskip("h5py").File(content, "w") as file:
        file.update(datasets)
        for place, name, value in attributes:
            file[place].attrs[name] = value
    return content.getvalue()


def parts(group, matrix):
    return {f"{group}/{part}": getattr(matrix, part) for part in ("data", "indices", "indptr")}


@pytest.mark.filterwarnings("error::UserWarning", "error::PendingDeprecationWarning")
def test_h5ad_from_before_anndata_0_7(read):
    pytest.importorskip("anndata")
    obs, var = (
        np.array([(n, 1) for n in names], [("index", "S1"), ("n", int)])
        for names in (ROWS, COLUMNS)
    )
    datasets = {"X": VALUES, "obs": obs, "var": var, "raw.var": var}
    attributes = [("raw.X", "h5sparse_format", "csr"), ("raw.X", "h5sparse_shape", (2, 3))]
    content = hdf5_file(datasets | parts("raw.X", sparse.csr_array(2 * VALUES)), attributes)
    assert_whole(read(content)[0])
    assert_whole(read(content, variable="raw")[0], 2 * VALUES)


def tenx_group(group, names):
    labels = {"barcodes": np.array(COLUMNS, "S"), names: np.array(ROWS, "S"), "shape": [2, 3]}
    return parts(group, sparse.csc_array(VALUES)) | {f"{group}/{k}": v for k, v in labels.items()}


def test_10x_file(read):
    datasets = tenx_group("matrix", "features/name")
    matrix, log = read(hdf5_file(datasets))
    assert isinstance(matrix.values, sparse.csr_array) and not log.doubts
    assert_whole(matrix)
    types = {"matrix/features/feature_type": [b"Gene Expression", b"Antibody Capture"]}
    assert "features of several types" in read(hdf5_file(datasets | types))[1].doubts[0]
    with pytest.raises(ValueError, match="damaged"):
        read(hdf5_file(datasets | {"matrix/indices": [0, 9, 0, 1]}))
    with pytest.raises(ValueError, match="too large"):
        read(hdf5_file(datasets | {"matrix/shape": [10**10, 3]}))


def test_10x_file_with_a_group_for_each_genome(read):
    content = hdf5_file(tenx_group("hg19", "gene_names") | tenx_group("mm10", "gene_names"))
    with pytest.raises(ValueError, match=r"'hg19'.*'mm10'.*choose one with the option variable"):
        read(content)
    assert_whole(read(content, variable="mm10")[0])


COUNTS = np.array([[4.0, 0, 1], [0, 7, 0]])
BIOM = {
    "format": "Biological Observation Matrix 1.0.0",
    "matrix_type": "dense",
    "shape": [2, 3],
    "rows": [{"id": name, "metadata": None} for name in ROWS],
    "columns": [{"id": name, "metadata": None} for name in COLUMNS],
    "data": COUNTS.tolist(),
}


def test_biom(read):
    table, binary = pytest.importorskip("biom").Table(COUNTS, ROWS, COLUMNS), io.BytesIO()
    with pytest.importorskip("h5py").File(binary, "w") as file:
        table.to_hdf5(file, "a test")
    for content in (json.dumps(BIOM), table.to_json("a test"), binary.getvalue()):
        assert_whole(read(content)[0], COUNTS)
    with pytest.raises(ValueError, match="BIOM file is damaged"):
        read(json.dumps(BIOM)[:-9])


def test_other_json_is_refused(read):
    with pytest.raises(ValueError, match="JSON, but not a BIOM table"):
        read('{"a": [1, 2]}')


ARFF = """% A comment
@RELATION 'a toy'
@attribute name string
@attribute 'a' numeric
@attribute b integer
@attribute "c" { 'n', 'y'}
@data
"""


@pytest.mark.parametrize(
    "data", ["r,1.5,0,'y'\n% more\ns,?,7,n\n", "{0 r, 1 1.5, 3 y}\n{0 s, 1 ?, 2 7}\n"]
)
def test_arff(read, data):
    pytest.importorskip("arff")
    assert_whole(read(ARFF + data)[0])
    assert_whole(read(ARFF.replace("string", 'date "yyyy-MM-dd"') + data)[0])
    assert read(ARFF + data, recode={"y": 5}, columns="c")[0].values.tolist() == [[5], [0]]
    with pytest.raises(ValueError, match=r"ARFF file is damaged.*line 8"):
        read(ARFF + "r,1,2\n")


@pytest.mark.parametrize(
    ("content", "module", "package"),
    [
        (ARFF, "arff", "liac-arff"),
        (json.dumps(BIOM), "biom", "biom-format"),
        (b"\x89HDF", "h5py", "h5py"),
    ],
    ids=["arff", "biom", "hdf5"],
)
def test_a_missing_library_is_named(read, monkeypatch, content, module, package):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {package}"):
        read(content)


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
