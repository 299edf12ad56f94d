"""A long table, in which each line names a row and a column, and may give their cell's value."""

import re
import unicodedata
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._data.labelled import LabelledMatrix
from .._runtime.messages import Message
from . import limits
from .choice import choose_columns
from .layout import TableLayout
from .log import ReadingLog, counted, option, quoted, refusal
from .lookalikes import KEY_TITLE
from .missing import replace_codes
from .numbers import find_number_format
from .options import ReadOptions
from .remedies import check_cells
from .table import FileTable, to_numpy

_WHOLE = re.compile(r"-?\d{1,18}", re.ASCII)


class _NameColumn(NamedTuple):
    """The different names in a column, and the number of the name on each line."""

    names: list[str]
    numbers: np.ndarray
    are_whole: bool

    @classmethod
    def of(cls, body: FileTable, column: int) -> "_NameColumn":
        """Order the names as they first appear, or by value if all are whole numbers."""
        encoded = body.column(column).dictionary_encode()
        names, numbers = encoded.dictionary.to_pylist(), to_numpy(encoded.indices).astype(np.int64)
        if not all(map(_WHOLE.fullmatch, names)):
            return cls(names, numbers, False)
        order = np.argsort(list(map(int, names)), kind="stable")
        return cls([names[i] for i in order], np.argsort(order)[numbers], True)


def read_long(layout: TableLayout, options: ReadOptions, log: ReadingLog) -> LabelledMatrix:
    """Read the body as a sparse matrix that stores every listed pair, even one that is 0."""
    used, body = _used_columns(layout, options, log), layout.body
    is_edge_list = len(used) == 2
    if is_edge_list:
        values = np.ones((len(body), 1))
    else:
        number_format = find_number_format(body, used[2:], options, log)
        values = number_format.read(body, range(used[2], used[2] + 1))
    keys = [_NameColumn.of(body, j) for j in used[:2]]
    if layout.header is None and options.header is None and len(body) > 1:
        first_value = None if is_edge_list else float(values[0, 0])
        if _is_header(keys, first_value, body, log):
            layout = layout.with_first_row_as_header()
        elif _is_size_line(keys, first_value, body, log):
            layout = replace(layout, body=body[1:])
        if len(layout.body) < len(body):
            body, values = layout.body, values[1:]
            keys = [_NameColumn.of(body, j) for j in used[:2]]
    for column, key in zip(used, keys, strict=False):
        if "" in key.names:
            line = body.line(body.texts(column).index(""))
            raise ValueError(f"{line}, column {column + 1} has no name")
        _doubt_near_twins(key.names, log)
    if not is_edge_list:
        check_cells(layout, values, used[2:], 2, options)
        replace_codes(values, options)

    rows, columns = keys
    shape = len(rows.names), len(columns.names)
    limits.check_shape(shape, len(body))
    places = rows.numbers, columns.numbers
    matrix = csr_array((values[:, 0], places), shape)  # This adds up the values of a repeated pair.
    if matrix.nnz < len(body):
        if options.long is True:
            raise _repeated_pair(keys, body, is_edge_list)
        times = csr_array((np.ones(len(body)), places), shape).data
        matrix.data /= times if options.long == "mean" else 1
        merged = counted(int((times > 1).sum()), "pair")
        log.notes.append(f"Listed more than once, and merged by the {options.long}: {merged}.")

    header = "" if layout.header is None else f" Header: {layout.header_place}."
    source = "1 for each line" if is_edge_list else layout.named(used[2:])
    names = f"Row names: column {used[0] + 1}. Column names: column {used[1] + 1}."
    log.notes.insert(0, f"{names} Values: {source}.{header}")
    if (absent := shape[0] * shape[1] - matrix.nnz) and options.absent == 0:
        remedy = Message(" If such cells are unknown, give ", option("absent", "missing"), ".")
        told = f"Not listed, and so 0: {counted(absent, 'cell')}."
        log.notes.append(Message(told, "" if is_edge_list else remedy))
    log.form = f"{'pairs' if is_edge_list else 'triplets'} in {log.form}"
    return LabelledMatrix(matrix, tuple(rows.names), tuple(columns.names))


