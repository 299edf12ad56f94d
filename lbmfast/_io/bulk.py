"""Converting many cells at once.

Most cells of a large file are plain decimal numbers. These go to SciPy's Matrix Market parser,
which rounds correctly and is several times faster than ``numpy.loadtxt`` on long numbers. That
parser ignores whatever follows a number, so every cell's spelling is checked first, and the
odd ones are converted one by one.
"""

import io
from collections.abc import Iterator, Sequence

import numpy as np

from .cells import Values

_BLOCK_CHARACTERS = 2**19
_WORTH_AN_IMPORT = 100_000  # cells

# The characters of a plain number, other than its digits.
_OTHER, _END, _MINUS, _PLUS, _POINT, _E, _EXPONENT_SIGN = range(7)

# _FOLLOWS[a, b, d]: whether b may come after a, with (d = 1) or without digits between them.
_FOLLOWS = np.zeros((8, 8, 2), dtype=bool)
_FOLLOWS[_END, _MINUS, 0] = _FOLLOWS[_E, _EXPONENT_SIGN, 0] = True
_FOLLOWS[_END, [_POINT, _E, _END], 1] = _FOLLOWS[_MINUS, [_POINT, _E, _END], 1] = True
_FOLLOWS[_POINT, [_E, _END], 1] = _FOLLOWS[[_E, _EXPONENT_SIGN], _END, 1] = True


def convert(rows: Sequence[str], width: int, values: Values) -> np.ndarray:
    """Return the values of rows that each hold `width` cells, joined by line feeds."""
    grid = np.empty(len(rows) * width)
    done = 0
    for block in _blocks(rows):
        numbers = _in_bulk(block, values) if grid.size >= _WORTH_AN_IMPORT else None
        if numbers is None:
            numbers = np.fromiter(map(values.__getitem__, block.split("\n")), float)
        grid[done : done + numbers.size] = numbers
        done += numbers.size
    return grid.reshape(len(rows), width)


def _blocks(rows: Sequence[str]) -> Iterator[str]:
    start = size = 0
    for stop, row in enumerate(rows, 1):
        size += len(row) + 1
        if size >= _BLOCK_CHARACTERS or stop == len(rows):
            yield "\n".join(rows[start:stop])
            start, size = stop, 0


def _in_bulk(block: str, values: Values) -> np.ndarray | None:
    """Convert a block of cells, or return None where look-ups would be faster."""
    from scipy.io import mmread

    sample = block[:4000].split("\n")
    if len(set(sample)) < len(sample) / 8:
        return None
    if sum(cell != cell.strip() for cell in sample) > len(sample) / 8:
        block = "\n".join(map(str.strip, block.split("\n")))
    data = f"\n{block}\n".encode()
    ends, odd = _odd_cells(data, values.mark)
    count = ends.size - 1
    if odd.size > count / 2:
        return None

    starts, stops = (ends[odd] + 1).tolist(), ends[odd + 1].tolist()
    plain = b"0".join([data[a:b] for a, b in zip([1, *stops], [*starts, None], strict=True)])
    if values.mark == ",":
        plain = plain.replace(b",", b".")
    banner = b"%%%%MatrixMarket matrix array real general\n%d 1\n" % count
    try:
        numbers = mmread(io.BytesIO(banner + plain)).ravel()
    except (ValueError, OverflowError):  # a number beyond the range of float64
        return None
    numbers[odd] = [values[data[a:b].decode()] for a, b in zip(starts, stops, strict=True)]
    return numbers


def _odd_cells(data: bytes, mark: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the line feeds, and the cells that are not plain numbers."""
    classes = np.full(256, _OTHER, dtype=np.uint8)
    classes[list(f"\n-+{mark}eE".encode())] = _END, _MINUS, _PLUS, _POINT, _E, _E

    characters = np.frombuffer(data, np.uint8)
    positions = np.flatnonzero(characters - np.uint8(ord("0")) > 9)
    found = classes.take(characters.take(positions))
    before, after = found[:-1], found[1:]
    after[(before == _E) & ((after == _MINUS) | (after == _PLUS))] = _EXPONENT_SIGN
    allowed = _FOLLOWS.take(before * 16 + after * 2 + (np.diff(positions) > 1))

    ends = positions.take(np.flatnonzero(found == _END))
    faults = positions.take(np.flatnonzero(~allowed))
    return ends, np.unique(np.searchsorted(ends, faults, side="right") - 1)
