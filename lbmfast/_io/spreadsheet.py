"""Excel workbooks, by way of openpyxl."""

import datetime
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any, BinaryIO

from .._runtime.extras import needing
from . import limits
from .account import Account, listed, option, quoted
from .cells import Kind, Kinds
from .options import Options
from .source import reading
from .table import Table, join_cells, width

_EXCEL_ROWS = 2**20


def read_sheet(stream: BinaryIO, options: Options, kinds: Kinds, account: Account) -> Table:
    """Read one sheet as a table of text, so that it follows the same rules as a CSV file."""
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        with closing(_open(stream, results=False)) as workbook:
            sheet = _choose_sheet(workbook, options.sheet, kinds, account)
            rows, formulas = _read_rows(sheet, options)
        if formulas:
            with closing(_open(stream, results=True)) as workbook:
                rows, _ = _read_rows(workbook[sheet.title], options, formulas)

    account.form = f"sheet {quoted(sheet.title)}"
    if options.skip:
        account.notes.append(f"Skipped rows up to {options.skip}.")
    while rows and not rows[-1]:
        rows.pop()
    columns = max(map(width, rows), default=0)
    limits.check_shape((sum(map(bool, rows)), columns))
    rows = [row and row + "\n" * (columns - width(row)) for row in rows]
    return Table(rows, list(range(options.skip + 1, options.skip + 1 + len(rows))), None)


def _open(stream: BinaryIO, *, results: bool) -> Any:
    with needing("openpyxl", "an .xlsx file"):
        import openpyxl
    with reading("workbook"):
        return openpyxl.load_workbook(stream, read_only=True, data_only=results, keep_links=False)


def _cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
    # Many programs declare wrong dimensions, which would cut the sheet short or pad it out.
    sheet.reset_dimensions()
    with reading("workbook"):
        for number, row in enumerate(sheet.iter_rows(), 1):
            if number > _EXCEL_ROWS:
                raise ValueError(f"a sheet goes past the limit of {_EXCEL_ROWS:,} rows")
            yield row


def _choose_sheet(workbook: Any, wanted: str | None, kinds: Kinds, account: Account) -> Any:
    sheets = {sheet.title: sheet for sheet in workbook.worksheets}
    if not sheets:
        raise ValueError("the workbook has no sheet of cells")
    if wanted is None:
        visible = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
        tables = [name for name in visible if _has_table(sheets[name], kinds)] or visible
        if len(tables) != 1:
            raise ValueError(
                f"the workbook has the sheets {listed(list(map(repr, tables or sheets)), 20)}; "
                f"choose one with {option('sheet')}"
            )
        wanted = tables[0]
    elif wanted not in sheets:
        raise ValueError(
            f"there is no sheet {wanted!r}; "
            f"{option('sheet')} can be {listed(list(map(repr, sheets)), 20)}"
        )
    if others := [quoted(name) for name in sheets if name != wanted]:
        account.notes.append(f"Other sheets, not read: {listed(others)}.")
    return sheets[wanted]


def _has_table(sheet: Any, kinds: Kinds) -> bool:
    """Whether at least two of a sheet's first rows hold values, unlike a sheet of notes."""

    def is_value(cell: Any) -> bool:
        return cell.data_type == "f" or kinds[_text(cell.value, ".")] in (Kind.NUMBER, Kind.WORD)

    with_values = (row for row in islice(_cells(sheet), 1000) if any(map(is_value, row)))
    return len(list(islice(with_values, 2))) == 2


def _read_rows(
    sheet: Any, options: Options, expected: dict[int, list[int]] | None = None
) -> tuple[list[str], dict[int, list[int]]]:
    """Return the rows and the places of formulas. Those in `expected` must have a result."""
    rows, formulas, stored = [], {}, 0
    mark = options.decimal or "."
    for i, row in enumerate(islice(_cells(sheet), min(options.skip, _EXCEL_ROWS), None)):
        stored += len(row)
        limits.check_shape((i + 1, len(row)), stored)
        if found := [j for j, cell in enumerate(row) if cell.data_type == "f"]:
            formulas[i] = found
        for j in (expected or {}).get(i, ()):
            if row[j].value is None and row[j].data_type == "n":
                raise ValueError(
                    f"cell {row[j].coordinate} has a formula with no saved result; "
                    "open the workbook in a spreadsheet program and save it again"
                )
        rows.append(join_cells(_text(cell.value, mark) for cell in row).rstrip())
    return rows, formulas


def _text(value: object, mark: str) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text if mark == "." else text.replace(".", ",")
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)
