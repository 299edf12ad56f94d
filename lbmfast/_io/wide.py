"""A table with one row for each row of the matrix."""

import re
from collections import Counter

import numpy as np

from .._data.labelled import LabelledMatrix
from .cells import Kinds
from .choice import choose_columns
from .grid import read_grid
from .layout import Layout
from .log import ReadingLog, listed, numbered, quoted
from .lookalikes import doubt_if_long
from .numeric_names import first_row_is_header
from .options import Options
from .remedies import check_cells
from .roles import assign_roles

_TOTAL = re.compile(r"(?i)((grand|row|column|col)[\W_]?)?(totals?|sums?|summe|gesamt|all)\W?")
_MOVED_AT_ONCE = 2**15  # cells


def read_wide(layout: Layout, options: Options, kinds: Kinds, log: ReadingLog) -> LabelledMatrix:
    """Read the body as a dense matrix."""
    if layout.header is None and options.header is None:
        grid = read_grid(layout, range(layout.width), options, kinds, log)
        if first_row_is_header(layout.body, grid, log):
            layout, grid = layout.with_first_row_as_header(), grid[1:]
        choice = choose_columns(layout, options, log)
    else:
        choice = choose_columns(layout, options, log)
        wanted = choice.among(range(len(layout.annotation_columns), layout.width))
        grid = read_grid(layout, set(wanted), options, kinds, log)

    present = layout.filled_columns(_void_rows(grid.T), log)
    names, kept = assign_roles(layout, grid, present, choice, options, kinds, log)
    if options.name_columns != 0 and not layout.name_columns:
        doubt_if_long(layout, grid, names, kept, log)
    values = _take_columns(grid, kept)
    check_cells(layout, values, kept, len(names), options, kinds)

    parts, titles = zip(*layout.body.columns(names), strict=True), layout.titles
    row_names = tuple(" / ".join(filter(None, part)) for part in parts) if names else None
    column_names = None if layout.header is None else tuple(titles[j] for j in kept)
    matrix = _drop_totals(LabelledMatrix(values, row_names, column_names), options, log)

    header = "none" if layout.header is None else layout.header.line(0)
    log.notes.insert(
        0, f"Row names: {layout.named(names) if names else 'none'}. Column names: {header}."
    )
    _note_repeats(matrix, log)
    if len(kept) > 2 and layout.grid is None:
        _doubt_headings(layout, _void_rows(values), len(names), log)
    return matrix


def _doubt_headings(layout: Layout, void: list[int], names: int, log: ReadingLog) -> None:
    body = layout.body
    if lone := [body.lines[i] for i in void if not any(body.cells(i)[names:])]:
        log.doubt(
            f"Kept as missing, having a name but only empty cells: {numbered(body.unit, lone)}; "
            "if such a row is a heading or a note, delete it."
        )


def _take_columns(grid: np.ndarray, columns: list[int]) -> np.ndarray:
    """Return these columns. If they are nearly all, they overwrite `grid`, to spare a copy."""
    rows, width = grid.shape
    if len(columns) < 0.9 * width or columns != sorted(columns):
        return grid.take(columns, axis=1)
    if len(columns) == width:
        return grid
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


def _drop_totals(matrix: LabelledMatrix, options: Options, log: ReadingLog) -> LabelledMatrix:
    """Drop a last row or column that is called a total and is the sum of the others."""
    values, names = matrix.values, [matrix.row_names, matrix.column_names]
    for axis, noun in enumerate(("row", "column")):
        given = names[axis]
        if given is None or len(given) < 2 or not _TOTAL.fullmatch(given[-1]):
            continue
        if noun == "column" and options.columns:
            continue
        lines = np.moveaxis(values, axis, 0)
        with np.errstate(over="ignore", invalid="ignore"):
            sums = np.nansum(lines[:-1], axis=0)
            adds_up = np.isclose(lines[-1], sums, rtol=1e-3) | np.isnan(lines[-1])
        if adds_up.all():
            values, names[axis] = np.delete(values, -1, axis), given[:-1]
            log.doubt(
                f"Skipped the last {noun}, {quoted(given[-1])}, which is the sum of the others; "
                "to keep it, rename it."
            )
        else:
            log.doubt(
                f"Kept the last {noun}, {quoted(given[-1])}, as it is not the sum of the others; "
                "if it is no part of the data, delete it."
            )
    return LabelledMatrix(values, *names)


def _note_repeats(matrix: LabelledMatrix, log: ReadingLog) -> None:
    for noun, names in (("row", matrix.row_names), ("column", matrix.column_names)):
        if repeated := [name for name, times in Counter(names or ()).items() if times > 1]:
            shown = listed(list(map(quoted, repeated)), 3)
            log.notes.append(f"Repeated {noun} names, kept as they are: {shown}.")