def _used_columns(layout: TableLayout, options: ReadOptions, log: ReadingLog) -> list[int]:
    """Return the columns of the row's name, the column's name and, if there is one, the value."""
    titles = layout.titles
    used = choose_columns(titles, options, log).among(layout.filled_columns(log))
    is_untitled = len(used) > 2 and not titles[used[0]] and all(titles[j] for j in used[1:3])
    if is_untitled and not options.columns:
        first = _NameColumn.of(layout.body, used[0])  # It may be a data frame's index.
        if len(used) > 3 or (first.are_whole and len(first.names) == len(layout.body)):
            log.notes.append(f"Skipped column {used.pop(0) + 1}, which has no name.")
    if len(used) not in (2, 3):
        raise refusal(
            option("long", True),
            f" needs 3 columns (row, column, value), or the first 2, but the table has {len(used)}",
            *(["; choose them, in that order, with ", option("columns")] if used[2:] else []),
        )
    return used


def _is_header(
    keys: list[_NameColumn], value: float | None, body: FileTable, log: ReadingLog
) -> bool:
    """Whether the first line holds titles, though nothing in it is text among numbers.

    That is so in a list of pairs, and in ``site,species,0``, which a stacked data frame gets.
    """
    titles = [key.names[key.numbers[0]] for key in keys]
    recurs = any((key.numbers[1:] == key.numbers[0]).any() for key in keys)
    if recurs or any(map(str.isdecimal, titles)):
        return False
    if value is not None and (value != 0 or len(body) <= 4):
        return False
    # Titles occur once. That is evidence only if no other name does.
    are_alone = all((np.bincount(key.numbers) == 1).sum() == 1 for key in keys)
    if value is not None or not (are_alone or all(map(KEY_TITLE.fullmatch, titles))):
        took = f"Took {body.excerpts([0])} as a header"
        log.doubt(f"{took}; if it is data, give ", option("header", False), ".")
    return True


def _is_size_line(
    keys: list[_NameColumn], value: float | None, body: FileTable, log: ReadingLog
) -> bool:
    """Whether the first line gives the numbers of rows and columns that the others index."""
    if len(body) < 4 or not all(k.are_whole and k.numbers[0] == len(k.names) - 1 for k in keys):
        return False
    numbers = np.array([np.array(key.names, np.int64)[key.numbers] for key in keys])
    counts_entries = value == len(body) - 1
    if (np.diff(numbers) <= 0).all(axis=1).any() and not counts_entries:
        return False  # The lines are sorted in falling order.
    size, indices, line = numbers[:, 0], numbers[:, 1:], body.excerpts([0])
    if counts_entries or ((indices.min(axis=1) == 0) & (size == indices.max(axis=1) + 1)).all():
        skipped = f"Skipped {line} as the matrix's size"
        log.doubt(f"{skipped}; if it is data, give ", option("header", False), ".")
        return True
    skip = option("skip", int(body.lines[0]))
    log.doubt(f"Took {line} as data; if it is the matrix's size, give ", skip, ".")
    return False


def _doubt_near_twins(names: list[str], log: ReadingLog) -> None:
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


def _repeated_pair(keys: list[_NameColumn], body: FileTable, is_edge_list: bool) -> ValueError:
    pairs = keys[0].numbers * len(keys[1].names) + keys[1].numbers
    _, firsts, which = np.unique(pairs, return_index=True, return_inverse=True)
    second = int(np.argmax(firsts[which] != np.arange(len(pairs))))
    names = ", ".join(quoted(key.names[key.numbers[second]]) for key in keys)
    verbs = ("count repeats", "ignore them") if is_edge_list else ("add repeats up", "average them")
    return refusal(
        f"{body.line(second)} repeats the pair {names} of {body.line(firsts[which[second]])}; "
        f"to {verbs[0]}, give ",
        option("long", "sum"),
        f", or to {verbs[1]}, ",
        option("long", "mean"),
    )
