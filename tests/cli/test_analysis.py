import io
import json
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import lbmfast as lbm
from lbmfast._inference import selection, small


def test_house_votes_by_the_test(run, data_dir):
    done = run("select --fill-missing 0", data_dir / "house-votes-84.data")
    assert done.status == 0
    assert done.out.startswith("Selected (K, H) = (9, 14)")
    assert "T = 1.84474," in done.out and "after 219 tests" in done.text
    assert "Use --calibration auto" in done.text and "calibration=" not in done.out
    assert "435 x 16" in done.err and "392 cells are missing" in done.err


def test_house_votes_by_the_icl(run, data_dir):
    done = run("select --fill-missing 0 --criterion icl", data_dir / "house-votes-84.data")
    assert done.out.startswith("Selected (K, H) = (3, 13)")
    assert "3 13 -3760.43" in done.text and "Bernoulli" in done.out


def test_senate_runs_without_filling(run, data_dir):
    record = run("test --nan-policy omit --json", data_dir / "senate109.csv", 2, 2).json
    assert record["input"]["missing_cells"] == 2933
    assert np.sum(record["counts"]) == 102 * 645 - 2933


def test_demo_prints_the_whole_trail(run):
    done = run("demo")
    assert done.out.startswith("Selected (K, H) = (4, 3)")
    assert (done.out.count("  rejected\n"), done.out.count("  accepted\n")) == (18, 1)
    assert "Warning" not in done.out


def test_demo_follows_its_seed(run):
    first, again, other = (run(f"demo --json --seed {seed}").json for seed in (1, 1, 2))
    assert first == again and first["row_labels"] != other["row_labels"]


def test_report_gives_sizes_names_and_means(run, table, counts):
    done = run("select table.csv")
    assert "1 12 plant 1, plant 4," in done.text
    assert f"2 {counts[2::3, ::2].mean():.2f} {counts[2::3, 1::2].mean():.2f}" in done.text
    assert max(map(len, done.out.splitlines())) <= 88


