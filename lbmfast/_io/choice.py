"""Which of a table's columns the options `columns` and `drop` stand for."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from .._data.labelled import LabelledMatrix
from .._runtime.messages import Part
from .log import ReadingLog, counted, listed, named_columns, option, quoted, refusal
from .options import ReadOptions

_RANGE = re.compile(r"(-?\d{1,9})(?:(-)(\d{1,9})?)?", re.ASCII)


class ColumnChoice(NamedTuple):
    """The columns asked for, in their order, or None for all, and those to leave out."""

    chosen: list[int] | None
    dropped: set[int]

    def among(self, columns: Iterable[int]) -> list[int]:
        """Return the columns to read, where `columns` would be read by default."""
        return [j for j in self.chosen or columns if j not in self.dropped]


def choose_columns(titles: Sequence[str], options: ReadOptions, log: ReadingLog) -> ColumnChoice:
    """Find the columns that the options name. A column that has no name has an empty title."""
    chosen = _find(options.columns, "columns", titles, log) if options.columns else None
    dropped = _find(options.drop, "drop", titles, log) if options.drop else []
    for verb, columns in (("Chosen", chosen), ("Left out", dropped)):
        if columns:
            log.notes.append(f"{verb}: {named_columns(columns, titles)}.")
    return ColumnChoice(chosen, set(dropped))


def with_chosen_columns(
    matrix: LabelledMatrix, options: ReadOptions, log: ReadingLog
) -> LabelledMatrix:
    """Apply the options to a matrix from a format that stores it whole."""
    if not (options.columns or options.drop):
        return matrix
    values, names, width = matrix.values, matrix.column_names, matrix.shape[1]
    kept = choose_columns(names or [""] * width, options, log).among(range(width))
    values = values.take(kept, axis=1) if isinstance(values, np.ndarray) else values[:, kept]
    return LabelledMatrix(values, matrix.row_names, names and tuple(names[j] for j in kept))


def stated_kinds(titles: Sequence[str], options: ReadOptions, log: ReadingLog) -> dict[int, str]:
    """Return the kind of each column that the option `kinds` names."""
    given = options.kinds.items() if isinstance(options.kinds, Mapping) else ()
    return {j: kind for key, kind in given for j in _find([key], "kinds", titles, log)}


def handles(columns: list[int], titles: list[str]) -> list[str | int]:
    """Return what the user can write for each of these columns: its name, or else its number."""

    def handle(j: int) -> str | int:
        if titles.count(titles[j]) == 1 and re.fullmatch(r"[^\W\d][\w .]*", titles[j]):
            return titles[j]
        return f"{j + 1}-{j + 1}" if str(j + 1) in titles else j + 1

    return list(map(handle, columns))


def dropping(columns: list[int], titles: list[str], options: ReadOptions) -> Part:
    """Return the option that leaves out these columns too."""
    return option("drop", [*(options.drop or ()), *handles(columns, titles)])


def _find(
    items: Iterable[str | int], name: str, titles: Sequence[str], log: ReadingLog
) -> list[int]:
    """A string is a column's name if there is one, and otherwise numbers or a list of either."""
    by_title = defaultdict(list)
    for j, title in enumerate(titles):
        by_title[title].append(j)
    found: list[int] = []
    for item in items:
        for piece in item.split(",") if isinstance(item, str) and item not in by_title else [item]:
            text = str(piece).strip()
            if isinstance(piece, str) and text and text in by_title:
                found += (named := by_title[text])
                if text.isdecimal() and 0 < int(text) <= len(titles) and named != [int(text) - 1]:
                    log.doubt(
                        f"Took {text} as the name of {named_columns(named, titles)}; "
                        f"for column number {text}, write the range {text}-{text}."
                    )
            elif span := _RANGE.fullmatch(text):
                first, last = int(span[1]), int(span[3] or (len(titles) if span[2] else span[1]))
                if not 1 <= first <= last <= len(titles):
                    has = f"the table has {counted(len(titles), 'column')}, counted from 1"
                    raise refusal(option(name), f" cannot be {text}: {has}")
                found += range(first - 1, last)
            else:
                raise refusal(option(name), f" names {quoted(text)}, but {_why_not(text, titles)}")
    return list(dict.fromkeys(found))


def _why_not(text: str, titles: Sequence[str]) -> str:
    if not (names := list(filter(None, titles))):
        return "no header was found; give the column's number"
    near = get_close_matches(text, names[:10_000], 3)
    shown = listed(list(map(quoted, near or names)), 10)
    return f"no column has that name; {'the nearest' if near else 'they'} are {shown}"
