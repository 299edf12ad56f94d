"""Short numbers are converted by arithmetic, and must get the bits that `float` gives."""

import itertools
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lbmfast._io.short import convert_short


def random_cells(count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        digits = "".join(map(str, rng.integers(10, size=rng.integers(1, 10))))
        at = rng.integers(len(digits) + 3)
        yield "-" * rng.integers(2) + digits[:at] + "." * int(at <= len(digits)) + digits[at:]


@pytest.mark.parametrize("mark", [".", ",", None])
def test_every_cell_is_exact_or_left_alone(mark):
    cells = ["".join(c) for n in range(6) for c in itertools.product("09.,-/:é", repeat=n)]
    cells += [*random_cells(5000), "9" * 8, "9" * 9, "1" * 256, "1" * 257, "x12345678"]
    if mark is None:  # Text without any mark takes fewer steps.
        cells, mark = [cell for cell in cells if "." not in cell], "."
    cells = [cell.translate(str.maketrans(".,", mark + ".,".replace(mark, ""))) for cell in cells]
    data, out = "\n".join(["", *cells, ""]).encode(), np.full(len(cells) + 1, np.nan)
    count, (odd, starts, stops) = convert_short(data, mark, out)

    form = re.compile(rf"-?(?=.{{1,8}}$)(\d+[{mark}]?\d*|[{mark}]\d+)")
    short = np.array([bool(form.fullmatch(cell)) for cell in cells])
    exact = [float(cell.replace(",", ".")) + 0.0 for cell in itertools.compress(cells, short)]
    assert count == len(cells)
    assert_array_equal(odd, np.flatnonzero(~short))
    assert out[:-1][short].tobytes() == np.array(exact).tobytes()
    assert np.isnan(out[-1])
    texts = [data[a:b].decode() for a, b in zip(starts, stops, strict=True)]
    assert texts == [cells[i] for i in odd]


@pytest.mark.parametrize("long_rows", [0, 1, 60])
def test_table_of_short_numbers_with_others_among_them(read, long_rows):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(400, 300)).round(3)
    values[210 : 210 + long_rows] = rng.normal(size=(long_rows, 300))
    cells = [list(map(repr, row)) for row in values.tolist()]
    for k, (text, value) in enumerate({"NA": np.nan, "": np.nan, "+2": 2, "1e-5": 1e-5}.items()):
        cells[90 * k + 3][70 * k + 5], values[90 * k + 3, 70 * k + 5] = text, value
    text = "\n".join(",".join([f"gene{i}", *row]) for i, row in enumerate(cells))
    assert_array_equal(read(text)[0].values, values)


@pytest.mark.parametrize("text", ["1.2.3", "1-2", "--1", "-", ".", "1x"])
def test_bad_cell_among_counts(read, text):
    cells = np.random.default_rng(2).poisson(3, (60, 50)).astype(str)
    cells[40, 30] = text
    with pytest.raises(ValueError, match=f"line 41, column 31: '{re.escape(text)}' is not"):
        read("\n".join(map(",".join, cells)))
