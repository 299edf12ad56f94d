"""Every number gets the bits that `float` gives, whatever stands around it."""

import itertools
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lbmfast._io import table


@pytest.fixture
def large(monkeypatch):
    """Values and their texts, which fill several blocks."""
    monkeypatch.setattr(table, "_CELLS_IN_A_BLOCK", 1000)
    rng = np.random.default_rng(0)
    values = rng.normal(size=(60, 80)) * 10.0 ** rng.integers(-30, 30, (60, 80))
    return values, [list(map(repr, row)) for row in values.tolist()]


def join(cells, delimiter=","):
    return "\n".join(delimiter.join([f"r{i}", *row]) for i, row in enumerate(cells))


@pytest.mark.parametrize(("delimiter", "mark"), [",.", ";,", " .", (" , ", ".")])
def test_every_bit_survives(read, large, delimiter, mark):
    values, cells = large
    odd = {"NA": np.nan, "yes": 1, "+2": 2, ".5": 0.5, "\u22123": -3, "0." + "3" * 200: 1 / 3}
    odd |= {"1'234": 1234, "-nan": np.nan, "5.": 5, "1e-999": 0, "?": np.nan}
    for k, (text, value) in enumerate(odd.items()):
        cells[5 * k + 1][7 * k], values[5 * k + 1, 7 * k] = text, value
    assert_array_equal(read(join(cells, delimiter).replace(".", mark))[0].values, values)


def test_numbers_that_are_hard_to_round(read, large):
    values, cells = large
    hard = ["9007199254740993", "9007199254740993.0000000000000000001", "2.4703282292062328e-324"]
    hard += ["2.2250738585072011e-308", "1.7976931348623158e308", "8.41e21", "1e23", "007", "-0"]
    cells[20][: len(hard)], values[20, : len(hard)] = hard, [float(text) + 0.0 for text in hard]
    assert read(join(cells))[0].values.tobytes() == values.tobytes()


@pytest.mark.parametrize(
    "text",
    ["1.5x", "1-2", "1.2.3", "1e", "1e5.5", "1 2", "--1", "-", "1e999", "inf", "0x1F", "1_0"],
)
def test_a_bad_cell_is_given_by_its_place(read, large, text):
    _, cells = large
    cells[50][60] = text
    with pytest.raises(ValueError, match=f"line 51, column 62: '{re.escape(text)}' is not"):
        read(join(cells))


def test_a_cell_is_a_number_exactly_if_python_reads_it(read):
    for text in [
        *map("".join, itertools.product("1.-+e", repeat=2)),
        "1e1",
        "-.1",
        "+1.",
        "1e+",
        "1-1",
    ]:
        content = f"a,b,c\n7,8.5,9\n4,{text},6\n"
        try:
            expected = float(text)
        except ValueError:
            with pytest.raises(ValueError, match="line 3, column 2"):
                read(content)
        else:
            assert read(content)[0].values[1, 1] == expected


def test_names_that_begin_and_end_like_numbers(read, large):
    values, cells = large
    for i, row in enumerate(cells):
        row[0], row[30] = f"{1700 + i}-01-31", f"note {i}"
    matrix, _ = read(join(cells))
    assert matrix.row_names == tuple(f"r{i} / {1700 + i}-01-31" for i in range(len(cells)))
    assert_array_equal(matrix.values, np.delete(values, [0, 30], axis=1))


def test_missing_mark_with_a_decimal_comma(read, large):
    values, cells = large
    cells[7][9], values[7, 9] = "-99.9", np.nan
    matrix, _ = read(join(cells, ";").replace(".", ","), missing="-99,9")
    assert_array_equal(matrix.values, values)


def test_a_file_of_several_blocks_with_rows_of_other_widths(read):
    values = np.random.default_rng(1).normal(size=(100, 50))
    rows = join([map(repr, row) for row in values.tolist()]).split("\n")
    rows[40] += ",\n# checked"
    text = "\n".join(rows * 50)
    assert len(text) > 2**22
    assert_array_equal(read(text)[0].values, np.tile(values, (50, 1)))
    with pytest.raises(ValueError, match="line 5051 has 2 cells"):
        read(text + "\nr,1")


def test_quoted_separators_and_empty_cells_survive_the_parsers_blocks(read):
    name = ", ".join(["a long name"] * 40)
    text = "who,a,b,c\n" + f'"{name}",,2,\n"x",1,,3\n' * 5000
    assert len(text) > 2**21
    matrix, _ = read(text)
    assert matrix.row_names == (name, "x") * 5000
    assert_array_equal(matrix.values, [[np.nan, 2, np.nan], [1, np.nan, 3]] * 5000)
    with pytest.raises(ValueError, match="line 2 opens a quote"):
        read('who,a\n"r,1\n' + f"{name.replace(',', '')},2\n" * 10_000)
