"""Which of a table's columns the options `columns` and `drop` stand for."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from .._data.labelled import LabelledMatrix
from .._runtime.messages import Part
from .layout import Layout
from .log import ReadingLog, counted, listed, option, quoted, refusal
from .options import Options
from .table import Table, join_cells

_RANGE = re.compile(r"(\d{1,9})(?:(-)(\d{1,9})?)?", re.ASCII)


@dataclass(frozen=True)
class Choice:
    """The columns asked for, in their order, or None for all, and those to leave out."""

    chosen: list[int] | None
    dropped: set[int]

    def among(self, columns: Iterable[int]) -> list[int]:
        """The columns to read, where `columns` would be read by default."""
        wanted = columns if self.chosen is None else self.chosen
        return [j for j in wanted if j not in self.dropped]


def choose_columns(layout: Layout, options: Options, log: ReadingLog) -> Choice:
    """Find the columns that the options name."""
    chosen = _find(options.columns, "columns", layout, log) if options.columns else None
    dropped = _find(options.drop, "drop", layout, log) if options.drop else []
    if chosen:
        log.notes.append(f"Chosen: {layout.named(chosen)}.")
    if dropped:
        log.notes.append(f"Left out: {layout.named(dropped)}.")
    return Choice(chosen, set(dropped))


def with_chosen_columns(
    matrix: LabelledMatrix, options: Options, log: ReadingLog
) -> LabelledMatrix:
    """Apply the options to a matrix from a format that stores it whole."""
    if not (options.columns or options.drop):
        return matrix
    names, width = matrix.column_names, matrix.shape[1]
    header = None if names is None else Table([join_cells(list(names))], [0], None)
    if names is None and (word := _first_word(options)):
        raise refusal(f"the columns have no names, so give a number in place of {quoted(word)}")
    layout = Layout(Table([], [], None), width, header)
    kept = choose_columns(layout, options, log).among(range(width))
    kept_names = None if names is None else tuple(names[j] for j in kept)
    dense = isinstance(matrix.values, np.ndarray)
    values = matrix.values.take(kept, axis=1) if dense else matrix.values[:, kept]
    return LabelledMatrix(values, matrix.row_names, kept_names)


def _first_word(options: Options) -> str | None:
    """The first column that is given otherwise than by its number."""
    items = *(options.columns or ()), *(options.drop or ())
    pieces = (piece.strip() for item in items for piece in str(item).split(","))
    return next((piece for piece in pieces if not _RANGE.fullmatch(piece.lstrip("-"))), None)


def dropping(columns: list[int], layout: Layout, options: Options) -> Part:
    """The option that leaves out these columns too."""
    titles = layout.titles
    if len(columns) > 8:
        return option("drop")

    def handle(j: int) -> str | int:
        if titles.count(titles[j]) == 1 and re.fullmatch(r"[^\W\d][\w .]*", titles[j]):
            return titles[j]
        return f"{j + 1}-{j + 1}" if str(j + 1) in titles else j + 1

    return option("drop", [*(options.drop or ()), *map(handle, columns)])


def _find(items: Iterable[str | int], name: str, layout: Layout, log: ReadingLog) -> list[int]:
    """A string is a column's name if there is one, and otherwise numbers or a list of either."""
    by_title = defaultdict(list)
    for j, title in enumerate(layout.titles):
        by_title[title].append(j)
    found = []
    for item in items:
        for piece in item.split(",") if isinstance(item, str) and item not in by_title else [item]:
            text = str(piece).strip()
            span = _RANGE.fullmatch(text)
            if isinstance(piece, str) and text and text in by_title:
                found += by_title[text]
                if span and not span[2] and 0 < int(text) <= layout.width:
                    _doubt_number(int(text), by_title[text], layout, log)
            elif span or isinstance(piece, int):
                found += _numbered(span, text, name, layout.width)
            else:
                raise _unknown(text, name, layout)
    return list(dict.fromkeys(found))


def _doubt_number(number: int, named: list[int], layout: Layout, log: ReadingLog) -> None:
    if named != [number - 1]:
        log.doubt(
            f"Took {number} as the name of {layout.named(named)}; "
            f"for column number {number}, write the range {number}-{number}."
        )


def _numbered(span: re.Match[str] | None, text: str, name: str, width: int) -> range:
    if span:
        first = int(span[1])
        last = int(span[3] or (width if span[2] else first))
        if 1 <= first <= last <= width:
            return range(first - 1, last)
    raise refusal(
        option(name),
        f" cannot be {text}: the table has {counted(width, 'column')}, counted from 1",
    )


def _unknown(text: str, name: str, layout: Layout) -> ValueError:
    start = option(name), f" names {quoted(text)}, but "
    if layout.header is None:
        ending = "no header was found; give the column's number, or ", option("header", True)
        return refusal(*start, *ending)
    titles = [title for title in layout.titles if title]
    near = get_close_matches(text, titles[:10_000], 3)
    shown = listed(list(map(quoted, near or titles)), 10)
    return refusal(
        *start, f"no column has that name; {'the nearest' if near else 'they'} are {shown}"
    )
