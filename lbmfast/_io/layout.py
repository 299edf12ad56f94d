"""A table's header and body, with every row made as wide as the others."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from .._runtime.messages import Message
from . import limits
from .delimited import delimiter_advice
from .log import ReadingLog, counted, numbered, option, quoted, refusal
from .table import Table, used_width, width


@dataclass(frozen=True)
class Layout:
    """A table's header and body, all rows of one width.

    Attributes
    ----------
    body : Table
    width : int
    header : Table or None
        The one row of column names.
    short_header : bool
        Whether the header had no field over the row names, as R writes it.
    name_columns, annotation_columns : range
        Where the format fixes them: the columns that name the rows, and all those before the
        first column of values. Otherwise both are empty.
    grid : ndarray or None
        The body's values, where the file stores numbers and not their text.
    """

    body: Table
    width: int
    header: Table | None = None
    short_header: bool = False
    name_columns: range = range(0)
    annotation_columns: range = range(0)
    grid: np.ndarray | None = None

    @property
    def titles(self) -> list[str]:
        """The name of each column, which may be empty."""
        return [""] * self.width if self.header is None else self.header.cells(0)

    def with_first_row_as_header(self) -> "Layout":
        return replace(self, header=self.body[:1], body=self.body[1:])

    def named(self, columns: list[int]) -> str:
        """Name columns in a message, as in ``columns 1 ('site'), 2``."""
        titles = self.titles
        labels = [f"{j + 1} ({quoted(titles[j])})" if titles[j] else f"{j + 1}" for j in columns]
        return numbered("column", labels)

    def filled_columns(self, suspects: list[int], log: ReadingLog) -> list[int]:
        """The columns that have a name or any content. Only `suspects` can have neither."""
        titles = self.titles
        suspects = [j for j in suspects if not titles[j]]
        cells = self.body.columns(suspects)
        empty = {j for j, column in zip(suspects, cells, strict=True) if not any(column)}
        if empty:
            numbers = sorted(j + 1 for j in empty)
            log.notes.append(f"Skipped as empty: {numbered('column', numbers)}.")
        return [j for j in range(self.width) if j not in empty]


def square(header: Table | None, body: Table, log: ReadingLog) -> Layout:
    """Give every row the same width. Only blank cells at the end of a row may differ."""
    widths = list(map(width, body.rows))
    used = [
        full if row[-1:].strip() else used_width(row)
        for row, full in zip(body.rows, widths, strict=True)
    ]
    columns = max(used)
    if min(widths) < columns:
        raise _ragged(body, widths, used, header)

    short = False
    if header is not None:
        row = header.rows[0]
        names = used_width(row)
        short = names == columns - 1 and width(row) < min(widths) and bool(header.cells(0)[0])
        if names > min(widths) or (width(row) < columns and not short):
            raise header_misfit(header, columns)
        columns = max(columns, names)
        header = replace(header, rows=[_cut("\n" * short + row, columns)])
    limits.check_shape((len(body), columns))
    if max(widths) > columns:
        log.notes.append(f"Skipped as empty: everything after column {columns}.")
        body = replace(body, rows=[_cut(row, columns) for row in body.rows])
    return Layout(body, columns, header, short)


def _cut(row: str, columns: int) -> str:
    return row.rsplit("\n", width(row) - columns)[0]


def _ragged(body: Table, widths: list[int], used: list[int], header: Table | None) -> ValueError:
    votes = widths if header is None else [width(header.rows[0]), *widths]
    usual = Counter(votes).most_common(1)[0][0]
    needed = min(usual, max(used))
    odd = next(i for i in range(len(body)) if used[i] > usual or widths[i] < needed)
    advice = delimiter_advice(body.delimiter)
    if odd == 0 and header is None:
        advice = Message("; if it is a title, give ", option("skip", body.lines[0]), advice)
    return refusal(
        f"{body.line(odd)} has {counted(widths[odd], 'cell')} instead of {usual:,} "
        f"({quoted(body.rows[odd])})",
        advice,
    )


def header_misfit(header: Table, columns: int) -> ValueError:
    return refusal(
        f"{header.line(0)} has {counted(used_width(header.rows[0]), 'name')}, but the rows below "
        f"have {counted(columns, 'cell')}; if it is a title, give ",
        option("skip", header.lines[0]),
        delimiter_advice(header.delimiter),
    )
