"""From a table's body to numbers, by way of its decimal mark."""

import re
from collections import Counter
from collections.abc import Container, Iterator

import numpy as np

from .bulk import convert
from .cells import Kinds, Values
from .layout import Layout
from .log import ReadingLog, option, refusal
from .options import Options
from .table import Table

_FRACTION = re.compile(r"[-+\u2212]?(?:\d+[.,' \u00a0\u202f])*?\d*([.,])\d+(?:[eE][-+\u2212]?\d+)?")
_THOUSANDS = re.compile(r"[-+\u2212]?[1-9]\d?\d?([.,])\d{3}(?:\1\d{3})*")
_ENOUGH_EVIDENCE = 200  # cells


def read_grid(
    layout: Layout, among: Container[int], options: Options, kinds: Kinds, log: ReadingLog
) -> np.ndarray:
    """Convert every cell of the body. Names and other unreadable cells come out infinite.

    The columns `among` decide the decimal mark.
    """
    if layout.grid is not None:
        return layout.grid
    values = _values(layout.body, among, options, kinds, log)
    return convert(layout.body.rows, layout.width, values)


def read_column(
    layout: Layout, column: int, options: Options, kinds: Kinds, log: ReadingLog
) -> np.ndarray:
    """Convert one column of the body, to an array of shape (n, 1)."""
    if layout.grid is not None:
        return layout.grid[:, [column]]
    values = _values(layout.body, [column], options, kinds, log)
    return convert(layout.body.columns([column])[0], 1, values)


def _values(
    body: Table, among: Container[int], options: Options, kinds: Kinds, log: ReadingLog
) -> Values:
    mark = options.decimal or _decimal_mark(body, among, kinds)
    if mark == ",":
        log.notes.append("The decimal mark is a comma.")
    elif options.decimal is None and body.delimiter is not None:
        _doubt_points(body, among, log)
    return Values(kinds, mark, stated=options.decimal is not None)


def _marked_rows(body: Table, among: Container[int]) -> Iterator[tuple[int, dict[int, str]]]:
    """The rows that have a point or a comma, with their cells up to the last such one."""
    for i, row in enumerate(body.rows):
        last = max(row.rfind(","), row.rfind("."))
        if last >= 0:
            end = row.find("\n", last)
            cells = (row if end < 0 else row[:end]).split("\n")
            yield i, {j: cell.strip() for j, cell in enumerate(cells) if j in among}


def _doubt_points(body: Table, among: Container[int], log: ReadingLog) -> None:
    """Point out counts such as 98, 120 and 1.340, where every point could group thousands."""
    places: list[tuple[int, int]] = []
    for i, cells in _marked_rows(body, among):
        for j, cell in cells.items():
            if _THOUSANDS.fullmatch(cell):
                places.append((i, j))
            elif j and _FRACTION.fullmatch(cell):
                return
        if len(places) >= _ENOUGH_EVIDENCE:
            break
    if not places:
        return
    rows = {*range(min(len(body), 20)), *(i for i, _ in places)}
    whole = [
        cell
        for i in rows
        for j, cell in enumerate(body.cells(i))
        if (j or places[0][1] == 0) and j in among and cell.isdecimal()
    ]
    if whole and max(map(len, whole)) <= 3:
        log.doubt(
            f"Took the point in {body.place(*places[0])} as a decimal mark; if it separates "
            "thousands, give ",
            option("decimal", ","),
            ", and if not, ",
            option("decimal", "."),
            ".",
        )


def _decimal_mark(body: Table, among: Container[int], kinds: Kinds) -> str:
    """Find the mark from cells that can be read one way only."""
    semicolons = body.delimiter == ";"
    if not semicolons and not any("," in row for row in body.rows):
        return "."
    votes: Counter[str] = Counter()
    unsure: dict[str, tuple[int, int]] = {}
    for i, cells in _marked_rows(body, among):
        for j, cell in cells.items():
            if cell in kinds.missing:
                continue
            if grouped := _THOUSANDS.fullmatch(cell):
                unsure.setdefault(grouped[1], (i, j))
            elif fraction := _FRACTION.fullmatch(cell):
                # The first column may hold names such as 1.1, so it only breaks a tie.
                votes[fraction[1]] += 2**32 if j else 1
        if votes.total() >= _ENOUGH_EVIDENCE * 2**32:
            break
    if votes:
        return votes.most_common(1)[0][0]
    # Semicolons go with decimal commas, so among them it is 1.234 that has two readings.
    doubtful = "." if semicolons else ","
    if doubtful in unsure:
        raise refusal(
            f"{body.place(*unsure[doubtful])} could have a decimal mark or a thousands separator; "
            f"name the decimal mark with ",
            option("decimal", "."),
            " or ",
            option("decimal", ","),
        )
    return "," if "," in unsure else "."
