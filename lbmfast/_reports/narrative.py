"""The report of a result, for someone who has not seen the paper."""

import math
from typing import Any

import numpy as np

from .._inference.results import GofResult, Selection
from .._runtime.messages import Message, Option, Routine
from .._tracy_widom.law import log_sf
from . import blocks
from .blocks import FEW
from .call import Call
from .document import Section, Table
from .text import clusters, counted, pvalue

_WHOLE_TRAIL = 21
_MEANING = (
    "T measures the strongest pattern that is left once each block's mean and spread are taken "
    "out. A small p says that it is more than noise."
)
# For each score: its short name, and what it is.
_SCORES = {
    "icl": ("ICL", "integrated completed likelihood"),
    "evidence": ("evidence", "a bound on the log-probability of the matrix"),
}
_ANALYZE, _SELECT = Routine("analyze", "analyze"), Routine("select_clusters", "select")


def narrate(result: Any) -> list[Section]:
    """The answer first, and the warnings last."""
    narrator: Any = _of_test if isinstance(result, GofResult) else _of_selection
    (answer, opening), *rest = narrator(result)
    if transform := result._call.options.get("transform"):
        opening = [
            *opening,
            Message("All is of the values after ", Option("transform", transform), "."),
        ]
    if warnings := result._call.warnings:
        plural = "s" * (len(warnings) > 1)
        opening = [*opening, f"See the warning{plural} at the end."]
        rest.append(Section(f"Warning{plural}", warnings))
    return [Section(answer, opening), *rest]


def _of_test(test: GofResult) -> list[Section]:
    pair = test.fit.n_clusters
    verdict = "Rejected" if test.rejected else "Not rejected"
    meaning = "are not enough" if test.rejected else "may be enough"
    known = test._call.input or {}
    given = "With the given labels, " if known.keys() & {"row_labels", "column_labels"} else ""
    sections = [
        Section(
            f"{verdict}: (K, H) = {pair}", [f"{given}{clusters(pair)} {meaning} for this matrix."]
        ),
        Section("Evidence", [_outcome(test), _MEANING]),
        *blocks.of_fit(test.fit, known),
    ]
    if not test.rejected:
        return sections
    advice = Message("Try more clusters, or let ", _SELECT, " choose them.")
    return [*sections, blocks.of_misfit(test), Section("What to try", [advice, _DESCRIBE])]


_DESCRIBE = Message("For a description, even where no block model fits, use ", _ANALYZE, ".")


def _of_selection(selection: Selection) -> list[Section]:
    if not selection._call.complete:
        return _of_interruption(selection)
    if selection.fit is None:
        return _of_nothing(selection)
    pair = selection.fit.n_clusters
    evidence = _by_score(selection) if _score_of(selection.trail) else _by_test(selection)
    answer = Section(f"Selected (K, H) = {pair}: {clusters(pair)}")
    return [answer, *evidence, *blocks.of_fit(selection.fit, {})]


def _score_of(trail: Any) -> str | None:
    """The criterion whose scores a trail holds, or None if it holds tests."""
    return next((name for name in _SCORES if name in trail.dtype.names), None)


def _by_test(selection: Selection) -> list[Section]:
    how = (
        f"Pairs (K, H) were tested from the simplest up, and {selection.n_clusters} is the first "
        f"that is not rejected, after {counted(len(selection.trail), 'test')}."
    )
    return [Section("Evidence", [how, _outcome(selection.closest), _MEANING]), _trail(selection)]


def _by_score(selection: Selection) -> list[Section]:
    trail, test, family = selection.trail, selection.closest, selection._call.family
    name, meaning = _SCORES[_score_of(trail) or ""]
    meaning += f", here {family.capitalize()}" if family else ""
    how = (
        f"{selection.n_clusters} has the largest {name} of {counted(len(trail), 'pair')} up to "
        f"{_largest(trail)}. The {name} ({meaning}) "
        "weighs how well blocks describe the matrix against how many there are."
    )
    verdict = "does not reject this pair"
    if test.rejected:
        verdict = "rejects this pair, so the blocks sum the matrix up but leave a pattern in it"
    outcome = f"The goodness-of-fit test {verdict}: {_outcome(test)}"
    return [Section("Evidence", [how, outcome]), _trail(selection)]


