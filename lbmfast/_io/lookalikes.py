"""Noticing that a table, read as a matrix, is more likely a list of that matrix's cells."""

import re

import numpy as np

from .layout import Layout
from .log import ReadingLog, option

KEY_TITLE = re.compile(
    r"(?i)#?\s*(source|target|from|to|src|dst|row|col(umn)?|[ijuv]|node|user|item|movie|product"
    r"|customer|doc(ument)?|term|word)[\W_]?(node)?(id|name|[12ab])?"
)
_VALUE_TITLE = re.compile(r"(?i)val(ue)?|count|weight|freq|rating|abundance")
_MOST_COLUMNS = 6


def doubt_if_long(
    layout: Layout, grid: np.ndarray, names: list[int], kept: list[int], log: ReadingLog
) -> None:
    """Record a doubt if these columns of names and of values look like pairs or triplets."""
    used = sorted(names + kept)
    if not 2 <= len(used) <= _MOST_COLUMNS + 1:
        return
    titles, keys = layout.titles, [_codes(layout, grid, j, j in names) for j in used[:3]]
    # A data frame's index may come first: names that are whole numbers, and all different.
    is_index = used[0] in names and np.isfinite(grid[:, used[0]]).all() and not _repeats(keys[0])
    if is_index and len(used) > 2:
        used, keys = used[1:], keys[1:]
    titled = all(KEY_TITLE.fullmatch(titles[j]) for j in used[:2])
    valued = len(used) == 3 and (used[1] in names or _VALUE_TITLE.fullmatch(titles[used[2]]))
    if not (titled or valued or _are_pairs(keys[0], keys[1], grid[:, used], used[1] in names)):
        return
    what = "row, column pairs" if len(used) == 2 else "row, column, value triplets"
    choose = [", and choose those three with ", option("columns")] if len(used) > 3 else []
    log.doubt(f"If these are {what}, give ", option("long", True), *choose, ".")


def _codes(layout: Layout, grid: np.ndarray, column: int, is_names: bool) -> np.ndarray | None:
    """Number a column's different cells, if they could be names or indices."""
    cells = grid[:, column]
    if is_names:
        cells = np.array(layout.body.columns([column])[0], object)
    elif not ((cells >= 0) & (cells == np.round(cells))).all():
        return None
    return np.unique(cells, return_inverse=True)[1]


def _repeats(codes: np.ndarray | None) -> bool:
    return codes is not None and codes.max() + 1 < len(codes)


def _are_pairs(
    rows: np.ndarray | None, columns: np.ndarray | None, grid: np.ndarray, are_names: bool
) -> bool:
    """Whether the first two columns of `grid`, which these number, could be the places of cells."""
    if rows is None or columns is None or len(rows) < 3:
        return False
    distinct = np.unique(rows * len(rows) + columns).size / len(rows)
    if grid.shape[1] <= 3:
        is_named = not np.isfinite(grid[:, 0]).all()  # as a narrow matrix is, once for each row
        return distinct > 0.5 and (_repeats(rows) or (_repeats(columns) and not is_named))
    if distinct < 0.9 or not (_repeats(rows) and _repeats(columns)) or len(rows) < 6:
        return False
    # A matrix of counts has distinct pairs too, but its other columns are like the first two.
    sizes = np.max(np.abs(grid), axis=0, where=np.isfinite(grid), initial=1)
    unlike = (sizes[2:] > 100 * sizes[:2].max()) | (sizes[2:] < sizes[:2].min() / 4)
    fractions = np.isfinite(grid[:, 2:]) & (grid[:, 2:] != np.round(grid[:, 2:]))
    return are_names or bool(unlike.any() or fractions.any())
