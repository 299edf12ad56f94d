"""The entry points: options, flags, standard input, imports and the public data sets."""

import argparse
import gzip
import inspect
import subprocess
import sys

import numpy as np
import pytest

import lbmfast
from lbmfast._io import read_with_account
from lbmfast._io.arguments import add_reader_arguments, reader_options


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
        ("tracy_widom.csv", (961, 6), 0, None, "s"),
    ],
)
def test_public_data_opens_with_no_option(data_dir, name, shape, missing, first_row, first_column):
    matrix, account = read_with_account(data_dir / name)
    assert (matrix.values.shape, account.missing_cells, account.doubts) == (shape, missing, [])
    assert (matrix.row_names or [None])[0] == first_row
    assert (matrix.column_names or [None])[0] == first_column


def test_house_votes_values(data_dir):
    path = data_dir / "house-votes-84.data"
    expected = np.loadtxt(path, str, delimiter=",")[:, 1:] == "y"
    assert np.array_equal(lbmfast.read_matrix(path, fill_missing=0).values, expected)


def test_standard_input_is_read_with_numpy_alone():
    program = (
        "import sys, lbmfast; print(lbmfast.read_matrix('-').values.tolist());"
        "print([name for name in ('pandas', 'scipy', 'numba') if name in sys.modules])"
    )
    content = gzip.compress(b"a,b\n1,2\n")
    run = subprocess.run([sys.executable, "-c", program], input=content, capture_output=True)
    assert run.stdout.decode().splitlines() == ["[[1.0, 2.0]]", "[]"]


def test_doubt_is_a_warning_at_the_callers_line(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text(",a,b\nr,1,2\ns,3,4\nTotal,4,6\n")
    with pytest.warns(UserWarning, match="Skipped the last row, 'Total'") as caught:
        lbmfast.read_matrix(path)
    assert caught[0].filename == __file__


def parse(*words):
    parser = argparse.ArgumentParser()
    add_reader_arguments(parser)
    return reader_options(parser.parse_args(words))


def test_flags_have_the_names_and_defaults_of_the_options():
    _, *parameters = inspect.signature(lbmfast.read_matrix).parameters.values()
    assert parse() == {item.name: item.default for item in parameters} | {"missing": []}


def test_flags_reach_the_reader(read):
    flags = "--skip 1 --no-header --delimiter tab --decimal , --name-columns 1 --encoding cp1251"
    options = parse(*flags.split(), "--missing", "-", "--missing", "-9", "--fill-missing", "-1")
    matrix, _ = read("x\n7\t-\t1,5\nЯ\t-9\t2\n".encode("cp1251"), **options)
    assert matrix.values.tolist() == [[-1, 1.5], [-1, 2]]
    assert matrix.row_names == ("7", "Я")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"sheet": "a"}, ValueError, r"--sheet\) does not apply to a text file"),
        ({"variable": "a"}, ValueError, r"--variable\) does not apply"),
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
