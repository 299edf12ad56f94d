"""A random table reads back whole however it is written, and damage gives a clear error."""

import csv
import gzip
import io
import traceback

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.io import writers

ANSWERS = {"Never": 0, "Now and then": 1, "Often": 2, "Always": 3}


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def as_text(rng, rows):
    delimiter, mark = pick(rng, ",.", ";,", "\t.", "\t,")
    hole = pick(rng, "NA", "?", "null")

    def spell(cell):
        if isinstance(cell, float):
            return repr(cell).removesuffix(".0").replace(".", mark)
        return hole if cell is None else cell

    text = io.StringIO()
    quoting, end = pick(rng, csv.QUOTE_MINIMAL, csv.QUOTE_ALL), pick(rng, "\n", "\r\n", "\r")
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=end)
    writer.writerows(map(spell, row) for row in rows)
    return text.getvalue().encode(pick(rng, "utf-8", "utf-8-sig", "utf-16"))


def random_file(rng):
    """A file's content, the options that it needs, and its values, row names and column names."""
    n, p = map(int, rng.integers(3, 8, 2))
    values = pick(rng, rng.normal(size=(n, p)).round(6), rng.integers(0, 4, (n, p)) * 1.0)
    values[rng.integers(n), rng.integers(p)] = np.nan
    rows, columns = (
        tuple(map(pick(rng, "sp {}", "é;{}x", 'a, "b"{}', "r{}").format, range(size)))
        for size in (n, p)
    )
    cells = [[None if x != x else x for x in row] for row in values.tolist()]
    options = {}
    if np.nanmin(values % 1) == 0 and rng.random() < 0.3:
        cells = [[None if x is None else list(ANSWERS)[int(x)] for x in row] for row in cells]
        options["recode"] = ANSWERS
    named = [[name, *row] for name, row in zip(rows, cells, strict=True)]
    listed = [(i, j) for i in range(n) for j in range(p)]

    match pick(rng, "wide", "turned", "annotated", "long", "GCT", "featureCounts", "market"):
        case "wide":
            table = [["name", *columns], *named]
        case "turned":
            table = list(zip(["name", *columns], *named, strict=True))
            options["transpose"] = True
        case "annotated":
            table = [["name", *columns, "length"], *([*row, 900.0] for row in named)]
            options |= pick(rng, {"drop": "length"}, {"drop": p + 2}, {"columns": columns})
        case "long":
            table = [["when", "col", "row", "value"]]
            table += [["today", columns[j], rows[i], cells[i][j]] for i, j in listed]
            options |= {"long": pick(rng, True, "sum"), "columns": ["row", 2, "value"]}
        case "GCT":
            table = [["#1.3"], [n, p, 1, 1], ["id", "code", *columns], ["dose", "na", *range(p)]]
            table += [[row[0], 77.0, *row[1:]] for row in named]
            return as_text(rng, table), options, (values, rows, columns)
        case "featureCounts":
            table = [["Geneid", "Chr", "Start", "End", "Strand", "Length", *columns]]
            table += [[row[0], "chr1", 10, 59, "+", 50, *row[1:]] for row in named]
        case "market":
            index = pick(rng, "{:d}", "{:.1f}", "{:e}").format
            lines = ["%%MatrixMarket matrix coordinate real general", f"{n} {p} {n * p}"]
            lines += [f"{index(i + 1)} {index(j + 1)} {values[i, j]}" for i, j in listed]
            return "\n".join(lines).encode(), {}, (values, None, None)
    if rng.random() < 0.3:
        content = pick(rng, writers.xlsx, writers.xls, writers.ods)({"data": table})
    else:
        content = as_text(rng, table)
    return content, options, (values, rows, columns)


@pytest.mark.parametrize("seed", range(3))
def test_round_trip(read, seed):
    rng = np.random.default_rng(seed)
    for _ in range(20):
        content, options, (values, rows, columns) = random_file(rng)
        matrix, _ = read(pick(rng, bytes, gzip.compress)(content), **options)
        assert_array_equal(np.asarray(matrix), values, err_msg=repr(content))
        assert (matrix.row_names, matrix.column_names) == (rows, columns), content


def damaged(rng, content):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        start = rng.integers(len(content) + 1)
        stop = start + pick(rng, 0, 1, 1, 8, 40, len(content))
        noise = pick(rng, *b'\n , ; " # % - . e9 1e999 \0 \xff'.split(b" "), b" ", b"\t", b"")
        content[start:stop] = pick(rng, noise, noise, rng.bytes(1), content[start:stop] * 2)
    return bytes(content)


@pytest.mark.parametrize("seed", range(2))
def test_damage_gives_a_matrix_or_one_clear_line(read, seed):
    rng, refused = np.random.default_rng([1, seed]), 0
    for _ in range(10):
        content, options, _ = random_file(rng)
        for _ in range(10):
            wrong = pick(
                rng, options, options, {}, {"long": "mean"}, {"header": False}, {"skip": 1}
            )
            try:
                matrix, _ = read(damaged(rng, content), **wrong)
            except ValueError as error:
                refused += 1
                assert "table.csv: " in str(error) and "\n" not in str(error)
                # An accident in NumPy or in Python may be a ValueError too.
                origin = traceback.extract_tb(error.__context__.__traceback__)[-1]
                assert "lbmfast" in origin.filename and origin.line.startswith("raise "), error
            else:
                rows, columns = matrix.shape
                assert not np.isinf(np.asarray(matrix)).any()
                assert matrix.row_names is None or len(matrix.row_names) == rows
                assert matrix.column_names is None or len(matrix.column_names) == columns
    assert refused > 20
