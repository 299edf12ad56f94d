"""Tables that say what they are."""

import pytest
from numpy.testing import assert_array_equal

from tests.io import writers

FILES = {
    "GCT 1.2": "#1.2\n2|2\nName|Description|a|b\nr|na|1|2\ns|17|3|4\n",
    "GCT 1.3": "#1.3\n2|2|1|2\nid|entrez|a|b\ndose|na|10|1\nsite|na|gut|skin\nr|57|1|2\ns|46|3|4\n",
    "GEO series matrix": '!Series_title|"A 5" study"\n\n!Sample_channel_count|"1"|"1"\n'
    '!series_matrix_table_begin\n"ID_REF"|"a"|"b"\n"r"|1|2\n"s"|3|4\n!series_matrix_table_end\n',
    "featureCounts": "# Program:featureCounts\nGeneid|Chr|Start|End|Strand|Length|a|b\n"
    "r|1;1|10;70|40;90|+;+|52|1|2\ns|2|100|149|-|50|3|4\n",
    "mothur": "label|Group|numASVs|a|b\n0.03|r|2|1|2\n0.03|s|2|3|4\n",
    "PLINK": "FID|IID|PAT|MAT|SEX|PHENOTYPE|a|b\nr|1|0|0|1|-9|1|2\ns|2|0|0|2|-9|3|4\n",
}


def tabbed(form):
    return FILES[form].replace("|", "\t")


def as_workbook(text):
    return writers.ods({"data": [line.replace('"', "").split("|") for line in text.splitlines()]})


@pytest.mark.parametrize("form", FILES)
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("|", "\t"),
        lambda text: text.replace("|", ",").replace("\n", ",,\r\n").encode("utf-16"),
        as_workbook,
    ],
    ids=["tabs", "padded CSV", "workbook"],
)
def test_only_the_values_are_read(read, form, save):
    matrix, log = read(save(FILES[form]))
    assert_array_equal(matrix.values, [[1, 2], [3, 4]])
    assert [name[0] for name in matrix.row_names] == ["r", "s"]
    assert matrix.column_names == ("a", "b") and form in log.summary and not log.doubts


@pytest.mark.parametrize(
    ("form", "options", "first_name"),
    [
        ("GCT 1.2", {"skip": 2}, "r / na"),
        ("GCT 1.2", {"name_columns": 1}, "r"),
        ("GCT 1.3", {"skip": 2, "header": True}, "r"),
        ("mothur", {"name_columns": 2}, "0.03 / r"),
        ("featureCounts", {"missing": "+"}, "r"),
    ],
)
def test_options_do_not_turn_annotations_into_values(read, form, options, first_name):
    matrix, _ = read(tabbed(form), **options)
    assert_array_equal(matrix.values, [[1, 2], [3, 4]])
    assert matrix.row_names[0] == first_name


def test_a_gct_file_that_lost_rows(read):
    _, log = read(tabbed("GCT 1.3").removesuffix("s\t46\t3\t4\n"))
    assert "declares 2 x 2 values, but holds 1 x 2" in log.doubts[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (tabbed("GEO series matrix").partition('"s"')[0], "incomplete"),
        (tabbed("GEO series matrix").replace('"r"\t1\t2\n"s"\t3\t4\n', ""), "no rows of data"),
        (tabbed("mothur") + "0.05\tr\t1\t3\n", "each of the labels '0.03', '0.05'"),
        (tabbed("GCT 1.3").replace("2\t2\t1\t2", "2\t2\t9\t2"), "no columns of data"),
    ],
)
def test_faults(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_title_and_other_case_do_not_hide_the_header(read):
    matrix, _ = read("Counts\n\n" + tabbed("featureCounts").upper())
    assert_array_equal(matrix.values, [[1, 2], [3, 4]])
