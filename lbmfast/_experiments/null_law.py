"""Where the model is right, does T follow the Tracy-Widom law?"""

import math
from functools import partial

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.stats import kstwo

from .. import plot
from .._drawing.canvas import pair_text
from .._simulation.models import PAPER_FAMILIES
from .._simulation.rates import Row, estimate
from .._simulation.results import SimulatedTests
from . import charts
from .designs import LEVELS, TRUE_PAIR, Design, Shape
from .findings import Findings, where
from .runs import Runs

_PANELS_IN_A_ROW = 5


def run(design: Design, runs: Runs) -> Findings:
    results: dict[str, dict[Shape, SimulatedTests]] = {family: {} for family in PAPER_FAMILIES}
    tails: list[Row] = []
    distances: list[Row] = []
    statistics: list[Row] = []
    for setting, _, result in runs.tests(design, [TRUE_PAIR]):
        results[setting.family][setting.shape] = result
        columns, ks = setting.columns(result.seed), result.kstest()
        for alpha in LEVELS:
            rate, interval = result.rejection_rate(alpha), result.rejection_interval(alpha)
            tails.append(columns | {"alpha": alpha} | estimate("rate", rate, interval))
        scaled = ks.statistic * math.sqrt(design.trials)
        distances.append(
            columns | {"distance": ks.statistic, "scaled_distance": scaled, "pvalue": ks.pvalue}
        )
        statistics += [
            columns | {"trial": trial, "statistic": T}
            for trial, T in enumerate(result.statistics.tolist())
        ]
    return Findings(
        {"null-law-tails": tails, "null-law-ks": distances, "null-law-statistics": statistics},
        {
            **{f"null-law-qq-{name}": partial(_qq, name, results[name]) for name in PAPER_FAMILIES},
            "null-law-tails": partial(_tails, tails),
            "null-law-ks": partial(_distances, distances, design.trials),
        },
        [_summary(family, design.shapes[-1], tails, distances) for family in PAPER_FAMILIES],
    )


def _summary(family: str, shape: Shape, tails: list[Row], distances: list[Row]) -> str:
    rates = ", ".join(f"{row['rate']:.3f}" for row in where(tails, family=family, n=shape[0]))
    (ks,) = where(distances, family=family, n=shape[0])
    return (
        f"{family.capitalize()}, {shape[0]} x {shape[1]}: tail rates {rates} at "
        f"{', '.join(map(str, LEVELS))}; Kolmogorov-Smirnov p = {ks['pvalue']:.2g}."
    )


def _qq(family: str, results: dict[Shape, SimulatedTests]) -> Figure:
    title = f"{family.capitalize()} blocks: T against the Tracy-Widom law"
    layout = math.ceil(len(results) / _PANELS_IN_A_ROW), min(len(results), _PANELS_IN_A_ROW)
    figure, axes = charts.panels(title, *layout, (2.6, 2.8))
    for index, (ax, (shape, result)) in enumerate(zip(axes.flat, results.items(), strict=True)):
        # The axes are not shared: one wrong clustering gives a T in the hundreds.
        plot.qq(result, ax=ax).set_title(pair_text(shape))
        if index:
            ax.get_legend().remove()
        if index % _PANELS_IN_A_ROW:
            ax.set_ylabel("")
    return figure


def _tails(tails: list[Row]) -> Figure:
    title = "How often a true model is rejected (bands: 95% confidence; dashes: the level)"
    figure, axes = charts.named_panels(title, PAPER_FAMILIES, sharey=True)
    for ax, family in zip(axes, PAPER_FAMILIES, strict=True):
        for index, alpha in enumerate(LEVELS):
            charts.curve(ax, where(tails, family=family, alpha=alpha), "rate", index, f"{alpha:g}")
            ax.axhline(alpha, color=charts.COLOURS[index], linestyle="--", linewidth=1)
    axes[0].set(ylabel="trials rejected", ylim=(0, None))
    axes[0].yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes[0].locator_params(axis="y", steps=[1, 2, 5])
    charts.legend(figure, axes[0], "level")
    return figure


def _distances(distances: list[Row], trials: int) -> Figure:
    title = f"Kolmogorov-Smirnov distance of T from the Tracy-Widom law, r = {trials:,} trials"
    figure, axes = charts.named_panels(title, PAPER_FAMILIES, sharey=True)
    for ax, family in zip(axes, PAPER_FAMILIES, strict=True):
        rows = where(distances, family=family)
        n, scaled = ([row[name] for row in rows] for name in ("n", "scaled_distance"))
        ax.plot(n, scaled, marker="o", markersize=4, color=charts.COLOURS[0])
        for alpha, style in zip(LEVELS, ("-", "--", ":"), strict=True):
            critical = kstwo.isf(alpha, trials) * math.sqrt(trials)
            ax.axhline(critical, color="0.4", linestyle=style, linewidth=1, label=f"{alpha:g}")
        ax.set_xlabel("rows, n")
    axes[0].set(ylabel=r"$D\sqrt{r}$", ylim=(0, None))
    charts.legend(figure, axes[0], "critical value\nat level")
    return figure
