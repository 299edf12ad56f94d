"""Text files as people save them give the same matrix as a clean one."""

import csv
import gzip
import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lbmfast import read_matrix

NAN = np.nan
CLEAN = "site,oak,ash,elm\nMüller,1.5,-2,0\nSite 2,0,NA,7\nN,3,4.25,1\n"
VALUES = [[1.5, -2, 0], [0, NAN, 7], [3, 4.25, 1]]
ROWS, COLUMNS = ("Müller", "Site 2", "N"), ("oak", "ash", "elm")
BODY = CLEAN.partition("\n")[2]

SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-16-be without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"').replace("4.25", '"4,25"'),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "padding": CLEAN.replace(",", " , "),
    "padded quotes": CLEAN.replace(",oak,", ', "oak" ,'),
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "full-width digits": CLEAN.replace("1.5", "\uff11\uff0e\uff15"),
    "title": "Spring survey, second visit\n\n" + CLEAN,
    "padded title": "Spring survey,,,\nYear,2024,,\n,,,\n" + CLEAN,
    "comments": '# a "comment\n#another\n% third\n' + CLEAN.replace("\nN", "\n# checked\nN"),
    "commented header": "# From QIIME\n#" + CLEAN,
    "header after hash and space": "# " + CLEAN,
    "hash as corner": CLEAN.replace("site", "#"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "empty columns": "".join(f",{x.replace(',', ',,', 2)}\n" for x in CLEAN.splitlines()),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators in the body": "site,oak,ash,elm\n" + BODY.replace("\n", ",\n"),
    "one trailing separator": CLEAN.replace(",7", ",7,"),
    "short header": CLEAN.removeprefix("site,"),
    "short header and trailing separators": CLEAN.removeprefix("site,").replace("\n", ",\n"),
    "empty corner": CLEAN.removeprefix("site"),
    "group names": ",broadleaf,,other\n" + CLEAN,
    "units": "site,oak,ash,elm\n,kg,kg,kg\n" + BODY,
    "footnote": CLEAN + "\nSource: a survey, unpublished\n",
    "total row": CLEAN + "Total,4.5,2.25,8\n",
    "total column": "site,oak,ash,elm,Sum\nMüller,1.5,-2,0,-.5\nSite 2,0,NA,7,7\nN,3,4.25,1,8.25",
    "remarks": "site,oak,ash,elm,note\nMüller,1.5,-2,0,\nSite 2,0,NA,7,wet\nN,3,4.25,1,\n",
    "names last": "oak,ash,elm,site\n1.5,-2,0,Müller\n0,NA,7,Site 2\n3,4.25,1,N\n",
    "write.table": '"oak" "ash" "elm"\n"Müller" 1.5 -2 0\n"Site 2" 0 NA 7\n"N" 3 4.25 1\n',
    "aligned": "        oak  ash   elm\nMüller  1.5  -2    0\nSite 2  0    NA    7\nN  3  4.25  1",
    "printed frame": "  oak  ash  elm\nsite\nMüller  1.5  -2  0\nSite 2  0  NaN  7\nN  3  4.25  1",
    "markdown": "```\n|site|oak|ash|elm|\n|---|--:|---|---|\n"
    + "".join(f"| {line.replace(',', ' | ')} |\n" for line in BODY.splitlines())
    + "```\n",
    "annotation": "site,oak,ash,elm\nkind,hard,hard,soft\nnative,yes,no,yes\nleaf,a,NA,b\n" + BODY,
    "survey questions": 'site,oak,ash,elm\nWhere?,Oaks?,"Ash, if any?",Elms?\n' + BODY,
    "two levels of names": ",tall,tall,low\n,oak,ash,elm\nsite,,,\n" + BODY,
    "three levels of names": "a,p,p,p\nb,q,q,r\nc,oak,ash,elm\nsite,,,\n" + BODY,
    "a second level that repeats": ",oak,ash,elm\n,p,q,p\nsite,,,\n" + BODY,
    "line break in a name": CLEAN.replace("Site 2", '"Site\n2"'),
}


