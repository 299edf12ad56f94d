"""A table with one row for each row of the matrix: sorting its columns into names and values."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._data.labelled import LabelledMatrix
from .account import Account, listed, numbered, option, quoted
from .cells import Kind, Kinds, resembles_value
from .grid import check_cells, read_grid
from .layout import Layout
from .numeric_names import (
    column_is_serial,
    first_row_is_header,
    is_identifier,
    is_labelled_as_names,
    is_serial,
    sounds_like_names,
)
from .options import Options
from .table import used_width

_TOTAL = re.compile(r"(?i)((grand|row|column|col)[\W_]?)?(totals?|sums?|summe|gesamt|all)\W?")
_VALUE_TITLE = re.compile(r"(?i)val(ue)?|count|weight|freq|rating|abundance")
_MOVED_AT_ONCE = 2**15  # cells


@dataclass(frozen=True)
class _Columns:
    """The columns of a body: their titles, their values, and which of them are text."""

    titles: list[str] | None
    grid: np.ndarray
    text: set[int]

    def label(self, column: int) -> str:
        title = self.titles[column] if self.titles else ""
        return f"{column + 1} ({quoted(title)})" if title else f"{column + 1}"

    def named(self, columns: list[int]) -> str:
        return numbered("column", [self.label(column) for column in columns])


def read_wide(layout: Layout, options: Options, kinds: Kinds, account: Account) -> LabelledMatrix:
    """Read the body as a dense matrix."""
    grid = read_grid(layout, options, kinds, account)
    undecided = layout.header is None and options.header is None
    if undecided and first_row_is_header(layout.body, grid, account):
        layout, grid = replace(layout, header=layout.body[:1], body=layout.body[1:]), grid[1:]
    titles = None if layout.header is None else layout.header.cells(0)
    columns = _Columns(titles, grid, _text_columns(layout, grid, kinds))

    present = filled_columns(layout, grid, account)
    names, kept = _assign_columns(layout, columns, present, options, account)
    values = _take_columns(grid, kept)
    check_cells(layout, values, kept, kinds)

    parts = zip(*layout.body.columns(names), strict=True)
    row_names = tuple(" / ".join(filter(None, part)) for part in parts) if names else None
    column_names = tuple(titles[j] for j in kept) if titles else None
    matrix = _drop_totals(LabelledMatrix(values, row_names, column_names), account)

    header = "none" if layout.header is None else layout.header.line(0)
    account.notes.insert(
        0, f"Row names: {columns.named(names) if names else 'none'}. Column names: {header}."
    )
    _note_repeats(matrix, account)
    void = _void_rows(values) if len(kept) > 2 else []
    if lone := [i for i in void if used_width(layout.body.rows[i]) <= len(names)]:
        lines = numbered(layout.body.unit, [layout.body.lines[i] for i in lone])
        account.doubts.append(
            f"Kept as missing, having a name but only empty cells: {lines}; "
            "if such a row is a heading or a note, delete it."
        )
    if len(present) == 3 and (len(names) == 2 or _VALUE_TITLE.fullmatch((titles or [""])[-1])):
        account.doubts.append(
            f"If these are row, column, value triplets, give {option('long', True)}."
        )
    return matrix


def _take_columns(grid: np.ndarray, columns: list[int]) -> np.ndarray:
    """Return these columns. If they are nearly all, they overwrite `grid`, to spare a copy."""
    rows, width = grid.shape
    if len(columns) == width:
        return grid
    if len(columns) < 0.9 * width:
        return grid.take(columns, axis=1)
    values = grid.reshape(-1)[: rows * len(columns)].reshape(rows, len(columns))
    adjacent = columns[-1] - columns[0] + 1 == len(columns)
    wanted = slice(columns[0], columns[-1] + 1) if adjacent else np.array(columns)
    step = max(_MOVED_AT_ONCE // width, 1)
    for at in range(0, rows, step):
        values[at : at + step] = grid[at : at + step, wanted]
    return values


def _void_rows(values: np.ndarray) -> list[int]:
    """The rows in which every cell is missing. A few cells rule out most of the others."""
    suspects = np.flatnonzero(np.isnan(values[:, :8]).all(axis=1))
    return suspects[np.isnan(values[suspects]).all(axis=1)].tolist()


def filled_columns(layout: Layout, grid: np.ndarray, account: Account) -> list[int]:
    """The columns that have a name or any content. The others are noted as skipped."""
    titles = [""] * layout.width if layout.header is None else layout.header.cells(0)
    suspects = [j for j in _void_rows(grid.T) if not titles[j]]
    cells = layout.body.columns(suspects)
    empty = {j for j, column in zip(suspects, cells, strict=True) if not any(column)}
    if empty:
        account.notes.append(
            f"Skipped as empty: {numbered('column', sorted(j + 1 for j in empty))}."
        )
    return [j for j in range(layout.width) if j not in empty]


def _text_columns(layout: Layout, grid: np.ndarray, kinds: Kinds) -> set[int]:
    """The columns of text, as opposed to columns of values with bad cells in them."""
    flawed = np.flatnonzero(np.isinf(grid).any(axis=0))
    part = grid[:, flawed]
    readable = np.zeros(layout.width, np.intp)
    readable[flawed] = np.isfinite(part).sum(axis=0)
    suspects = flawed[np.isinf(part).sum(axis=0) > readable[flawed]].tolist()
    first = next((j for j in range(layout.width) if not np.isnan(grid[:, j]).all()), 0)
    found = set()
    for j, cells in zip(suspects, layout.body.columns(suspects), strict=True):
        distinct = set(cells)
        texts = [cell for cell in distinct if kinds[cell] is Kind.TEXT]
        names = sum(not resembles_value(cell, units=j > first) for cell in texts)
        # Names can include N or, in the first column, 7. A few words among values are faults.
        numbers = j > first and any(kinds[cell] is Kind.NUMBER for cell in distinct)
        if names > max(readable[j], len(texts) / 2) and not numbers:
            found.add(j)
    return found


def _assign_columns(
    layout: Layout, columns: _Columns, present: list[int], options: Options, account: Account
) -> tuple[list[int], list[int]]:
    """Return the columns of row names and the columns of values."""
    count = options.name_columns
    if count is None:
        count = _count_name_columns(layout, columns, present, account)
    elif count >= len(present):
        raise ValueError(
            f"{option('name_columns', count)} leaves no values among {len(present)} columns"
        )
    names, rest = present[:count], present[count:]
    if options.name_columns is None and columns.titles:
        ids = [j for j in rest[1:] if is_identifier(columns.titles[j], columns.grid[:, j])]
        if ids and not names:
            names, ids, rest = ids[:1], ids[1:], [j for j in rest if j != ids[0]]
        if ids:
            account.doubts.append(
                f"Skipped as IDs: {columns.named(ids)}; "
                f"to keep them as data, give {option('name_columns', count)}."
            )
            rest = [j for j in rest if j not in ids]
    text = [j for j in rest if j in columns.text]
    kept = [j for j in rest if j not in columns.text]
    if not text or rest[0] in text or len(text) > len(kept):
        return names, rest  # any text among these is reported as a bad cell
    names_last = options.name_columns is None and not names and text == rest[-1:]
    if names_last and all(layout.body.columns(text)[0]):
        return text, kept
    first = int(np.isinf(columns.grid[:, text[0]]).argmax())
    example = quoted(layout.body.cells(first)[text[0]])
    account.doubts.append(f"Skipped as text, such as {example}: {columns.named(text)}.")
    return names, kept


def _count_name_columns(
    layout: Layout, columns: _Columns, present: list[int], account: Account
) -> int:
    grid, titles = columns.grid, columns.titles
    if layout.short_header and 0 not in columns.text and not is_serial(grid[:, 0]):
        raise ValueError(
            f"the header is one field short, but column 1 does not look like row names; add "
            f"the missing name, or give {option('name_columns', 1)}"
        )
    count = 0
    for j, following in pairwise(present):
        if not (
            j in columns.text
            or (titles and is_labelled_as_names(titles[j], grid[:, j]) and (titles[j] or not count))
            or (titles and not titles[j] and not any(titles[:j]))
            or (following in columns.text and following != present[-1] and is_serial(grid[:, j]))
        ):
            break
        count += 1
    j = present[count]
    serial = column_is_serial(grid[:, j], grid[:, j + 1 :], count, columns.named([j]), account)
    if titles and not serial and sounds_like_names(titles[j]) and j != present[-1]:
        account.doubts.append(
            f"Took {columns.named([j])} as data; "
            f"if it names the rows, give {option('name_columns', count + 1)}."
        )
    return count + serial


def _drop_totals(matrix: LabelledMatrix, account: Account) -> LabelledMatrix:
    """Drop a last row or column that is called a total and is the sum of the others."""
    values, names = matrix.values, [matrix.row_names, matrix.column_names]
    for axis, noun in enumerate(("row", "column")):
        given = names[axis]
        if given is None or len(given) < 2 or not _TOTAL.fullmatch(given[-1]):
            continue
        lines = np.moveaxis(values, axis, 0)
        with np.errstate(over="ignore", invalid="ignore"):
            sums = np.nansum(lines[:-1], axis=0)
            adds_up = np.isclose(lines[-1], sums, rtol=1e-3) | np.isnan(lines[-1])
        if adds_up.all():
            values, names[axis] = np.delete(values, -1, axis), given[:-1]
            account.doubts.append(
                f"Skipped the last {noun}, {quoted(given[-1])}, which is the sum of the others; "
                "to keep it, rename it."
            )
        else:
            account.doubts.append(
                f"Kept the last {noun}, {quoted(given[-1])}, as it is not the sum of the others; "
                "if it is no part of the data, delete it."
            )
    return LabelledMatrix(values, *names)


def _note_repeats(matrix: LabelledMatrix, account: Account) -> None:
    for noun, names in (("row", matrix.row_names), ("column", matrix.column_names)):
        if repeated := [name for name, times in Counter(names or ()).items() if times > 1]:
            shown = listed(list(map(quoted, repeated)), 3)
            account.notes.append(f"Repeated {noun} names, kept as they are: {shown}.")
