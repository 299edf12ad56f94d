"""Columns of words, for a file that is read as a table of variables."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._data.kinds import (
    CATEGORICAL,
    MOST_LEVELS,
    Variable,
    are_mostly_numbers,
    are_names,
    recoded,
    with_kind,
)
from .._data.labelled import LabelledMatrix
from . import limits
from .cells import CellKind, fold, resembles_missing, resembles_value
from .choice import stated_kinds
from .layout import TableLayout
from .log import ReadingLog, listed, named_columns, numbered, option, quoted, refusal
from .lookalikes import doubt_near_twins
from .missing import replace_codes
from .options import ReadOptions
from .table import FileTable, to_numpy

_PROBED_CELLS = 20_000
_MOST_DESCRIBED = 40


def with_answers(table: FileTable, options: ReadOptions) -> ReadOptions:
    """Return options under which a table's categories count as values, to find its header by.

    They are the words in the lower half of the table, in each column in which some word recurs.
    """
    if not table:
        return options
    step = max(len(table) * int(table.widths.max()) // _PROBED_CELLS, 1)
    rows = table.rows(range(len(table))[:: min(step, max(len(table) // 20, 1))])
    width = Counter(map(len, rows)).most_common(1)[0][0]
    answers: dict[str, float] = {}
    for column in zip(*(row for row in rows if len(row) == width), strict=True):
        times = Counter(cell for cell in column if options.vocabulary[cell] is CellKind.TEXT)
        lower = times.keys() & column[len(column) // 2 :]
        if any(times[word] > 1 for word in lower):
            common = (word for word in times if times[word] > 2)
            answers |= dict.fromkeys(map(fold, lower.union(common)), np.nan)
    return replace(options, recode=answers | (options.recode or {}))


def find_categories(
    layout: TableLayout,
    grid: np.ndarray,
    stated: dict[int, str],
    options: ReadOptions,
    log: ReadingLog,
) -> dict[int, Variable]:
    """Code the columns that hold categories. `grid` has every cell's value as a number."""
    found = {}
    is_binary = (np.isnan(grid) | (grid == 0) | (grid == 1)).all(axis=0)
    may_have_words = np.isinf(grid).any(axis=0) | is_binary | bool(options.vocabulary.answers)
    for j in sorted({*np.flatnonzero(may_have_words).tolist(), *layout.categories}):
        if j in layout.annotation_columns or stated.get(j, "nominal") not in CATEGORICAL:
            continue
        is_declared = j in stated or j in layout.categories
        if variable := _categories(layout.body, j, grid[:, j], is_declared, options):
            odd, order = np.flatnonzero(np.isinf(grid[:, j])), layout.categories.get(j)
            if 0 < len(odd) <= len(grid) / 50 and np.isfinite(grid[:, j]).any() and not is_declared:
                place = layout.body.place(int(odd[0]), j)
                log.doubt(f"Took {place} as a category of its own; if it is a typo, correct it.")
            found[j] = recoded(variable._replace(kind="ordinal"), order) if order else variable
    return found


def _categories(
    body: FileTable, column: int, numbers: np.ndarray, is_declared: bool, options: ReadOptions
) -> Variable | None:
    """Return a column's codes, or None if it holds numbers or names."""
    encoded = body.column(column).dictionary_encode()
    places, texts = to_numpy(encoded.indices), np.array(encoded.dictionary.to_pylist(), object)
    values = np.empty(len(texts))
    values[places] = numbers
    replace_codes(values, options)
    known = ~np.isnan(values)
    words, cells = texts[known].tolist(), np.bincount(places)[known]
    is_number = np.array([options.vocabulary[word] is CellKind.NUMBER for word in words], bool)
    if is_number.all() and not is_declared:
        return None
    if np.isfinite(values[known]).all():  # Yes and no, and what `recode` numbers, have an order.
        _, first, codes = np.unique(values[known], return_index=True, return_inverse=True)
        values[known], levels = codes, tuple(words[at] for at in first)
        if is_number.any() and not is_declared:
            return None
        kind = "nominal" if len(levels) <= 2 or is_number.any() else "ordinal"
        return Variable(values[places], levels, kind)
    if not is_declared:
        if len(words) == cells.sum() > 1 or are_names(len(words), cells.sum()):
            return None
        is_value = is_number | [resembles_value(word, units=False) for word in words]
        is_lone_mark = len(others := texts[known][~is_value]) == 1 and resembles_missing(others[0])
        if are_mostly_numbers(cells, is_value) or (is_lone_mark and is_value.any()):
            return None
    values[known] = np.arange(len(words))
    return Variable(values[places], tuple(words), "nominal")


def with_kinds(
    matrix: LabelledMatrix,
    given: Sequence[tuple[Variable | None, str | None, str]],
    options: ReadOptions,
    log: ReadingLog,
) -> LabelledMatrix:
    """Settle each column's kind, from its categories, its stated kind and its name in messages."""
    columns = []
    for j, (categories, kind, title) in enumerate(given):
        column = categories or Variable(matrix.values[:, j])
        column = column._replace(values=column.values[: matrix.shape[0]])
        if column.levels and options.fill_missing is not None and np.isnan(column.values).any():
            raise refusal(
                option("fill_missing"), f" cannot put a number among the words of {title}"
            )
        columns.append(with_kind(column, kind, title))
    for column in columns:
        doubt_near_twins(
            [word for word in column.levels or () if len(word) > 2], log
        )  # Not Aa, aa.
    log.notes += _described([title for *_, title in given], columns)
    values, levels, kinds = zip(*columns, strict=True)
    return replace(matrix, values=np.column_stack(values), kinds=kinds, levels=levels)


def with_kinds_of_numbers(
    matrix: LabelledMatrix, options: ReadOptions, log: ReadingLog
) -> LabelledMatrix:
    """Apply the option to a matrix that has been read as numbers."""
    limits.check_shape(matrix.shape)
    names = matrix.column_names or [""] * matrix.shape[1]
    stated, dense = stated_kinds(names, options, log), replace(matrix, values=np.asarray(matrix))
    given = [(None, stated.get(j), named_columns([j], names)) for j in range(len(names))]
    return with_kinds(dense, given, options, log)


def _described(titles: list[str], columns: list[Variable]) -> list[str]:
    """Say how the columns were read, in one sentence for all that were read alike."""
    alike: dict[str, list[str]] = {}
    for title, (_, levels, kind) in zip(titles, columns, strict=True):
        words = (levels if kind == "ordinal" else sorted(levels)) if levels else ()
        shown = f" ({listed(list(map(quoted, words)), MOST_LEVELS)})" if words else ""
        alike.setdefault(f"{kind}{shown}", []).append(title.removeprefix("column "))
    notes = [
        f"Read as {how}: {numbered('column', names, _MOST_DESCRIBED)}."
        for how, names in alike.items()
    ]
    if more := notes[_MOST_DESCRIBED:]:
        notes[_MOST_DESCRIBED:] = [f"Other columns were read in {len(more)} more ways."]
    return notes
