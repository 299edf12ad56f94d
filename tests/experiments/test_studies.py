"""The paper's claims at a small scale, through the code that runs them at the full one."""

import numpy as np
import pytest

import lbmfast as lbm

pytest.importorskip("matplotlib")

from lbmfast._experiments import accuracy, null_law, too_few_clusters
from lbmfast._experiments.designs import FULL, Design
from lbmfast._experiments.findings import where
from lbmfast._experiments.runs import Runs
from lbmfast._simulation.rates import shares

FAMILIES = ("gaussian", "bernoulli", "poisson")


def column(rows, name, **values):
    return [row[name] for row in where(rows, **values)]


def test_the_full_designs_are_the_papers():
    sizes = {
        "null-law": (300, 225, 10, 1000),
        "too-few-clusters": (200, 150, 10, 100),
        "accuracy": (40, 30, 10, 1000),
        "icl-comparison": (40, 30, 5, 100),
    }
    for study, (n, p, count, trials) in sizes.items():
        assert FULL[study].shapes == tuple((n * i, p * i) for i in range(1, count + 1))
        assert FULL[study].trials == trials
    assert FULL["accuracy"].contrasts == pytest.approx([1 - t / 10 for t in range(10)])
    assert FULL["icl-comparison"].contrasts == pytest.approx([1 - t / 5 for t in range(5)])


def test_the_level_holds_under_the_null(tmp_path):
    found = null_law.run(Design(((200, 150),), 300), Runs("null-law", tmp_path))
    tails, statistics = found.tables["null-law-tails"], found.tables["null-law-statistics"]
    quantiles = {0.01: 2.02345, 0.05: 0.97931, 0.1: 0.45014}
    assert len(tails) == 9
    for row in tails:
        alpha, T = row["alpha"], np.array(column(statistics, "statistic", family=row["family"]))
        assert row["rate"] == np.mean(quantiles[alpha] <= T)
        assert abs(row["rate"] - alpha) < 4 * np.sqrt(alpha * (1 - alpha) / 300)
        assert row["rate_low"] <= row["rate"] < row["rate_high"]
    for row in found.tables["null-law-ks"]:
        assert row["scaled_distance"] == pytest.approx(row["distance"] * 300**0.5)
        assert row["distance"] < 0.15

    points = found.figures["null-law-qq-poisson"]().axes[0].lines[-1].get_ydata()
    assert points.tolist() == sorted(column(statistics, "statistic", family="poisson"))
    curve = found.figures["null-law-tails"]().axes[1].lines[0]
    assert list(curve.get_ydata()) == column(tails, "rate", family="bernoulli", alpha=0.01)
    critical = found.figures["null-law-ks"]().axes[0].lines[2].get_ydata()[0]
    assert critical == pytest.approx(1.358, abs=0.02)


def test_the_statistic_grows_near_n_to_the_five_thirds(tmp_path):
    found = too_few_clusters.run(Design(((240, 180), (600, 450)), 8), Runs("few", tmp_path))
    exponents = column(found.tables["too-few-clusters-exponents"], "exponent")
    assert len(exponents) == 12
    assert abs(np.median(exponents) - 5 / 3) < 0.08 and np.allclose(exponents, 5 / 3, atol=0.3)
    rows = where(found.tables["too-few-clusters"], family="gaussian", row_clusters=1)
    mean, scaled = (draw().axes[0].lines[0].get_ydata() for draw in found.figures.values())
    assert list(mean) == column(rows, "mean")
    np.testing.assert_allclose(scaled, np.divide(mean, np.array([240, 600]) ** (5 / 3)))


def test_the_exponents_interval_covers_the_truth():
    rng, covered = np.random.default_rng(0), []
    for _ in range(400):
        rows = [
            {"n": n, "mean": n**1.5 * rng.normal(1, error), "standard_error": n**1.5 * error}
            for n, error in ((100, 0.05), (200, 0.03), (400, 0.01))
        ]
        fit = too_few_clusters.fit_exponent(rows)
        covered.append(fit["exponent_low"] < 1.5 < fit["exponent_high"])
    assert 0.92 < np.mean(covered) < 0.98


def test_accuracy_rises_with_size_and_contrast(tmp_path):
    found = accuracy.run(Design(((40, 30), (160, 120)), 60, (0.7, 0.3)), Runs("accuracy", tmp_path))
    rows = found.tables["accuracy"]
    for family, contrast in zip(FAMILIES, (0.3, 0.7, 0.3), strict=True):
        small, large = where(rows, family=family, contrast=contrast)
        assert small["accuracy_high"] < large["accuracy_low"]
    strong, weak = column(rows, "accuracy", family="bernoulli", n=160)
    assert strong > weak
    assert len(set(column(rows, "seed"))) == len(rows) == 12
    drawn = found.figures["accuracy"]().axes[2].lines[1].get_ydata()
    assert list(drawn) == column(rows, "accuracy", family="poisson", contrast=0.3)


def test_both_criteria_meet_the_same_matrices(tmp_path):
    found = accuracy.compare_with_icl(Design(((40, 30),), 50, (1.0,)), Runs("comparison", tmp_path))
    by_test, by_icl = found.tables["icl-comparison"]
    assert by_test["seed"] == by_icl["seed"] and by_icl["accuracy"] > by_test["accuracy"]
    expected = lbm.simulate_selection(
        lbm.reference_model("bernoulli"),
        (40, 30),
        50,
        criterion="icl",
        max_clusters=None,
        rng=by_icl["seed"],
    )
    cells = found.figures["icl-comparison-shares-icl"]().axes[0].images[0].get_array()
    assert cells[3, 2] == by_icl["accuracy"] == expected.accuracy
    assert cells.sum() == pytest.approx(1)


def test_shares_have_exact_intervals():
    common, rare = shares(np.array([[0, 0], *[[4, 3]] * 9]))
    assert (common["row_clusters"], common["share"], rare["row_clusters"]) == (4, 0.9, 0)
    assert rare["share_low"] == pytest.approx(1 - 0.975**0.1)


def test_a_seed_depends_on_the_study_the_setting_and_the_base_seed(tmp_path):
    def seed(study="a", base=0, pair=(1, 1), trials=1):
        return Runs(study, tmp_path, base).tests(Design(((9, 9),), trials), [pair])[0][2].seed

    assert len({seed(), seed(study="b"), seed(base=1), seed(pair=(2, 1))}) == 4
    assert seed(trials=2) == seed()