@pytest.mark.parametrize("form", SAME)
def test_same_as_clean(read, form):
    matrix, log = read(SAME[form])
    assert_array_equal(matrix.values, VALUES)
    assert (matrix.row_names, matrix.column_names) == (ROWS, COLUMNS)
    assert matrix.values.dtype == np.float64 and matrix.values.flags.c_contiguous
    assert log.missing_cells == 1


@pytest.mark.parametrize(
    ("form", "sentence"),
    [
        ("clean", "Read a 3 x 3 matrix"),
        ("clean", "Row names: column 1 ('site'). Column names: line 1."),
        ("clean", "1 cell is missing (11.1%)."),
        ("cp1252", "Windows-1252, which gives 'Müller'"),
        ("decimal commas", "The decimal mark is a comma."),
        ("title", "Skipped above the data: line 1 ('Spring survey second visit')."),
        ("comments", "Skipped comments: lines 1, 2, 3, 7."),
        ("empty rows", "Skipped as empty: lines 2, 3, 4, 6, 7 and 7 more."),
        ("empty columns", "Skipped as empty: columns 1, 3, 5."),
        ("trailing separators", "Skipped as empty: everything after column 4."),
        ("units", "line 2 ('kg kg kg')"),
        ("annotation", "Skipped as annotation below the header: line 2 ('kind hard hard soft')"),
        ("footnote", "Skipped below the data: line 6"),
        ("total row", "Skipped the last row, 'Total'"),
        ("remarks", "Skipped as text, such as 'wet': column 5 ('note')."),
    ],
)
def test_log_says_what_happened(read, form, sentence):
    assert sentence in str(read(SAME[form])[1])


