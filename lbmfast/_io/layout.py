"""A table once its header and its body are known, and its rows are found to be of one width."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._runtime.messages import Message
from . import limits
from .delimiters import delimiter_advice
from .log import ReadingLog, counted, named_columns, numbered, option, quoted, refusal
from .table import FileTable, first_bytes, used_width


class HeaderRow(NamedTuple):
    """The names of a table's columns, and their line. That is 0 if they are stored apart."""

    titles: list[str]
    line: int = 0

    @classmethod
    def at(cls, table: FileTable, row: int) -> "HeaderRow":
        """Take a row of the table as the header."""
        return cls(table.row(row), int(table.lines[row]))


@dataclass(frozen=True)
class TableLayout:
    """A table's header and body. Every row has `width` cells, and any further ones are blank.

    Attributes
    ----------
    short_header : bool
        Whether the header had no field over the row names, as R writes it.
    name_columns, annotation_columns : range
        Where the format fixes them, the columns that name the rows, and all those before the
        first column of values. Otherwise both are empty.
    categories : dict
        The columns that the format declares to hold categories, with their order if they have one.
    """

    body: FileTable
    width: int
    header: HeaderRow | None = None
    short_header: bool = False
    name_columns: range = range(0)
    annotation_columns: range = range(0)
    categories: dict[int, list[str]] = field(default_factory=dict)

    @property
    def titles(self) -> list[str]:
        """The name of each column, which may be empty."""
        return [""] * self.width if self.header is None else self.header.titles

    @property
    def header_place(self) -> str:
        """Where the names of the columns were found."""
        if self.header is None:
            return "none"
        return f"{self.body.unit} {self.header.line}" if self.header.line else "the schema"

    def with_first_row_as_header(self) -> "TableLayout":
        titles, line = HeaderRow.at(self.body, 0)
        return replace(self, header=HeaderRow(titles[: self.width], line), body=self.body[1:])

    def named(self, columns: list[int]) -> str:
        """Name columns in a message, as in ``columns 1 ('site'), 2``."""
        return named_columns(columns, self.titles)

    def filled_columns(self, log: ReadingLog) -> list[int]:
        """Return the columns that have a name or any content."""
        titles, body = self.titles, self.body
        untitled = [j for j in range(self.width) if not titles[j] and not body.row(0)[j]]
        empty = [j for j in untitled if not first_bytes(body.column(j)).any()]
        if empty:
            log.notes.append(f"Skipped as empty: {numbered('column', [j + 1 for j in empty])}.")
        return np.delete(np.arange(self.width), empty).tolist()


def check_widths(header: HeaderRow | None, body: FileTable, log: ReadingLog) -> TableLayout:
    """Lay out rows of one width. Only the blank cells at the end of a row may differ."""
    width, narrowest, short = int(body.used_widths.max()), int(body.widths.min()), False
    if narrowest < width:
        raise _ragged(header, body)
    if header is not None:
        titles, names = header.titles, used_width(header.titles)
        short = names == width - 1 and len(titles) < narrowest and titles[0] != ""
        if names > narrowest or (len(titles) < width and not short):
            raise header_misfit(header, body, width)
        width = max(width, names)
        header = HeaderRow(([""] * short + titles)[:width], header.line)
    limits.check_shape((len(body), width))
    if body.widths.max() > width:
        log.notes.append(f"Skipped as empty: everything after column {width}.")
    return TableLayout(body, width, header, short)


def _ragged(header: HeaderRow | None, body: FileTable) -> ValueError:
    widths = ([len(header.titles)] if header else []) + body.widths.tolist()
    usual = Counter(widths).most_common(1)[0][0]
    is_odd = (body.used_widths > usual) | (body.widths < min(usual, body.used_widths.max()))
    row, advice = int(is_odd.argmax()), delimiter_advice(body.delimiter)
    if row == 0 and header is None:
        advice = Message("; if it is a title, give ", option("skip", int(body.lines[0])), advice)
    cells, text = counted(body.widths[row], "cell"), quoted(" ".join(body.row(row)))
    return refusal(f"{body.line(row)} has {cells} instead of {usual:,} ({text})", advice)


def header_misfit(header: HeaderRow, body: FileTable, width: int) -> ValueError:
    """Return the error for a header that has too many or too few names."""
    return refusal(
        f"{body.unit} {header.line} has {counted(used_width(header.titles), 'name')}, but the "
        f"rows below have {counted(width, 'cell')}; if it is a title, give ",
        option("skip", header.line),
        delimiter_advice(body.delimiter),
    )
