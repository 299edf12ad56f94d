"""Rates of a grid's cells against one of its arguments."""

import itertools
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from .._simulation.grid_result import SimulatedGrid, successes
from .._simulation.rates import is_rate, mean_of
from .._simulation.results import SimulatedTests
from .canvas import BLUE, PLAIN_TEXT, VERMILION, axes_or_new, name_text, pair_text

# Okabe and Ito's colours. Markers differ too, so that no series depends on its colour alone.
COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "os^Dv<>Ph*"
_MEASURE_STYLES = ("--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)))


def draw_power(grid: SimulatedGrid, x: str, by: list[str], alpha: float, ax: Axes | None) -> Axes:
    """A colour for each combination of the arguments `by`, and a line style for each rate."""
    are_tests = isinstance(grid.studies[0], SimulatedTests)
    own = [successes(study, alpha) for study in grid.studies]
    rates = [("lbmfast's test" if are_tests else "accuracy", own)]
    rates += [each for each in grid._measures.items() if all(map(is_rate, each[1]))]
    styles: list[Any] = ["-", *itertools.islice(itertools.cycle(_MEASURE_STYLES), len(rates) - 1)]
    is_ours, ax = ax is None, axes_or_new(ax, (7.6, 4.4))
    places, is_numeric = _places(ax, [cell[x] for cell in grid._labels])
    groups: dict[str, list[int]] = {}
    for index in np.argsort(places, kind="stable").tolist():
        groups.setdefault(repr([grid._labels[index][name] for name in by]), []).append(index)
    handles = []
    for number, cells in enumerate(sorted(groups.values(), key=min)):
        label = ", ".join(_text(grid._labels[cells[0]][name]) for name in by)
        look = {"color": _colour(number, len(groups)), "marker": MARKERS[number % len(MARKERS)]}
        for (name, values), style in zip(rates, styles, strict=True):
            named = ", ".join(filter(None, [label, name_text(name) * (len(rates) > 1)]))
            points = [values[index] for index in cells]
            _curve(ax, places[cells], points, is_numeric, linestyle=style, label=named, **look)
        handles += [Line2D([], [], markersize=4, label=label, **look)] if by else []
    for (name, _), style in zip(rates, styles, strict=True) if len(rates) > 1 else ():
        colour = "0.2" if by else COLOURS[0]
        handles.append(Line2D([], [], color=colour, linestyle=style, label=name_text(name)))
    if are_tests:
        ax.axhline(alpha, color="0.5", linewidth=0.8, zorder=1)
    ax.set_xlabel(name_text(x), **PLAIN_TEXT)
    ax.set_ylabel(f"trials rejected at level {alpha:g}" if are_tests else "trials that are right")
    ax.set_ylim(-0.03, 1.03)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(True, color="0.92")
    ax.set_axisbelow(True)
    if handles:
        _legend(ax, handles, ", ".join(map(name_text, by)), beside=is_ours)
    return ax


def _text(label: Any) -> str:
    if isinstance(label, tuple) and len(label) == 2:
        return name_text(pair_text((label[0], label[1])))
    return f"{label:g}" if isinstance(label, float) else name_text(label)


def _places(ax: Axes, labels: list[Any]) -> tuple[np.ndarray, bool]:
    """Numbers stand at their values, and other labels side by side, in the grid's order."""
    if all(type(label) in (int, float) and np.isfinite(float(label)) for label in labels):
        return np.array(labels, np.float64), True
    distinct = {repr(label): label for label in labels}
    ax.set_xticks(range(len(distinct)), [_text(x) for x in distinct.values()], **PLAIN_TEXT)
    return np.array([list(distinct).index(repr(label)) for label in labels]), False


def _colour(number: int, count: int) -> Any:
    if count <= len(COLOURS):
        return COLOURS[number]
    return colormaps["viridis"](0.88 * number / (count - 1))


def _curve(ax: Axes, places: Any, cells: list[np.ndarray], is_numeric: bool, **look: Any) -> None:
    """The intervals are a band along numbers, and otherwise bars."""
    rates, ends = zip(*map(mean_of, cells), strict=True)
    low, high = np.where(np.isnan(rates), np.nan, np.transpose(ends))
    if is_numeric and len(cells) > 1:
        ax.fill_between(places, low, high, color=look["color"], alpha=0.15, linewidth=0)
    else:
        ax.vlines(places, low, high, color=look["color"], alpha=0.5)
    ax.plot(places, rates, markersize=4, **look)


def _legend(ax: Axes, handles: list[Line2D], title: str, *, beside: bool) -> None:
    """Rising curves leave little room for it, so it goes `beside` axes that have no neighbour.

    The labels are set afterwards, since matplotlib hides any that starts with an underscore.
    """
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if beside else {}
    blanks = [""] * len(handles)
    legend = ax.legend(handles, blanks, title=title, edgecolor="none", fontsize="small", **place)
    legend.get_title().set(**PLAIN_TEXT)
    for entry, handle in zip(legend.get_texts(), handles, strict=True):
        entry.set(text=handle.get_label(), **PLAIN_TEXT)
