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
from .spelling import odd_cells

_WORTH_AN_IMPORT = 100_000  # cells
_CHECKED_AT_ONCE = 2**19  # characters; the check's arrays then stay in the cache
_PIECES_PARSED_AT_ONCE = 16  # the parser gives a thread 2 MiB at a time


def convert(rows: Sequence[str], width: int, values: Values) -> np.ndarray:
    """Return the values of rows that each hold `width` cells, joined by line feeds."""
    grid = np.empty(len(rows) * width)
    pieces = list(_pieces(rows))
    for at in range(0, len(pieces), _PIECES_PARSED_AT_ONCE):
        block = pieces[at : at + _PIECES_PARSED_AT_ONCE]
        out = grid[block[0].start * width : block[-1].stop * width]
        if grid.size < _WORTH_AN_IMPORT or not _in_bulk([rows[p] for p in block], values, out):
            for piece in block:
                cells = "\n".join(rows[piece]).split("\n")
                numbers = np.fromiter(map(values.__getitem__, cells), float, len(cells))
                grid[piece.start * width : piece.stop * width] = numbers
    return grid.reshape(len(rows), width)


def _pieces(rows: Sequence[str]) -> Iterator[slice]:
    start = size = 0
    for stop, row in enumerate(rows, 1):
        size += len(row) + 1
        if size >= _CHECKED_AT_ONCE or stop == len(rows):
            yield slice(start, stop)
            start, size = stop, 0


def _in_bulk(pieces: list[Sequence[str]], values: Values, out: np.ndarray) -> bool:
    """Fill `out` from groups of rows, or return False if they are better read cell by cell."""
    from scipy.io import mmread

    parts = [b"%%%%MatrixMarket matrix array real general\n%d 1" % out.size]
    odd_places, odd_values, done = [], [], 0
    for rows in pieces:
        data = _trimmed("\n".join(["", *rows, ""])).encode()
        count, odd, starts, stops = odd_cells(data, values.mark)
        if odd.size > count / 2:
            return False
        odd_places.append(odd + done)
        odd_values += [values[data[a:b].decode()] for a, b in zip(starts, stops, strict=True)]
        plain = b"0".join([data[a:b] for a, b in zip([0, *stops], [*starts, -1], strict=True)])
        parts.append(plain if values.mark == "." else plain.replace(b",", b"."))
        done += count
    try:
        out[:] = mmread(io.BytesIO(b"".join([*parts, b"\n"]))).ravel()
    except (ValueError, OverflowError):  # a number beyond the range of float64
        return False
    out[np.concatenate(odd_places)] = odd_values
    return True


def _trimmed(text: str) -> str:
    """Trim the cells if many are padded. An occasional padded cell is simply odd."""
    sample = text[:1000].split("\n")
    if sum(cell != cell.strip() for cell in sample) > len(sample) / 8:
        return "\n".join(map(str.strip, text.split("\n")))
    return text
