"""Finding the cells that are not plain decimal numbers, among millions, without a loop.

Each class of character becomes a mask with one bit for each byte of text. Another mask holds
a cursor for each cell, and all the cursors walk through ``-?\\d+(\\.\\d+)?(e[-+]?\\d+)?`` together.
A cell is plain if its cursor arrives at the line feed that ends it.
"""

from typing import NamedTuple

import numpy as np

_CELLS_PER_SEARCH = 30  # Searching for one cell's start costs as much as listing this many.


class Cells(NamedTuple):
    """Some cells of a text: their numbers, and the bytes at which they start and stop."""

    indices: np.ndarray
    starts: np.ndarray
    stops: np.ndarray


def odd_cells(data: bytes, mark: str) -> tuple[int, Cells]:
    """Count the cells of text that begins and ends with a line feed, and find the odd ones."""
    text = np.frombuffer(data, np.uint8)
    end, digit = _mask(text == ord("\n")), _mask(text - np.uint8(ord("0")) < 10)
    minus, point = _mask(text == ord("-")), _mask(text == ord(mark))

    cursors = _over_digits(_over_optional(_advance(end), minus), digit)
    cursors = (cursors & ~point) | _over_digits(_advance(cursors & point), digit)
    if b"e" in data or b"E" in data:
        e, sign = _mask(text | np.uint8(0x20) == ord("e")), minus | _mask(text == ord("+"))
        exponents = _over_digits(_over_optional(_advance(cursors & e), sign), digit)
        cursors = (cursors & ~e) | exponents

    unreached = end & ~cursors
    unreached[0] &= ~np.uint64(1)  # the opening line feed ends no cell
    words = np.flatnonzero(unreached)
    flags = np.unpackbits(unreached[words].astype("<u8").view(np.uint8), bitorder="little")
    which, bit = np.divmod(np.flatnonzero(flags.view(bool)), 64)
    word = words[which]
    stops = 64 * word + bit

    # A cell's index is the number of line feeds before the one that opens it.
    ends_through = np.cumsum(np.bitwise_count(end), dtype=np.intp)
    odd = ends_through[word] - np.bitwise_count(end[word] >> bit.astype(np.uint64)) - 1
    count = int(ends_through[-1]) - 1
    if odd.size * _CELLS_PER_SEARCH < count:
        openings = np.array([data.rfind(b"\n", 0, stop) for stop in stops.tolist()], np.intp)
    else:
        openings = np.flatnonzero(text == ord("\n"))[odd]
    return count, Cells(odd, openings + 1, stops)


def _mask(flags: np.ndarray) -> np.ndarray:
    words = np.zeros(flags.size // 64 + 1, "<u8")
    packed = np.packbits(flags, bitorder="little")
    words.view(np.uint8)[: packed.size] = packed
    return words


def _advance(cursors: np.ndarray) -> np.ndarray:
    moved = cursors << 1
    moved[1:] |= cursors[:-1] >> 63
    return moved


def _over_optional(cursors: np.ndarray, character: np.ndarray) -> np.ndarray:
    return (cursors & ~character) | _advance(cursors & character)


def _over_digits(cursors: np.ndarray, digit: np.ndarray) -> np.ndarray:
    """Move each cursor past a run of digits, and drop those that are not at one.

    Adding a bit to a run of ones carries it to the run's end. The carry crosses one word
    boundary only, so a run of over 64 digits may lose its cursor; that cell then counts as odd.
    """
    total = (cursors & digit) + digit
    total[1:] += total[:-1] < digit[:-1]
    return total & ~digit
