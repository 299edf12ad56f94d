"""Converting many cells at once.

Most cells of a large file are plain decimal numbers. Unless they are short, these go to Arrow's
parser if it is installed, and otherwise to SciPy's Matrix Market parser. Both round correctly, and
are several times faster than ``numpy.loadtxt`` on long numbers. The other cells, the odd ones, are
read as a small file's are.

The parsers take pieces of UTF-8 text in which every cell stands between two line feeds.
"""

import io
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .cells import Values
from .short import convert_short, looks_short
from .spelling import Cells, odd_cells

_WORTH_AN_IMPORT = 100_000  # cells
_LONG_TEXT = 2**21  # bytes; numpy.loadtxt reads less before SciPy's parser is imported
_CHECKED_AT_ONCE = 2**18  # characters; the arrays made from them then stay in the cache
_PIECES_PARSED_AT_ONCE = 32  # SciPy's parser gives a thread 2 MiB at a time
_FEW_CELLS = 200  # in a piece; a loop over so few beats NumPy
_KEYED = 7  # bytes; a shorter cell and its line feed make a positive 64-bit key
_SWAP_MARKS = bytes.maketrans(b".,", b",.")

# Fills the array from the pieces, or returns False if they are better read cell by cell.
_Parser = Callable[[Iterator[bytes], Values, np.ndarray], bool]


