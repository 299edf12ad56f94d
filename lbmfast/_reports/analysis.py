"""The report of `analyze`: what it found, how far to trust that, and what it picked and why."""

import numpy as np

from .._runtime.messages import Message, Option
from . import blocks
from .document import Section, Table
from .evidence import MEANING, WHOLE_TRAIL, outcome
from .markers import of_markers
from .protocols import Analyzed
from .text import counted, percent

_MANY = 10
_PICKED = "What was picked, and why"
MOST_COMPONENTS = 30


def of_analysis(analysis: Analyzed) -> list[Section]:
    test, fit, markers = analysis.test, analysis.fit, analysis._markers
    of_fit, sides = blocks.of_fit(fit, analysis._call.input or {}), len(blocks.sides_of(fit))
    return [
        _answer(analysis),
        _picked(analysis),
        Section("Evidence", [_search(analysis), outcome(test), MEANING]),
        _levels(analysis),
        *of_fit[:sides],
        *([] if markers is None else of_markers(fit, markers)),
        *of_fit[sides:],
        *([blocks.of_misfit(test)] if test.rejected else []),
    ]


def _answer(analysis: Analyzed) -> Section:
    fit, given = analysis.fit, _given(analysis)
    beyond = " that the effects leave" if analysis.effects else ""
    what = "blocks" if fit._variables is None else "row clusters"
    share = percent(max(analysis.explained, 0))
    verdict = "The test does not reject this model, which is no proof that only noise is left."
    if analysis.test.rejected:
        verdict = "This is a description, not a model that fits: the test rejects it."
    if not analysis._has_pvalue:
        verdict = "This is a description, and no p-value holds for it."
    title = (
        "Overview at" if analysis._overview else "Stopped at" if _of_limit(analysis) else "Found"
    )
    title = "Given" if all(given) else "Partly given" if any(given) else title
    parts = [
        *_of_given(analysis),
        f"The {what} explain {share} of the variation{beyond}. {verdict}",
        *_of_continuum(analysis),
        *_of_detail(analysis),
        *_of_limit(analysis),
    ]
    within = f" in the {fit._network} network" if fit._network else ""
    return Section(f"{title} {blocks.numbers_of(fit)}: {blocks.clusters_of(fit)}{within}", parts)


def _given(analysis: Analyzed) -> tuple[bool, bool]:
    K, H = analysis._call.options.get("n_clusters") or (None, None)
    return K is not None or analysis._fixed[0], H is not None or analysis._fixed[1]


def _of_given(analysis: Analyzed) -> list[str]:
    sides = zip(blocks.sides_of(analysis.fit), _given(analysis), analysis._fixed, strict=False)
    given = [
        f"the {'' if fixed else 'number of '}{axis} clusters" for axis, on, fixed in sides if on
    ]
    return [f"You gave {' and '.join(given)}."] if given else []


def _of_continuum(analysis: Analyzed) -> list[str]:
    if (rank := analysis.rank) is None:
        return []
    least = "At least " if rank == MOST_COMPONENTS else ""
    stand = f"{least}{counted(rank, 'component')} stand{'s' * (rank == 1)} above the noise."
    if not rank:
        return ["No component stands above the noise."]
    if not analysis.gradient:
        return [
            f"{stand} There is no sign of a gradient: a low-rank model does not predict hidden "
            "cells better than blocks do."
        ]
    if any(count <= rank for count in _at_limit(analysis)):
        return [
            f"{stand} A low-rank model predicts hidden cells better than so few blocks do. That "
            "may be a gradient, or further clusters."
        ]
    return [
        f"{stand} There is a gradient: a low-rank model predicts hidden cells better than blocks "
        "do. So these clusters may be slices of a continuum, and their members differ by degrees."
    ]