@pytest.mark.parametrize(
    ("text", "values", "rows", "columns"),
    [
        ("1,2,3\n4,5,6\n", [[1, 2, 3], [4, 5, 6]], None, None),
        ("1 2\t 3\n  4 5 6 \n", [[1, 2, 3], [4, 5, 6]], None, None),
        ("1,5 2,5\n3,5 4\n", [[1.5, 2.5], [3.5, 4]], None, None),
        ("1,5;2,5\n3,5;4,5\n", [[1.5, 2.5], [3.5, 4.5]], None, None),
        ("# two words\n5 0 1\n1 1 0\n", [[5, 0, 1], [1, 1, 0]], None, None),
        ("#,a\n1,5\n2,6\n", [[5], [6]], ("1", "2"), ("a",)),
        (",a\n0,5\n1,6\n", [[5], [6]], ("0", "1"), ("a",)),
        (
            "case,1,0\ncontrol,0,0\ncase,0,1\n",
            [[1, 0], [0, 0], [0, 1]],
            ("case", "control", "case"),
            None,
        ),
        ("name,b\n" + "0,1\n1,1\n" * 2, [[0, 1], [1, 1]] * 2, None, ("name", "b")),
        (
            "#\tname\t0\t7\n3\ta\t1\t2\n9\tb\t3\t4\n",
            [[1, 2], [3, 4]],
            ("3 / a", "9 / b"),
            ("0", "7"),
        ),
        ("#,0,7\na,1,2\nb,3,4\n", [[1, 2], [3, 4]], ("a", "b"), ("0", "7")),
        ("ENTREZ,a,b\n672,1,2\n60,3,4\n", [[1, 2], [3, 4]], ("672", "60"), ("a", "b")),
        ("genes,a\n22,1\nnull,2\n35,3\n", [[1], [2], [3]], ("22", "null", "35"), ("a",)),
        ("genes,a\n22,1\nLC7,2\n35,3\n", [[1], [2], [3]], ("22", "LC7", "35"), ("a",)),
        ("site,a\nx,1\ny,2\nn,3\n", [[1], [2], [3]], ("x", "y", "n"), ("a",)),
        ("#,0,7,\n\na,1,2,\nb,3,4,\n", [[1, 2], [3, 4]], ("a", "b"), ("0", "7")),
        (",1,2\nsex,F,M\nr,5,6\ns,7,8\n", [[5, 6], [7, 8]], ("r", "s"), ("1", "2")),
        ("site,NO,O3\nA,10,3\nB,4,6\n", [[10, 3], [4, 6]], ("A", "B"), ("NO", "O3")),
        ("NO,O3\n10,3\n4,6\n", [[10, 3], [4, 6]], None, ("NO", "O3")),
        ("NO,O3\n1,3\n2,6\n", [[3], [6]], ("1", "2"), ("O3",)),
        ("town,cases,b\nA,10,3\nB,4,6\n", [[10, 3], [4, 6]], ("A", "B"), ("cases", "b")),
        ("0129\n2100\n", [[0, 1, 2, 9], [2, 1, 0, 0]], None, None),
        ("2019\n2020\n", [[2019], [2020]], None, None),
        ('a,b\n"1,500","1,200.5"\n3,4\n', [[1500, 1200.5], [3, 4]], None, ("a", "b")),
        ("a\tb\n1,234,567\t2,500\n3\t4\n", [[1234567, 2500], [3, 4]], None, ("a", "b")),
        ("a,b,\n1,2,5\n3,4,0\n", [[1, 2, 5], [3, 4, 0]], None, ("a", "b", "")),
        ("a,b,,\nr,1,2,,\ns,3,4,,\n", [[1, 2], [3, 4]], ("r", "s"), ("a", "b")),
        ('"" a b\n"r  1"   1 2\n\n s\t3 4\n', [[1, 2], [3, 4]], ("r  1", "s"), ("a", "b")),
        ("7\n", [[7]], None, None),
        ("a\n7\n8\n", [[7], [8]], None, ("a",)),
        ("1,2,3\n", [[1, 2, 3]], None, None),
        ("a,1,2\nb,3,4\n", [[1, 2], [3, 4]], ("a", "b"), None),
        ("Site 1,0\nSite 2,1\n", [[0], [1]], ("Site 1", "Site 2"), None),
        ("x,y\n1,2\n3,4\n", [[1, 2], [3, 4]], None, ("x", "y")),
        ("Y,no\nTRUE,False\nYes,n\n", [[1, 0]] * 3, None, None),
        ("na,NaN,1\n?,,2\n", [[NAN, NAN, 1], [NAN, NAN, 2]], None, None),
        (",1,0\n1,0,1\n1,1,0\n", [[NAN, 1, 0], [1, 0, 1], [1, 1, 0]], None, None),
        (",a,a\nr,1,2\nr,3,4\n", [[1, 2], [3, 4]], ("r", "r"), ("a", "a")),
        (",a,b\nNA,1,2\nZA,3,4\n", [[1, 2], [3, 4]], ("NA", "ZA"), ("a", "b")),
        (",a,b\nr,1,\ns,3,\n", [[1, NAN], [3, NAN]], ("r", "s"), ("a", "b")),
        (",a,b\nr,,\ns,3,4\nt,,\n", [[NAN, NAN], [3, 4], [NAN, NAN]], tuple("rst"), ("a", "b")),
        (",0,1\n0,5,6\n1,7,8\n", [[5, 6], [7, 8]], ("0", "1"), ("0", "1")),
        (",7,7\nr,1,2\ns,3,4\n", [[1, 2], [3, 4]], ("r", "s"), ("7", "7")),
        ("7 9\nr 1 2\ns 3 4\n", [[1, 2], [3, 4]], ("r", "s"), ("7", "9")),
        ("a b\n1 5 6\n2 7 8\n", [[5, 6], [7, 8]], ("1", "2"), ("a", "b")),
        ("gene,3,9\nr,1,2\ns,3,4\n", [[1, 2], [3, 4]], ("r", "s"), ("3", "9")),
        ("who,2019,2021\nr,1,2\ns,3,4\n", [[1, 2], [3, 4]], ("r", "s"), ("2019", "2021")),
        ("0,1,2\n1,0,1\n0,0,1\n", [[1, 0, 1], [0, 0, 1]], None, ("0", "1", "2")),
        ("ID,a,b\n007,1,2\n31,3,4\n", [[1, 2], [3, 4]], ("007", "31"), ("a", "b")),
        ("a,b,plot_id\n1,2,17\n3,4,9\n", [[1, 2], [3, 4]], ("17", "9"), ("a", "b")),
        ("acid,b\n7,2\n3,4\n", [[7, 2], [3, 4]], None, ("acid", "b")),
        (
            "k,g,s,a,b\n5,p,q,1,2\n9,r,t,3,4\n",
            [[1, 2], [3, 4]],
            ("5 / p / q", "9 / r / t"),
            ("a", "b"),
        ),
        (",a,b\n% cover,1,2\n#5,3,4\n", [[1, 2], [3, 4]], ("% cover", "#5"), ("a", "b")),
        (',a,b\n"r, ""x""",1,2\n5" s,3,4\n', [[1, 2], [3, 4]], ('r, "x"', '5" s'), ("a", "b")),
        ('a,b\n"1,234.5",2\n3,4\n', [[1234.5, 2], [3, 4]], None, ("a", "b")),
        ("a;b\n1.234,5;2\n3;4\n", [[1234.5, 2], [3, 4]], None, ("a", "b")),
        ("a;b\n1,234;2\n3;4\n", [[1.234, 2], [3, 4]], None, ("a", "b")),
        (";a;b\n1.1;0,5;2\n1.2;3;4\n", [[0.5, 2], [3, 4]], ("1.1", "1.2"), ("a", "b")),
    ],
)
def test_layouts(read, text, values, rows, columns):
    matrix, _ = read(text)
    assert_array_equal(matrix.values, values)
    assert (matrix.row_names, matrix.column_names) == (rows, columns)


