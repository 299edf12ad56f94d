"""The command analyze, and transforms."""

from pathlib import Path

import numpy as np
import pytest

import lbmfast as lbm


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
    done = run("analyze table.csv --max-clusters 5 5 --out results --plot a.png")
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
    assert done.out.startswith("Description at") and "transform log given" in done.text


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
