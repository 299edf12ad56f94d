"""The report of `analyze`: what it picked and why, and whether its answer is a model."""

import numpy as np

from .._runtime.messages import Message, Option
from . import blocks
from .document import Section, Table
from .evidence import MEANING, WHOLE_TRAIL, outcome
from .protocols import Analyzed
from .text import clusters, counted, percent

_MANY = 10


def of_analysis(analysis: Analyzed) -> list[Section]:
    test = analysis.test
    return [
        _answer(analysis),
        _picked(analysis),
        Section("Evidence", [_search(analysis), outcome(test), MEANING]),
        _levels(analysis),
        *blocks.of_fit(analysis.fit, {}),
        *([blocks.of_misfit(test)] if test.rejected else []),
    ]


def _answer(analysis: Analyzed) -> Section:
    pair, finest = analysis.n_clusters, analysis.finest.n_clusters
    beyond = " that the effects leave" if analysis.effects else ""
    explained = (
        f"The blocks explain {percent(max(analysis.explained, 0))} of the variation{beyond}."
    )
    if not analysis.test.rejected:
        verdict = "The test does not reject this model: what is left looks like noise."
        said = [f"{verdict} {explained}", *_coarser(analysis)]
        return Section(f"Found (K, H) = {pair}: {clusters(pair)}", said)
    parts = [f"This is a description, not a model that fits: the test rejects it. {explained}"]
    if analysis._overview and finest != pair:
        parts.append(
            Message(
                f"The model with the most evidence, {finest}, is rejected too, as is usual with "
                "real data. For more detail, choose a later pair of the trail, up to ",
                Option("n_clusters", finest),
                ".",
            )
        )
    title = "Overview" if analysis._overview else "Description"
    return Section(f"{title} at (K, H) = {pair}: {clusters(pair)}", parts)


def _coarser(analysis: Analyzed) -> list[Message]:
    """For an answer with many clusters, the first pair that has half of the evidence."""
    most = analysis.trail["evidence"].max()
    K, H, evidence = analysis.trail[np.argmax(analysis.trail["evidence"] >= most / 2)].tolist()
    if max(analysis.n_clusters) <= _MANY or most <= 0 or sum(analysis.n_clusters) <= K + H:
        return []
    share = f", which has {evidence / most:.0%} of the evidence."
    return [Message("For a coarser view, choose ", Option("n_clusters", (K, H)), share)]


def _picked(analysis: Analyzed) -> Section:
    rows = [["", "used", ""]]
    for name in ("transform", "family", "effects"):
        asked = analysis._call.options.get(name, "auto")
        picked = asked == "auto" or (asked is None and name == "family")
        rows.append([name, getattr(analysis, name) or "none", "picked" if picked else "given"])
    return Section("What was picked, and why", [Table(rows, text_last=True), *analysis._reasons])


def _search(analysis: Analyzed) -> str:
    how = (
        f"Of {counted(len(analysis.trail), 'pair')} on the search's path, "
        f"{analysis.finest.n_clusters} has the most evidence: the logarithm of how much more "
        "probable a model makes the matrix than one block does."
    )
    if analysis._overview:
        return f"{how} The overview joins its clusters into the few that stand apart most clearly."
    return how + f" {analysis.n_clusters} was given." * bool(
        analysis._call.options.get("n_clusters")
    )


def _levels(analysis: Analyzed) -> Section:
    """A long trail is cut to its start, which carries the meaning, and its marked pairs."""
    marks = {analysis.finest.n_clusters: "most evidence"}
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
