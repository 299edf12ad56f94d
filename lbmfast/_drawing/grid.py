"""The pairs (K, H) that a selection tried, coloured by p-value or score."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import FuncNorm
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import NullLocator
from numpy.typing import NDArray

from .._inference.results import Selection
from .._reports.evidence import trail_pvalue
from .._tracy_widom.law import log_sf
from .canvas import VERMILION, axes_or_new, size_in_points, use_integer_ticks
from .pixels import Floats

# Past this many clusters an axis is logarithmic, or the few that matter would be a thin strip.
_LONGEST_LINEAR = 60
_FONT = 7.0


def draw_grid(selection: Selection, ax: Axes | None) -> Axes:
    """Colour each pair by its shortfall: -log10 of its p-value, or the best score less its own."""
    trail = selection.trail
    ax = axes_or_new(ax, (6.5, 5.0))
    criterion = (trail.dtype.names or ())[-1]
    by_score = criterion != "pvalue"
    if by_score:
        scores = trail[criterion]
        shortfall = np.max(scores, where=np.isfinite(scores), initial=-np.inf) - scores
    else:
        scores = _log_pvalues(trail)
        shortfall = -scores / math.log(10)
    worst = np.max(shortfall, where=np.isfinite(shortfall), initial=2.0)
    shortfall = np.minimum(shortfall, worst)
    most_k, most_h = int(trail["row_clusters"].max()), int(trail["column_clusters"].max())
    cells = np.full((most_k, most_h), np.nan)  # Pairs that were not tried stay blank.
    cells[trail["row_clusters"] - 1, trail["column_clusters"] - 1] = shortfall
    # Linear near 0 and logarithmic beyond, since shortfalls span many powers of ten.
    norm = FuncNorm((np.arcsinh, np.sinh), vmin=0, vmax=worst)
    edges = np.arange(most_h + 1) + 0.5, np.arange(most_k + 1) + 0.5
    mesh = ax.pcolormesh(*edges, cells, cmap="viridis_r", norm=norm, rasterized=cells.size > 2500)
    label_pair_axes(ax, most_k, most_h)
    _add_colour_bar(ax, mesh, criterion, worst)

    width, height = size_in_points(ax)
    if max(most_k, most_h) <= 20 and width / most_h > 6 * _FONT and height / most_k > 2 * _FONT:
        for step, score, shade in zip(trail, scores, np.asarray(norm(shortfall)), strict=True):
            text = f"{score:.6g}" if by_score else trail_pvalue(selection, step["pvalue"], digits=2)
            place = step["column_clusters"], step["row_clusters"]
            colour = "white" if shade > 0.45 else "black"
            ax.text(*place, text, color=colour, fontsize=_FONT, ha="center", va="center")

    pair = selection.n_clusters or selection.closest.fit.n_clusters
    accepted = selection.n_clusters is not None
    frame_pair(ax, pair, broken=not accepted)
    ax.set_title(f"{'Chosen:' if accepted else 'Nothing accepted; closest:'} (K, H) = {pair}")
    return ax


def _add_colour_bar(ax: Axes, mesh: QuadMesh, criterion: str, worst: float) -> None:
    ticks = [0, *(10**power for power in range(int(math.log10(worst)) + 1))]
    if criterion == "pvalue":
        ticks += [tick for tick in (2, 5) if tick <= worst < 1000]
        title, labels = "p-value", [f"{0.1**t:g}" if t < 3 else f"1e-{t}" for t in ticks]
    else:
        name = "ICL" if criterion == "icl" else criterion
        title, labels = f"{name} minus the best", [f"{-tick:,}" for tick in ticks]
    bar = ax.figure.colorbar(mesh, ax=ax, label=title)
    bar.set_ticks(ticks, labels=labels)
    bar.minorticks_off()
    bar.ax.invert_yaxis()


def _log_pvalues(trail: NDArray[np.void]) -> Floats:
    """Only a Tracy-Widom p-value can underflow to 0, and its statistic then gives the logarithm."""
    lost = trail["pvalue"] == 0
    return np.where(lost, log_sf(trail["statistic"]), np.log(np.where(lost, 1, trail["pvalue"])))


def label_pair_axes(ax: Axes, most_k: int, most_h: int) -> None:
    """Set up axes on which the pair (K, H) lies at x = H and y = K."""
    for axis, most, scale in (ax.yaxis, most_k, "yscale"), (ax.xaxis, most_h, "xscale"):
        if most > _LONGEST_LINEAR:
            ax.set(**{scale: "log"})
            ticks = [m * 10**e for e in range(len(str(most))) for m in (1, 2, 5)]
            axis.set_ticks(ticks, [str(tick) for tick in ticks])
        else:
            use_integer_ticks(axis)
        axis.set_minor_locator(NullLocator())
    ax.set(xlim=(0.5, most_h + 0.5), ylim=(0.5, most_k + 0.5))
    ax.set(xlabel="column clusters, H", ylabel="row clusters, K")
    ax.grid(False)


def frame_pair(ax: Axes, pair: tuple[int, int], *, broken: bool = False) -> None:
    corner, line = (pair[1] - 0.5, pair[0] - 0.5), (0, (1, 1)) if broken else "solid"
    frame = Rectangle(corner, 1, 1, fill=False, edgecolor=VERMILION, linewidth=2, linestyle=line)
    frame.set(path_effects=[withStroke(linewidth=3.5, foreground="white")], clip_on=False, zorder=3)
    ax.add_patch(frame)
