"""A long table, with one row, column, value triplet on each line."""

import re
import unicodedata
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from .._data.labelled import LabelledMatrix
from .account import Account, counted, option, quoted
from .cells import Kinds
from .grid import check_cells, read_grid
from .layout import Layout
from .options import Options
from .table import Table
from .wide import filled_columns


def read_triplets(
    layout: Layout, options: Options, kinds: Kinds, account: Account
) -> LabelledMatrix:
    """Read the body as a sparse matrix. A pair that is not listed is 0."""
    grid = read_grid(layout, options, kinds, account)
    present = filled_columns(layout, grid, account)
    if len(present) == 4 and layout.header is not None and not layout.header.cells(0)[present[0]]:
        account.notes.append(f"Skipped column {present.pop(0) + 1}, which has no name.")
    if len(present) != 3:
        raise ValueError(
            f"{option('long', True)} needs 3 columns (row, column, value), "
            f"but the table has {len(present)}"
        )
    keys = layout.body.columns(present[:2])
    values = grid[:, present[2:]]
    if layout.header is None and options.header is None and _is_pandas_header(keys, values):
        layout = replace(layout, header=layout.body[:1], body=layout.body[1:])
        keys, values = [names[1:] for names in keys], values[1:]
        account.doubts.append(
            f"Took the first triplet as a header; if it is data, give {option('header', False)}."
        )
    body = layout.body
    for column, key in zip(present, keys, strict=False):
        if "" in key:
            raise ValueError(f"{body.line(key.index(''))}, column {column + 1} has no name")
    check_cells(layout, values, present[2:], kinds)

    (rows, row_names), (columns, column_names) = map(_number, keys)
    shape = len(row_names), len(column_names)
    _check_unique(rows * shape[1] + columns, keys, body)
    for names in (row_names, column_names):
        _note_near_twins(names, account)
    header = "" if layout.header is None else f" Header: {layout.header.line(0)}."
    account.notes.insert(
        0, f"Row names: column {present[0] + 1}. Column names: column {present[1] + 1}.{header}"
    )
    if absent := shape[0] * shape[1] - len(body):
        account.notes.append(f"Not listed, and so 0: {counted(absent, 'cell')}.")
    account.form = f"triplets in {account.form}"
    return LabelledMatrix(
        csr_array((values[:, 0], (rows, columns)), shape), row_names, column_names
    )


def _is_pandas_header(keys: list[list[str]], values: np.ndarray) -> bool:
    """Whether the first line is like ``site,species,0``, which a stacked data frame gets."""
    lone = all(names.count(names[0]) == 1 and not names[0].isdecimal() for names in keys)
    return lone and values[0, 0] == 0 and len(values) > 4


def _number(keys: list[str]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Number names in order of first appearance, or by value if all are whole numbers."""
    names = list(dict.fromkeys(keys))
    if all(re.fullmatch(r"-?\d{1,18}", name) for name in names):
        names.sort(key=int)
    index = {name: i for i, name in enumerate(names)}
    return np.fromiter(map(index.__getitem__, keys), np.int64, len(keys)), tuple(names)


def _note_near_twins(names: tuple[str, ...], account: Account) -> None:
    """Point out a name typed in two ways, which splits its row or column in two."""
    seen: dict[str, str] = {}
    for name in names:
        plain = unicodedata.normalize("NFKC", name).casefold().replace("\u2019", "'")
        twin = seen.setdefault(" ".join(plain.split()), name)
        if twin != name:
            account.doubts.append(
                f"Kept {twin[:40]!r} and {name[:40]!r} apart; if they are one, spell them alike."
            )
            return


def _check_unique(pairs: np.ndarray, keys: list[list[str]], body: Table) -> None:
    order = np.argsort(pairs, kind="stable")
    repeats = order[1:][np.diff(pairs[order]) == 0]
    if repeats.size:
        second = int(repeats.min())
        first = int(np.argmax(pairs == pairs[second]))
        raise ValueError(
            f"{body.line(second)} repeats the pair {quoted(keys[0][second])}, "
            f"{quoted(keys[1][second])} of {body.line(first)}; sum or average the duplicates first"
        )
