"""One sheet of a workbook, as a table of text that follows the same rules as a CSV file."""

import datetime
from collections.abc import Iterator
from itertools import islice
from typing import Any, BinaryIO

from . import limits
from .cells import Kind, Kinds
from .log import ReadingLog, listed, option, quoted, refusal
from .options import Options
from .source import reading
from .table import Table, join_cells, width
from .workbooks import MOST_ROWS, NO_RESULT, Sheet, open_workbook


def read_sheet(
    stream: BinaryIO, form: str, options: Options, kinds: Kinds, log: ReadingLog
) -> Table:
    """Read the sheet asked for, or else the only one that holds a table."""
    with open_workbook(stream, form) as sheets:
        name = _choose_sheet(sheets, options.sheet, kinds, log)
        rows = _read_rows(sheets[name], options)

    log.form = f"sheet {quoted(name)}"
    if options.skip:
        log.notes.append(f"Skipped rows up to {options.skip}.")
    while rows and not rows[-1]:
        rows.pop()
    columns = max(map(width, rows), default=0)
    limits.check_shape((sum(map(bool, rows)), columns))
    rows = [row and row + "\n" * (columns - width(row)) for row in rows]
    return Table(rows, list(range(options.skip + 1, options.skip + 1 + len(rows))), None)


def _cells(sheet: Sheet) -> Iterator[list[Any]]:
    with reading("workbook"):
        for number, row in enumerate(sheet.rows(), 1):
            if number > MOST_ROWS:
                raise ValueError(f"a sheet goes past the limit of {MOST_ROWS:,} rows")
            yield row


def _choose_sheet(
    sheets: dict[str, Sheet], wanted: str | None, kinds: Kinds, log: ReadingLog
) -> str:
    if not sheets:
        raise ValueError("the workbook has no sheet of cells")
    if wanted is None:
        tables = [name for name, sheet in sheets.items() if sheet.visible]
        if len(tables) > 1:
            filled = [name for name in tables if any(islice(_cells(sheets[name]), 1000))]
            tables = [name for name in filled if _has_table(sheets[name], kinds)] or filled
        if len(tables) != 1:
            names = listed(list(map(repr, tables or sheets)), 20)
            raise refusal(f"the workbook has the sheets {names}; choose one with ", option("sheet"))
        wanted = tables[0]
    elif wanted not in sheets:
        names = listed(list(map(repr, sheets)), 20)
        raise refusal(f"there is no sheet {wanted!r}; ", option("sheet"), f" can be {names}")
    if others := [quoted(name) for name in sheets if name != wanted]:
        log.notes.append(f"Other sheets, not read: {listed(others)}.")
    return wanted


def _has_table(sheet: Sheet, kinds: Kinds) -> bool:
    """Whether at least two of a sheet's first rows hold values, unlike a sheet of notes."""

    def is_value(cell: Any) -> bool:
        return cell is NO_RESULT or kinds[_text(cell, ".")] in (Kind.NUMBER, Kind.WORD)

    with_values = (row for row in islice(_cells(sheet), 1000) if any(map(is_value, row)))
    return len(list(islice(with_values, 2))) == 2


def _read_rows(sheet: Sheet, options: Options) -> list[str]:
    rows, stored, size = [], 0, 0
    mark = options.decimal or "."
    for number, row in islice(enumerate(_cells(sheet), 1), min(options.skip, MOST_ROWS), None):
        stored += len(row)
        limits.check_shape((number, len(row)), stored)
        if NO_RESULT in row:
            raise ValueError(
                f"row {number}, column {row.index(NO_RESULT) + 1} has a formula with no saved "
                "result; open the workbook in a spreadsheet program and save it again"
            )
        rows.append(join_cells(_text(cell, mark) for cell in row).rstrip())
        size += len(rows[-1])  # A text that is stored once can fill any number of cells.
        limits.check_bytes(size)
    return rows


def _text(value: object, mark: str) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text if mark == "." else text.replace(".", ",")
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)
