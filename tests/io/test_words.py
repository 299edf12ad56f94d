"""Files read as tables of variables."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from lbmfast._data.variables import as_variables

SURVEY = """\
id,pet,age,smokes,mood,stars
r1,cat,34,yes,Agree,1
r2,dog,51.5,no,Disagree,3
r3,,27,no,Neutral,5
r4,2 or more,NA,yes,Agree,3
r5,cat,45,no,Disagree,1
r6,dog,62,yes,Agree,5
"""
KINDS = ("nominal", "real", "nominal", "nominal", "ordinal")
PETS, MOODS = ("cat", "dog", "2 or more"), ("Agree", "Disagree", "Neutral")
LEVELS = (PETS, None, ("no", "yes"), MOODS, None)
VALUES = [
    [0, 34, 1, 0, 1],
    [1, 51.5, 0, 1, 3],
    [np.nan, 27, 0, 2, 5],
    [2, np.nan, 1, 0, 3],
    [0, 45, 0, 1, 1],
    [1, 62, 1, 0, 5],
]
FRAME = pd.read_csv(io.StringIO(SURVEY), index_col=0)
HEADER, BODY = SURVEY.split("\n", 1)


def workbook():
    pytest.importorskip("openpyxl")
    FRAME.to_excel(content := io.BytesIO())
    return content.getvalue()


FORMS = {
    "plain": lambda: SURVEY,
    "European": lambda: SURVEY.replace(",", ";").replace(".", ","),
    "titled": lambda: f"Pets and moods\n\n{SURVEY}\nSource: our panel\n",
    "questions": lambda: f"{HEADER}\nID,Any pet?,How old?,Smoker?,Happy?,How many stars?\n{BODY}",
    "Parquet": FRAME.to_parquet,
    "workbook": workbook,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("options", [{"kinds": "auto"}, {"words": True}], ids=str)
def test_a_survey_in_any_form(read, form, options):
    matrix, log = read(FORMS[form](), **options)
    assert_array_equal(matrix.values, VALUES)
    assert (matrix.kinds, matrix.levels) == (KINDS, LEVELS)
    assert (matrix.row_names, matrix.column_names) == (tuple(FRAME.index), tuple(FRAME))
    assert "Read as nominal ('2 or more', 'cat', 'dog'): column 2 ('pet')." in log.notes


def test_a_file_and_its_frame_are_the_same_variables(read):
    ours, theirs = as_variables(read(SURVEY, kinds="auto")[0]), as_variables(FRAME)
    assert_array_equal(ours.values, theirs.values)
    assert (ours.kinds, ours.levels) == (theirs.kinds, theirs.levels)


@pytest.mark.parametrize("header", ["", "cap,smell,ring\n"])
def test_a_table_of_nothing_but_words(read, header):
    matrix, _ = read(header + "x,n,AA\nb,y,Aa\nx,p,aa\nb,n,Aa\nx,p,AA\nb,y,aa\n", words=True)
    assert matrix.levels == (("x", "b"), ("n", "y", "p"), ("AA", "Aa", "aa"))
    assert (matrix.shape, matrix.row_names, bool(matrix.column_names)) == (
        (6, 3),
        None,
        bool(header),
    )


def test_stated_kinds(read, parse):
    flags = parse("--kinds", "mood=ordinal", "6=count", "smokes=real", "--drop", "age")
    matrix, _ = read(SURVEY, **flags)
    assert matrix.kinds == ("nominal", "real", "ordinal", "count")
    assert matrix.levels == (PETS, None, ("Disagree", "Neutral", "Agree"), None)
    assert matrix.values[0].tolist() == [0, 1, 2, 1]
    assert parse("--kinds", "auto")["kinds"] == "auto" and parse()["kinds"] is None


def test_recoded_words_are_ordinal_and_numeric_marks_spare_the_codes(read):
    recode = {"2 or more": 7, "dog": 2, "cat": 0.5, 5: 4}
    matrix, _ = read(SURVEY, kinds="auto", recode=recode, missing=[3, "Neutral"])
    assert (matrix.kinds[0], matrix.levels[0], matrix.levels[3]) == ("ordinal", PETS, MOODS[:2])
    assert_array_equal(matrix.values[:, 4], [1, np.nan, 4, np.nan, 1, 4])
    assert_array_equal(read(SURVEY, kinds="auto", missing=2)[0].values, VALUES)


def test_declared_categories_are_kept(read):
    order = pd.CategoricalDtype(["Neutral", "Disagree", "Agree"], ordered=True)
    matrix, _ = read(FRAME.astype({"mood": order, "stars": "category"}).to_parquet(), kinds="auto")
    assert (matrix.kinds[3], matrix.levels[3]) == ("ordinal", tuple(order.categories))
    pytest.importorskip("arff")
    text = "@relation r\n@attribute a {1,2,3}\n@attribute b real\n@data\n" + "1,1\n3,3\n2,2\n" * 2
    assert read(text, kinds="auto")[0].kinds == ("nominal", "ordinal")


def test_kinds_of_transposed_and_long_tables(read):
    turned, _ = read("v,a,b,c\nmass,1.5,2,3\nlegs,2,4,4\n", transpose=True, kinds={"legs": "count"})
    assert (turned.kinds, turned.levels) == (("real", "count"), (None, None))
    long, _ = read("a,x,1\nb,x,2\nb,y,3\n", long=True, kinds={"y": "count"})
    assert (long.kinds, long.values.tolist()) == (("nominal", "count"), [[1, 0], [2, 3]])


@pytest.mark.parametrize(
    "text",
    [
        "party,a,b\n" + "left,y,n\nright,n,y\n" * 3,
        "site,plot,a,b\n" + "wet,upper,1,2\ndry,lower,3,4\n" * 3,
        "otu,a,b,c,d,e,phylum\n" + "".join(f"o{i},1,2,3,4,{i},Firmicutes\n" for i in range(6)),
    ],
)
def test_a_matrix_with_labels_stays_a_matrix_and_gets_a_hint(read, text):
    (matrix, log), (plain, _) = read(text, words=True), read(text)
    assert (matrix.kinds, matrix.row_names) == (None, plain.row_names)
    assert_array_equal(matrix.values, plain.values)
    assert 'kinds="auto"' in str(log) and any(read(text, kinds="auto")[0].levels)


def test_answers_are_not_skipped_where_they_are_a_third_of_the_table(read):
    text = "a,pet,b,c,town\n" + "1,cat,2,3,Ely\n4,dog,5,6,Rye\n" * 3
    assert (read(text)[0].shape, read(text, words=True)[0].shape) == ((6, 3), (6, 5))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SURVEY.replace("45", "4S"), {"words": True}, "line 6, column 3: '4S' is not a number"),
        (SURVEY.replace("45", "4S"), {"kinds": "auto"}, "'4S' is not a number"),
        ("a,b,c\n" + "1,5%,x\n2,7%,z\n" * 3, {"kinds": "auto"}, "'5%' is not a number"),
        ("a,b,c\n1,2.5,3\n" + "1,nd,3\n" * 5, {"words": True}, "'nd' is not a number"),
        ("ann,bo\nann,cy\nbo,cy\nann,di\nbo,di\n", {"words": True}, "edges of a network"),
        (SURVEY, {"kinds": {"pet": "real"}}, "'cat' is not a number"),
        (SURVEY, {"kinds": {"pet": "ordinal"}}, "the order of 'cat', 'dog', '2 or more' is unkn"),
        (SURVEY, {"kinds": {"pets": "nominal"}}, "the nearest are 'pet'"),
        (SURVEY, {"kinds": "auto", "fill_missing": 0}, "among the words of column 2"),
        (SURVEY, {"kinds": "auto", "network": "directed"}, "does not go with"),
    ],
)
def test_faults_are_named(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_a_word_in_two_spellings_is_pointed_out(read):
    _, log = read(SURVEY.replace("r6,dog", "r6,Dog"), kinds="auto")
    assert "Kept 'dog' and 'Dog' apart" in log.doubts[0]


def test_a_rare_word_among_yes_and_no_is_pointed_out(read):
    _, log = read("a,b,c\nyes,yse,no\n" + "yes,no,no\nno,yes,yes\n" * 30, words=True)
    assert "line 2, column 2: 'yse' as a category" in log.doubts[0]


def test_a_typo_is_named_before_a_column_of_categories(read):
    with pytest.raises(ValueError, match="line 8, column 3: '5o' is not a number"):
        read("a,pet,b\n" + "1,cat,2\n4,dog,5\n" * 3 + "1,cat,5o\n", words=True)
