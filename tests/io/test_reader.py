"""The entry points: options, flags, standard input, imports and the public data sets."""

import gzip
import inspect
import subprocess
import sys

import numpy as np
import pytest

import lbmfast
from lbmfast._io import read_with_log


@pytest.mark.parametrize(
    ("name", "shape", "missing", "first_row", "first_column"),
    [
        ("house-votes-84.data", (435, 16), 392, "republican", None),
        ("townships.csv", (16, 9), 0, "A", "High school"),
        ("fungus_tree.csv", (154, 51), 0, "Amphiporthe leiphaemia", "Abies alba"),
        ("zoo.data", (101, 17), 0, "aardvark", None),
        ("senate109.csv", (102, 645), 2933, "BUSH (R USA)", "1-1"),
        ("pbmc.mtx", (240, 80), 0, None, None),
        ("pbmc_raw.txt", (230, 80), 0, "MS4A1", "ATGCCAGAACGACT"),
        ("classic3.mat", (3891, 4303), 0, None, None),
        ("expression/alizadeh-2000-v2.txt.gz", (2093, 62), 0, "1357915", "DLBCL"),
        ("expression/armstrong-2002-v2.txt.gz", (2194, 72), 0, "AFFX-MurIL10_at", "ALL"),
        ("expression/bredel-2005.txt.gz", (1739, 50), 0, "83", "OG"),
        ("expression/chen-2002.txt.gz", (85, 179), 0, "42", "HCC"),
        ("tracy_widom.csv", (961, 6), 0, None, "s"),
    ],
)
def test_public_data_opens_with_no_option(data_dir, name, shape, missing, first_row, first_column):
    matrix, log = read_with_log(data_dir / name)
    assert (matrix.values.shape, log.missing_cells, log.doubts) == (shape, missing, [])
    assert (matrix.row_names or [None])[0] == first_row
    assert (matrix.column_names or [None])[0] == first_column


def test_house_votes_values(data_dir):
    path = data_dir / "house-votes-84.data"
    expected = np.loadtxt(path, str, delimiter=",")[:, 1:] == "y"
    assert np.array_equal(lbmfast.read_matrix(path, fill_missing=0).values, expected)


def test_standard_input_and_libraries_that_load_on_first_use():
    program = (
        "import sys, lbmfast, lbmfast._cli.reading_flags; read = lbmfast.read_matrix;"
        "print([name for name in ('pandas', 'pyarrow') if name in sys.modules]);"
        "print(read('-').values.tolist());"
        "print([name for name in ('scipy', 'numba') if name in sys.modules])"
    )
    content = gzip.compress(b"a,b\n1,2\n")
    run = subprocess.run([sys.executable, "-c", program], input=content, capture_output=True)
    assert run.stdout.decode().splitlines() == ["[]", "[[1.0, 2.0]]", "[]"]


def test_doubt_is_a_warning_at_the_callers_line(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text(",a,b\nr,1,2\ns,3,4\nTotal,4,6\n")
    with pytest.warns(UserWarning, match="Skipped the last row, 'Total'") as caught:
        lbmfast.read_matrix(path)
    assert caught[0].filename == __file__


def test_flags_have_the_names_and_defaults_of_the_options(parse):
    _, *parameters = inspect.signature(lbmfast.read_matrix).parameters.values()
    assert parse() == {item.name: item.default for item in parameters} | {"missing": []}


def test_flags_reach_the_reader(read, parse):
    flags = "--skip 1 --no-header --delimiter tab --decimal , --name-columns 1 --encoding cp1251"
    options = parse(*flags.split(), "--missing", "-", "--missing", "-9", "--fill-missing", "-1")
    matrix, _ = read("x\n7\t-\t1,5\nЯ\t-9\t2\n".encode("cp1251"), **options)
    assert matrix.values.tolist() == [[-1, 1.5], [-1, 2]]
    assert matrix.row_names == ("7", "Я")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"sheet": "a"}, ValueError, r"sheet does not apply to a text file"),
        ({"variable": "a"}, ValueError, r"variable does not apply"),
        ({"long": "max"}, ValueError, "long must be"),
        ({"long": 1}, TypeError, "long must be"),
        ({"columns": []}, ValueError, "at least one column"),
        ({"columns": [1.5]}, TypeError, "names or numbers"),
        ({"columns": [0, 1]}, ValueError, "cannot be 0: the table has 3 columns, counted from 1"),
        ({"columns": "x"}, ValueError, "no header was found"),
        ({"columns": 1}, ValueError, "no column of values is left"),
        ({"drop": "1-"}, ValueError, "leaves no columns"),
        ({"drop": -1}, ValueError, "cannot be -1"),
        ({"absent": 1}, ValueError, "must be 0 or 'missing'"),
        ({"absent": "missing"}, ValueError, "applies only to sparse files"),
        ({"recode": ["a"]}, TypeError, "must be a dict"),
        ({"recode": {"": 0}}, ValueError, "cannot fill empty cells"),
        ({"recode": {"a": 9, "9": 0}}, ValueError, "gives 'a' 9, and recodes that"),
        ({"recode": {"a": np.inf}}, ValueError, "a finite number"),
        ({"recode": {"a": 1, "A": 2}}, ValueError, "two numbers"),
        ({"sheet": 0}, TypeError, "sheet must be the name"),
        ({"header": 0}, TypeError, "header must be True, False or None"),
        ({"skip": True}, TypeError, "skip must be a whole number"),
        ({"skip": -1}, ValueError, "0 or more"),
        ({"skip": 9}, ValueError, "no table after skip=9"),
        ({"missing": [None]}, TypeError, "missing must hold"),
        ({"fill_missing": np.nan}, ValueError, "must be finite"),
        ({"decimal": ";"}, ValueError, "must be '.' or ','"),
        ({"delimiter": "::"}, ValueError, "one character"),
        ({"encoding": "zip"}, ValueError, "must be a text encoding"),
        ({"name_columns": 3}, ValueError, "leaves no values"),
        ({"name_columns": 0}, ValueError, "line 1, column 1: 'a' is not a number"),
        ({"name_columns": 1, "long": True}, ValueError, "does not go with"),
        ({"missing": 0, "long": True}, ValueError, "would make a sparse matrix dense"),
    ],
)
def test_bad_options(read, options, error, message):
    with pytest.raises(error, match=message):
        read("a,1,2\nb,3,4\n", **options)


def test_bad_paths(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.csv"):
        lbmfast.read_matrix(tmp_path / "absent.csv")
    with pytest.raises(TypeError, match="path must be a str or path-like, not int"):
        lbmfast.read_matrix(0)
