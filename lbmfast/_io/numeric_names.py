"""Telling numbers that are names, such as years and IDs, from numbers that are data.

Names are taken only on evidence that data would hardly give. Where the evidence is strong
but data could give it too, the file is refused as ambiguous.
"""

import re

import numpy as np

from .account import Account, option, quoted
from .table import Table

_IDENTIFIER = re.compile(
    r"(?i:(.*[\W_])?(id|identifier)|id[\W_].*|#|no\.|nr\.?|index|row[\W_]?names?|names?"
    r"|unnamed: 0|(sample|site|plot|subject|patient|gene|user|taxon|otu)id)|.*[a-z]I[Dd]"
)
_UNIT_OF_STUDY = re.compile(
    r"(?i)(row|code|key|label|no|number|sample|site|plot|station|subject|patient|participant"
    r"|respondent|case|record|item|user|gene|otu|taxon|taxa|species|country|year|date)s?"
    r"([\W_]?(no\.?|nr\.?|number|code|name))?"
)


def _whole(numbers: np.ndarray) -> bool:
    return bool(np.isfinite(numbers).all() and (numbers == np.round(numbers)).all())


def _distinct(numbers: np.ndarray) -> bool:
    return np.unique(numbers).size == numbers.size


def _rising(numbers: np.ndarray) -> bool:
    return bool(np.isfinite(numbers).all() and (np.diff(numbers) > 0).all())


def _consecutive(numbers: np.ndarray) -> bool:
    return _whole(numbers) and bool((np.diff(numbers) == 1).all())


def is_serial(numbers: np.ndarray) -> bool:
    """Whether these could be serial numbers: whole, and all different."""
    return _whole(numbers) and _distinct(numbers)


def _largest(cells: np.ndarray) -> float:
    return float(np.max(np.abs(cells), where=np.isfinite(cells), initial=0))


def first_row_is_header(body: Table, grid: np.ndarray, account: Account) -> bool:
    """Whether a first row of numbers names the columns."""
    used = [j for j in range(grid.shape[1]) if not np.isnan(grid[:100, j]).all()]
    if len(body) < 2 or len(used) < 2:
        return False
    corner, below = body.cells(0)[used[0]], grid[1:, used[0]]
    named = np.isinf(below).mean() > 0.5
    columns = [j for j in used[1:] if not np.isinf(grid[1:100, j]).all()]
    if not columns:
        return False
    row, rest = grid[0, columns], grid[1:100, columns]
    if np.isnan(row).any():
        return False

    if not corner:
        if named:
            return all(body.columns([used[0]])[0][1:])
        names = row[np.isfinite(row)]
        if len(below) > 1 and is_serial(below) and (is_serial(names) or _rising(names)):
            return len(names) > 1 or _consecutive(below)
    elif np.isinf(grid[0, used[0]]):
        label = corner.lstrip("#")
        is_title = _IDENTIFIER.fullmatch(label) or _UNIT_OF_STUDY.fullmatch(label)
        # A word that recurs, such as "case" among "case" and "control", is a row's name.
        if is_title and corner not in body.columns([used[0]])[0][1:]:
            if named and not _distinct(row):
                _doubt_header(body, account)
            return True
    if np.isfinite(grid[0, used[0]]) and not named:
        row, rest = grid[0, [used[0], *columns]], grid[1:100, [used[0], *columns]]
    return _stands_out(row, rest, body, account)


def _doubt_header(body: Table, account: Account) -> None:
    account.doubts.append(
        f"Took the numbers on {body.line(0)} ({quoted(body.rows[0])}) as column names; "
        f"if they are data, give {option('header', False)}."
    )


def _stands_out(row: np.ndarray, rest: np.ndarray, body: Table, account: Account) -> bool:
    """Judge a first row by its numbers alone."""
    if row.size < 2 or not np.isfinite(row).all():
        return False
    alone = not any(_rising(other) for other in rest[:10])
    other_kind = not _whole(rest[np.isfinite(rest)]) or _largest(rest) <= 1
    years = _whole(row) and row.min() >= 1800 and row.max() <= 2100 and _largest(rest) < 1000
    counts = _consecutive(row) and (
        (row.size >= 5 and alone) or (row.size >= 3 and row[0] in (0, 1) and other_kind)
    )
    if years or counts:
        _doubt_header(body, account)
        return True
    far_above = _whole(row) and len(rest) >= 3 and row.min() > 10 * max(_largest(rest), 1)
    if (far_above and row.size >= 3) or (_rising(row) and row.size >= 8 and alone):
        raise ValueError(
            f"{body.line(0)} ({quoted(body.rows[0])}) could be column names or data; "
            f"give {option('header', True)} or {option('header', False)}"
        )
    if _whole(row) and _rising(row) and row.size >= 3 and alone and len(rest) >= 3:
        account.doubts.append(
            f"Took the rising numbers on {body.line(0)} as data; "
            f"if they are column names, give {option('header', True)}."
        )
    return False


def is_labelled_as_names(title: str, numbers: np.ndarray) -> bool:
    """Whether the header says that a leading column of numbers identifies the rows."""
    if _IDENTIFIER.fullmatch(title):
        # IDs may repeat, but a table of word counts can have a column for the word "name".
        known = numbers[np.isfinite(numbers)]
        return np.unique(known).size > known.size / 2 or known.min(initial=np.inf) > 1
    return not title or (bool(_UNIT_OF_STUDY.fullmatch(title)) and is_serial(numbers))


def sounds_like_names(title: str) -> bool:
    """Whether a column's title suggests that it describes the rows and measures nothing."""
    return bool(_IDENTIFIER.fullmatch(title) or _UNIT_OF_STUDY.fullmatch(title))


def is_identifier(title: str, numbers: np.ndarray) -> bool:
    """Whether a column of numbers, wherever it stands, is called an ID and could be one."""
    return bool(_IDENTIFIER.fullmatch(title)) and "id" in title.lower() and is_serial(numbers)


def column_is_serial(
    numbers: np.ndarray, rest: np.ndarray, names: int, where: str, account: Account
) -> bool:
    """Judge by its numbers alone the column between `names` name columns and the `rest`."""
    if numbers.size < 5 or not rest.size or not is_serial(numbers):
        return False
    if any(_rising(other) for other in rest.T[:10]):
        return False
    if _consecutive(numbers):
        account.doubts.append(
            f"Took {where}, which counts up in ones, as row names; "
            f"if it is data, give {option('name_columns', names)}."
        )
        return True
    if names:
        return False
    similar = _rising(numbers) or numbers.max() < 10 * numbers.min()
    if similar and numbers.min() > 10 * max(_largest(rest), 1):
        raise ValueError(
            f"{where} could be row IDs or data; "
            f"give {option('name_columns', 1)} or {option('name_columns', 0)}"
        )
    if _rising(numbers) and numbers.size >= 8:
        account.doubts.append(
            f"Took {where} as data; "
            f"if its rising numbers are row IDs, give {option('name_columns', 1)}."
        )
    return False
