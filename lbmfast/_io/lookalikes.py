"""Noticing that a table, read as a matrix, is more likely a list of that matrix's cells."""

import re
import unicodedata
from itertools import combinations

import numpy as np

from .._runtime.messages import Part
from .layout import TableLayout
from .log import ReadingLog, option
from .remedies import NETWORK_ADVICE

KEY_TITLE = re.compile(
    r"(?i)#?\s*(source|target|from|to|src|dst|row|col(umn)?|[ijuv]|node|user|item|movie|product"
    r"|customer|doc(ument)?|term|word)[\W_]?(node)?(id|name|[12ab])?"
)
VALUE_TITLE = re.compile(r"(?i)val(ue)?|count|weight|freq|rating|abundance")
_MOST_COLUMNS = 10
_PROBED_ROWS = 5000


def doubt_if_long(
    layout: TableLayout, grid: np.ndarray, names: list[int], kept: list[int], log: ReadingLog
) -> None:
    """Record a doubt if these columns of names and of values look like pairs or triplets."""
    used = sorted(names + kept)
    if not 2 <= len(used) <= _MOST_COLUMNS:
        return
    grid, body, titles = grid[:_PROBED_ROWS], layout.body[:_PROBED_ROWS], layout.titles
    # A column that could name rows or columns is kept as the number of each cell's name.
    keys = {
        j: np.unique(body.texts(j) if j in names else grid[:, j], return_inverse=True)[1]
        for j in used
        if j in names or ((grid[:, j] >= 0) & (grid[:, j] == np.round(grid[:, j]))).all()
    }
    # A data frame's index may come first. Its names are numbers, and all different.
    is_index = used[0] in names and np.isfinite(grid[:, used[0]]).all()
    if is_index and len(used) > 2 and not _repeats(keys[used[0]]):
        used = used[1:]
    pair = used[:2]
    if not (
        all(KEY_TITLE.fullmatch(titles[j]) for j in pair)
        or (len(used) == 3 and (used[1] in names or VALUE_TITLE.fullmatch(titles[used[2]])))
        or (keys.keys() >= {*pair} and _lead_cells(keys, used, grid, used[1] in names))
    ):
        pair = next(([i, j] for i, j in combinations(keys, 2) if _never_meet(keys[i], keys[j])), [])
    if pair:
        what = "row, column pairs" if len(used) == 2 else "row, column, value triplets"
        choose: list[Part] = [f", and choose {layout.named(pair)} and the values with "]
        choose = [*choose, option("columns")] if used != pair + used[2:3] else []
        ends = [set(body.texts(j)) for j in pair]
        edges = ["; ", NETWORK_ADVICE] if share_names(*ends) else []
        log.doubt(f"If these are {what}, give ", option("long", True), *choose, *edges, ".")


def doubt_near_twins(names: list[str], log: ReadingLog) -> None:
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


def share_names(first: set[str], second: set[str]) -> bool:
    """Whether two columns have enough names in common to be the ends of a network's edges."""
    return len(first & second) > min(len(first), len(second)) / 4


def _repeats(key: np.ndarray) -> bool:
    return bool(key.max() + 1 < len(key))


def _distinct_share(rows: np.ndarray, columns: np.ndarray) -> float:
    return np.unique(rows * len(rows) + columns).size / len(rows)


def _never_meet(rows: np.ndarray, columns: np.ndarray) -> bool:
    """Whether no pair repeats, though ten or more would if the two columns were unrelated data."""
    chance = np.prod([np.square(np.bincount(key) / len(key)).sum() for key in (rows, columns)])
    is_crossed = _repeats(rows) and _repeats(columns)
    return is_crossed and chance * len(rows) ** 2 / 2 >= 10 and _distinct_share(rows, columns) == 1


def _lead_cells(
    keys: dict[int, np.ndarray], used: list[int], grid: np.ndarray, are_names: bool
) -> bool:
    """Whether the first two of the columns `used` could give the places of cells."""
    rows, columns, grid = keys[used[0]], keys[used[1]], grid[:, used]
    distinct = _distinct_share(rows, columns)
    if len(used) <= 3:
        is_named = not np.isfinite(grid[:, 0]).all()  # A narrow matrix names each row once.
        repeats = _repeats(rows) or (_repeats(columns) and not is_named)
        return len(rows) >= 3 and distinct > 0.5 and repeats
    if distinct < 0.9 or not (_repeats(rows) and _repeats(columns)) or len(rows) < 6:
        return False
    # A matrix of counts has distinct pairs too, but its other columns are like the first two.
    sizes = np.max(np.abs(grid), axis=0, where=np.isfinite(grid), initial=1)
    unlike = (sizes[2:] > 100 * sizes[:2].max()) | (sizes[2:] < sizes[:2].min() / 4)
    fractions = np.isfinite(grid[:, 2:]) & (grid[:, 2:] != np.round(grid[:, 2:]))
    return len(used) <= 7 and (are_names or bool(unlike.any() or fractions.any()))
