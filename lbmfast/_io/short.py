"""Converting short numbers, such as counts and rounded measurements, by arithmetic on arrays.

A short number is an optional minus and up to eight characters: digits, and at most one decimal
mark. Those characters fill one 64-bit word. The digits make an exact integer, and one division by
an exact power of ten then rounds correctly.
"""

from collections.abc import Sequence

import numpy as np

from .spelling import Cells

_LONGEST = 8
_AT_ONCE = 2**14  # cells; the arrays made from them stay in the cache
_ZERO = np.uint8(ord("0"))
# By length, the bytes of a word that a cell fills.
_FILLED = np.array([2**64 - 2 ** (64 - 8 * n) for n in range(_LONGEST + 1)], "<u8")
# By the byte that holds the mark, where 8 stands for none, and then again for negative numbers.
_DIVISORS = np.outer([1.0, -1.0], [10**7, 10**6, 10**5, 10**4, 1000, 100, 10, 1, 1]).ravel()


def looks_short(rows: Sequence[str], mark: str) -> bool:
    """Whether most cells at the start of a few rows are short numbers."""
    starts = "\n".join(row[:200] for row in rows[:: len(rows) // 4 + 1])
    cells = [cell.removeprefix("-") for cell in starts.split()]
    short = sum(len(c) <= _LONGEST and c.replace(mark, "", 1).isdecimal() for c in cells)
    return short > len(cells) / 2


def convert_short(data: bytes, mark: str, out: np.ndarray) -> tuple[int, Cells]:
    """Fill the start of `out` from text that begins and ends with a line feed.

    Returns the number of cells, and those that are not short numbers, whose values are wrong.
    """
    text = np.frombuffer(data, np.uint8)
    feeds = np.flatnonzero(text == ord("\n"))
    # Each word holds the eight bytes before a place in the text.
    words = np.ndarray(len(data), "<u8", bytes(_LONGEST) + data, strides=1)
    count, odd = feeds.size - 1, np.empty(feeds.size - 1, bool)
    mark_code = ord(mark) if mark.encode() in data else None
    for at in range(0, count, _AT_ONCE):
        own = slice(at, min(at + _AT_ONCE, count))
        starts, stops = feeds[:-1][own] + 1, feeds[1:][own]
        negative = text.take(starts) == ord("-")
        odd[own] = _convert(words[stops], stops - starts - negative, negative, mark_code, out[own])
    indices = np.flatnonzero(odd)
    return count, Cells(indices, feeds[indices] + 1, feeds[indices + 1])


def _convert(
    words: np.ndarray, lengths: np.ndarray, negative: np.ndarray, mark: int | None, out: np.ndarray
) -> np.ndarray:
    """Returns which cells are not short numbers. `words` is overwritten."""
    digits = words.view(np.uint8)
    digits ^= _ZERO
    words &= _FILLED.take(lengths, mode="clip")
    others = (digits > 9).view("<u8")
    odd, place = (lengths > _LONGEST) | (lengths == 0), np.uint8(_LONGEST)
    if mark is not None:
        marks = (digits == _ZERO ^ mark).view("<u8")
        has_mark, before = marks != 0, marks - np.uint64(1)
        odd |= (others != marks & ~before) | (lengths == has_mark)
        place = np.bitwise_count(before) >> 3
        before *= has_mark
        digits *= digits <= 9
        words += (words & before) * np.uint64(255)  # The earlier digits move up over the mark.
    else:
        odd |= others != 0

    # Neighbours join into numbers of two, four and eight digits.
    for size in (1, 2, 4):
        pairs = words.view(f"<u{2 * size}")
        pairs *= (10**size << 8 * size) + 1
        pairs >>= 8 * size
    np.divide(words.view("<i8"), _DIVISORS.take(place + negative * np.uint8(9)), out=out)
    out += 0.0  # -0 is 0 by every route.
    return odd