def convert(rows: Sequence[str], width: int, values: Values) -> np.ndarray:
    """Return the values of rows that each hold `width` cells, joined by line feeds."""
    grid = np.empty(len(rows) * width)
    in_bulk, parse = not values.hides_numbers(), None
    short = in_bulk and grid.size > _FEW_CELLS and looks_short(rows, values.mark)
    # Short cells recur and are read once, so a long one counts as several.
    in_bulk &= max(grid.size, sum(map(len, rows)) // 3) >= _WORTH_AN_IMPORT
    pieces = list(_pieces(rows))
    for at in range(0, len(pieces), _PIECES_PARSED_AT_ONCE):
        block = pieces[at : at + _PIECES_PARSED_AT_ONCE]
        out = grid[block[0].start * width : block[-1].stop * width]
        if short := short and _parse_short(_texts(rows, block), values, out):
            continue
        if in_bulk and (parse := parse or _parser())(_texts(rows, block), values, out):
            continue
        for piece in block:
            cells = "\n".join(rows[piece]).split("\n")
            numbers = np.fromiter(map(values.__getitem__, cells), float, len(cells))
            grid[piece.start * width : piece.stop * width] = numbers
    return grid.reshape(len(rows), width)


def convert_plain(lines: bytes, start: int, width: int) -> np.ndarray | None:
    """The table that follows the line feed before `start`, if it is plain and that pays.

    In a plain table, each line holds `width` plain numbers with single spaces between them.
    """
    size, cells = len(lines) - start, lines.count(b"\n", start) * width
    short = size <= 6 * cells and max(lines.find(b"e", start), lines.find(b"E", start)) < 0
    if not (short or size >= _LONG_TEXT) or not lines.endswith(b"\n"):
        return None
    codes, gaps = np.frombuffer(lines, np.uint8), b" " * (width - 1) + b"\n"
    rest = grid = np.empty(cells)
    while start < len(lines):
        stop = lines.index(b"\n", min(start + _CHECKED_AT_ONCE, len(lines) - 1)) + 1
        text, start = codes[start - 1 : stop], stop
        found = text.compress(text <= ord(" "))[1:].tobytes()
        if found != gaps * (len(found) // width):
            return None
        data = (text - (text == ord(" ")) * np.uint8(ord(" ") - ord("\n"))).tobytes()
        part, rest = rest[: len(found)], rest[len(found) :]
        if short := short and not convert_short(data, ".", part)[1].indices.size:
            continue
        if size < _LONG_TEXT or odd_cells(data, ".")[1].indices.size:
            return None
        if (numbers := _read_column([memoryview(data)[1:]], part.size)) is None:
            return None
        part[:] = numbers
    return grid.reshape(-1, width)


def _parser() -> _Parser:
    try:
        return _Arrow().parse
    except ImportError:
        return _parse_by_scipy


def _pieces(rows: Sequence[str]) -> Iterator[slice]:
    start = size = 0
    for stop, row in enumerate(rows, 1):
        size += len(row) + 1
        if size >= _CHECKED_AT_ONCE or stop == len(rows):
            yield slice(start, stop)
            start, size = stop, 0


def _texts(rows: Sequence[str], pieces: list[slice]) -> Iterator[bytes]:
    return (_trimmed("\n".join(["", *rows[piece], ""])).encode() for piece in pieces)


def _trimmed(text: str) -> str:
    """Trim the cells if many are padded. An occasional padded cell is simply odd."""
    sample = text[:500].split("\n")
    if sum(cell != cell.strip() for cell in sample) > len(sample) / 8:
        return "\n".join(map(str.strip, text.split("\n")))
    return text


def _with_points(data: bytes, mark: str) -> bytes:
    """Swap the marks, so that a point among decimal commas is not taken for a decimal mark."""
    return data if mark == "." else data.translate(_SWAP_MARKS)


def _parse_short(pieces: Iterator[bytes], values: Values, out: np.ndarray) -> bool:
    for data in pieces:
        count, odd = convert_short(data, values.mark, out)
        numeric = np.frombuffer(data, np.uint8)[odd.starts] <= ord("9")
        if np.count_nonzero(numeric & (odd.stops - odd.starts >= _KEYED)) > count / 50:
            return False  # Each of these would be read alone, in fifty times a parser's time.
        out[odd.indices] = _look_up(data, odd, values)
        out = out[count:]
    return True


class _Arrow:
    """Arrow refuses what is not wholly a number, so spelling needs no check until it does."""

    def __init__(self) -> None:
        import pyarrow

        self.arrow, self.has_refused = pyarrow, False

    def parse(self, pieces: Iterator[bytes], values: Values, out: np.ndarray) -> bool:
        for data in pieces:
            feeds = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
            part, out = out[: feeds.size - 1], out[feeds.size - 1 :]
            if not self._parse_piece(data, feeds, values, part):
                return False
        return True

    def _parse_piece(self, data: bytes, feeds: np.ndarray, values: Values, out: np.ndarray) -> bool:
        odd = odd_cells(data, values.mark)[1] if self.has_refused else _odd_at_ends(data, feeds)
        if odd.indices.size > out.size / 2:
            return False
        try:
            numbers = self._cast(_with_points(data, values.mark), feeds, odd.indices)
        except self.arrow.ArrowInvalid:
            again, self.has_refused = not self.has_refused, True
            return again and self._parse_piece(data, feeds, values, out)
        with np.errstate(invalid="ignore"):  # A skipped cell may hold any bits.
            np.add(numbers, 0.0, out=out)  # -0 is 0 by every route.
        out[odd.indices] = _look_up(data, odd, values)
        return True

    def _cast(self, data: bytes, feeds: np.ndarray, skipped: np.ndarray) -> np.ndarray:
        """Arrow's strings lie end to end. Each line feed is made a null one, to avoid a copy."""
        arrow = self.arrow
        offsets = np.empty(2 * feeds.size - 1, np.int64)
        offsets[::2], offsets[1::2] = feeds, feeds[:-1] + 1
        valid = np.zeros(offsets.size - 1, bool)
        valid[1::2] = True
        valid[2 * skipped + 1] = False
        parts = np.packbits(valid, bitorder="little"), offsets, data
        buffers = [arrow.py_buffer(part) for part in parts]
        strings = arrow.Array.from_buffers(arrow.large_string(), valid.size, buffers)
        return np.frombuffer(strings.cast(arrow.float64()).buffers()[1], float, valid.size)[1::2]


def _odd_at_ends(data: bytes, feeds: np.ndarray) -> Cells:
    """The cells whose first or last character is not a plain number's, as in ``nan`` and ``r1``."""
    text, zero = np.frombuffer(data, np.uint8), np.uint8(ord("0"))
    first, last = text[1:].take(feeds[:-1]), text.take(feeds[1:] - 1)
    odd = np.flatnonzero(((first - zero > 9) & (first != ord("-"))) | (last - zero > 9))
    return Cells(odd, feeds[odd] + 1, feeds[odd + 1])


def _parse_by_scipy(pieces: Iterator[bytes], values: Values, out: np.ndarray) -> bool:
    """SciPy ignores whatever follows a number, so every cell's spelling is checked first."""
    parts, plain, done = [], np.ones(out.size, bool), 0
    for data in pieces:
        count, odd = odd_cells(data, values.mark)
        if odd.indices.size > count / 2:
            return False
        plain[odd.indices + done] = False
        out[odd.indices + done] = _look_up(data, odd, values)
        parts += _without(_with_points(data, values.mark), odd)
        done += count
    if (numbers := _read_column(parts, int(np.count_nonzero(plain)))) is not None:
        out[plain] = numbers
    return numbers is not None


def _read_column(parts: list[memoryview], count: int) -> np.ndarray | None:
    """So many plain numbers, one on each line. None if one is beyond the range of float64."""
    from scipy.io import mmread

    head = b"%%%%MatrixMarket matrix array real general\n%d 1\n" % count
    try:
        return np.ravel(mmread(io.BytesIO(b"".join([head, *parts]))))
    except (ValueError, OverflowError):
        return None


def _without(data: bytes, cells: Cells) -> list[memoryview]:
    """The text of the other cells, each followed by a line feed."""
    text = np.frombuffer(data, np.uint8)
    cuts = np.column_stack((cells.starts, cells.stops + 1)).ravel()
    bounds = np.concatenate(([1], cuts, [text.size]))
    if cells.indices.size <= _FEW_CELLS:
        return [text.data[start:stop] for start, stop in bounds.reshape(-1, 2).tolist()]
    kept = np.repeat(np.arange(bounds.size - 1) % 2 == 0, np.diff(bounds))
    return [text[1:][kept].data]


def _look_up(data: bytes, cells: Cells, values: Values) -> np.ndarray:
    """The values of some cells. A short one that recurs, such as ``NA``, is looked up once."""
    _, starts, stops = cells
    copies: np.ndarray | slice = slice(None)
    if starts.size > _FEW_CELLS:
        lengths = stops - starts
        # A short cell's key is its bytes and its closing line feed. A long one's is its own.
        words = np.ndarray(len(data), "<i8", data + bytes(7), strides=1)[starts]
        own = words & ((256 << 8 * np.minimum(lengths, _KEYED - 1)) - 1)
        keys = np.where(lengths < _KEYED, own, -starts)
        _, first, copies = np.unique(keys, return_index=True, return_inverse=True)
        starts, stops = starts[first], stops[first]
    bounds = zip(starts.tolist(), stops.tolist(), strict=True)
    return np.array([values[data[start:stop].decode()] for start, stop in bounds])[copies]
