"""Rows of cells as the bytes of a workbook. Text that begins with # is an error value."""

import datetime
import io
import zipfile
from xml.sax.saxutils import escape

import pytest


def _saved(book):
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def xlsx(sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return _saved(book)


def xls(sheets):
    pytest.importorskip("xlrd")
    xlwt = pytest.importorskip("xlwt")
    book, as_date = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                if isinstance(cell, datetime.date):
                    sheet.write(i, j, cell, as_date)
                elif str(cell).startswith("#"):
                    sheet.row(i).set_cell_error(j, cell.replace("#N/A", "#N/A!"))
                elif cell is not None:
                    sheet.write(i, j, cell)
    return _saved(book)


def _ods_cell(cell):
    if cell is None:
        return "<table:table-cell/>"
    kind = {bool: "boolean", str: "string", datetime.date: "date"}.get(type(cell), "float")
    name = "value" if kind == "float" else f"{kind}-value"
    value = "" if kind == "string" else f' office:{name}="{str(cell).lower()}"'
    shown = f"<text:p>{escape(cell) if kind == 'string' else 'as formatted'}</text:p>"
    return f'<table:table-cell office:value-type="{kind}"{value}>{shown}</table:table-cell>'


def ods(sheets):
    def table(name, rows):
        lines = (f"<table:table-row>{''.join(map(_ods_cell, r))}</table:table-row>" for r in rows)
        return f'<table:table table:name="{name}">{"".join(lines)}</table:table>'

    return ods_archive("".join(table(name, rows) for name, rows in sheets.items()))


def ods_archive(tables):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    spaces += ' xmlns:calcext="urn:org:documentfoundation:names:experimental:calc"'
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr(
            "content.xml", f"<office:document-content {spaces}>{body}</office:document-content>"
        )
    return content.getvalue()
