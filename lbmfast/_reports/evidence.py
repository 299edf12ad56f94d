"""The words and tables that back an answer: a test's outcome, and a search's trail."""

import math

import numpy as np

from .._calibration.by_name import stopping_rule
from .._kernels.compiler.jit import Array
from .blocks import FEW
from .document import Section, Table
from .protocols import Selected, Test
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


def score_of(trail: Array) -> str | None:
    """The criterion whose scores a trail holds, or None if it holds tests."""
    return next((name for name in SCORES if name in (trail.dtype.names or ())), None)


def outcome(test: Test) -> str:
    alpha = test._call.options.get("alpha")
    source = _source_of_pvalue(test)
    found = f"T = {test.statistic:.6g}, {stated_pvalue(test)} ({source})."
    if alpha is None:
        return found
    if math.isnan(test.critical_value):
        return f"{found} A p of {alpha:g} or less is rejected."
    return f"{found} At level {alpha:g}, T above {test.critical_value:.6g} is rejected."


def stated_pvalue(test: Test, digits: int = 3) -> str:
    """Such as "p = 0.03", or "p ≤ 0.008" where the calibration can give nothing smaller."""
    least = _least_pvalue(test) if test.calibration in ("permutation", "balanced") else 0.0
    return " ".join(["p", *pvalue(test.pvalue, least, digits)])


def trail_pvalue(selection: Selected, value: float, digits: int = 3) -> str:
    """One p-value of a trail, such as "0.03" or "≤ 0.008"."""
    return " ".join(pvalue(value, _least_pvalue(selection.closest), digits)).removeprefix("= ")


def _least_pvalue(test: Test) -> float:
    """The least p-value that the call's resampling can give, or 0 if it has none."""
    options, names = test._call.options, ("calibration", "alpha", "resamples")
    rule = stopping_rule(*map(options.__getitem__, names)) if all(map(options.get, names)) else None
    return rule.least_pvalue if rule else 0.0


def _source_of_pvalue(test: Test) -> str:
    calibration, call = test.calibration, test._call
    source = "Lei's test" if test.fit._network == "undirected" else "Tracy-Widom law"
    if calibration == "normal-scores":
        source += ", on normal scores"
    elif calibration == "permutation" and "resamples" in call.options:
        may_stop = call.options.get("calibration") == "auto"
        source = "up to " * may_stop + counted(call.options["resamples"], "permutation")
    elif calibration == "balanced" and "resamples" in call.options:
        source = f"balanced residual, up to {counted(call.options['resamples'], 'resample')}"
    elif calibration != "tracy-widom":
        source = calibration
    is_random = calibration != "tracy-widom" or any(test.fit._sides)
    return f"{source}, seed {call.seed}" if is_random and call.seed is not None else source


def of_trail(selection: Selected) -> Section:
    trail = selection.trail
    if score := score_of(trail):
        best = trail[np.argsort(-trail[score], kind="stable")[:FEW]]
        scores = best[["row_clusters", "column_clusters", score]].tolist()
        rows = [[K, H, f"{value:.2f}", f"{best[score][0] - value:.2f}"] for K, H, value in scores]
        heading = ["K", "H", SCORES[score][0], "behind by"]
        return Section("The best pairs", [Table([heading, *rows])])
    shown = trail if len(trail) <= WHOLE_TRAIL else trail[-FEW:]
    rows = [
        [K, H, f"{T:.6g}", trail_pvalue(selection, p), "rejected"] for K, H, T, p in shown.tolist()
    ]
    if shown[-1].item()[:2] == selection.closest.fit.n_clusters and not selection.closest.rejected:
        rows[-1][-1] = "accepted"
    title = "Trail" if shown is trail else f"Trail (the last {FEW} of {len(trail):,} tests)"
    return Section(title, [Table([["K", "H", "T", "p", ""], *rows], text_last=True)])
