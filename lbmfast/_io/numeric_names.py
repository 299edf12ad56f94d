"""Telling numbers that are names, such as years and IDs, from numbers that are data.

Names are taken only on evidence that data would hardly give. Where the evidence is strong
but data could give it too, the file is refused as ambiguous.
"""

import re

import numpy as np

from .log import ReadingLog, option, quoted, refusal
from .table import Table

_IDENTIFIER = re.compile(
    r"(?i:(.*[\W_])?(id|identifier)|id[\W_].*|#|no\.|nr\.?|index|row[\W_]?names?|names?"
    r"|unnamed: 0|(sample|site|plot|subject|patient|gene|user|taxon|tax|otu|probe)id"
    r"|entrez[\W_]?(gene)?(id)?)|.*[a-z]I[Dd]"
)
_UNIT_OF_STUDY = re.compile(
    r"(?i)(row|code|key|label|no|number|sample|site|plot|station|subject|patient|participant"
    r"|respondent|case|record|item|user|gene|otu|taxon|taxa|species|country|year|date|probe"
    r"|probeset|clone|accession|barcode)s?"
    r"([\W_]?(no\.?|nr\.?|number|code|name))?"
)
# Titles that also name things measured, so that one row among others may be called by them.
_ALSO_A_ROW = re.compile(r"(?i)(probe|probeset|clone|accession|barcode|entrez)s?")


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


def first_row_is_header(body: Table, grid: np.ndarray, log: ReadingLog) -> bool:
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
        if named and _ALSO_A_ROW.fullmatch(label):
            is_title = None
        # A word that recurs, such as "case" among "case" and "control", is a row's name.
        if is_title and corner not in body.columns([used[0]])[0][1:]:
            if named and not _distinct(row):
                _doubt_header(body, log)
            return True
    if np.isfinite(grid[0, used[0]]) and not named:
        row, rest = grid[0, [used[0], *columns]], grid[1:100, [used[0], *columns]]
    return _stands_out(row, rest, body, log)


def _doubt_header(body: Table, log: ReadingLog) -> None:
    log.doubt(
        f"Took the numbers on {body.line(0)} ({quoted(body.rows[0])}) as column names; "
        f"if they are data, give ",
        option("header", False),
        ".",
    )


def _stands_out(row: np.ndarray, rest: np.ndarray, body: Table, log: ReadingLog) -> bool:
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
        _doubt_header(body, log)
        return True
    far_above = _whole(row) and len(rest) >= 3 and row.min() > 10 * max(_largest(rest), 1)
    if (far_above and row.size >= 3) or (_rising(row) and row.size >= 8 and alone):
        raise refusal(
            f"{body.line(0)} ({quoted(body.rows[0])}) could be column names or data; give ",
            option("header", True),
            " or ",
            option("header", False),
        )
    if _whole(row) and _rising(row) and row.size >= 3 and alone and len(rest) >= 3:
        log.doubt(
            f"Took the rising numbers on {body.line(0)} as data; if they are column names, give ",
            option("header", True),
            ".",
        )
    return False


def is_labelled_as_names(title: str, numbers: np.ndarray) -> bool:
    """Whether the header says that a leading column of numbers identifies the rows."""
    known = numbers[np.isfinite(numbers)]  # Some names may be text, or absent.
    if _IDENTIFIER.fullmatch(title):
        # IDs may repeat, but a table of word counts can have a column for the word "name".
        return np.unique(known).size > known.size / 2 or known.min(initial=np.inf) > 1
    is_mostly_serial = known.size > numbers.size / 2 and is_serial(known)
    return not title or (bool(_UNIT_OF_STUDY.fullmatch(title)) and is_mostly_serial)


def sounds_like_names(title: str) -> bool:
    """Whether a column's title suggests that it describes the rows and measures nothing."""
    return bool(_IDENTIFIER.fullmatch(title) or _UNIT_OF_STUDY.fullmatch(title))


def is_identifier(title: str, numbers: np.ndarray) -> bool:
    """Whether a column of numbers, wherever it stands, is called an ID and could be one."""
    return bool(_IDENTIFIER.fullmatch(title)) and "id" in title.lower() and is_serial(numbers)


def column_is_serial(
    numbers: np.ndarray, rest: np.ndarray, names: int, where: str, log: ReadingLog
) -> bool:
    """Judge by its numbers alone the column between `names` name columns and the `rest`."""
    if numbers.size < 5 or not rest.size or not is_serial(numbers):
        return False
    if any(_rising(other) for other in rest.T[:10]):
        return False
    if _consecutive(numbers):
        log.doubt(
            f"Took {where}, which counts up in ones, as row names; if it is data, give ",
            option("name_columns", names),
            ".",
        )
        return True
    if names:
        return False
    similar = _rising(numbers) or numbers.max() < 10 * numbers.min()
    if similar and numbers.min() > 10 * max(_largest(rest), 1):
        raise refusal(
            f"{where} could be row IDs or data; give ",
            option("name_columns", 1),
            " or ",
            option("name_columns", 0),
        )
    if _rising(numbers) and numbers.size >= 8:
        log.doubt(
            f"Took {where} as data; if its rising numbers are row IDs, give ",
            option("name_columns", 1),
            ".",
        )
    return False


def is_unlike_the_rest(numbers: np.ndarray, rest: np.ndarray, titles: list[str]) -> bool:
    """Whether a column could be IDs, and differs from the `rest` by its numbers or its title.

    `titles` are its own and theirs.
    """
    known, rest = numbers[np.isfinite(numbers)], rest[:1000, :50]
    if known.size < 3 or rest.shape[1] < 2 or known.min() < 0 or not is_serial(known):
        return False
    stems = [re.sub(r"\d+", "0", title) for title in titles]
    return (
        (len(set(stems[1:])) == 1 and stems[0] != stems[1])
        or not _whole(rest[np.isfinite(rest)])
        or known.max() > 100 * max(_largest(rest), 1)
        or (known.size >= 20 and not any(_distinct(other) for other in rest.T))
    )
