"""A long table: each line names a row and a column, and may give the value of their cell."""

import re
import unicodedata
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from .._data.labelled import LabelledMatrix
from .._runtime.messages import Message
from . import limits
from .cells import Kinds
from .choice import choose_columns
from .grid import read_column
from .holes import mark_missing
from .layout import Layout
from .log import ReadingLog, counted, option, quoted, refusal
from .lookalikes import KEY_TITLE
from .options import Options
from .remedies import check_cells
from .table import Table

_WHOLE = re.compile(r"-?\d{1,18}", re.ASCII)

# The names in the column of rows, and those in the column of columns.
Keys = list[list[str]]


def read_triplets(
    layout: Layout, options: Options, kinds: Kinds, log: ReadingLog
) -> LabelledMatrix:
    """Read the body as a sparse matrix that stores every listed pair, even one that is 0."""
    used = _used_columns(layout, options, log)
    keys = layout.body.columns(used[:2])
    is_edge_list = len(used) == 2
    if is_edge_list:
        values = np.ones((len(layout.body), 1))
    else:
        values = read_column(layout, used[2], options, kinds, log)
    if layout.header is None and options.header is None and len(values) > 1:
        value = None if is_edge_list else float(values[0, 0])
        if _is_header(keys, value, layout.body, log):
            layout = layout.with_first_row_as_header()
        elif _is_size_line(keys, value, layout.body, log):
            layout = replace(layout, body=layout.body[1:])
        first = len(values) - len(layout.body)
        keys, values = [names[first:] for names in keys], values[first:]
    body = layout.body
    for column, key in zip(used, keys, strict=False):
        if "" in key:
            raise ValueError(f"{body.line(key.index(''))}, column {column + 1} has no name")
    if not is_edge_list:
        check_cells(layout, values, used[2:], 2, options, kinds)
        mark_missing(values, options.missing)

    (rows, row_names), (columns, column_names) = map(_number, keys)
    shape = len(row_names), len(column_names)
    limits.check_shape(shape, len(body))
    pairs, cells, times = np.unique(
        rows * shape[1] + columns, return_inverse=True, return_counts=True
    )
    if len(pairs) < len(body):
        if options.long is True:
            raise _repeated_pair(cells, keys, body, is_edge_list)
        merged = counted(int((times > 1).sum()), "pair")
        log.notes.append(f"Listed more than once, and merged by the {options.long}: {merged}.")
    totals = np.bincount(cells, values[:, 0]) / (times if options.long == "mean" else 1)

    for names in (row_names, column_names):
        _note_near_twins(names, log)
    header = "" if layout.header is None else f" Header: {layout.header.line(0)}."
    source = "1 for each line" if is_edge_list else layout.named(used[2:])
    log.notes.insert(
        0,
        f"Row names: column {used[0] + 1}. Column names: column {used[1] + 1}. "
        f"Values: {source}.{header}",
    )
    if (absent := shape[0] * shape[1] - len(pairs)) and options.absent == 0:
        remedy = Message(" If such cells are unknown, give ", option("absent", "missing"), ".")
        told = f"Not listed, and so 0: {counted(absent, 'cell')}."
        log.notes.append(Message(told, "" if is_edge_list else remedy))
    log.form = f"{'pairs' if is_edge_list else 'triplets'} in {log.form}"
    matrix = csr_array((totals, np.divmod(pairs, shape[1])), shape)
    return LabelledMatrix(matrix, row_names, column_names)


def _used_columns(layout: Layout, options: Options, log: ReadingLog) -> list[int]:
    """The columns of the row's name, the column's name and, if there is one, the value."""
    blank = [j for j, cell in enumerate(layout.body.cells(0)) if not cell]
    used = choose_columns(layout, options, log).among(layout.filled_columns(blank, log))
    titles = layout.titles
    has_index = len(used) > 2 and not titles[used[0]] and all(titles[j] for j in used[1:3])
    if has_index and not options.columns and (len(used) > 3 or _counts_up(layout, used[0])):
        log.notes.append(f"Skipped column {used.pop(0) + 1}, which has no name.")
    if len(used) not in (2, 3):
        raise refusal(
            option("long", True),
            f" needs 3 columns (row, column, value), or the first 2, but the table has {len(used)}",
            *(["; choose them, in that order, with ", option("columns")] if used[2:] else []),
        )
    return used


