"""How often does the sequential test choose the true cluster numbers?"""

from functools import partial
from itertools import product
from statistics import fmean

from .._simulation.models import PAPER_FAMILIES
from . import charts
from .designs import Design
from .findings import Findings, Row, estimate, where
from .runs import Runs, Setting


def run(design: Design, runs: Runs) -> Findings:
    rows: list[Row] = []
    for shape, family, contrast in product(design.shapes, PAPER_FAMILIES, design.contrasts):
        setting = Setting(family, shape, design.trials, contrast)
        # The paper's search has no limit. The default one changes no accuracy: it leaves out only
        # pairs that come after (4, 3), by when the trial is already right or wrong.
        result = runs.selections(setting, "test")
        accuracy = estimate("accuracy", result.accuracy, result.accuracy_interval())
        rows.append(setting.columns(result.seed) | accuracy)
    groups = {family.capitalize(): where(rows, family=family) for family in PAPER_FAMILIES}
    title = "Accuracy of the sequential test at level 0.01 (bands: 95% confidence)"
    return Findings(
        {"accuracy": rows},
        {"accuracy": partial(charts.accuracy_figure, title, groups)},
        [summary(name, group, design) for name, group in groups.items()],
    )


def summary(name: str, rows: list[Row], design: Design) -> str:
    ends = (
        f"{fmean(row['accuracy'] for row in where(rows, n=n)):.2f} at {n} x {p}"
        for n, p in (design.shapes[0], design.shapes[-1])
    )
    return f"{name}: mean accuracy over the contrasts {', '.join(ends)}."
