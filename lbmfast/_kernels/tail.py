"""The Tracy-Widom law's upper tail for a few statistics, at less than NumPy's cost for one call."""

import math
from typing import NamedTuple

from .compiler.jit import Array, kernel


class Tail(NamedTuple):
    """The law's own log-odds: polynomials on panels from `left` on, and a series beyond them.

    `panels` has a row of coefficients for each, and `terms` one, with the highest power first.
    """

    left: float
    width: float
    panels: Array
    power: float
    terms: Array


@kernel
def log_tail(tail: Tail, statistics: Array, out: Array) -> bool:
    """Set `out` to log P(T > statistic). NaN where the tables do not reach, and then False."""
    reached = True
    for i in range(out.size):
        s, total = statistics[i], 0.0
        if not tail.left <= s < 1e100:
            out[i], reached = math.nan, False
            continue
        if s < tail.left + tail.width * len(tail.panels):
            panel = math.floor(s / tail.width) - round(tail.left / tail.width)
            offset = (s - (tail.left + tail.width * (panel + 0.5))) / tail.width
            for k in range(tail.panels.shape[1]):
                total = total * offset + tail.panels[panel, k]
            odds = total
        else:
            steep = s * math.sqrt(s)
            for k in range(tail.terms.size):
                total = total * (1 / steep) + tail.terms[k]
            odds = -(math.log(total) - tail.power * math.log(s) - 2 / 3 * steep)
        out[i] = -(max(odds, 0.0) + math.log1p(math.exp(-abs(odds))))
    return reached