def _counts_up(layout: Layout, column: int) -> bool:
    cells = layout.body.columns([column])[0]
    return len(set(cells)) == len(cells) and all(map(_WHOLE.fullmatch, cells))


def _is_header(keys: Keys, value: float | None, body: Table, log: ReadingLog) -> bool:
    """Whether the first line holds titles, though nothing in it is text among numbers.

    That is so in a list of pairs, and in ``site,species,0``, which a stacked data frame gets.
    """
    if not all(names.count(names[0]) == 1 and not names[0].isdecimal() for names in keys):
        return False
    if value is not None and (value != 0 or len(body) <= 4):
        return False
    if value is None:
        titled = all(KEY_TITLE.fullmatch(names[0]) for names in keys)
        # Titles occur once. That is evidence only if no other name does.
        if titled or all(np.unique(names[1:], return_counts=True)[1].min() > 1 for names in keys):
            return True
    log.doubt(
        f"Took {body.line(0)} ({quoted(body.rows[0])}) as a header; if it is data, give ",
        option("header", False),
        ".",
    )
    return True


def _is_size_line(keys: Keys, value: float | None, body: Table, log: ReadingLog) -> bool:
    """Whether the first line gives the numbers of rows and columns that the others index."""
    if len(body) < 4 or not all(map(_starts_with_its_largest, keys)):
        return False
    numbers = np.array([list(map(int, names)) for names in keys]).T
    size, largest = numbers[0], numbers[1:].max(axis=0)
    is_sorted = any((np.diff(column) <= 0).all() for column in numbers.T)
    if is_sorted and value != len(body) - 1:
        return False
    line = f"{body.line(0)} ({quoted(body.rows[0])})"
    from_zero = (numbers[1:].min(axis=0) == 0).all() and (size == largest + 1).all()
    if from_zero or value == len(body) - 1:
        log.doubt(
            f"Skipped {line} as the matrix's size; if it is data, give ",
            option("header", False),
            ".",
        )
        return True
    log.doubt(
        f"Took {line} as data; if it is the matrix's size, give ",
        option("skip", body.lines[0]),
        ".",
    )
    return False


def _starts_with_its_largest(names: list[str]) -> bool:
    return all(_WHOLE.fullmatch(name) and int(name) <= int(names[0]) for name in names)


def _number(keys: list[str]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Number names in order of first appearance, or by value if all are whole numbers."""
    names = list(dict.fromkeys(keys))
    if all(map(_WHOLE.fullmatch, names)):
        names.sort(key=int)
    index = {name: i for i, name in enumerate(names)}
    return np.fromiter(map(index.__getitem__, keys), np.int64, len(keys)), tuple(names)


def _note_near_twins(names: tuple[str, ...], log: ReadingLog) -> None:
    """Point out a name typed in two ways, which splits its row or column in two."""
    seen: dict[str, str] = {}
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold().replace("\u2019", "'")
        twin = seen.setdefault(" ".join(plain.split()).rstrip("."), name)
        if twin != name:
            log.doubt(
                f"Kept {twin[:40]!r} and {name[:40]!r} apart; if they are one, spell them alike."
            )
            return


def _repeated_pair(cells: np.ndarray, keys: Keys, body: Table, is_edge_list: bool) -> ValueError:
    firsts = np.unique(cells, return_index=True)[1][cells]
    second = int(np.argmax(firsts != np.arange(len(cells))))
    verbs = ("count repeats", "ignore them") if is_edge_list else ("add repeats up", "average them")
    return refusal(
        f"{body.line(second)} repeats the pair {quoted(keys[0][second])}, "
        f"{quoted(keys[1][second])} of {body.line(firsts[second])}; to {verbs[0]}, give ",
        option("long", "sum"),
        f", or to {verbs[1]}, ",
        option("long", "mean"),
    )
