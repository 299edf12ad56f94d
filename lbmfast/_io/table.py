"""Rows of cells, as both text files and spreadsheets give them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .log import quoted

# From this length on, NumPy's vector passes over a row beat the methods of str.
LONG_ROW = 4000
_LIKELY_NAMES = 200  # characters


@dataclass(frozen=True)
class Table:
    """Rows of cells, each with its place in the file.

    A row is one string, its cells joined by line feeds. A string for each cell would take
    many times the file's size.

    Attributes
    ----------
    rows : list of str
    lines : list of int
        The line of the file on which each row begins, counted from 1.
    delimiter : str or None
        What separated the cells. None for a spreadsheet.
    """

    rows: list[str]
    lines: list[int]
    delimiter: str | None

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, part: slice) -> "Table":
        return replace(self, rows=self.rows[part], lines=self.lines[part])

    @property
    def unit(self) -> str:
        """What the user calls a row of this file."""
        return "row" if self.delimiter is None else "line"

    def without(self, indices: Iterable[int]) -> "Table":
        """The table with these rows left out."""
        dropped = set(indices)
        if not dropped:
            return self
        kept = [i for i in range(len(self)) if i not in dropped]
        return replace(self, rows=[self.rows[i] for i in kept], lines=[self.lines[i] for i in kept])

    def cells(self, row: int) -> list[str]:
        """The cells of one row, trimmed."""
        return [cell.strip() for cell in self.rows[row].split("\n")]

    def columns(self, indices: Sequence[int]) -> list[list[str]]:
        """The trimmed cells of some columns, gathered in one pass."""
        columns: list[list[str]] = [[] for _ in indices]
        if columns:
            pairs, needed = list(zip(indices, columns, strict=True)), max(indices) + 1
            for row in self.rows:
                # Splitting copies the rest of a row, so a long row's start is tried first.
                cells = row[:_LIKELY_NAMES].split("\n", needed)
                if len(cells) <= needed and len(row) > _LIKELY_NAMES:
                    cells = row.split("\n", needed)
                for index, column in pairs:
                    column.append(cells[index].strip())
        return columns

    def top_as_text(self) -> bytes:
        """The first rows as tab-separated text, each on the line that has its number."""
        rows = [""] * (self.lines[0] - 1) + self.rows[:1000] if self.rows else []
        return "".join(row.replace("\n", "\t") + "\n" for row in rows).encode(errors="replace")

    def line(self, row: int) -> str:
        """Name a row, as in ``line 3``."""
        return f"{self.unit} {self.lines[row]}"

    def place(self, row: int, column: int) -> str:
        """Name a cell and quote it."""
        return f"{self.line(row)}, column {column + 1}: {quoted(self.cells(row)[column])}"


def join_cells(cells: Iterable[str]) -> str:
    """Make a row. A line break inside a cell becomes a space."""
    return "\n".join([cell.replace("\n", " ") for cell in cells])


def width(row: str) -> int:
    """The number of cells in a row."""
    if len(row) < LONG_ROW:
        return row.count("\n") + 1
    return int(np.count_nonzero(np.frombuffer(row.encode(), np.uint8) == ord("\n"))) + 1


def used_width(row: str) -> int:
    """The number of cells up to the last one that is not blank."""
    return width(row.rstrip())