def test_counting_column_is_taken_as_names_with_a_doubt(read):
    text = "".join(f"{i},{i % 2},{i % 3}\n" for i in range(1, 7))
    matrix, log = read(text)
    assert matrix.row_names == tuple("123456")
    assert "name_columns=0" in log.doubts[0]
    assert read(text, name_columns=0)[0].values.shape == (6, 3)


def test_total_that_does_not_add_up_is_kept_with_a_doubt(read):
    matrix, log = read(CLEAN + "Total,9,9,9\n")
    assert matrix.row_names[-1] == "Total"
    assert "Kept the last row" in log.doubts[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "table.csv: the file is empty"),
        ("\n ,\n# nothing\n", "there is no table"),
        ("a,b,c\n", "no rows of data"),
        ("# c\n\n" + CLEAN.replace("4.25", "4.2x"), "line 6, column 3: '4.2x' is not a number"),
        (CLEAN.replace("1.5", "oops"), "line 2, column 2: 'oops' is not a number"),
        (BODY.replace("-2", "oops"), "line 1, column 3: 'oops' is not a number"),
        (CLEAN.replace("1.5", "1_5"), "'1_5' is not a number"),
        (CLEAN.replace("1.5", "2²"), "'2²' is not a number"),
        (CLEAN.replace("1.5", "-Inf"), "line 2, column 2: '-Inf' is not finite"),
        (CLEAN.replace("1.5", "1e999"), "'1e999' is not finite"),
        (",a,b\nr,5%,1\ns,6%,2\n", "line 2, column 2: '5%' is not a number"),
        (",a,b\nr,5 kg,1\ns,6 kg,2\n", "line 2, column 2: '5 kg' is not a number"),
        (",a,b\nr,z,5\ns,1,2\nt,3,4\n", "line 2, column 2: 'z' is not a number"),
        (",a,b\nr,nd,<1\ns,1,2\nt,3,4\n", "line 2, column 2: 'nd' is not a number"),
        (",a,b\nr,1,2\ns,3,4\nt,x,z\n", "line 4, column 2: 'x' is not a number"),
        (CLEAN + CLEAN, "line 5, column 2: 'oak' is not a number"),
        (CLEAN.replace(",NA", ""), "line 3 has 3 cells instead of 4"),
        (CLEAN.replace(",NA", ",1,2"), "line 3 has 5 cells instead of 4"),
        (CLEAN[:-8], "line 4 has 2 cells instead of 4"),
        ("1,2\n3,4,5\n6,7,8\n", "line 1 has 2 cells instead of 3"),
        ("a,b,c,d\n1,2,3\n4,5,6\n", "line 1 has 4 names, but the rows below have 3 cells"),
        ("a,b\n" + "1,0,1\n" * 4, "column 1 does not look like row names"),
        (CLEAN.replace("Müller", '"Müller'), "line 2 opens a quote"),
        (CLEAN.replace("Müller", '"Müller').replace("\nN", '\n"N'), "line 2 opens a quote"),
        (CLEAN.replace("Müller,", '5" disk,"'), "line 2 opens a quote"),
        (CLEAN.replace("Müller", "東京").encode("utf-16")[:-1], "neither text in UTF-8"),
        (bytes(range(256)), "neither text"),
        (CLEAN.replace("Site 2", "Site\0"), "line 3 has a NUL byte"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "gzip file is damaged"),
    ],
)
def test_faults_are_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_lines_are_counted_past_a_line_break_in_a_name(read):
    with pytest.raises(ValueError, match="line 5, column 3: 'oops'"):
        read(CLEAN.replace("Site 2", '"Site\n2"').replace("4.25", "oops"))


