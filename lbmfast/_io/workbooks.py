"""One sheet of a workbook, as rows of text that follow the same rules as a CSV file's.

The sheets are read by pandas' engines: openpyxl, xlrd and calamine. They are called directly,
because pandas makes a missing cell of an error such as #DIV/0!, and of a formula that has no
saved result.
"""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import islice
from typing import BinaryIO, NamedTuple

from .._runtime.extras import needing
from . import limits
from .cells import CellKind, Vocabulary
from .log import ReadingLog, listed, option, quoted, refusal
from .options import ReadOptions
from .source import parsing, read_all

_MOST_ROWS = 2**20  # This is Excel's and LibreOffice's own limit.
_NO_RESULT = "a formula with no saved result"


class Sheet(NamedTuple):
    """A sheet of cells. Each call of `rows` starts at its top."""

    is_visible: bool
    rows: Callable[[], Iterable[Sequence[object]]]


def read_sheet(
    stream: BinaryIO, form: str, options: ReadOptions, log: ReadingLog
) -> dict[int, list[str]]:
    """Return the cells in each row of the sheet asked for, or of the only one with a table."""
    rows, width, size = {}, 0, 0
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        warnings.filterwarnings("ignore", ".*load_merged_cells")  # It does not concern .ods files.
        sheets = {"xlsx": _xlsx_sheets, "xls": _xls_sheets, "ods": _ods_sheets}[form](stream)
        name = _choose_sheet(sheets, options, log)
        numbered = enumerate(_texts(sheets[name], options.decimal or "."), 1)
        for number, row in islice(numbered, min(options.skip, _MOST_ROWS), None):
            if _NO_RESULT in row:
                raise ValueError(
                    f"row {number}, column {row.index(_NO_RESULT) + 1} has {_NO_RESULT}; "
                    "open the workbook in a spreadsheet program and save it again"
                )
            # A text that is stored once can fill any number of cells.
            width, size = max(width, len(row)), size + sum(map(len, row))
            limits.check_bytes(size)
            if row:
                rows[number] = row
                limits.check_shape((len(rows), width))
    log.form = f"sheet {quoted(name)}"
    if options.skip:
        log.notes.append(f"Skipped rows up to {options.skip}.")
    return rows


def _choose_sheet(sheets: dict[str, Sheet], options: ReadOptions, log: ReadingLog) -> str:
    if not sheets:
        raise ValueError("the workbook has no sheet of cells")
    if (wanted := options.sheet) is None:
        tables = [name for name, sheet in sheets.items() if sheet.is_visible]
        if len(tables) > 1:
            tops = {name: list(islice(_texts(sheets[name], "."), 1000)) for name in tables}
            filled = [name for name in tables if any(tops[name])]
            tables = [
                name for name in filled if _is_table(tops[name], options.vocabulary)
            ] or filled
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


def _is_table(rows: list[list[str]], vocabulary: Vocabulary) -> bool:
    """Whether at least two rows hold values, unlike those of a sheet of notes."""

    def is_value(cell: str) -> bool:
        return cell == _NO_RESULT or vocabulary[cell] in (CellKind.NUMBER, CellKind.WORD)

    return sum(any(map(is_value, row)) for row in rows) >= 2


def _texts(sheet: Sheet, decimal_mark: str) -> Iterator[list[str]]:
    """Yield each row as text, up to its last cell that is not blank."""

    def text(value: object) -> str:
        if isinstance(value, float):  # No bit is lost in this spelling.
            return repr(value).removesuffix(".0").replace(".", decimal_mark)
        if isinstance(value, datetime.datetime):
            return value.isoformat(" ").removesuffix(" 00:00:00")
        return "" if value is None else str(value).replace("\n", " ").strip()

    with parsing("workbook"):
        for number, row in enumerate(sheet.rows(), 1):
            if number > _MOST_ROWS:
                raise ValueError(f"a sheet goes past the limit of {_MOST_ROWS:,} rows")
            cells = list(map(text, row))
            while cells and not cells[-1]:
                cells.pop()
            yield cells


def _xlsx_sheets(stream: BinaryIO) -> dict[str, Sheet]:
    with needing("openpyxl", "an .xlsx file"):
        import openpyxl

    @cache
    def book(results: bool) -> openpyxl.Workbook:
        return openpyxl.load_workbook(stream, read_only=True, data_only=results, keep_links=False)

    def cells(title: str, results: bool) -> Iterator[Sequence[openpyxl.cell.Cell]]:
        sheet = book(results)[title]
        # Many programs declare wrong dimensions, which would cut the sheet short or pad it out.
        sheet.reset_dimensions()
        yield from sheet.iter_rows()

    def result(cell: openpyxl.cell.Cell) -> object:
        return _NO_RESULT if cell.value is None and cell.data_type == "n" else cell.value

    def rows(title: str) -> Iterator[list[object]]:
        # openpyxl gives formulas or their results. The second pass starts at the first formula.
        results = enumerate(cells(title, True))
        for i, row in enumerate(cells(title, False)):
            has_formula = any(cell.data_type == "f" for cell in row)
            saved = next(found for at, found in results if at == i) if has_formula else row
            pairs = zip(row, saved, strict=True)
            yield [result(new) if old.data_type == "f" else old.value for old, new in pairs]

    with parsing("workbook"):
        return {
            sheet.title: Sheet(sheet.sheet_state == "visible", partial(rows, sheet.title))
            for sheet in book(False).worksheets
        }


def _xls_sheets(stream: BinaryIO) -> dict[str, Sheet]:
    content = read_all(stream)
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise ValueError("this is a password-protected workbook; save it without the password")
    with needing("xlrd", "an .xls file"):
        import xlrd
    with parsing("workbook"):
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: xlrd.sheet.Sheet) -> Iterator[list[object]]:
        return (list(map(value, row)) for row in sheet.get_rows())

    return {sheet.name: Sheet(not sheet.visibility, partial(rows, sheet)) for sheet in book}


def _ods_sheets(stream: BinaryIO) -> dict[str, Sheet]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    def rows(name: str) -> Iterator[list[object]]:
        for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False):
            yield [c.isoformat() if isinstance(c, datetime.datetime) else c for c in row]

    with parsing("workbook"):
        book = CalamineWorkbook.from_filelike(_with_faults_as_text(stream))
    return {
        sheet.name: Sheet(sheet.visible == SheetVisibleEnum.Visible, partial(rows, sheet.name))
        for sheet in book.sheets_metadata
    }


def _with_faults_as_text(stream: BinaryIO) -> BinaryIO:
    """Copy an .ods file, marking as text the cells that calamine would read as empty or as 0."""
    with zipfile.ZipFile(stream) as archive:
        content = archive.read("content.xml")
    error = rb'( office:[\w-]+="[^"]*")* calcext:value-type="error"'
    content, as_text = re.sub(error, b"", content), b' office:value-type="string"'
    untyped = rb"<table:table-cell(?![^>]*value-type)"
    no_result = f' office:string-value="{_NO_RESULT}"'.encode()
    content = re.sub(
        untyped + rb"(?=[^>]*formula=[^>]*/>)", rb"\g<0>" + as_text + no_result, content
    )
    content = re.sub(untyped + rb"(?=[^>]*(?<!/)>)", rb"\g<0>" + as_text, content)
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", content)
    return io.BytesIO(copy.getvalue())
