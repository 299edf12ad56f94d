import datetime
import io
import sys
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.io import writers

TABLE = [["site", "oak", "ash"], ["north", 1.234, 2], ["south", 1 / 3, None]]
VALUES = [[1.234, 2], [1 / 3, np.nan]]


def workbook(**sheets):
    return writers.xlsx(sheets)


@pytest.fixture(params=["xlsx", "xls", "ods"])
def any_workbook(request):
    return lambda **sheets: getattr(writers, request.param)(sheets)


def edited(content, old, new):
    """The workbook with a change to its XML, as another program would have written it."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(result, "w") as target:
        assert old in source.read("xl/worksheets/sheet1.xml")
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return result.getvalue()


@pytest.mark.parametrize(
    "sheets",
    [
        {"data": TABLE},
        {"data": [["Survey"], [], *([None, None, *row] for row in TABLE), [], ["By hand"]]},
        {"notes": [["Read me"], ["Version", 2]], "data": TABLE, "blank": []},
    ],
)
def test_table_is_found(read, any_workbook, sheets):
    matrix, log = read(any_workbook(**sheets), "book.xlsx")
    assert_array_equal(matrix.values, VALUES)
    assert (matrix.row_names, matrix.column_names) == (("north", "south"), ("oak", "ash"))
    assert "sheet 'data'" in log.summary


def test_cell_types(read, any_workbook):
    rows = [[None, 2019, 2020], [datetime.date(2024, 1, 2), True, " 3 "], ["b", "no", "#N/A"]]
    matrix, _ = read(any_workbook(data=rows))
    assert_array_equal(matrix.values, [[1, 3], [0, np.nan]])
    assert (matrix.row_names, matrix.column_names) == (("2024-01-02", "b"), ("2019", "2020"))


def test_stated_decimal_mark_leaves_true_numbers_alone(read, any_workbook):
    matrix, _ = read(any_workbook(data=[["a", "b"], [1.234, "2,5"], [3, 4]]), decimal=",")
    assert_array_equal(matrix.values, [[1.234, 2.5], [3, 4]])


def test_choice_of_sheet(read, any_workbook):
    content = any_workbook(one=TABLE, two=[[5, 6], [8, 7]])
    assert_array_equal(read(content, sheet="two")[0].values, [[5, 6], [8, 7]])
    with pytest.raises(ValueError, match=r"'one', 'two'; choose one with .*sheet"):
        read(content)
    with pytest.raises(ValueError, match=r"no sheet 'three'.*'one', 'two'"):
        read(content, sheet="three")


def test_formula_gives_its_saved_result_or_an_error(read):
    content = workbook(data=[["a", "b"], [1, "=A2+1"], [3, 4]])
    with pytest.raises(ValueError, match="row 2, column 2 has a formula with no saved result"):
        read(content)
    assert read(edited(content, b"</f>", b"</f><v>2</v>"))[0].values[0, 1] == 2


@pytest.mark.parametrize("declared", [b"A1:A1", b"A1:XFD1048576"])
def test_wrong_declared_dimensions_are_ignored(read, declared):
    assert_array_equal(read(edited(workbook(data=TABLE), b"A1:C3", declared))[0].values, VALUES)


def test_bad_cell_is_given_by_row_and_column(read, any_workbook):
    with pytest.raises(ValueError, match="row 5, column 3: '#DIV/0!' is not a number"):
        read(any_workbook(data=[["Title"], *TABLE, ["east", 1, "#DIV/0!"]]), skip=1)


def test_damaged_workbook(read):
    with pytest.raises(ValueError, match="workbook is damaged"):
        read(edited(workbook(data=TABLE), b"</sheetData>", b""))


def test_missing_package_names_the_extra(read, monkeypatch):
    content = workbook(data=TABLE)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="pip install openpyxl"):
        read(content)


def test_the_workbook_part_may_have_any_name(read):
    result = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(data=TABLE))) as old,
        zipfile.ZipFile(result, "w") as new,
    ):
        for name in old.namelist():
            content = old.read(name).replace(b"workbook.xml", b"main.xml")
            new.writestr(name.replace("workbook.xml", "main.xml"), content)
    assert_array_equal(read(result.getvalue())[0].values, VALUES)


def test_repeats_in_an_ods_file(read):
    def row(cells, times):
        return f'<table:table-row table:number-rows-repeated="{times}">{cells}</table:table-row>'

    blank = '<table:table-cell table:number-columns-repeated="16000"/>'
    sevens = (
        '<table:table-cell office:value-type="float" office:value="7" '
        'table:number-columns-repeated="3"/>'
    )
    table = '<table:table table:name="s">{}</table:table>'.format
    padded = writers.ods_archive(table(row(sevens + blank, 2) + row(blank, 1_048_000)))
    assert_array_equal(read(padded)[0].values, np.full((2, 3), 7))
    far_apart = row(sevens, 1) + row(blank, 1_000_000) + row(blank + sevens, 1)
    with pytest.raises(ValueError, match="workbook is damaged"):
        read(writers.ods_archive(table(far_apart)))


@pytest.mark.parametrize(
    ("stored", "message"),
    [
        ('office:value-type="string" office:string-value=""', "'#DIV/0!' is not a number"),
        ('office:value-type="float" office:value="0"', "'#DIV/0!' is not a number"),
        (None, "has a formula with no saved result"),
    ],
)
def test_failed_formula_in_an_ods_file(read, stored, message):
    """calamine by itself gives an empty cell or 0 for these, as LibreOffice writes them."""
    error = f' {stored} calcext:value-type="error"><text:p>#DIV/0!</text:p></table:table-cell>'
    failed = '<table:table-cell table:formula="of:=1/0"' + (error if stored else "/>")
    seven = '<table:table-cell office:value-type="float" office:value="7"/>'
    rows = "".join(f"<table:table-row>{seven}{c}</table:table-row>" for c in (seven, seven, failed))
    with pytest.raises(ValueError, match=f"row 3, column 2:? {message}"):
        read(writers.ods_archive(f'<table:table table:name="s">{rows}</table:table>'))
