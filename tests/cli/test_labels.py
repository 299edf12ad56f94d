"""Known labels from files."""

from pathlib import Path

import numpy as np
import pytest

import lbmfast as lbm

ROWS = [f"type {i % 4}" for i in range(36)]
COLUMNS = [f"soil{j // 8}" for j in range(24)]


def write(name, lines, encoding="utf-8"):
    Path(name).write_text("\n".join(lines) + "\n", encoding)


def named(pattern):
    """The rows' lines in reverse, with one that the matrix lacks."""
    return [pattern.format(f"plant {i}", label) for i, label in enumerate([*ROWS, "other"])][::-1]


@pytest.mark.parametrize(
    ("lines", "column"),
    [
        (named("{},{}"), ""),
        (["name\tgroup", *named("{}\t{}")], ""),
        (['"x"', *named('"{}","{}"')], ""),
        (["name;age;group", *named("{};7;{}")], ":group"),
        (named('"{}" "{}"'), ""),
        (ROWS, ""),
        (["group", *ROWS], ""),
    ],
)
def test_labels_are_matched_by_name_or_else_by_position(run, table, counts, lines, column):
    write("rows.txt", lines, "utf-16")
    write("columns.txt", COLUMNS)
    done = run(f"test table.csv --row-labels rows.txt{column} --column-labels=columns.txt --json")
    assert done.json["statistic"] == lbm.gof_test(counts, labels=(ROWS, COLUMNS)).statistic
    assert done.json["input"]["row_labels"]["labels"] == ROWS[:4]
    assert f"rows.txt, matched by {'position' if lines[-1] == ROWS[-1] else 'name'}" in done.err


def test_the_other_side_is_clustered(run, table):
    write("rows.csv", named("{},{}"))
    done = run("test table.csv --row-labels rows.csv 2 --out results")
    assert done.out.startswith("Rejected: (K, H) = (4, 2)")
    assert "1 type 1 9 plant 1, plant 5," in done.text
    assert lbm.load("results").fit.column_labels.tolist() == [0, 1] * 12


def test_the_tables_of_an_earlier_run_serve_and_are_not_replaced(run, table, counts):
    np.save("bare.npy", counts)
    flags = "--row-labels out/row_clusters.csv --column-labels out/column_clusters.csv"
    for file in ("table.csv", "bare.npy"):
        first = run(f"test {file} 3 2 --json --out out").json
        assert run(f"test {file} {flags} --json").json["means"] == first["means"]
    assert "would replace the input" in run(f"test table.csv {flags} --out out").error()


@pytest.mark.parametrize(
    ("lines", "column", "message"),
    [
        (named("{},{}")[:-1], "", "no label for the row 'plant 0'"),
        (named("x{},{}"), "", "no label for the row 'plant 0'"),
        ([*named("{},{}"), "plant 3,odd"], "", "several labels for the row 'plant 3'"),
        ([*named("{},{}")[:-1], "plant 0,NA"], "", "no label for row 1 ('plant 0')"),
        (["name,age,group", *named("{},7,{}")], "", "choose one as rows.csv:COLUMN, of age, group"),
        (["name,group", *named("{},{}")], ":kind", "no column 'kind'"),
        (["a,b", "c,d", "e,f,g"], "", "3 fields in the line of 'e'"),
        (ROWS[:9], "", "9 labels, but the matrix has 36 rows"),
        ([], "", "is empty"),
        (["PK\3\4" + "\0" * 20], "", "save the labels as CSV"),
    ],
)
def test_labels_that_do_not_suit_get_one_line(run, table, lines, column, message):
    write("rows.csv", lines)
    assert message in run(f"test table.csv 2 --row-labels rows.csv{column}").error()


def test_a_column_may_be_chosen_by_its_number(run, table):
    write("rows.csv", named("{},{},7"))
    done = run("test table.csv 2 --row-labels rows.csv:2 --json")
    assert done.json["input"]["row_labels"]["labels"] == ROWS[:4]


def test_the_first_of_several_columns_of_names_is_enough(run, counts):
    cells = [",".join(map(str, row)) for row in counts]
    write("two.csv", [f"plant {i},site {i % 2},{row}" for i, row in enumerate(cells)])
    write("rows.csv", named("{},{}"))
    done = run("test two.csv 2 --row-labels rows.csv --json")
    assert done.json["row_names"][1] == "plant 1 / site 1"
    assert done.json["input"]["row_labels"]["labels"] == ROWS[:4]


def test_an_analysis_names_all_that_was_given(run, table):
    write("columns.txt", COLUMNS)
    command = "analyze table.csv --column-labels columns.txt --clusters 2"
    assert "the number of row clusters and the column clusters." in run(f"{command} auto").text
    assert "column labels have 3 distinct values, but --clusters" in run(f"{command} 2").err