@pytest.mark.parametrize("delimiter", ["§", ":", "^", "\x1e", "\x7f"])
def test_any_character_can_be_the_delimiter(read, delimiter):
    assert_array_equal(read(CLEAN.replace(",", delimiter), delimiter=delimiter)[0].values, VALUES)


def test_symbols_do_not_make_utf8_look_like_another_encoding(read):
    names = ("µg/m³", "°C", "±×÷", "→←↑↓", "€£¥")  # noqa: RUF001
    matrix, log = read(",".join(names) + "\n1,2,3,4,5\n")
    assert (matrix.column_names, log.doubts) == (names, [])


def test_numeric_missing_token_matches_by_value_and_is_filled(read):
    matrix, log = read("a,b\n-999,1\n-999.0,NA\n2,3\n", missing=-999, fill_missing=0.5)
    assert_array_equal(matrix.values, [[0.5, 1], [0.5, 0.5], [2, 3]])
    assert "3 cells are missing (50%), filled with 0.5." in log.notes


@pytest.mark.parametrize("seed", range(40))
def test_random_dialects_round_trip(read, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    n, p = rng.integers(4, 12), rng.integers(3, 8)
    values = pick(rng.normal(size=(n, p)).round(4), rng.integers(0, 2, (n, p)) * 1.0)
    values[rng.integers(1, n), rng.integers(p)] = NAN
    delimiter, mark = pick(",.", ";,", ";.", "\t.", "\t,", "|.", " .", " ,")
    hole = pick("NA", "?", "NaN", "NA" if delimiter == " " else "")
    rows = pick(None, tuple(pick("sp {}", "é;{}x", "a, b{}", "r{}").format(i) for i in range(n)))
    columns = pick(None, tuple(pick("v {}", "c{}", "x,{}a").format(j) for j in range(p)))

    table = [[hole if x != x else f"{x:g}".replace(".", mark) for x in row] for row in values]
    if rows:
        table = [[name, *row] for name, row in zip(rows, table, strict=True)]
    if columns:
        table.insert(0, [*(pick([], [""], ["name"]) if rows else []), *columns])
    text = io.StringIO()
    text.write(pick("", "# comment, 1\n", "Results\n\n"))
    quoting, end = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), pick("\n", "\r\n", "\r")
    if delimiter == " " and table[0][0] == "":
        del table[0][0]
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=end).writerows(table)

    matrix, _ = read(text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")))
    assert_array_equal(matrix.values, values)
    assert (matrix.row_names, matrix.column_names) == (rows, columns)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (CLEAN.replace("\nN,", "\nUplands,,,\nN,"), "only empty cells: line 4"),
        ("site,year,a\nr,2020,1\ns,2020,2\n", "Took column 2 ('year') as data"),
        (",a,otu_id,b\nr,1,17,2\ns,3,9,4\n", "Skipped as IDs: column 3 ('otu_id')"),
        ("gene,1,1,2\nr,5,0,7\ns,3,9,4\n", "Took the numbers on line 1"),
        (CLEAN + "# of eggs,1,2,3\n", "as a comment, though it looks like data"),
        ("site,code,a\nr,17,1\ns,5,2\n", "Took column 2 ('code') as row names, for its title"),
        (CLEAN.replace("oak", "chêne").encode() + b"\xff,1,2,3\n", "which gives 'chÃªne'"),
        (CLEAN + "#old,1,2,3\n", "Kept line 5"),
    ],
)
def test_choice_with_another_reading_is_a_doubt(read, text, doubt):
    assert doubt in " ".join(read(text)[1].doubts)