def _of_detail(analysis: Analyzed) -> list[Message]:
    finest = analysis.finest.n_clusters
    if not analysis._overview or finest == analysis.n_clusters:
        return _coarser(analysis)
    return [
        Message(
            f"The model with the most evidence is {finest}, but its last clusters add little. For "
            "more detail, choose a later pair of the trail, up to ",
            Option("n_clusters", finest),
            ".",
        )
    ]


def _at_limit(analysis: Analyzed) -> list[int]:
    """Those of the finest fit's numbers of clusters that were as large as was allowed."""
    finest, limits = analysis.finest, analysis._call.options.get("max_clusters") or (0, 0)
    sizes = len(finest.row_labels), len(finest.column_labels)
    sides = zip(finest.n_clusters, limits, sizes, strict=True)
    return [count for count, limit, size in sides if count == limit < size]


def _of_limit(analysis: Analyzed) -> list[Message]:
    if not _at_limit(analysis):
        return []
    ended = f"The search ended at its limit, with {analysis.finest.n_clusters}, so there may be "
    return [Message(ended, "more clusters. To search further, raise ", Option("max_clusters"), ".")]


def _coarser(analysis: Analyzed) -> list[Message]:
    """For an answer with many clusters, the first pair that has half of the evidence."""
    most = analysis.trail["evidence"].max()
    K, H, evidence = analysis.trail[np.argmax(analysis.trail["evidence"] >= most / 2)].tolist()
    if max(analysis.n_clusters) <= _MANY or most <= 0 or sum(analysis.n_clusters) <= K + H:
        return []
    share = f", which has {evidence / most:.0%} of the evidence."
    return [Message("For a coarser view, choose ", Option("n_clusters", (K, H)), share)]


def _picked(analysis: Analyzed) -> Section:
    if analysis.fit._variables is not None:  # It has neither a transform nor effects.
        return Section(_PICKED, analysis._reasons or ["You asked for the mixed family."])
    rows = [["", "used", ""]]
    if network := analysis.fit._network:
        is_picked = analysis._call.options.get("network") == "auto"
        rows.append(["network", network, "picked" if is_picked else "given"])
    for name in ("transform", "family", "effects"):
        asked = analysis._call.options.get(name, "auto")
        picked = asked == "auto" or (asked is None and name == "family")
        rows.append([name, getattr(analysis, name) or "none", "picked" if picked else "given"])
    return Section(_PICKED, [Table(rows, text_last=True), *analysis._reasons])


def _search(analysis: Analyzed) -> str:
    pairs = counted(len(analysis.trail) - analysis._off_path, "pair")
    how = (
        f"Of {pairs} on the search's path, {analysis.finest.n_clusters} has the most evidence: the "
        "logarithm of how much more probable a model makes the matrix than one block does."
    )
    overview = " The overview has the few clusters that stand apart most clearly."
    if analysis.fit._network:
        overview = " The overview has the fewest clusters that hold four fifths of it."
    return how + overview * (analysis._overview and not any(_given(analysis)))


def _levels(analysis: Analyzed) -> Section:
    """A long trail is cut to its start, which carries the meaning, and its marked pairs."""
    marks = {analysis.finest.n_clusters: "most evidence"}
    if analysis._off_path or not any(analysis._fixed):  # Or the path has other labels there.
        marks[analysis.n_clusters] = "the answer"
    steps, most = analysis.trail.tolist(), analysis.trail["evidence"].max()
    first = len(steps) if len(steps) <= WHOLE_TRAIL else WHOLE_TRAIL // 2
    rows = [
        [
            K,
            H,
            f"{value:,.1f}",
            f"{value / most:.0%}" if most > 0 <= value else "-",
            marks.get((K, H), ""),
        ]
        for index, (K, H, value) in enumerate(steps)
        if index < first or (K, H) in marks
    ]
    title = "Trail" if len(rows) == len(steps) else f"Trail ({len(rows)} of {len(steps):,} pairs)"
    return Section(title, [Table([["K", "H", "evidence", "share", ""], *rows], text_last=True)])
