"""Simulated statistics against the quantiles of the Tracy-Widom law."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import betaincinv

from .._reports.text import counted
from .._tracy_widom.law import lower_quantiles
from .canvas import BLUE, axes_or_new
from .pixels import Floats, Integers

_MOST_POINTS = 2000


def draw_qq(statistics: Floats, tails: int, ax: Axes | None) -> Axes:
    """Draw the sorted statistics, the diagonal, and a 95% band for each order statistic.

    Each statistic is the largest of `tails` values that follow the law.
    """
    ax = axes_or_new(ax, (5.0, 5.0))
    n = len(statistics)
    ranks = _ranks(n)
    # The i-th smallest of n uniform values follows Beta(i, n + 1 - i).
    levels = (ranks - 0.5) / n, *(betaincinv(ranks, n + 1 - ranks, p) for p in (0.025, 0.975))
    expected, low, high = (lower_quantiles(level ** (1 / tails)) for level in levels)
    ax.fill_between(expected, low, high, color="0.85", linewidth=0, label="95% band, pointwise")
    ax.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
    trials = counted(n, "trial")
    ax.plot(expected, np.sort(statistics)[ranks - 1], "o", color=BLUE, markersize=2.5, label=trials)
    ax.set(xlabel="Tracy-Widom quantile", ylabel="simulated statistic, T")
    ax.legend(loc="best", frameon=False, fontsize="small")
    return ax


def _ranks(n: int) -> Integers:
    """The ranks to draw, from 1. A large sample is thinned in the middle, but not in the tails."""
    if n <= _MOST_POINTS:
        return np.arange(1, n + 1)
    lower = np.geomspace(1, (n + 1) / 2, _MOST_POINTS // 2).round().astype(np.int64)
    return np.union1d(lower, n + 1 - lower)
