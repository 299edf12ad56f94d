"""A file's rows of cells, kept in Arrow's arrays, whichever format they came from."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .log import listed, quoted

TEXT = pa.large_string()
_CELLS_IN_A_BLOCK = 2**16
_SEARCHED_AT_ONCE = 2**11  # Most searches end within so many cells.


@dataclass(frozen=True)
class FileTable:
    """Rows of cells, each with its place in the file. The rows may differ in width.

    Attributes
    ----------
    cells : pyarrow.Array
        The trimmed text of all the file's cells, row after row. Tables cut from this one share it.
    starts, lines : ndarray
        Where each row begins: among the cells, and among the file's lines, counted from 1.
    widths, used_widths : ndarray
        The number of cells in each row, and the number up to the last that is not blank.
    delimiter : str or None
        What separated the cells. It is None if the file is not text.
    """

    cells: pa.Array
    starts: np.ndarray
    lines: np.ndarray
    widths: np.ndarray
    used_widths: np.ndarray
    delimiter: str | None = None

    @classmethod
    def from_rows(cls, rows: dict[int, list[str]]) -> Self:
        """Make a table from the cells on each line, up to the last that is not blank."""
        used = np.array(list(map(len, rows.values())), np.intp)
        width = int(used.max(initial=0))
        cells = chain.from_iterable(row + [""] * (width - len(row)) for row in rows.values())
        starts, widths = np.arange(len(rows)) * width, np.full(len(rows), width)
        return cls(pa.array(cells, TEXT), starts, np.array(list(rows)), widths, used)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice | np.ndarray | list[int]) -> Self:
        arrays = ("starts", "lines", "widths", "used_widths")
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    def without(self, rows: Sequence[int] | np.ndarray) -> Self:
        """Return the table with these rows left out."""
        return self[np.delete(np.arange(len(self)), rows)] if len(rows) else self

    def row(self, row: int) -> list[str]:
        """Return the cells of one row."""
        return to_numpy(self.cells.slice(self.starts[row], self.widths[row])).tolist()

    def rows(self, rows: Iterable[int]) -> list[list[str]]:
        """Return the cells of some rows."""
        return list(map(self.row, rows))

    def column(self, column: int) -> pa.Array:
        """Return the cells of a column that every row has."""
        return self.cells.take(self.starts + column)

    def texts(self, column: int) -> list[str]:
        """Return the cells of a column, as a list."""
        return to_numpy(self.column(column)).tolist()

    def blocks(self, columns: Sequence[int]) -> Iterator[tuple[slice, slice, pa.Array]]:
        """Yield these columns in parts: some rows, some of `columns`, and their cells by rows.

        The first column often holds names, which would slow the work on the cells beside them.
        """
        for part in (slice(0, 1), slice(1, len(columns)))[: len(columns)]:
            shifts = np.array(columns[part])
            step = 1 + _CELLS_IN_A_BLOCK // len(shifts)
            for start in range(0, len(self), step):
                rows = slice(start, start + step)
                yield rows, part, self.cells.take(np.add.outer(self.starts[rows], shifts).ravel())

    def search(self, columns: Sequence[int], mark: str, pattern: str) -> Iterator[tuple[int, int]]:
        """Yield the row and column of each cell that has the mark and matches the pattern."""
        for rows, part, cells in self.blocks(columns) if contains(self.cells, mark) else ():
            for at in range(0, len(cells), _SEARCHED_AT_ONCE) if contains(cells, mark) else ():
                found = pc.match_substring_regex(cells.slice(at, _SEARCHED_AT_ONCE), pattern)
                for place in np.flatnonzero(found).tolist():
                    i, j = divmod(at + place, part.stop - part.start)
                    yield rows.start + i, columns[part.start + j]

    @property
    def unit(self) -> str:
        """What the user calls a row of this file."""
        return "row" if self.delimiter is None else "line"

    def line(self, row: int) -> str:
        """Name a row, as in ``line 3``."""
        return f"{self.unit} {self.lines[row]}"

    def excerpts(self, rows: Sequence[int]) -> str:
        """Name rows and quote the first few, as in ``line 1 ('Spring survey')``."""
        shown = [f"{self.line(i)} ({quoted(' '.join(self.row(i)))})" for i in rows[:3]]
        return listed([*shown, *rows[3:]], 3)

    def place(self, row: int, column: int) -> str:
        """Name a cell and quote it."""
        return f"{self.line(row)}, column {column + 1}: {quoted(self.row(row)[column])}"


def contains(cells: pa.Array, character: str) -> bool:
    """Whether the cells are text, and any of them may have this ASCII character."""
    return cells.type == TEXT and character.encode() in cells.buffers()[2].to_pybytes()


def offsets(cells: pa.Array) -> np.ndarray:
    """Return where each cell begins in the text of all, and where the last one ends."""
    return np.frombuffer(cells.buffers()[1], np.int64)[cells.offset :][: len(cells) + 1]


def first_bytes(cells: pa.Array) -> np.ndarray:
    """Return the first byte of each cell of text, or 0 if the cell is empty."""
    starts, codes = offsets(cells), np.frombuffer(cells.buffers()[2] or b"\0", np.uint8)
    return codes.take(starts[:-1], mode="clip") * (starts[1:] > starts[:-1])


def to_numpy(cells: pa.Array) -> np.ndarray:
    """Return the cells as an array that may be written to."""
    return cells.to_numpy(zero_copy_only=False, writable=True)


def used_width(cells: Sequence[str]) -> int:
    """Return the number of cells up to the last one that is not blank."""
    return next((j for j in range(len(cells), 0, -1) if cells[j - 1]), 0)
