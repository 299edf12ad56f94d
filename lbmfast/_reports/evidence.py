"""The words and tables that back an answer: a test's outcome, and a search's trail."""

import math
from typing import Any

import numpy as np

from .._inference.results import GofResult, Selection
from .._tracy_widom.law import log_sf
from .blocks import FEW
from .document import Section, Table
from .text import counted, pvalue

WHOLE_TRAIL = 21
MEANING = (
    "T measures the strongest pattern that is left once each block's mean and spread are taken "
    "out. A small p says that it is more than noise."
)
# For each score: its short name, and what it is.
SCORES = {
    "icl": ("ICL", "integrated completed likelihood"),
    "evidence": ("evidence", "log Bayes factor against one block"),
}


def score_of(trail: Any) -> str | None:
    """The criterion whose scores a trail holds, or None if it holds tests."""
    return next((name for name in SCORES if name in trail.dtype.names), None)


def outcome(test: GofResult) -> str:
    alpha = test._call.options.get("alpha")
    source = _source_of_pvalue(test)
    found = f"T = {test.statistic:.6g}, p = {pvalue(test.log_pvalue)} ({source})."
    if alpha is None:
        return found
    if math.isnan(test.critical_value):
        return f"{found} A p of {alpha:g} or less is rejected."
    return f"{found} At level {alpha:g}, T above {test.critical_value:.6g} is rejected."


def _source_of_pvalue(test: GofResult) -> str:
    calibration, call = test.calibration, test._call
    source = "Tracy-Widom law"
    if calibration == "normal-scores":
        source = "Tracy-Widom law, on normal scores"
    elif calibration == "permutation" and "resamples" in call.options:
        may_stop = call.options.get("calibration") == "auto"
        source = "up to " * may_stop + counted(call.options["resamples"], "permutation")
    elif calibration != "tracy-widom":
        source = calibration
    has_effects = test.fit.row_effects is not None or test.fit.column_effects is not None
    is_random = calibration != "tracy-widom" or has_effects
    return f"{source}, seed {call.seed}" if is_random and call.seed is not None else source


def of_trail(selection: Selection) -> Section:
    trail = selection.trail
    if score := score_of(trail):
        best = trail[np.argsort(-trail[score], kind="stable")[:FEW]]
        scores = best[["row_clusters", "column_clusters", score]].tolist()
        rows = [[K, H, f"{value:.2f}", f"{best[score][0] - value:.2f}"] for K, H, value in scores]
        heading = ["K", "H", SCORES[score][0], "behind by"]
        return Section("The best pairs", [Table([heading, *rows])])
    shown = trail if len(trail) <= WHOLE_TRAIL else trail[-FEW:]
    rows = [
        [K, H, f"{T:.6g}", pvalue(math.log(p) if p else float(log_sf(T))), "rejected"]
        for K, H, T, p in shown.tolist()
    ]
    if shown[-1].item()[:2] == selection.closest.fit.n_clusters and not selection.closest.rejected:
        rows[-1][-1] = "accepted"
    title = "Trail" if shown is trail else f"Trail (the last {FEW} of {len(trail):,} tests)"
    return Section(title, [Table([["K", "H", "T", "p", ""], *rows], text_last=True)])
