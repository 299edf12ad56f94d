"""The sequential test against the ICL, on the same Bernoulli matrices."""

from functools import partial
from itertools import product

from matplotlib.figure import Figure

from . import charts
from .accuracy import summary
from .designs import Design
from .findings import Findings, Row, estimate, shares, where
from .runs import TRUE_PAIR, Runs, Setting

_CRITERIA = {"test": "Sequential test", "icl": "ICL"}
# A rare far choice would otherwise shrink every cell. The table has them all.
_EXTENT = (8, 7)


def run(design: Design, runs: Runs) -> Findings:
    accuracies: list[Row] = []
    chosen: list[Row] = []
    for shape, contrast, criterion in product(design.shapes, design.contrasts, _CRITERIA):
        setting = Setting("bernoulli", shape, design.trials, contrast)
        result = runs.selections(setting, criterion, max_clusters=None)
        columns = setting.columns(result.seed) | {"criterion": criterion}
        accuracy = estimate("accuracy", result.accuracy, result.accuracy_interval())
        accuracies.append(columns | accuracy)
        chosen += [columns | row for row in shares(result.n_clusters)]
    groups = {name: where(accuracies, criterion=key) for key, name in _CRITERIA.items()}
    title = "Accuracy on the same Bernoulli matrices (bands: 95% confidence)"
    return Findings(
        {"icl-comparison": accuracies, "icl-comparison-shares": chosen},
        {
            "icl-comparison": partial(charts.accuracy_figure, title, groups),
            **{
                f"icl-comparison-shares-{criterion}": partial(_shares, chosen, criterion, design)
                for criterion in _CRITERIA
            },
        },
        [summary(name, group, design) for name, group in groups.items()],
    )


def _shares(chosen: list[Row], criterion: str, design: Design) -> Figure:
    title = f"{_CRITERIA[criterion]}: per cent of trials that choose each pair (framed: the truth)"
    layout = len(design.shapes), len(design.contrasts)
    figure, axes = charts.panels(title, *layout, (2.3, 2.2), sharex=True, sharey=True)
    for ax, (shape, contrast) in zip(
        axes.flat, product(design.shapes, design.contrasts), strict=True
    ):
        rows = where(chosen, criterion=criterion, n=shape[0], contrast=contrast)
        image = charts.share_grid(ax, rows, TRUE_PAIR, _EXTENT)
        ax.set_title(f"{charts.shape_text(shape)}, contrast {contrast:g}", fontsize="medium")
    figure.supxlabel("column clusters, H")
    figure.supylabel("row clusters, K")
    charts.share_bar(figure, image, axes, min(1.0, 2 / layout[0]))
    return figure
