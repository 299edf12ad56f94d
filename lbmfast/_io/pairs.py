"""Where a long table has its pairs of names: in which columns, and from which line."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .cells import CellKind, as_number
from .choice import choose_columns
from .layout import TableLayout
from .log import ReadingLog, option, refusal
from .lookalikes import KEY_TITLE, VALUE_TITLE
from .options import ReadOptions
from .table import FileTable, first_bytes, to_numpy

_WHOLE = re.compile(r"-?\d{1,18}", re.ASCII)
_SOURCE, _TARGET = re.compile("(?i)source|from|src"), re.compile("(?i)target|to|dst")


class NameColumn(NamedTuple):
    """The different names in a column, and the number of the name on each line."""

    names: list[str]
    numbers: np.ndarray
    are_whole: bool

    @classmethod
    def of(cls, *columns: pa.Array) -> "NameColumn":
        """Order the names as they first appear, or by value if all are whole numbers.

        Several columns are read as one, line by line.
        """
        if all(map(_are_plain_integers, columns)):  # Numbers are quicker to tell apart than text.
            import pandas as pd

            whole = np.column_stack([cells.cast(pa.int64()) for cells in columns])
            numbers, found = pd.factorize(whole.ravel(), sort=True)
            return cls(list(map(str, found.tolist())), numbers, True)
        cells = pa.concat_arrays(columns)
        if len(columns) > 1:
            cells = cells.take(np.arange(len(cells)).reshape(len(columns), -1).T.ravel())
        encoded = cells.dictionary_encode()
        names, numbers = encoded.dictionary.to_pylist(), to_numpy(encoded.indices).astype(np.int64)
        if not all(map(_WHOLE.fullmatch, names)):
            return cls(names, numbers, False)
        order = np.argsort(list(map(int, names)), kind="stable")
        return cls([names[i] for i in order], np.argsort(order)[numbers], True)


def _are_plain_integers(cells: pa.Array) -> bool:
    """Whether each cell is the usual spelling of a whole number, unlike 007."""
    if not pc.all(pc.ascii_is_decimal(cells)).as_py():
        return False
    digits = to_numpy(pc.binary_length(cells))
    return digits.max() <= 18 and not (digits[first_bytes(cells) == ord("0")] > 1).any()


def edge_columns(layout: TableLayout, options: ReadOptions, log: ReadingLog) -> list[int]:
    """Return the columns of the row's name, the column's name and, if there is one, the value.

    There are none if a network's table is rather its matrix.
    """
    titles, own_log = layout.titles, ReadingLog()
    used = choose_columns(titles, options, own_log).among(layout.filled_columns(own_log))
    if not options.long and _is_matrix(layout, used, options):
        return []
    is_untitled = len(used) > 2 and not titles[used[0]] and all(titles[j] for j in used[1:3])
    if is_untitled and not options.columns:
        first = NameColumn.of(layout.body.column(used[0]))  # It may be a data frame's index.
        if len(used) > 3 or (first.are_whole and len(first.names) == len(layout.body)):
            own_log.notes.append(f"Skipped column {used.pop(0) + 1}, which has no name.")
    if options.network and not options.columns:
        used = _by_titles(layout, used, own_log)
    if len(used) not in (2, 3):
        if not options.long:
            return []
        raise refusal(
            option("long", True),
            f" needs 3 columns (row, column, value), or the first 2, but the table has {len(used)}",
            *(["; choose them, in that order, with ", option("columns")] if used[2:] else []),
        )
    log.notes += own_log.notes
    log.doubts += own_log.doubts
    return used


def _by_titles(layout: TableLayout, used: list[int], log: ReadingLog) -> list[int]:
    """Pick an edge list's source, target and weight by their titles, where those show them."""
    source, target, weight = (
        [j for j in used if title.fullmatch(layout.titles[j])][:1]
        for title in (_SOURCE, _TARGET, VALUE_TITLE)
    )
    ends = source + target if source and target else used[:2]
    if not _are_ends([layout.titles[j] for j in ends]):
        return used
    others = [j for j in used if j not in ends]
    if len(others) == 1 and as_number(layout.body.row(0)[others[0]]) is not None:
        return ends + others
    if skipped := [j for j in others if j not in weight]:
        log.doubt(f"Skipped {layout.named(skipped)}; to choose, give ", option("columns"), ".")
    return ends + weight


def _are_ends(titles: list[str]) -> bool:
    return all(map(KEY_TITLE.fullmatch, titles))


def _is_matrix(layout: TableLayout, used: list[int], options: ReadOptions) -> bool:
    """Whether a network's table has as many rows as columns of values."""
    body, titles = layout.body, [layout.titles[j] for j in used]
    if _are_ends(titles[:2]) or not 0 <= len(used) - len(body) <= 1:
        return False
    last = body.texts(used[-len(body)]) + body.texts(used[-1])
    is_named = len(used) > len(body)
    return (len(used) > 3 or not is_named) and CellKind.TEXT not in options.vocabulary.kinds(last)


def name_columns(body: FileTable, used: list[int], options: ReadOptions) -> list[NameColumn]:
    """Return the names of the rows and of the columns. In a network, both are all the nodes'."""
    columns = [body.column(j) for j in used[:2]]
    if not options.network:
        return list(map(NameColumn.of, columns))
    nodes = NameColumn.of(*columns)
    return [nodes._replace(numbers=nodes.numbers[end::2]) for end in (0, 1)]


def is_header(
    keys: list[NameColumn], value: float | None, body: FileTable, log: ReadingLog
) -> bool:
    """Whether the first line holds titles, though nothing in it is text among numbers.

    That is so in a list of pairs, and in ``site,species,0``, which a stacked data frame gets.
    """
    titles = [key.names[key.numbers[0]] for key in keys]
    is_shared = keys[0].names is keys[1].names
    sides = [np.r_[keys[0].numbers, keys[1].numbers] if is_shared else key.numbers for key in keys]
    times = list(map(np.bincount, sides))
    recurs = any(count[key.numbers[0]] > 1 for count, key in zip(times, keys, strict=True))
    if recurs or any(map(str.isdecimal, titles)):
        return False
    if value is not None and (value != 0 or len(body) <= 4):
        return False
    # Titles occur once. That is evidence only if no other name does.
    are_alone = all((count == 1).sum() == 1 + is_shared for count in times)
    if value is not None or not (are_alone or all(map(KEY_TITLE.fullmatch, titles))):
        took = f"Took {body.excerpts([0])} as a header"
        log.doubt(f"{took}; if it is data, give ", option("header", False), ".")
    return True


def is_size_line(
    keys: list[NameColumn], value: float | None, body: FileTable, log: ReadingLog
) -> bool:
    """Whether the first line gives the numbers of rows and columns that the others index."""
    if len(body) < 4 or not all(key.are_whole for key in keys):
        return False
    if keys[0].numbers[0] < keys[0].numbers.max():
        return False
    numbers = np.array([np.array(key.names, np.int64)[key.numbers] for key in keys])
    counts_entries = value == len(body) - 1
    if value is None and keys[0].names is keys[1].names and numbers[1, 0] == len(body) - 1:
        numbers[1, 0], counts_entries = numbers[0, 0], True  # A network's nodes, and its edges.
    if (numbers[:, 0] < numbers.max(axis=1)).any():
        return False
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
