"""The cells of .xlsx, .xls and .ods workbooks, row by row.

python-calamine would read all three. But it gives an error such as #DIV/0!, and a formula with no
saved result, as an empty cell, and it ends the process on a sheet with two cells far apart.
"""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial
from itertools import repeat
from typing import Any, BinaryIO, NamedTuple
from xml.etree.ElementTree import Element, iterparse

from .._runtime.extras import needing
from .source import read_all, reading

MOST_ROWS, MOST_COLUMNS = 2**20, 2**14  # Excel's and LibreOffice's own limits
NO_RESULT = object()  # a formula that was never calculated

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_STYLE = "{urn:oasis:names:tc:opendocument:xmlns:style:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"


class Sheet(NamedTuple):
    """A sheet. Each call of `rows` starts at its top. An empty cell is None."""

    visible: bool
    rows: Callable[[], Iterator[list[Any]]]


@contextmanager
def open_workbook(stream: BinaryIO, form: str) -> Iterator[dict[str, Sheet]]:
    """Give the sheets of cells by name."""
    with ExitStack() as stack:
        yield {"xlsx": _xlsx_sheets, "xls": _xls_sheets, "ods": _ods_sheets}[form](stream, stack)


def _xlsx_sheets(stream: BinaryIO, stack: ExitStack) -> dict[str, Sheet]:
    with needing("openpyxl", "an .xlsx file"):
        import openpyxl
    # openpyxl warns of styles and extensions that it would lose on saving.
    stack.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="openpyxl")

    @cache
    def book(results: bool) -> Any:
        opened = openpyxl.load_workbook(stream, read_only=True, data_only=results, keep_links=False)
        return stack.enter_context(closing(opened))

    def cells(title: str, results: bool) -> Iterator[Any]:
        sheet = book(results)[title]
        # Many programs declare wrong dimensions, which would cut the sheet short or pad it out.
        sheet.reset_dimensions()
        yield from sheet.iter_rows()

    def result(cell: Any) -> Any:
        return NO_RESULT if cell.value is None and cell.data_type == "n" else cell.value

    def rows(title: str) -> Iterator[list[Any]]:
        # openpyxl gives formulas or their results. The second pass starts at the first formula.
        results = enumerate(cells(title, True))
        for i, row in enumerate(cells(title, False)):
            if any(cell.data_type == "f" for cell in row):
                saved = next(found for at, found in results if at == i)
                pairs = zip(row, saved, strict=True)
                yield [result(new) if old.data_type == "f" else old.value for old, new in pairs]
            else:
                yield [cell.value for cell in row]

    with reading("workbook"):
        return {
            sheet.title: Sheet(sheet.sheet_state == "visible", partial(rows, sheet.title))
            for sheet in book(False).worksheets
        }


def _xls_sheets(stream: BinaryIO, stack: ExitStack) -> dict[str, Sheet]:
    content = read_all(stream)
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise ValueError("this is a password-protected workbook; save it without the password")
    with needing("xlrd", "an .xls file"):
        import xlrd
    with reading("workbook"):
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> Iterator[list[Any]]:
        return (list(map(value, row)) for row in sheet.get_rows())

    return {sheet.name: Sheet(not sheet.visibility, partial(rows, sheet)) for sheet in book}


def _ods_sheets(stream: BinaryIO, stack: ExitStack) -> dict[str, Sheet]:
    archive = stack.enter_context(zipfile.ZipFile(stream))

    def elements() -> Iterator[tuple[str, Element]]:
        with archive.open("content.xml") as content:
            for event, element in iterparse(content, ("start", "end")):
                yield event, element
                if event == "end" and element.tag == f"{_TABLE}table-row":
                    element.clear()

    def rows(name: str) -> Iterator[list[Any]]:
        inside, blank = False, 0
        for event, element in elements():
            if element.tag == f"{_TABLE}table":
                if inside:
                    return
                inside = event == "start" and element.get(f"{_TABLE}name") == name
            elif inside and event == "end" and element.tag == f"{_TABLE}table-row":
                # A sheet is padded to its full size by one repeated empty row.
                times = int(element.get(f"{_TABLE}number-rows-repeated", 1))
                if row := _ods_row(element):
                    yield from repeat([], blank)
                    yield from repeat(row, times)
                blank = 0 if row else blank + times

    sheets, hidden = {}, set()
    with reading("workbook"):
        for event, element in elements():
            if event == "end" and element.tag == f"{_STYLE}style":
                if any(part.get(f"{_TABLE}display") == "false" for part in element):
                    hidden.add(element.get(f"{_STYLE}name"))
            elif event == "start" and element.tag == f"{_TABLE}table":
                name = element.get(f"{_TABLE}name", "")
                visible = element.get(f"{_TABLE}style-name") not in hidden
                sheets[name] = Sheet(visible, partial(rows, name))
    return sheets


def _ods_row(row: Element) -> list[Any]:
    values: list[Any] = []
    end = 0
    for cell in row:
        start, end = end, end + int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        if (value := _ods_value(cell)) is not None:
            if end > MOST_COLUMNS:
                raise ValueError(f"a sheet goes past the limit of {MOST_COLUMNS:,} columns")
            values += [None] * (start - len(values)) + [value] * (end - start)
    return values


def _ods_value(cell: Element) -> Any:
    kind = cell.get(f"{_OFFICE}value-type")
    if cell.get(f"{_CALC}value-type") != "error":
        if kind in ("float", "percentage", "currency"):
            return float(cell.attrib[f"{_OFFICE}value"])
        if kind in ("boolean", "date"):
            return cell.attrib[f"{_OFFICE}{kind}-value"].removesuffix("T00:00:00")
    for space in cell.iter(f"{_TEXT}s"):
        space.text = " "
    lines = ["".join(line.itertext()) for line in cell.findall(f"{_TEXT}p")]
    if kind is None and not lines:
        return NO_RESULT if cell.get(f"{_TABLE}formula") else None
    return " ".join(lines)