@pytest.mark.parametrize("gap", ["\u00a0", "\u00a0\u00a0", " \u00a0 ", "\u3000", "\u2003\u2003"])
@pytest.mark.parametrize("lines", [1, 3])
def test_other_spaces_between_columns(read, gap, lines):
    text = "site  oak  ash\nnorth  1.5  0\nsouth  NA  225\n"
    matrix, _ = read(text.replace("  ", gap, 2 * lines))
    assert (matrix.row_names, matrix.column_names) == (("north", "south"), ("oak", "ash"))
    assert_array_equal(matrix.values, [[1.5, 0], [NAN, 225]])


def test_no_break_space_inside_a_cell_of_spaced_text(read):
    matrix, _ = read("site oak ash\nSite~1 1~500 0\nSite~2 3 2\n".replace("~", "\u00a0"))
    assert matrix.row_names == ("Site\u00a01", "Site\u00a02")
    assert_array_equal(matrix.values, [[1500, 0], [3, 2]])
    assert_array_equal(read("1\u00a0500\n2\u00a0250\n")[0].values, [[1500], [2250]])


@pytest.mark.parametrize("name", ["clone", "probe", "accession", "barcode"])
def test_a_first_row_named_like_a_title_is_kept(tmp_path, name):
    path = tmp_path / "rows.csv"
    path.write_text(f"{name},5,2,9\nparent,4,7,1\nhybrid,3,8,6\n")
    read = read_matrix(path)
    assert read.row_names == (name, "parent", "hybrid")
    assert read.values.tolist() == [[5, 2, 9], [4, 7, 1], [3, 8, 6]]


def test_the_warning_of_a_code_page_shows_the_most_garbled_name(read):
    content = ",°C,µg,m\nЖизнь,1,2,3\n".encode("cp1251")
    assert "which gives 'Æèçíü', '°C'" in read(content)[1].doubts[0]
    assert read(content, encoding="cp1251")[0].row_names == ("Жизнь",)


def test_a_stray_byte_in_utf_8_is_placed(read):
    stray = b"caf\xe9,3,4\n"
    assert "retype line 3" in read(",a,b\nBär,1,2\n".encode() + stray)[1].doubts[0]
    with pytest.raises(ValueError, match="retype line 3"):
        read(",a,b\nÁngel,1,2\n".encode() + stray)
    with pytest.raises(ValueError, match=r"line 2 is not valid .*; correct the file$"):
        read(",a,b\n".encode("utf-8-sig") + stray)  # The mark would overrule `encoding`.
    matrix, log = read(",a,b\nBär,1,2\ncafé,3,4\n")
    assert (matrix.row_names, log.doubts) == (("Bär", "café"), [])


@pytest.mark.parametrize(
    ("least", "code", "is_doubted"), [(-3, -999, True), (-3, -9, False), (-400, -999, False)]
)
def test_a_code_far_below_signed_values_is_pointed_out(read, least, code, is_doubted):
    rows = "".join(f"r{i},{least},0.5,{i}.5\n" for i in range(8))
    _, log = read(f",a,b,c\n{rows}last,1,{code},2\n")
    assert any(f"missing={code}" in doubt for doubt in log.doubts) == is_doubted


@pytest.mark.parametrize("more", ["", " "])
def test_a_stray_nul_does_not_make_text_utf_16(read, more):
    with pytest.raises(ValueError, match="line 2 has a NUL byte"):
        read(f"id,a,b{more}\nfirst\0,1,2\n" + "other,10,20\n" * 20)
