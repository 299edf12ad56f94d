import errno
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest

from lbmfast._cli import reading

FILES = {"row_clusters.csv", "column_clusters.csv", "blocks.csv", "trail.csv", "result.json"}


@pytest.fixture
def no_reading(monkeypatch):
    monkeypatch.setattr(reading, "read", lambda *a, **k: pytest.fail("work began"))


def test_from_a_workbook_to_a_picture_and_tables(run, counts, rows_of):
    openpyxl = pytest.importorskip("openpyxl")
    pytest.importorskip("matplotlib")
    book = openpyxl.Workbook()
    book.active.append(["species", *(f"site {j}" for j in range(24))])
    for i, row in enumerate(counts.tolist()):
        book.active.append([f"plant {i}" if i else r"$\nonsense$", *row])
    book.save("my_table.xlsx")
    assert run("select my_table.xlsx --plot a/results/blocks.png --out a/results/").status == 0

    folder = Path("a/results")
    assert {path.name for path in folder.iterdir()} == FILES | {"blocks.png"}
    assert (folder / "blocks.png").read_bytes().startswith(b"\x89PNG")
    rows = rows_of(folder / "row_clusters.csv")
    assert [int(row["cluster"]) for row in rows] == [0, 1, 2] * 12
    assert (rows[5]["row"], rows[5]["name"]) == ("6", "plant 5")
    assert [row["cluster"] for row in rows_of(folder / "column_clusters.csv")] == ["0", "1"] * 12
    for block in rows_of(folder / "blocks.csv"):
        cells = counts[int(block["row_cluster"]) :: 3, int(block["column_cluster"]) :: 2]
        found = [float(block[name]) for name in ("rows", "columns", "count", "mean", "std")]
        np.testing.assert_allclose(found, [12, 12, 144, cells.mean(), cells.std()])
    assert len(rows_of(folder / "trail.csv")) == 9


def test_the_record_is_what_json_prints(run, table):
    printed = run("test table.csv 3 2 --alpha 0.05 --seed 3 --json --out results").json
    assert json.loads(Path("results/result.json").read_text()) == printed
    assert (printed["options"]["alpha"], printed["seed"]) == (0.05, 3)
    assert set(os.listdir("results")) == FILES


def test_names_stay_text(run, save, counts, rows_of):
    names = ["=A1", "+x", "-x", "@x", "-1.5", 'a,"b"', "Épervière", "\x1b[2Jx"]
    save(counts[:8], names)
    done = run("test table.csv 8 1 --out results")
    written = [row["name"] for row in rows_of("results/row_clusters.csv")]
    assert written == ["'=A1", "'+x", "'-x", "'@x", *names[4:]]
    assert json.loads(Path("results/result.json").read_text())["row_names"] == names
    assert "\x1b" not in done.out + done.err
    assert Path("results/row_clusters.csv").read_bytes().startswith(b"\xef\xbb\xbfrow,")
    assert Path("results/blocks.csv").read_bytes().startswith(b"row_cluster,")


def test_the_input_is_never_replaced(run, save, counts, monkeypatch, no_reading):
    before = save(counts, file="blocks.csv").read_bytes()
    assert "would replace the input" in run("select blocks.csv --out .").error()
    os.mkdir("linked")
    os.link("blocks.csv", "linked/trail.csv")
    assert "would replace the input" in run("select blocks.csv --out linked").error()
    with open("blocks.csv") as redirected:
        monkeypatch.setattr(sys, "stdin", redirected)
        assert "would replace the input" in run("select - --out .").error()
    assert Path("blocks.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out table.csv", "is not a folder"),
        ("--out table.csv/results", "is not a folder"),
        ("--out results --plot nowhere/a.png", "does not exist"),
        ("--plot a.txt", "ends in .png"),
        ("--out a.png --plot a.png", "it is a folder"),
    ],
)
def test_places_are_checked_before_the_work(run, table, no_reading, flags, message):
    pytest.importorskip("matplotlib")
    assert message in run(f"select table.csv {flags}").error()
    assert os.listdir() == ["table.csv"]


def test_a_full_disk_keeps_the_old_files_and_the_report(run, table, monkeypatch):
    run("test table.csv 1 1 --out results")
    before = {path: path.read_bytes() for path in Path("results").iterdir()}

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    done = run("test table.csv 3 2 --out results")
    assert done.status == 1 and done.out.startswith("Not rejected")
    assert "row_clusters.csv: No space left" in done.err
    assert {path: path.read_bytes() for path in Path("results").iterdir()} == before


@pytest.mark.parametrize(
    ("command", "titles"),
    [
        ("select table.csv --max-clusters 2 1", ["Nothing accepted", "Residual of"]),
        ("demo", ["A matrix", "Chosen: (K, H) = (4, 3)", "Sorted into 4"]),
    ],
)
def test_pictures_say_what_they_show(run, table, command, titles):
    pytest.importorskip("matplotlib")
    assert run(command, "--plot", "a.svg").status == 0
    picture = Path("a.svg").read_text(encoding="utf-8")
    assert all(title in picture for title in titles)


def test_replacing_files_is_said(run, table):
    pytest.importorskip("matplotlib")
    command = "test table.csv 3 2 --out results --plot a.svg"
    assert "replacing" not in run(command).err
    said = run(command).err
    assert "results, replacing those of an earlier run." in said and "a.svg, replacing" in said
    os.remove("results/blocks.csv")
    said = run("test table.csv 3 2 --out results").err
    assert "replacing row_clusters.csv, column_clusters.csv, trail.csv and" in said
