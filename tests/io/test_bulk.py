"""Large files take another route to numbers, and must arrive at the same ones."""

import itertools
import re
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lbmfast._io import bulk
from lbmfast._io.cells import Kinds, Values
from lbmfast._io.spelling import odd_cells


@pytest.fixture(params=["arrow", "scipy"])
def read(read, request, monkeypatch):
    """The reader, once with each parser."""
    if request.param == "arrow":
        pytest.importorskip("pyarrow")
    else:
        monkeypatch.setitem(sys.modules, "pyarrow", None)
    return read


@pytest.mark.parametrize("plain_cells", [0, 100_000])
def test_spelling_check_agrees_with_a_regular_expression(plain_cells):
    cells = ["".join(c) for n in range(7) for c in itertools.product("1.-+ex", repeat=n)]
    cells += ["1" * n + tail for n in range(1, 64) for tail in ("", ".5E-07", "..5", "é")]
    cells = cells[:: 1 if plain_cells == 0 else 50] + ["7"] * plain_cells
    data = "\n".join(["", *cells, ""]).encode()
    count, (odd, starts, stops) = odd_cells(data, ".")
    plain = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d+)?")
    expected = [i for i, cell in enumerate(cells) if not plain.fullmatch(cell)]
    assert count == len(cells)
    assert odd.tolist() == expected
    assert [data[a:b].decode() for a, b in zip(starts, stops, strict=True)] == [
        cells[i] for i in expected
    ]


@pytest.fixture
def large():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 400)) * 10.0 ** rng.integers(-30, 30, (300, 400))
    return values, [list(map(repr, row)) for row in values.tolist()]


def join(cells, delimiter=","):
    return "\n".join(delimiter.join([f"r{i}", *row]) for i, row in enumerate(cells))


@pytest.mark.parametrize(("delimiter", "mark"), [",.", ";,", " .", (" , ", ".")])
def test_every_bit_survives(read, large, delimiter, mark, monkeypatch):
    monkeypatch.setattr(bulk, "_PIECES_PARSED_AT_ONCE", 2)
    values, cells = large
    odd = {"NA": np.nan, "yes": 1, "+2": 2, ".5": 0.5, "\u22123": -3, "0." + "3" * 200: 1 / 3}
    for k, (text, value) in enumerate(odd.items()):
        cells[50 * k + 1][79 * k], values[50 * k + 1, 79 * k] = text, value
    cells[-1][-1], values[-1, -1] = "?", np.nan
    assert_array_equal(read(join(cells, delimiter).replace(".", mark))[0].values, values)


@pytest.mark.parametrize(
    "text", ["1.5x", "1-2", "1.2.3", "1e", "1e5.5", "1 2", "--1", "1e999", "inf"]
)
def test_bad_cell_in_a_large_file(read, large, text):
    _, cells = large
    cells[250][300] = text
    with pytest.raises(ValueError, match=f"line 251, column 302: '{re.escape(text)}' is not"):
        read(join(cells))


def test_underflow_is_zero(read, large):
    _, cells = large
    cells[5][5] = "1e-999"
    assert read(join(cells))[0].values[5, 5] == 0


def test_large_file_of_words(read):
    values = np.random.default_rng(1).integers(0, 2, (300, 400))
    assert_array_equal(read(join(np.array(["n", "y"])[values].tolist()))[0].values, values)


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("threshold", ["_WORTH_AN_IMPORT", "_FEW_CELLS"])
@pytest.mark.usefixtures("read")
def test_every_spelling_means_what_it_does_in_a_small_file(mark, threshold, monkeypatch):
    monkeypatch.setattr(bulk, threshold, 0)
    cells = ["".join(c) for n in range(3) for c in itertools.product("1.,-+e xd_", repeat=n)]
    cells = [f"{sign}{cell}{end}" for cell in cells for sign in ("0", "-") for end in ("", "2")]
    cells += ["0x1p3", "-nan", "-inf", "nan(1)", "-0", "-0.0", "1,234.5", "1.234,5", "1'234"]
    for cell in cells:
        values = Values(Kinds([]), mark, stated=False)
        grid = bulk.convert([f"1\n{cell}\n3"], 3, values)
        assert grid.tobytes() == np.array([1, values[cell], 3]).tobytes(), cell


def test_numbers_that_are_hard_to_round(read, large):
    values, cells = large
    hard = ["9007199254740993", "9007199254740993.0000000000000000001", "2.4703282292062328e-324"]
    hard += ["2.2250738585072011e-308", "1.7976931348623158e308", "8.41e21", "1e23", "007"]
    cells[200][: len(hard)], values[200, : len(hard)] = hard, list(map(float, hard))
    assert read(join(cells))[0].values.tobytes() == values.tobytes()


def test_many_odd_cells(read, large):
    values, cells = large
    odd = {"": np.nan, "NA": np.nan, "N": 0, "no": 0, "+1": 1, "+10": 10, "\u22122": -2}
    odd |= {"+12345": 12345, "+123456": 123456, "+1234567": 1234567, "+12345678": 12345678}
    texts, rng = list(odd), np.random.default_rng(2)
    for i, j in np.argwhere(rng.random(values.shape) < 0.2):
        text = texts[rng.integers(len(texts))]
        cells[i][j], values[i, j] = text, odd[text]
    assert_array_equal(read(join(cells), header=False)[0].values, values)


def test_names_that_begin_and_end_like_numbers(read, large):
    values, cells = large
    names = tuple(f"{1700 + i}-01-31" for i in range(len(cells)))
    matrix, _ = read("\n".join(",".join([n, *row]) for n, row in zip(names, cells, strict=True)))
    assert matrix.row_names == names
    assert_array_equal(matrix.values, values)


def test_long_names_and_a_skipped_column(read, large):
    values, cells = large
    for i, row in enumerate(cells):
        row[0], row[100] = "x" * (i + 1), f"note {i}"
    matrix, _ = read(join(cells))
    assert matrix.row_names == tuple(f"r{i} / {'x' * (i + 1)}" for i in range(len(cells)))
    assert_array_equal(matrix.values, np.delete(values, [0, 100], axis=1))


def test_missing_mark_with_a_decimal_comma(read, large):
    values, cells = large
    cells[7][9], values[7, 9] = "-99.9", np.nan
    matrix, _ = read(join(cells, ";").replace(".", ","), missing="-99,9")
    assert_array_equal(matrix.values, values)
