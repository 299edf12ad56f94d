"""NumPy, SciPy, MATLAB and Matrix Market files."""

import gzip
import io
import pickle
import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import mmwrite, savemat

A = np.array([[1.5, 0, 2], [0, 0, -3]])
BANNER = "%%MatrixMarket matrix coordinate integer general\n"


def saved(save, *arguments, **keywords):
    content = io.BytesIO()
    save(content, *arguments, **keywords)
    return content.getvalue()


DENSE = {
    "a.npy": saved(np.save, A),
    "fortran.npy": saved(np.save, np.asfortranarray(A, ">f4")),
    "a.npy.gz": gzip.compress(saved(np.save, A)),
    "a.npz": saved(np.savez_compressed, A=A, labels=[1, 2], note="x"),
    "a.mat": saved(savemat, {"k": 3, "note": "x", "A": A}, do_compression=True),
    "v4.mat": saved(savemat, {"A": A}, format="4"),
    "ascii.mat": b" 1.5 0 2\n 0 0 -3\n",
    "a.mtx": saved(mmwrite, A),
}
SPARSE = {
    **{
        f"{form}.npz": saved(sparse.save_npz, sparse.coo_matrix(A).asformat(form))
        for form in ("csr", "csc", "coo", "bsr", "dia")
    },
    "sparse.mat": saved(savemat, {"A": sparse.csc_array(A)}),
    "sparse-v4.mat": saved(savemat, {"A": sparse.csc_array(A)}, format="4"),
    "sparse.mtx.gz": gzip.compress(saved(mmwrite, sparse.coo_array(A))),
    "typed.mtx": (BANNER + "% c\n\n2 3 3\n1 1 1.5\n\n1 3 +2\n% c\n2\t3\t-3").encode("utf-16"),
}


@pytest.mark.parametrize("name", DENSE)
def test_dense(read, name):
    matrix, _ = read(DENSE[name], name)
    assert_array_equal(matrix.values, A, strict=True)
    assert matrix.values.flags.c_contiguous and matrix.values.flags.writeable
    assert matrix.row_names is None and matrix.column_names is None


@pytest.mark.parametrize("name", SPARSE)
def test_sparse_stays_sparse(read, name):
    values = read(SPARSE[name], name)[0].values
    assert isinstance(values, sparse.csr_array) and values.nnz == 3
    assert_array_equal(values.toarray(), A, strict=True)


