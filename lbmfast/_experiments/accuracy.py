"""How often are the true numbers of clusters chosen: by the test, and by the test or the ICL?"""

from functools import partial
from itertools import product
from statistics import fmean

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from .._drawing.canvas import pair_text
from .._simulation.models import PAPER_FAMILIES
from .._simulation.rates import Row, shares
from . import charts
from .designs import CRITERIA, TRUE_PAIR, Design
from .findings import Findings, where
from .runs import Runs

# The largest pair in a grid of shares. One rare, distant choice would otherwise shrink every cell.
_LARGEST_DRAWN = (8, 7)


def run(design: Design, runs: Runs) -> Findings:
    """The accuracy of the sequential test, for each family."""
    rows: list[Row] = []
    # The paper's search has no limit. The default one changes no accuracy: it leaves out only
    # pairs that come after (4, 3), by when the trial is already right or wrong.
    for setting, _, result in runs.selections(design, PAPER_FAMILIES, ["test"]):
        rows.append(setting.columns(result.seed) | result._rate())
    groups = {family.capitalize(): where(rows, family=family) for family in PAPER_FAMILIES}
    title = "Accuracy of the sequential test at level 0.01 (bands: 95% confidence)"
    figures = {"accuracy": partial(_curves, title, groups, design)}
    return Findings({"accuracy": rows}, figures, _summary(groups, design))


def compare_with_icl(design: Design, runs: Runs) -> Findings:
    """The sequential test against the ICL, on the same Bernoulli matrices."""
    rows: list[Row] = []
    chosen: list[Row] = []
    results = runs.selections(design, ["bernoulli"], list(CRITERIA), max_clusters=None)
    for setting, criterion, result in results:
        columns = setting.columns(result.seed) | {"criterion": criterion}
        rows.append(columns | result._rate())
        chosen += [columns | row for row in shares(result.n_clusters)]
    groups = {name: where(rows, criterion=key) for key, name in CRITERIA.items()}
    title = "Accuracy on the same Bernoulli matrices (bands: 95% confidence)"
    figures = {"icl-comparison": partial(_curves, title, groups, design)}
    for criterion in CRITERIA:
        figures[f"icl-comparison-shares-{criterion}"] = partial(_shares, chosen, criterion, design)
    tables = {"icl-comparison": rows, "icl-comparison-shares": chosen}
    return Findings(tables, figures, _summary(groups, design))


def _summary(groups: dict[str, list[Row]], design: Design) -> list[str]:
    sentences = []
    for name, rows in groups.items():
        smallest, largest = (
            f"{fmean(row['accuracy'] for row in where(rows, n=n)):.2f} at {n} x {p}"
            for n, p in (design.shapes[0], design.shapes[-1])
        )
        sentences.append(f"{name}: mean accuracy over the contrasts {smallest}, {largest}.")
    return sentences


def _curves(title: str, groups: dict[str, list[Row]], design: Design) -> Figure:
    """A panel for each group of rows, with a curve for each contrast."""
    figure, axes = charts.named_panels(title, groups, sharey=True)
    colours = colormaps["viridis"](np.linspace(0, 0.88, len(design.contrasts)))
    for ax, rows in zip(axes, groups.values(), strict=True):
        for index, contrast in enumerate(design.contrasts):
            series = where(rows, contrast=contrast)
            charts.curve(ax, series, "accuracy", index, f"{contrast:g}", tuple(colours[index]))
    axes[0].set(ylabel="trials that choose (4, 3)", ylim=(-0.03, 1.03))
    axes[0].yaxis.set_major_formatter(PercentFormatter(1))
    charts.legend(figure, axes[0], "contrast")
    return figure


def _shares(chosen: list[Row], criterion: str, design: Design) -> Figure:
    title = f"{CRITERIA[criterion]}: per cent of trials that choose each pair (framed: the truth)"
    layout = len(design.shapes), len(design.contrasts)
    figure, axes = charts.panels(title, *layout, (2.3, 2.2), sharex=True, sharey=True)
    settings = product(design.shapes, design.contrasts)
    for ax, (shape, contrast) in zip(axes.flat, settings, strict=True):
        rows = where(chosen, criterion=criterion, n=shape[0], contrast=contrast)
        image = charts.share_grid(ax, rows, TRUE_PAIR, _LARGEST_DRAWN)
        ax.set_title(f"{pair_text(shape)}, contrast {contrast:g}", fontsize="medium")
        ax.label_outer()
    charts.share_colour_bar(figure, image, axes, min(1.0, 2 / layout[0]))
    return figure