@pytest.mark.parametrize(("scale", "offset"), [(1, 1e6), (1e-7, 0), (1e200, 0), (1, 1e12)])
def test_report_tells_means_apart_in_any_units(run, save, counts, scale, offset):
    save(counts * scale + offset)
    lines = run("test table.csv 3 2").out.split("Block means")[1].splitlines()[2:5]
    shown = (np.array([line.split()[1:] for line in lines], float) - offset) / scale
    np.testing.assert_allclose(shown, counts.reshape(12, 3, 12, 2).mean(axis=(0, 2)), atol=0.1)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--alpha 0.6 --workers 1", {"alpha": 0.6}),
        ("--max-clusters 2 2", {"max_clusters": (2, 2)}),
        ("--criterion icl --family gaussian", {"criterion": "icl", "family": "gaussian"}),
        (
            "--effects both --family negative-binomial",
            {"effects": "both", "family": "negative-binomial"},
        ),
        ("--calibration auto --seed 2", {"calibration": "auto", "rng": 2}),
        ("--calibration normal-scores --seed 2", {"calibration": "normal-scores", "rng": 2}),
        ("--clusterer spectral", {"clusterer": "spectral"}),
        (
            "--calibration permutation --resamples 99 --seed 7",
            {"calibration": "permutation", "resamples": 99, "rng": 7},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::lbmfast.ReliabilityWarning")
def test_flags_give_the_librarys_answer(run, table, counts, flags, options):
    record = run(f"select table.csv --json {flags}").json
    expected = lbm.select_clusters(counts, **options)
    assert [tuple(row.values()) for row in record["trail"]] == expected.trail.tolist()
    assert record["closest"]["row_labels"] == expected.closest.fit.row_labels.tolist()
    assert record["closest"]["pvalue"] == expected.closest.pvalue


def test_json_of_a_test_has_every_field(run, table, counts):
    record, expected = run("test table.csv 2 2 --json").json, lbm.gof_test(counts, (2, 2))
    assert (record["format_version"], record["shape"], record["seed"]) == (1, [36, 24], None)
    fields = vars(expected) | vars(expected.fit)
    for name in fields.keys() - {"fit", "row_names", "column_names"}:
        if not name.startswith("_"):
            np.testing.assert_array_equal(record[name], fields[name])
    assert record["rejected"] is True and record["column_names"][1] == "site 1"


def test_the_drawn_seed_repeats_the_run(run, table):
    command = "test table.csv 3 2 --calibration permutation --json"
    first, second = run(command).json, run(command).json
    assert first["seed"] != second["seed"]
    assert run(command, "--seed", first["seed"]).json == first


def test_nothing_accepted_is_a_result(run, save, counts, rows_of):
    counts[7, ::2] += 40
    save(counts)
    done = run("select table.csv --max-clusters 1 2 --out results")
    assert done.status == 0 and done.out.startswith("Nothing accepted")
    assert "--criterion icl" in done.out
    assert "plant 7" in done.out.split("share  name\n")[1].splitlines()[0]
    with open("results/result.json") as file:
        record = json.load(file)
    assert record["n_clusters"] is record["row_labels"] is record["means"] is None
    assert record["closest"]["rejected"] is True
    assert list(rows_of("results/row_clusters.csv")[0]) == [
        "row",
        "name",
        "closest_cluster",
        "score",
        "position",
    ]
    assert "closest_row_cluster" in rows_of("results/blocks.csv")[0]


def test_an_icl_choice_at_the_limit_is_flagged(run, table):
    assert "edge of the search" in run("select table.csv --criterion icl --max-clusters 2 9").text
    assert "edge of the search" not in run("select table.csv --criterion icl").text


def test_missing_cells_name_the_first_and_both_ways_out(run, save, counts):
    counts[4, 2] = counts[9, 0] = np.nan
    save(counts)
    line = run("select table.csv").error()
    assert "2 missing cells, first at row 5 ('plant 4'), column 3 ('site 2')" in line
    assert "--nan-policy omit" in line and "--fill-missing" in line
    sparse.save_npz("missing.npz", sparse.csc_array(counts))
    assert "row 5, column 3 " in run("test missing.npz 1 1").error()


def test_an_empty_block_is_null(run, save):
    save(np.array([[1, np.nan], [np.nan, 5.0]]))
    done = run("test table.csv 2 2 --nan-policy omit --json")
    assert done.json["means"] == [[1, None], [None, 5]]
    assert f"Warning: {done.json['warnings'][-1]}" in done.err
    assert "0 1.00 - 1 - 5.00" in run("test table.csv 2 2 --nan-policy omit").text


@pytest.mark.parametrize("values", [np.zeros((5, 4)), np.ones((1, 1)), np.arange(9.0)[None]])
@pytest.mark.parametrize("criterion", ["test", "icl"])
def test_degenerate_matrices_get_a_report(run, values, criterion):
    np.save("a.npy", values)
    assert run("select a.npy --criterion", criterion).out.startswith("Selected (K, H) = (1, ")


def test_standard_input_and_the_readers_flags(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("a;x;1,5\na;y;-9\nb;x;2\nb;y;4\n"))
    record = run("test - 1 1 --long --missing -9 --fill-missing 0.5 --json").json
    assert record["means"] == [[2.0]] and record["options"]["missing"] == ["-9"]


def test_a_flag_that_does_nothing_is_pointed_out(run, table):
    done = run("test table.csv 3 2 --resamples 5000")
    assert "--resamples has no effect without --calibration permutation" in done.err


@pytest.mark.parametrize("criterion", ["test", "icl --clusterer spectral"])
def test_ctrl_c_keeps_the_trail_so_far(run, table, monkeypatch, rows_of, criterion):
    def interrupt(pair):
        if pair == (2, 2):
            raise KeyboardInterrupt

    monkeypatch.setattr(small, "_MOST_CELLS", 0)
    monkeypatch.setattr(selection, "_progress_bar", lambda *_: nullcontext(interrupt))
    done = run(f"select table.csv --out results --plot a.png --criterion {criterion}")
    assert done.status == 130 and done.out.startswith("Interrupted: nothing chosen after 4 pairs")
    assert len(rows_of("results/trail.csv")) == 4 and not Path("a.png").exists()
    assert lbm.load("results").report() == done.out.rstrip()
    assert json.loads(Path("results/result.json").read_text())["complete"] is False


def test_python_and_the_command_give_one_report(run, table):
    printed = run("select table.csv --out results").out
    assert printed == lbm.select_clusters(lbm.read_matrix(table)).report() + "\n"
    assert printed == lbm.load("results").report() + "\n"