@pytest.mark.parametrize("name", sorted((DENSE | SPARSE).keys() - {"ascii.mat"}))
def test_file_cut_short_is_refused(read, name):
    content = (DENSE | SPARSE)[name]
    with pytest.raises(ValueError, match=r"damaged|declares|expected|not valid|field|number"):
        read(content[: len(content) * 2 // 3], name)


def test_symmetric_pattern(read):
    text = "%%MatrixMarket matrix coordinate pattern symmetric\n2 2 2\n1 1\n2 1\n"
    assert_array_equal(read(text)[0].values.toarray(), [[1, 1], [1, 0]])


def test_indices_and_sizes_spelled_as_reals(read):
    values = read(BANNER + "2.0 1e+05 3\n1 2.0 7\n2.00 1 3\n2 1e+05 4e0\n")[0].values
    assert values.shape == (2, 100_000)
    assert dict(values.todok().items()) == {(0, 1): 7, (1, 0): 3, (1, 99_999): 4}


def long_market(middle="1 1 0\n", count=20_000):
    """A long text with a chosen line in it, and its other cells."""
    rng = np.random.default_rng(0)
    i, j = np.divmod(rng.permutation(999_000)[:count] + 1000, 1000)
    values = rng.normal(size=count) * 10.0 ** rng.integers(-30, 30, count)
    lines = [f"{a + 1} {b + 1} {x!r}\n" for a, b, x in zip(i, j, values.tolist(), strict=True)]
    lines.insert(10_000, middle)
    text = f"{BANNER}1000 1000 {count + 1}\n{''.join(lines)}"
    return text, sparse.coo_array((values, (i, j)), (1000, 1000)).toarray()


@pytest.mark.parametrize(
    "middle", ["1 100 7\n", "1.0 1e+02 7\n", "1\t100  +7. \n", "% note\n\n1 100 7 % note\n"]
)
def test_a_long_market_file_is_read_to_the_bit(read, middle):
    text, expected = long_market(middle)
    expected[0, 99] = 7
    assert_array_equal(read(text)[0].values.toarray(), expected)


@pytest.mark.parametrize("last", ["7", "-0.25", "123456789"])
@pytest.mark.parametrize("side", [20, 150])
def test_a_market_file_of_counts(read, side, last):
    expected = np.random.default_rng(0).poisson(3, (side, side)) + 1.0
    lines = [f"{i + 1} {j + 1} {x:g}\n" for (i, j), x in np.ndenumerate(expected)]
    lines[-1], expected[-1, -1] = f"{side} {side} {last}\n", float(last)
    text = f"{BANNER}{side} {side} {side**2}\n{''.join(lines)}"
    assert_array_equal(read(text)[0].values.toarray(), expected)


@pytest.mark.parametrize(
    ("middle", "message"),
    [
        ("1 1\n1 2 3 4\n", "line 10003 has 2 fields"),
        ("1 1 7x\n", "line 10003, column 3: '7x' is not a number"),
        ("1 1.5 7\n", "line 10003, column 2: '1.5' is not an index"),
        ("1001 1 7\n", "line 10003, column 1: '1001' is not an index"),
        ("1 1 1e999\n", "line 10003, column 3: '1e999' is not finite"),
        ("", "declares 20,001 entries but holds 20,000"),
    ],
)
def test_a_fault_in_a_long_market_file_is_named(read, middle, message):
    with pytest.raises(ValueError, match=message):
        read(long_market(middle)[0])


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
def test_market_symmetries(read, symmetry, form):
    B = np.random.default_rng(0).normal(size=(4, 4))
    B = {"general": B[:3], "symmetric": B + B.T, "skew-symmetric": B - B.T}[symmetry]
    matrix, log = read(saved(mmwrite, form(B), symmetry=symmetry))
    assert_array_equal(np.asarray(matrix), B)
    assert sparse.issparse(matrix.values) == sparse.issparse(form(B)) and not log.doubts


def test_unlisted_entries_can_be_missing(read):
    matrix, _ = read(BANNER + "2 2 2\n1 1 0\n2 1 5\n", absent="missing")
    assert_array_equal(matrix.values, [[0, np.nan], [5, np.nan]])


@pytest.mark.parametrize("name", ["a.npy", "csr.npz"])
def test_transpose(read, name):
    matrix, log = read((DENSE | SPARSE)[name], name, transpose=True)
    assert_array_equal(np.asarray(matrix), A.T)
    assert isinstance(matrix.values, sparse.csr_array) or matrix.values.flags.c_contiguous
    assert "3 x 2" in log.summary


def test_repeated_entries_are_added_with_a_doubt(read):
    matrix, log = read(BANNER + "1 1 2\n1 1 2\n1 1 3\n")
    assert matrix.values[0, 0] == 5
    assert "added up" in log.doubts[0]


@pytest.mark.parametrize(
    "content", [saved(np.savez, A=A, B=A.T), saved(savemat, {"A": A, "B": A.T})], ids=["npz", "mat"]
)
def test_choice_of_variable(read, content):
    assert_array_equal(read(content, variable="B")[0].values, A.T)
    with pytest.raises(ValueError, match=r"'A' \(2 x 3\), 'B' \(3 x 2\); choose .*variable"):
        read(content)
    with pytest.raises(ValueError, match="no variable 'C'"):
        read(content, variable="C")


def matlab_object(name, kind):
    """A variable such as MATLAB writes for a string, a table or a datetime. It has no shape."""

    def element(code, content):
        return struct.pack("=II", code, len(content)) + content + bytes(-len(content) % 8)

    texts = [element(1, text.encode()) for text in (name, "MCOS", kind)]
    reference = saved(savemat, {"x": np.ones((6, 1), np.uint32)})[128:]
    return element(14, b"".join([element(6, struct.pack("=II", 17, 0)), *texts, reference]))


@pytest.mark.parametrize("kind", ["string", "table", "datetime"])
def test_matlab_objects_beside_the_matrix(read, kind):
    plain, other = saved(savemat, {"A": A}), matlab_object("other", kind)
    for content in (plain + other, plain[:128] + other + plain[128:]):
        assert_array_equal(read(content)[0].values, A)
    with pytest.raises(ValueError, match=r"holds no matrix.*table2array"):
        read(plain[:128] + other)


def test_missing_markers_in_a_binary_file(read):
    content = saved(np.save, np.array([[-99.9, 1], [np.inf, np.nan]], np.float32))
    matrix, log = read(content, missing=[-99.9, "inf"], fill_missing=7)
    assert_array_equal(matrix.values, [[7, 1], [7, 7]])
    assert log.missing_cells == 3


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(read, tmp_path):
    marker = Marker(tmp_path / "unpickled")
    objects = np.array([[marker] * 2] * 2)
    for content in (
        pickle.dumps(marker),
        saved(np.save, objects),
        saved(np.savez, A=objects),
        saved(np.savez, format="csr", shape=(2, 2), data=objects),
    ):
        with pytest.raises(ValueError, match="never loaded"):
            read(content)
    assert not marker.path.exists()


def csr_parts(**changes):
    parts = {"format": "csr", "shape": (2, 2), "data": [1], "indices": [0], "indptr": [0, 1, 1]}
    return saved(np.savez, **parts | changes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved(np.save, A[0]), r"2 dimensions, but the array has shape \(3,\)"),
        (saved(np.save, A * 1j), "complex numbers"),
        (saved(np.save, A.astype(str)), "holds text"),
        (saved(np.save, A[:0]), "matrix is empty: 0 x 3"),
        (saved(np.save, [[0, 1], [-np.inf, 2]]), "row 2, column 1: -inf is not finite"),
        (saved(np.savez), "neither a workbook nor an .npz"),
        (csr_parts(indices=[9]), "sparse matrix is damaged"),
        (csr_parts(indptr=[0, 5, 0]), "sparse matrix is damaged"),
        (csr_parts(data=[np.inf], indptr=[0, 0, 1]), "row 2, column 1: inf is not finite"),
        (saved(savemat, {"s": {"field": A}}), "'s' is a MATLAB struct"),
        (saved(savemat, {"A": A}).replace(b"\t\0\0\0", b"\x63\0\0\0"), "wrong type or size"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
        (BANNER + "2 2 1\n1 1 1,5\n", "line 3, column 3: '1,5' does not fit the decimal mark"),
        (BANNER + "2 2 1\n1 1 1 5\n", "line 3 has 4 fields"),
        (BANNER + "2 2 2\n1 1 1\n", "declares 2 entries but holds 1"),
        (BANNER + "%\n2 2 1\n3 1 1\n", "line 4, column 1: '3' is not an index from 1 to 2"),
        (BANNER + "2 2 1\n1 1.5 1\n", "line 3, column 2: '1.5' is not an index"),
        (BANNER.replace("integer", "complex") + "1 1 1\n1 1 1 1\n", "complex numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_faults(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("entry", "fault"),
    [("1 1 ", "line 3 has 2 fields"), ("3 1 7", "'3' is not an index"), ("1 1 7x", "not a number")],
)
def test_a_fault_among_whole_entries_is_placed(read, entry, fault):
    top = "%%MatrixMarket matrix coordinate integer general\n2 2 2\n"
    assert read(f"{top}1 1 7\n2 1 4\n")[0].values.toarray().tolist() == [[7, 0], [4, 0]]
    with pytest.raises(ValueError, match=fault):
        read(f"{top}{entry}\n2 1 4\n")
