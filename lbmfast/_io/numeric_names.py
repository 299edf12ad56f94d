"""Telling numbers that are names, such as years and IDs, from numbers that are data.

Names are taken only on evidence that data would hardly give. Where the evidence is strong
but data could give it too, the file is refused as ambiguous.
"""

import re

import numpy as np

from .layout import TableLayout
from .log import ReadingLog, option, refusal
from .options import ReadOptions
from .table import FileTable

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
# Titles that as often stand over a count or a measurement. NO is nitric oxide.
_ALSO_MEASURED = re.compile(r"NO|(?i:number|species|(case|record|item|user|patient|site|year)s)")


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


def first_row_is_header(body: FileTable, grid: np.ndarray, log: ReadingLog) -> bool:
    """Whether a first row of numbers names the columns."""
    used = np.flatnonzero(~np.isnan(grid[:100]).all(axis=0)).tolist()
    if len(body) < 2 or len(used) < 2:
        return False
    corner, below = body.row(0)[used[0]], grid[1:, used[0]]
    named = np.isinf(below).mean() > 0.5
    is_text = np.isinf(grid[1:100]).all(axis=0)
    columns = [j for j in used[1:] if not is_text[j]]
    if not columns:
        return False
    row, rest = grid[0, columns], grid[1:100, columns]
    if np.isnan(row).any():
        return False

    if not corner:
        if named:
            return all(body.texts(used[0])[1:])
        names = row[np.isfinite(row)]
        if len(below) > 1 and is_serial(below) and (is_serial(names) or _rising(names)):
            return len(names) > 1 or _consecutive(below)
    elif np.isinf(grid[0, used[0]]):
        label = corner.lstrip("#")
        is_title = _IDENTIFIER.fullmatch(label) or _UNIT_OF_STUDY.fullmatch(label)
        if named and _ALSO_A_ROW.fullmatch(label):
            is_title = None
        # A word that recurs, such as "case" among "case" and "control", is a row's name.
        if is_title and corner not in body.texts(used[0])[1:]:
            if named and not _distinct(row):
                _doubt_header(body, log)
            return True
    if np.isfinite(grid[0, used[0]]) and not named:
        row, rest = grid[0, [used[0], *columns]], grid[1:100, [used[0], *columns]]
    return _stands_out(row, rest, body, log)


def _doubt_header(body: FileTable, log: ReadingLog) -> None:
    took = f"Took the numbers on {body.excerpts([0])} as column names"
    log.doubt(f"{took}; if they are data, give ", option("header", False), ".")


def _stands_out(row: np.ndarray, rest: np.ndarray, body: FileTable, log: ReadingLog) -> bool:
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
        either = option("header", True), " or ", option("header", False)
        raise refusal(f"{body.excerpts([0])} could be column names or data; give ", *either)
    if _whole(row) and _rising(row) and row.size >= 3 and alone and len(rest) >= 3:
        took = f"Took the rising numbers on {body.line(0)} as data"
        log.doubt(f"{took}; if they are column names, give ", option("header", True), ".")
    return False


def is_labelled_as_names(title: str, numbers: np.ndarray, names: int) -> bool:
    """Whether a title says that the numbers after `names` columns of names identify the rows."""
    known = numbers[np.isfinite(numbers)]  # Some names may be text, or absent.
    if _IDENTIFIER.fullmatch(title):
        # IDs may repeat, but a table of word counts can have a column for the word "name".
        return np.unique(known).size > known.size / 2 or known.min(initial=np.inf) > 1
    if _ALSO_MEASURED.fullmatch(title) and (names or title == "NO"):
        return _consecutive(numbers)
    is_unit = bool(_UNIT_OF_STUDY.fullmatch(title))
    return is_unit and known.size > numbers.size / 2 and is_serial(known)


def doubt_numeric_names(
    title: str, numbers: np.ndarray, names: int, where: str, log: ReadingLog
) -> None:
    """Point out numbers taken as names for their title alone, where it could stand over data."""
    is_weak = _ALSO_MEASURED.fullmatch(title) or (names and not _IDENTIFIER.fullmatch(title))
    if is_weak and not _consecutive(numbers):
        keep = option("name_columns", names)
        log.doubt(f"Took {where} as row names, for its title; if it is data, give ", keep, ".")


def is_identifier(title: str, numbers: np.ndarray) -> bool:
    """Whether a column of numbers, wherever it stands, is called an ID and could be one."""
    return "id" in title.lower() and bool(_IDENTIFIER.fullmatch(title)) and is_serial(numbers)


def numbers_name_rows(
    layout: TableLayout,
    grid: np.ndarray,
    columns: list[int],
    names: int,
    options: ReadOptions,
    log: ReadingLog,
) -> bool:
    """Judge by its numbers the first of these columns, which follow `names` columns of names."""
    numbers, rest, where = grid[:, columns[0]], grid[:, columns[1:51]], layout.named(columns[:1])
    as_data, as_names = option("name_columns", names), option("name_columns", names + 1)
    stands_out = numbers.size >= 5 and is_serial(numbers) and not any(map(_rising, rest.T[:10]))
    if stands_out and _consecutive(numbers):
        took = f"Took {where}, which counts up in ones, as row names"
        log.doubt(f"{took}; if it is data, give ", as_data, ".")
        return True
    if options.kinds is not None:  # Variables may be as unlike as they please.
        return False
    are_alike = stands_out and (_rising(numbers) or numbers.max() < 10 * numbers.min())
    if are_alike and not names and numbers.min() > 10 * max(_largest(grid[:, columns[1:]]), 1):
        raise refusal(f"{where} could be row IDs or data; give ", as_names, " or ", as_data)
    titles = [layout.titles[j] for j in columns[:51]]
    is_rising = stands_out and numbers.size >= 8 and _rising(numbers)
    is_titled = _IDENTIFIER.fullmatch(titles[0]) or _UNIT_OF_STUDY.fullmatch(titles[0])
    if (is_titled and titles[0] != "NO") or (
        not names and (is_rising or _is_unlike(numbers, rest[:1000], titles))
    ):
        log.doubt(f"Took {where} as data; if it names the rows, give ", as_names, ".")
    return False


def _is_unlike(numbers: np.ndarray, rest: np.ndarray, titles: list[str]) -> bool:
    """Whether a column could be IDs, and differs from the `rest` by its numbers or its title."""
    known = numbers[np.isfinite(numbers)]
    if known.size < 3 or rest.shape[1] < 2 or known.min() < 0 or not is_serial(known):
        return False
    stems = [re.sub(r"\d+", "0", title) for title in titles]
    return (
        (len(set(stems[1:])) == 1 and stems[0] != stems[1])
        or not _whole(rest[np.isfinite(rest)])
        or known.max() > 100 * max(_largest(rest), 1)
        or (known.size >= 20 and not any(_distinct(other) for other in rest.T))
    )
