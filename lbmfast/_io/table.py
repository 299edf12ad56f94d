"""A file's rows of cells, kept in Arrow's arrays, whichever format they came from."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .log import listed, quoted

TEXT = pa.large_string()
_CELLS_IN_A_GROUP = 2**17


class ColumnGroup(NamedTuple):
    """The cells of some adjacent columns on some lines, one column after another.

    Working on many columns at once keeps a wide table as quick to read as a tall one.
    """

    lines: np.ndarray
    columns: range
    cells: pa.Array


@dataclass(frozen=True)
class FileTable:
    """Rows of cells, each with its place in the file. The rows may differ in width.

    Attributes
    ----------
    groups : list of ColumnGroup
        All of the file's cells, from left to right. Tables cut from this one share them.
    lines : ndarray
        The line of the file on which each row begins, counted from 1.
    widths, used_widths : ndarray
        The number of cells in each row, and the number up to the last that is not blank.
    delimiter : str or None
        What separated the cells. It is None if the file is not text.
    """

    groups: list[ColumnGroup]
    lines: np.ndarray
    widths: np.ndarray
    used_widths: np.ndarray
    delimiter: str | None = None
    _cells_by_line: dict[int, list[str]] = field(default_factory=dict)

    @classmethod
    def from_groups(cls, groups: list[ColumnGroup], delimiter: str | None = None) -> Self:
        """Make the table of every line that the groups have."""
        size = 1 + max((group.lines.max(initial=0) for group in groups), default=0)
        widths, used = np.zeros((2, size), np.intp)
        for lines, columns, cells in reversed(groups):
            if not used[at := as_slice(lines)].all():
                filled = first_bytes(as_text(cells)).reshape(len(columns), len(lines)) > 0
                last = (filled * np.array(columns, np.int32)[:, None] + filled).max(axis=0)
                used[at] = np.maximum(used[at], last)
                widths[at] = np.maximum(widths[at], columns.stop)
        lines = np.flatnonzero(widths)
        return cls(groups, lines, widths[lines], used[lines], delimiter)

    @classmethod
    def from_rows(cls, rows: dict[int, list[str]]) -> Self:
        """Make a table from the cells on each line. Short rows are filled out with blanks."""
        width = max(map(len, rows.values()), default=0)
        padded = (row + [""] * (width - len(row)) for row in rows.values())
        columns = [pa.chunked_array([cells], TEXT) for cells in zip(*padded, strict=True)]
        return cls.from_groups(group_columns(np.array(list(rows)), columns))

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice | np.ndarray | list[int]) -> Self:
        widths, used = self.widths[rows], self.used_widths[rows]
        return replace(self, lines=self.lines[rows], widths=widths, used_widths=used)

    def without(self, rows: Sequence[int] | np.ndarray) -> Self:
        """Return the table with these rows left out."""
        return self[np.delete(np.arange(len(self)), rows)] if len(rows) else self

    def rows_of(self, group: ColumnGroup) -> np.ndarray:
        """Return this table's row for each of the group's lines, or -1 if it lacks the line."""
        return self._row_by_line[as_slice(group.lines)]

    @cached_property
    def _row_by_line(self) -> np.ndarray:
        rows = np.full(1 + max(group.lines[-1] for group in self.groups), -1)
        rows[as_slice(self.lines)] = np.arange(len(self))
        return rows

    def rows(self, rows: Iterable[int]) -> list[list[str]]:
        """Return the trimmed cells of some rows."""
        wanted, known = self.lines[list(rows)].tolist(), self._cells_by_line
        new = np.array(sorted(set(wanted).difference(known)))
        for lines, columns, cells in self.groups if new.size else ():
            at = np.searchsorted(lines, new).clip(max=len(lines) - 1)
            if (at := at[lines[at] == new]).size:
                width = len(columns)
                places = np.add.outer(at, np.arange(width) * len(lines)).ravel()
                texts = as_text(cells.take(places)).to_pylist()
                for k, line in enumerate(lines[at].tolist()):
                    known.setdefault(line, []).extend(texts[k * width : (k + 1) * width])
        return [known[line] for line in wanted]

    def row(self, row: int) -> list[str]:
        """Return the trimmed cells of one row."""
        return self.rows([row])[0]

    def column(self, column: int) -> pa.Array:
        """Return the trimmed cells of a column that every row has."""
        parts, rows = [], []
        for group in self.groups:
            if column in group.columns:
                height = len(group.lines)
                parts.append(group.cells.slice((column - group.columns.start) * height, height))
                rows.append(self.rows_of(group))
        if len(parts) == 1:
            return as_text(parts[0].filter(rows[0] >= 0))
        places = np.empty(len(self) + 1, np.intp)  # The last one takes the rows numbered -1.
        places[np.concatenate(rows)] = np.arange(sum(map(len, rows)))
        return as_text(pa.concat_arrays(parts).take(places[:-1]))

    def texts(self, column: int) -> list[str]:
        """Return the trimmed cells of a column, as a list."""
        return self.column(column).to_pylist()

    def search(self, columns: Iterable[int], mark: str, pattern: str) -> Iterator[tuple[int, int]]:
        """Yield the row and column of each cell that has the mark and matches the pattern."""
        wanted = set(columns)
        for group in self.groups:
            if wanted.isdisjoint(group.columns) or not contains(group.cells, mark):
                continue
            rows, step = self.rows_of(group), 2048  # Most searches end within the first step.
            for start in range(0, len(group.cells), step):
                found = pc.match_substring_regex(group.cells.slice(start, step), pattern)
                for place in np.flatnonzero(to_numpy(found.fill_null(False))).tolist():
                    j, i = divmod(start + place, len(rows))
                    if rows[i] >= 0 and group.columns[j] in wanted:
                        yield int(rows[i]), group.columns[j]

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


def group_columns(lines: np.ndarray, columns: list[pa.ChunkedArray]) -> list[ColumnGroup]:
    """Gather columns of one type into groups. The list is emptied, to free memory on the way."""
    groups, start = [], 0
    while columns and len(lines):
        # The first column often holds names, which would slow the conversion of its group.
        count = max(_CELLS_IN_A_GROUP // len(lines), 1) if start else 1
        count = next((k for k, c in enumerate(columns[:count]) if c.type != columns[0].type), count)
        cells = pa.concat_arrays([chunk for column in columns[:count] for chunk in column.chunks])
        groups.append(ColumnGroup(lines, range(start, start + len(cells) // len(lines)), cells))
        start += count
        del columns[:count]
    return groups


def as_text(cells: pa.Array) -> pa.Array:
    """Return cells of any type as trimmed text, in which a null is blank."""
    return pc.utf8_trim_whitespace(cells.cast(TEXT)).fill_null("")


def contains(cells: pa.Array, character: str) -> bool:
    """Whether the cells are text, and any of them may have this ASCII character."""
    return cells.type == TEXT and character.encode() in cells.buffers()[2].to_pybytes()


def first_bytes(cells: pa.Array) -> np.ndarray:
    """Return the first byte of each cell of text, or 0 if the cell is empty."""
    _, offsets, text = cells.buffers()
    starts = np.frombuffer(offsets, np.int64)[cells.offset :][: len(cells) + 1]
    codes = np.frombuffer(text or b"\0", np.uint8)
    return codes.take(starts[:-1], mode="clip") * (starts[1:] > starts[:-1])


def to_numpy(cells: pa.Array) -> np.ndarray:
    """Return the cells as an array that may be written to."""
    return cells.to_numpy(zero_copy_only=False, writable=True)


def as_slice(indices: np.ndarray) -> slice | np.ndarray:
    """Return consecutive indices as a slice, by which NumPy copies much faster."""
    is_run = indices.size > 0 and indices[-1] - indices[0] == indices.size - 1
    is_run = is_run and bool((indices[1:] > indices[:-1]).all())
    return slice(indices[0], indices[-1] + 1) if is_run else indices


def used_width(cells: Sequence[str]) -> int:
    """Return the number of cells up to the last one that is not blank."""
    return next((j for j in range(len(cells), 0, -1) if cells[j - 1]), 0)