def _of_nothing(selection: Selection) -> list[Section]:
    closest, trail, options = selection.closest, selection.trail, selection._call.options
    how = (
        f"The closest of {counted(len(trail), 'test')} was {closest.fit.n_clusters}, which is not "
        f"an answer. {_outcome(closest)}"
    )
    advice = [
        "This is common with real data, where rows and columns differ within any cluster.",
        _DESCRIBE,
        Message("For the pair that best sums the matrix up, add ", Option("criterion", "icl"), "."),
    ]
    if options.get("calibration") == "tracy-widom":
        advice.append(
            Message("For sparse or skewed data, add ", Option("calibration", "auto"), ".")
        )
    sizes = len(closest.row_scores), len(closest.column_scores)
    sides = zip(_largest(trail), options.get("max_clusters") or sizes, sizes, strict=True)
    if any(count == limit < size for count, limit, size in sides):
        advice.append(Message("To search further, raise ", Option("max_clusters"), "."))
    return [
        Section(f"Nothing accepted: every pair (K, H) up to {_largest(trail)} is rejected"),
        Section("Evidence", [how, _MEANING]),
        blocks.of_misfit(closest),
        Section("What to try", advice),
    ]


def _of_interruption(selection: Selection) -> list[Section]:
    closest, trail = selection.closest, selection.trail
    how = (
        f"The {'best' if _score_of(trail) else 'closest'} so far was {closest.fit.n_clusters}, "
        f"which is not an answer. {_outcome(closest)}"
    )
    answer = (
        f"Interrupted: nothing chosen after {counted(len(trail), 'pair')} up to {_largest(trail)}"
    )
    return [Section(answer), Section("Evidence", [how, _MEANING]), _trail(selection)]


def _largest(trail: Any) -> tuple[int, int]:
    return int(trail["row_clusters"].max()), int(trail["column_clusters"].max())


def _outcome(test: GofResult) -> str:
    alpha = test._call.options.get("alpha")
    source = _source_of_pvalue(test.calibration, test._call)
    outcome = f"T = {test.statistic:.6g}, p = {pvalue(test.log_pvalue)} ({source})."
    if alpha is None:
        return outcome
    if math.isnan(test.critical_value):
        return f"{outcome} A p of {alpha:g} or less is rejected."
    return f"{outcome} At level {alpha:g}, T above {test.critical_value:.6g} is rejected."


def _source_of_pvalue(calibration: str, call: Call) -> str:
    source = "Tracy-Widom law"
    if calibration == "normal-scores":
        source = "Tracy-Widom law, on normal scores"
    elif calibration == "permutation" and "resamples" in call.options:
        may_stop = call.options.get("calibration") == "auto"
        source = "up to " * may_stop + counted(call.options["resamples"], "permutation")
    elif calibration != "tracy-widom":
        source = calibration
    is_random = calibration != "tracy-widom" or call.options.get("effects")
    return f"{source}, seed {call.seed}" if is_random and call.seed is not None else source


def _trail(selection: Selection) -> Section:
    trail = selection.trail
    if score := _score_of(trail):
        best = trail[np.argsort(-trail[score], kind="stable")[:FEW]]
        scores = best[["row_clusters", "column_clusters", score]].tolist()
        rows = [[K, H, f"{value:.2f}", f"{best[score][0] - value:.2f}"] for K, H, value in scores]
        heading = ["K", "H", _SCORES[score][0], "behind by"]
        return Section("The best pairs", [Table([heading, *rows])])
    shown = trail if len(trail) <= _WHOLE_TRAIL else trail[-FEW:]
    rows = [
        [K, H, f"{T:.6g}", pvalue(math.log(p) if p else float(log_sf(T))), "rejected"]
        for K, H, T, p in shown.tolist()
    ]
    if shown[-1].item()[:2] == selection.closest.fit.n_clusters and not selection.closest.rejected:
        rows[-1][-1] = "accepted"
    title = "Trail" if shown is trail else f"Trail (the last {FEW} of {len(trail):,} tests)"
    return Section(title, [Table([["K", "H", "T", "p", ""], *rows], text_last=True)])
