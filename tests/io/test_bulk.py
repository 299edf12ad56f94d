"""Large files take another route to numbers, and must arrive at the same ones."""

import itertools
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lbmfast._io import bulk
from lbmfast._io.spelling import odd_cells


def test_spelling_check_agrees_with_a_regular_expression():
    cells = ["".join(c) for n in range(7) for c in itertools.product("1.-+ex", repeat=n)]
    cells += ["1" * n + tail for n in range(1, 64) for tail in ("", ".5E-07", "..5", "é")]
    data = "\n".join(["", *cells, ""]).encode()
    count, odd, starts, stops = odd_cells(data, ".")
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


@pytest.mark.parametrize("text", ["1.5x", "1-2", "1.2.3", "1e", "1e5.5", "1 2", "--1", "1e999"])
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
