"""The options that choose columns and recode answers."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import io, sparse

import lbmfast as lbm

TABLE = "site,oak,ash,kind,elm\nr,1,2,wet,3\ns,4,5,dry,6\n"
COLUMNS = {"oak": [1, 4], "ash": [2, 5], "elm": [3, 6]}


@pytest.mark.parametrize(
    ("options", "rows", "columns"),
    [
        ({"columns": ["elm", "oak"]}, "r s", "elm oak"),
        ({"columns": "elm,ash,oak"}, "r s", "elm ash oak"),
        ({"columns": ["site", "ash"]}, "r s", "ash"),
        ({"columns": ["kind", "oak", "ash"]}, "wet dry", "oak ash"),
        ({"columns": range(2, 4)}, "r s", "oak ash"),
        ({"columns": np.array([5, 2])}, "r s", "elm oak"),
        ({"columns": "2-", "drop": "kind"}, "r s", "oak ash elm"),
        ({"columns": "2-3", "name_columns": 1}, "r s", "oak ash"),
        ({"drop": ["kind", 2]}, "r s", "ash elm"),
        ({"drop": ["site", "4"]}, "", "oak ash elm"),
    ],
)
def test_choice(read, options, rows, columns):
    matrix, log = read(TABLE, **options)
    assert (matrix.row_names or (), matrix.column_names) == (
        tuple(rows.split()),
        tuple(columns.split()),
    )
    assert_array_equal(matrix.values.T, [COLUMNS[name] for name in columns.split()])
    assert not log.doubts


def test_every_column_in_another_order(read):
    assert_array_equal(read("a,b\n1,2\n3,4\n", columns=[2, 1])[0].values, [[2, 1], [4, 3]])


def test_a_name_wins_over_a_number_with_a_doubt(read):
    text = ",0,1,2\nr,5,6,7\ns,8,9,4\n"
    matrix, log = read(text, drop="2")
    assert matrix.column_names == ("0", "1") and "write the range 2-2" in log.doubts[0]
    for number in (2, "2-2"):
        assert read(text, drop=number)[0].column_names == ("1", "2")


def test_a_repeated_name_stands_for_all_its_columns(read):
    assert_array_equal(read(",a,b,a\nr,1,2,3\n", columns="a")[0].values, [[1, 3]])


def test_an_unknown_name_gets_the_nearest(read):
    with pytest.raises(ValueError, match=r"drop names 'Oak'.*nearest are 'oak'"):
        read(TABLE, drop="Oak")


def test_a_dropped_column_has_no_say_in_the_decimal_mark(read):
    assert_array_equal(read('a,b,c\n1,2,"1,234"\n3,4,5\n', drop="c")[0].values, [[1, 2], [3, 4]])


def test_recode_wins_over_the_usual_words(read):
    recode = {"?": 0, "n": -1, "1 - Never": 5, "skipped": None}
    matrix, _ = read("a,b,c\ny,N,?\n1 - never,SKIPPED,2\n", recode=recode)
    assert_array_equal(matrix.values, [[1, -1, 0], [5, np.nan, 2]])


def test_numeric_codes_are_recoded_together_and_names_are_left_alone(read, parse):
    text = "id,a,b\n1,1,6\n6,6.0,9\n7,2,1\n"
    matrix, _ = read(text, **parse("--recode", "1=1", "6=0", "9=NA"))
    assert_array_equal(matrix.values, [[1, 0], [0, np.nan], [2, 1]])
    assert matrix.row_names == ("1", "6", "7")
    assert_array_equal(read(text, recode={1: 2, 2: 1})[0].values, [[2, 6], [6, 9], [1, 2]])
    assert_array_equal(read("a,b\n0,6\n1,1\n", recode={6: 0}, missing=0)[0].values[0], [np.nan, 0])


def test_codes_are_recoded_before_repeats_are_merged(read):
    matrix, _ = read("a,x,6\na,x,1\nb,x,6\nb,y,1\n", long="mean", recode={6: 0})
    assert_array_equal(matrix.values.toarray(), [[0.5, 0], [0, 1]])


def test_transpose_turns_the_names_too(read):
    matrix, _ = read(TABLE, drop="kind", transpose=True)
    assert (matrix.row_names, matrix.column_names) == (("oak", "ash", "elm"), ("r", "s"))
    assert_array_equal(matrix.values, list(COLUMNS.values()))


@pytest.mark.parametrize("form", ["npy", "npz", "mtx", "mat"])
def test_columns_of_a_stored_array_are_chosen_by_number(form, tmp_path):
    A, path = np.arange(1.0, 13).reshape(3, 4), tmp_path / f"a.{form}"
    {
        "npy": lambda: np.save(path, A),
        "npz": lambda: sparse.save_npz(path, sparse.csr_array(A)),
        "mtx": lambda: io.mmwrite(path, sparse.coo_array(A)),
        "mat": lambda: io.savemat(path, {"A": A}),
    }[form]()
    assert_array_equal(lbm.read_matrix(path, columns=[4, "1-2"], drop=1), A[:, [3, 1]])
    assert_array_equal(lbm.read_matrix(path, drop="3-", transpose=True), A[:, :2].T)
    with pytest.raises(
        ValueError, match="'oak', but no header was found; give the column's number"
    ):
        lbm.read_matrix(path, drop="2,oak")
    with pytest.raises(ValueError, match="cannot be 5: the table has 4 columns"):
        lbm.read_matrix(path, columns=5)
    with pytest.raises(ValueError, match="empty: 3 x 0"):
        lbm.read_matrix(path, drop="1-4")


def test_cells_of_a_10x_folder_are_chosen_by_name(tmp_path):
    io.mmwrite(tmp_path / "matrix.mtx", sparse.coo_array(np.array([[1, 0, 2], [0, 3, 4]])))
    (tmp_path / "genes.tsv").write_text("E1\tCD3\nE2\tCD8\n")
    (tmp_path / "barcodes.tsv").write_text("AAC-1\nAAG-1\nAAT-1\n")
    matrix = lbm.read_matrix(tmp_path, drop="AAG-1")
    assert (matrix.row_names, matrix.column_names) == (("CD3", "CD8"), ("AAC-1", "AAT-1"))
    assert matrix.values.toarray().tolist() == [[1, 2], [0, 4]]
