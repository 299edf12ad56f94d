"""A long table, in which each line names a row and a column, and may give their cell's value."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from .._data.graphs import adjacency
from .._data.labelled import LabelledMatrix
from .._runtime.messages import Message
from . import limits
from .layout import TableLayout
from .log import ReadingLog, counted, option, quoted, refusal
from .lookalikes import doubt_near_twins, share_names
from .missing import replace_codes
from .numbers import find_number_format
from .options import MERGES, ReadOptions
from .pairs import NameColumn, is_header, is_size_line, name_columns
from .remedies import NETWORK_ADVICE, check_cells
from .table import FileTable


def read_long(
    layout: TableLayout, used: list[int], options: ReadOptions, log: ReadingLog
) -> LabelledMatrix:
    """Read these columns as a sparse matrix that stores every listed pair, even one that is 0."""
    body, log.is_recoded = layout.body, True
    is_edge_list = len(used) == 2
    if is_edge_list:
        values = np.ones((len(body), 1))
    else:
        number_format = find_number_format(body, used[2:], options, log)
        values = number_format.read(body, range(used[2], used[2] + 1))
    keys = name_columns(body, used, options)
    if layout.header is None and options.header is None and len(body) > 1:
        first_value = None if is_edge_list else float(values[0, 0])
        if is_header(keys, first_value, body, log):
            layout = layout.with_first_row_as_header()
        elif is_size_line(keys, first_value, body, log):
            layout = replace(layout, body=body[1:])
        if len(layout.body) < len(body):
            body, values = layout.body, values[1:]
            keys = name_columns(body, used, options)
    for column, key in zip(used, keys, strict=False):
        if "" in key.names and "" in (cells := body.texts(column)):
            raise ValueError(f"{body.line(cells.index(''))}, column {column + 1} has no name")
    for key in keys[bool(options.network) :]:
        doubt_near_twins([] if key.are_whole else key.names, log)
    if not is_edge_list:
        check_cells(layout, values, used[2:], 2, options)
        replace_codes(values, options)

    rows, columns = keys
    shape = len(rows.names), len(columns.names)
    limits.check_shape(shape, len(body))
    build = _undirected if options.network == "undirected" else _merged
    matrix = build(keys, values[:, 0], body, options.long, log)

    header = "" if layout.header is None else f" Header: {layout.header_place}."
    source = "1 for each line" if is_edge_list else layout.named(used[2:])
    names = f"Row names: column {used[0] + 1}. Column names: column {used[1] + 1}."
    if options.network:
        names = f"Edges, {options.network}: from column {used[0] + 1} to column {used[1] + 1}."
    else:
        _doubt_if_network(rows, columns, log)
    log.notes.insert(0, f"{names} Values: {source}.{header}")
    if (absent := shape[0] * shape[1] - matrix.nnz) and options.absent == 0:
        remedy = Message(" If such cells are unknown, give ", option("absent", "missing"), ".")
        told = f"Not listed, and so 0: {counted(absent, 'cell')}."
        log.notes.append(Message(told, "" if is_edge_list else remedy))
    log.form = f"{'pairs' if is_edge_list else 'triplets'} in {log.form}"
    return LabelledMatrix(matrix, tuple(rows.names), tuple(columns.names))


def _merged(
    keys: list[NameColumn], values: np.ndarray, body: FileTable, merge: bool | str, log: ReadingLog
) -> csr_array:
    """Return the matrix of the pairs. One that is repeated is merged, or else refused."""
    places, shape = tuple(key.numbers for key in keys), tuple(len(key.names) for key in keys)
    matrix = csr_array((values, places), shape)  # This adds up the values of a repeated pair.
    if matrix.nnz < len(values):
        if merge not in MERGES:
            raise _repeated_pair(keys, body, bool((values == 1).all()))
        times = csr_array((np.ones(len(values)), places), shape).data
        matrix.data /= times if merge == "mean" else 1
        merged = counted(int((times > 1).sum()), "pair")
        log.notes.append(f"Listed more than once, and merged by the {merge}: {merged}.")
    return matrix


def _undirected(
    keys: list[NameColumn], values: np.ndarray, body: FileTable, merge: bool | str, log: ReadingLog
) -> csr_array:
    """Return the symmetric matrix. An edge that is listed once in each direction is one edge."""
    nodes, sides = len(keys[0].names), [key.numbers for key in keys]
    ends = np.array([np.minimum(*sides), np.maximum(*sides)])
    if merge in MERGES:
        folded = [key._replace(numbers=end) for key, end in zip(keys, ends, strict=True)]
        upper = _merged(folded, values, body, merge, log).tocoo()
        return adjacency(np.array(upper.coords), upper.data, nodes, directed=False)
    matrix = adjacency(ends, values, nodes, directed=False)
    if matrix.nnz == len(values) + np.count_nonzero(ends[0] != ends[1]):
        return matrix
    _merged(keys, values, body, merge, log)
    _, firsts, which = np.unique(ends[0] * nodes + ends[1], return_index=True, return_inverse=True)
    agrees = np.isclose(values, values[firsts][which], rtol=1e-9, atol=0, equal_nan=True)
    for i in np.flatnonzero(~agrees)[:1].tolist():
        raise refusal(
            f"{body.excerpts([int(firsts[which[i]]), i])} give one edge two weights; give ",
            option("network", "directed"),
            ", or merge them with ",
            option("long", "sum"),
            " or ",
            option("long", "mean"),
        )
    twice = counted(len(values) - len(firsts), "edge")
    log.notes.append(f"Listed in both directions, and taken once: {twice}.")
    return adjacency(ends[:, firsts], values[firsts], nodes, directed=False)


def _doubt_if_network(rows: NameColumn, columns: NameColumn, log: ReadingLog) -> None:
    """Point out pairs whose two sides share names, as the ends of a network's edges do."""
    if not share_names(set(rows.names), set(columns.names)):
        return
    if rows.are_whole and columns.are_whole:
        # Users and films share numbers too, but only in a network does 7 avoid being paired with 7.
        numbers = [np.array(key.names, np.int64) for key in (rows, columns)]
        _, i, j = np.intersect1d(numbers[0], numbers[1], return_indices=True)
        by_chance = np.bincount(rows.numbers)[i] @ np.bincount(columns.numbers)[j]
        loops = np.count_nonzero(numbers[0][rows.numbers] == numbers[1][columns.numbers])
        if by_chance < len(rows.numbers) / 2 or loops > by_chance / len(rows.numbers) / 4:
            return
    cause = "The two columns share names, but were read as two separate sets; "
    log.doubt(cause, NETWORK_ADVICE, ".")


def _repeated_pair(keys: list[NameColumn], body: FileTable, is_edge_list: bool) -> ValueError:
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
