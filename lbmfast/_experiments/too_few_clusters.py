"""Where the model has too few clusters, does T grow as n^(5/3)?"""

import math
from functools import partial
from itertools import product

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import norm, t

from .._simulation.models import PAPER_FAMILIES
from .._simulation.rates import Row, estimate
from . import charts
from .designs import Design
from .findings import Findings, where
from .runs import Runs

# The paper does not list its pairs. These are a single block, too few clusters on both sides, one
# row cluster too few, and one column cluster too few.
PAIRS = ((1, 1), (2, 2), (3, 3), (4, 2))
EXPONENT = 5 / 3


def run(design: Design, runs: Runs) -> Findings:
    means: list[Row] = []
    for setting, pair, result in runs.tests(design, PAIRS):
        mean = float(result.statistics.mean())
        error = float(result.statistics.std(ddof=1)) / math.sqrt(design.trials)
        margin, scale = t.isf(0.025, design.trials - 1) * error, setting.shape[0] ** EXPONENT
        low, high = mean - margin, mean + margin
        means.append(
            setting.columns(result.seed)
            | _pair_columns(pair)
            | estimate("mean", mean, (low, high))
            | {"standard_error": error}
            | estimate("scaled", mean / scale, (low / scale, high / scale))
        )
    groups = [{"family": family} | _pair_columns(p) for family, p in product(PAPER_FAMILIES, PAIRS)]
    exponents = [group | fit_exponent(where(means, **group)) for group in groups]
    return Findings(
        {"too-few-clusters": means, "too-few-clusters-exponents": exponents},
        {
            "too-few-clusters-mean": partial(_means, means, exponents),
            "too-few-clusters-scaled": partial(_scaled, means),
        },
        [_summary(family, exponents) for family in PAPER_FAMILIES],
    )


def _pair_columns(pair: tuple[int, int]) -> Row:
    return {"row_clusters": pair[0], "column_clusters": pair[1]}


def fit_exponent(rows: list[Row]) -> Row:
    """The least-squares slope of log mean T on log n. The interval covers Monte Carlo error."""
    n, mean, error = (
        np.array([row[name] for row in rows]) for name in ("n", "mean", "standard_error")
    )
    centred = np.log(n) - np.log(n).mean()
    weights = centred / (centred @ centred)
    slope = float(weights @ np.log(mean))
    margin = norm.isf(0.025) * float(np.linalg.norm(weights * error / mean))
    return estimate("exponent", slope, (slope - margin, slope + margin))


def _summary(family: str, exponents: list[Row]) -> str:
    rows = zip(PAIRS, where(exponents, family=family), strict=True)
    fitted = ", ".join(f"{row['exponent']:.2f} at {pair}" for pair, row in rows)
    return f"{family.capitalize()}: exponent {fitted}; theory 1.67."


def _means(means: list[Row], exponents: list[Row]) -> Figure:
    title = "Mean T with too few clusters (true: (4, 3); bands: 95% confidence)"
    figure, axes = charts.named_panels(title, PAPER_FAMILIES, sharey=False)
    for ax, family in zip(axes, PAPER_FAMILIES, strict=True):
        for index, pair in enumerate(PAIRS):
            (fit,) = where(exponents, family=family, **_pair_columns(pair))
            margin = fit["exponent_high"] - fit["exponent"]
            label = f"{pair}: {fit['exponent']:.2f} \N{PLUS-MINUS SIGN} {margin:.2f}"
            rows = where(means, family=family, **_pair_columns(pair))
            charts.curve(ax, rows, "mean", index, label)
        ax.set_ylim(0, None)
        ax.legend(title="(K, H): fitted exponent", fontsize="small", frameon=False)
    axes[0].set_ylabel("mean T")
    return figure


def _scaled(means: list[Row]) -> Figure:
    title = "Mean T over $n^{5/3}$, which should level off (bands: 95% confidence)"
    figure, axes = charts.named_panels(title, PAPER_FAMILIES, sharey=False)
    for ax, family in zip(axes, PAPER_FAMILIES, strict=True):
        for index, pair in enumerate(PAIRS):
            rows = where(means, family=family, **_pair_columns(pair))
            charts.curve(ax, rows, "scaled", index, str(pair))
        ax.set_ylim(0, 1.08 * ax.get_ylim()[1])
    axes[0].set_ylabel("mean T / $n^{5/3}$")
    charts.legend(figure, axes[0], "(K, H)")
    return figure
