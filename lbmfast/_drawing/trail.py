"""The pairs (K, H) that a selection tried, coloured by p-value or score."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import QuadMesh
from matplotlib.colors import FuncNorm
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator, NullLocator
from numpy.typing import NDArray

from .._inference.results import Selection
from .._tracy_widom.law import log_sf
from .canvas import VERMILION, axes_or_new, pvalue_text, size_in_points

_Floats = NDArray[np.float64]

# Past this many clusters an axis is logarithmic, or the few that matter would be a thin strip.
_LONGEST_LINEAR = 60
_FONT = 7.0


def draw_grid(selection: Selection, ax: Axes | None) -> Axes:
    """Colour each pair by how far it falls short: in powers of ten of p, or in score."""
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
    mesh = _paint(ax, trail, shortfall, worst)

    ticks = _decades(worst)
    name = "ICL" if criterion == "icl" else criterion
    bar = ax.figure.colorbar(mesh, ax=ax, label=f"{name} minus the best" if by_score else "p-value")
    if by_score:
        bar.set_ticks(ticks, labels=[f"{-tick:,}" for tick in ticks])
    else:
        ticks += [tick for tick in (2, 5) if tick <= worst < 1000]
        bar.set_ticks(ticks, labels=[f"{0.1**t:g}" if t < 3 else f"1e-{t}" for t in ticks])
    bar.minorticks_off()
    bar.ax.invert_yaxis()

    if _has_room_for_text(ax, trail):
        texts = [f"{score:.6g}" if by_score else pvalue_text(score) for score in scores]
        _write(ax, trail, texts, dark=np.asarray(mesh.norm(shortfall)) > 0.45)
    _mark(ax, selection)
    return ax


def _log_pvalues(trail: NDArray[np.void]) -> _Floats:
    """Only a Tracy-Widom p-value can underflow to 0, and its statistic then gives the logarithm."""
    lost = trail["pvalue"] == 0
    return np.where(lost, log_sf(trail["statistic"]), np.log(np.where(lost, 1, trail["pvalue"])))


def _extent(trail: NDArray[np.void]) -> tuple[int, int]:
    return int(trail["row_clusters"].max()), int(trail["column_clusters"].max())


def _paint(ax: Axes, trail: NDArray[np.void], shortfall: _Floats, worst: float) -> QuadMesh:
    """Fill the cell at x = H, y = K. Pairs that were not tried stay blank."""
    most_k, most_h = _extent(trail)
    cells = np.full((most_k, most_h), np.nan)
    cells[trail["row_clusters"] - 1, trail["column_clusters"] - 1] = shortfall
    mesh = ax.pcolormesh(
        np.arange(most_h + 1) + 0.5,
        np.arange(most_k + 1) + 0.5,
        cells,
        cmap="viridis_r",
        # Linear near 0 and logarithmic beyond, since shortfalls span many powers of ten.
        norm=FuncNorm((np.arcsinh, np.sinh), vmin=0, vmax=worst),
        rasterized=cells.size > 2500,
    )
    if most_k > _LONGEST_LINEAR:
        ax.set_yscale("log")
    if most_h > _LONGEST_LINEAR:
        ax.set_xscale("log")
    _count_along(ax.yaxis, most_k)
    _count_along(ax.xaxis, most_h)
    ax.set(xlim=(0.5, most_h + 0.5), ylim=(0.5, most_k + 0.5))
    ax.set(xlabel="column clusters, H", ylabel="row clusters, K")
    ax.grid(False)
    return mesh


def _count_along(axis: Axis, most: int) -> None:
    """Put ticks at whole numbers of clusters."""
    axis.set_minor_locator(NullLocator())
    if axis.get_scale() == "log":
        ticks = [m * 10**e for e in range(len(str(most))) for m in (1, 2, 5) if m * 10**e <= most]
        axis.set_ticks(ticks, [str(tick) for tick in ticks])
    else:
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5], integer=True, min_n_ticks=1))


def _decades(top: float) -> list[int]:
    """0, 1, 10, 100 and so on, up to `top`."""
    return [0, *(10**power for power in range(int(math.log10(top)) + 1))]


def _has_room_for_text(ax: Axes, trail: NDArray[np.void]) -> bool:
    most_k, most_h = _extent(trail)
    width, height = size_in_points(ax)
    return max(most_k, most_h) <= 20 and width / most_h > 6 * _FONT and height / most_k > 2 * _FONT


def _write(ax: Axes, trail: NDArray[np.void], texts: list[str], dark: NDArray[np.bool_]) -> None:
    """Write each pair's value in its cell."""
    pairs = zip(trail["column_clusters"], trail["row_clusters"], strict=True)
    for (h, k), text, is_dark in zip(pairs, texts, dark, strict=True):
        colour = "white" if is_dark else "black"
        ax.text(h, k, text, color=colour, fontsize=_FONT, ha="center", va="center")


def _mark(ax: Axes, selection: Selection) -> None:
    """Frame the chosen pair or, with a broken line, the closest one."""
    accepted = selection.n_clusters is not None
    k, h = selection.n_clusters or selection.closest.fit.n_clusters
    frame = Rectangle(
        (h - 0.5, k - 0.5),
        1,
        1,
        fill=False,
        edgecolor=VERMILION,
        linewidth=2,
        linestyle="solid" if accepted else (0, (1, 1)),
        path_effects=[withStroke(linewidth=3.5, foreground="white")],
        clip_on=False,
        zorder=3,
    )
    ax.add_patch(frame)
    ax.set_title(f"{'Chosen:' if accepted else 'Nothing accepted; closest:'} (K, H) = ({k}, {h})")
