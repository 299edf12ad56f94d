"""The command analyze, and transforms."""

from pathlib import Path

import numpy as np
import pytest

import lbmfast as lbm
from lbmfast._clustering.variational.path import FitPath


def test_a_model_that_fits_is_found_with_its_reasons(run, save, counts, rows_of):
    counts[4, 2] = np.nan
    expected = lbm.analyze(lbm.read_matrix(save(counts)))
    done = run("analyze table.csv --out results")
    assert done.out.startswith("Found (K, H) = (3, 2)") and "description" not in done.out
    assert "family poisson picked effects none picked" in done.text
    assert expected._reasons and all(reason in done.text for reason in expected._reasons)
    assert done.out == expected.report() + "\n" == lbm.load("results").report() + "\n"
    assert float(rows_of("results/row_clusters.csv")[1]["membership_1"]) > 0.99
    assert run("simulate test results/result.json --trials 2").status == 0


def test_an_overview_is_marked_as_a_rejected_description(run, save):
    pytest.importorskip("matplotlib")
    rng = np.random.default_rng(0)
    save(5 * rng.normal(size=(60, 2)) @ rng.normal(size=(2, 40)) + rng.normal(size=(60, 40)))
    done = run("analyze table.csv --out results --plot a.png")
    loaded = lbm.load("results")
    assert done.out.startswith(f"Overview at (K, H) = {loaded.n_clusters}")
    assert "a description, not a model that fits: the test rejects it" in done.text
    assert f"explain {loaded.explained:.1%} of the variation" in done.text
    assert "--clusters {} {}".format(*loaded.finest.n_clusters) in done.text
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_flags_reach_the_analysis(run, table, counts):
    flags = "--clusters 2 2 --effects none --transform log --family gaussian --seed 5"
    expected = lbm.analyze(counts, (2, 2), effects=None, transform="log", family="gaussian", rng=5)
    record = run(f"analyze table.csv --json {flags}").json
    assert (record["transform"], record["effects"], record["n_clusters"]) == ("log", None, [2, 2])
    assert record["test"]["pvalue"] == expected.test.pvalue
    assert record["explained"] == expected.explained
    done = run(f"analyze table.csv {flags}")
    assert done.out.startswith("Given (K, H) = (2, 2)") and "transform log given" in done.text


@pytest.mark.parametrize("command", ["select table.csv", "test table.csv 3 2"])
@pytest.mark.parametrize("transform", ["log", "auto"])
def test_the_other_commands_take_a_transform(run, save, counts, command, transform):
    save(values := np.exp(counts / 4))
    done = run(f"{command} --transform {transform} --out results")
    fit = lbm.load("results").fit
    expected = lbm.fit_blocks(np.log(values), fit.row_labels, fit.column_labels)
    np.testing.assert_allclose(fit.means, expected.means)
    assert "replaced by its logarithm" in done.text and fit._transform.name == "log"
    assert ("--transform auto chose log" in done.err) == (transform == "auto")


def test_an_automatic_transform_leaves_no_cell_out_and_suits_the_family(run, save, counts):
    rng, means = np.random.default_rng(1), np.kron([[1, 2], [2, 1]], np.ones((30, 20)))
    save(rng.lognormal(means / 2, 0.4) * (rng.random(means.shape) < 0.5))
    assert run("test table.csv 2 2 --transform auto").status == 0
    counts[0, 0] = 10**7
    save(counts)
    assert "chose none" in run("test table.csv 3 2 --transform auto --family poisson").err


@pytest.mark.parametrize("law", ["poisson", "lognormal"])
def test_ctrl_c_keeps_the_trail_so_far(run, monkeypatch, law):
    levels = np.random.default_rng(0).random((12, 12)).repeat(10, 0).repeat(10, 1)
    np.savetxt("big.csv", getattr(np.random.default_rng(1), law)(4 * levels), delimiter=",")
    grow = FitPath._next

    def interrupted(path, fit, limits):
        if limits == (30, 30) and sum(fit.pair) > 18:
            raise KeyboardInterrupt
        return grow(path, fit, limits)

    monkeypatch.setattr(FitPath, "_next", interrupted)
    done = run("analyze big.csv --out results --plot a.png")
    assert done.status == 130 and done.out.startswith("Interrupted: nothing chosen after")
    so_far = lbm.load("results")
    assert so_far.n_clusters is None and so_far.report() == done.out.rstrip()
    assert (
        so_far.closest.fit.n_clusters == so_far.trail[so_far.trail["evidence"].argmax()].item()[:2]
    )
    assert sum(so_far.closest.fit.n_clusters) > 18 and not Path("a.png").exists()
    assert ("logarithm" in done.out.split("Evidence")[0]) == (law == "lognormal")


def test_known_labels_fix_a_side_and_stability_is_reported(run, table, rows_of):
    size = len(lbm.read_matrix("table.csv").values)
    Path("groups.txt").write_text("\n".join("ab"[i % 2] for i in range(size)))
    done = run("analyze table.csv --row-labels groups.txt --clusters auto 2 --stability 3 --out o")
    assert done.out.startswith("Given (K, H) = (2, 2)")
    assert "repeated on 3 subsamples" in done.text and "cluster label size" in done.text
    assert {row["stability"] for row in rows_of("o/row_clusters.csv")} <= {"1.0", ""}
    assert rows_of("o/markers.csv")[0]["rank"] == "1" and lbm.load("o").n_clusters == (2, 2)


def test_known_classes_are_drawn_on_the_side_that_they_name(run, table):
    pytest.importorskip("matplotlib")
    names = lbm.read_matrix("table.csv").column_names
    Path("kinds.csv").write_text("name,habitat\n" + "\n".join(f"{x},wetland" for x in names[:3]))
    with_classes = run("analyze table.csv --annotate kinds.csv:habitat --plot a.svg")
    assert with_classes.status == run("analyze table.csv --plot b.svg").status == 0
    assert "wetland" in Path("a.svg").read_text() and "wetland" not in Path("b.svg").read_text()
    assert "add --plot" in run("analyze table.csv --annotate kinds.csv").err
