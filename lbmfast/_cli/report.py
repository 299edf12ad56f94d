"""The report of a test or a selection, for someone who has not seen the paper."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._inference.results import BlockFit, GofResult, Selection
from .._tracy_widom.law import log_sf
from . import text
from .console import printable
from .text import clusters, counted, paragraph, section

_WHOLE_TRAIL, _FEW = 21, 5
_MOST_CLUSTERS = 30
_LONGEST_NAME = 40
_MEANING = (
    "T measures the strongest pattern that is left once each block's mean and spread are taken "
    "out. A small p says that it is more than noise."
)

_Options = Mapping[str, Any]


def of_test(result: GofResult, options: _Options, warnings: Sequence[str]) -> str:
    pair = result.fit.n_clusters
    verdict = "Rejected" if result.rejected else "Not rejected"
    meaning = "are not enough" if result.rejected else "may be enough"
    advice = (
        "Try more clusters, or let lbmfast select choose them. With --criterion icl it gives a "
        "descriptive answer even where no block model fits."
    )
    return text.joined(
        section(
            f"{verdict}: (K, H) = {pair}",
            paragraph(f"{clusters(pair)} {meaning} for this matrix."),
            *_caveat(warnings),
        ),
        section("Evidence", paragraph(_outcome(result, options)), paragraph(_MEANING)),
        *_model(result.fit),
        _misfit(result) if result.rejected else "",
        section("What to try", paragraph(advice)) if result.rejected else "",
        text.warnings_section(warnings),
    )


def of_selection(
    selection: Selection, options: _Options, family: str, warnings: Sequence[str]
) -> str:
    if selection.fit is None:
        return _of_nothing(selection, options, warnings)
    pair, test = selection.fit.n_clusters, selection.closest
    if options["criterion"] == "icl":
        evidence = _icl_evidence(selection, options, family)
    else:
        how = (
            f"Pairs (K, H) were tested from the simplest up, and {pair} is the first that is not "
            f"rejected, after {counted(len(selection.trail), 'test')}."
        )
        evidence = [
            section("Evidence", *map(paragraph, (how, _outcome(test, options), _MEANING))),
            _last_tests(selection),
        ]
    return text.joined(
        "\n".join([f"Selected (K, H) = {pair}: {clusters(pair)}", *_caveat(warnings)]),
        *evidence,
        *_model(selection.fit),
        text.warnings_section(warnings),
    )


def _of_nothing(selection: Selection, options: _Options, warnings: Sequence[str]) -> str:
    closest, trail = selection.closest, selection.trail
    how = (
        f"The closest of {counted(len(trail), 'test')} was {closest.fit.n_clusters}, which is not "
        f"an answer. {_outcome(closest, options)}"
    )
    advice = [
        "This is common with real data, where rows and columns differ within any cluster.",
        "For a descriptive answer, the pair that best sums the matrix up, add --criterion icl.",
    ]
    if options["calibration"] != "permutation":
        advice.append("For sparse or skewed data, add --calibration permutation.")
    if any(_at_limit(_largest(trail), closest.fit, options)):
        advice.append("To search further, raise --max-clusters.")
    return text.joined(
        f"Nothing accepted: every pair (K, H) up to {_largest(trail)} is rejected",
        section("Evidence", paragraph(how), paragraph(_MEANING)),
        _misfit(closest),
        section("What to try", *map(paragraph, advice)),
        text.warnings_section(warnings),
    )


def _caveat(warnings: Sequence[str]) -> list[str]:
    plural = "s" if len(warnings) > 1 else ""
    return [paragraph(f"See the warning{plural} at the end.")] if warnings else []


def _largest(trail: Any) -> tuple[int, int]:
    return int(trail["row_clusters"].max()), int(trail["column_clusters"].max())


def _at_limit(pair: tuple[int, int], fit: BlockFit, options: _Options) -> list[bool]:
    """For each side, whether --max-clusters, and not the matrix's size, ends at this pair."""
    sides = zip(pair, options["max_clusters"], (fit.row_labels, fit.column_labels), strict=True)
    return [count == limit < len(labels) for count, limit, labels in sides]


def _outcome(result: GofResult, options: _Options) -> str:
    law = "Tracy-Widom law"
    if options["calibration"] == "permutation":
        law = f"{counted(options['resamples'], 'permutation')}, seed {options['seed']}"
    return (
        f"T = {result.statistic:.6g}, p = {text.pvalue(result.log_pvalue)} ({law}). At level "
        f"{options['alpha']:g}, T above {result.critical_value:.6g} is rejected."
    )


def _last_tests(selection: Selection) -> str:
    trail = selection.trail
    shown = trail if len(trail) <= _WHOLE_TRAIL else trail[-_FEW:]
    rows = [
        [K, H, f"{T:.6g}", text.pvalue(math.log(p) if p else float(log_sf(T))), "rejected"]
        for K, H, T, p in shown.tolist()
    ]
    rows[-1][-1] = "accepted"
    title = "Trail" if shown is trail else f"Trail (the last {_FEW} tests; --out writes them all)"
    return section(title, text.table([["K", "H", "T", "p", ""], *rows], text_last=True))


def _icl_evidence(selection: Selection, options: _Options, family: str) -> list[str]:
    trail, test = selection.trail, selection.closest
    pair, best = test.fit.n_clusters, trail[np.argsort(-trail["icl"], kind="stable")[:_FEW]]
    parts = [
        f"{pair} has the largest ICL of {counted(len(trail), 'pair')} up to {_largest(trail)}. The "
        f"ICL (integrated completed likelihood, here {family.capitalize()}) weighs how well blocks "
        "describe the matrix against how many there are."
    ]
    if any(_at_limit(pair, test.fit, options)):
        parts.append("The choice lies at the edge of the search: raise --max-clusters.")
    verdict = "does not reject this pair"
    if test.rejected:
        verdict = "rejects this pair, so the blocks sum the matrix up but leave a pattern in it"
    parts.append(f"The goodness-of-fit test {verdict}: {_outcome(test, options)}")
    rows = [[K, H, f"{icl:.2f}", f"{best['icl'][0] - icl:.2f}"] for K, H, icl in best.tolist()]
    return [
        section("Evidence", *map(paragraph, parts)),
        section("The best pairs", text.table([["K", "H", "ICL", "behind by"], *rows])),
    ]


def _model(fit: BlockFit) -> list[str]:
    return [
        _members("row", fit.row_labels, fit.row_names),
        _members("column", fit.column_labels, fit.column_names),
        _means(fit),
    ]


def _name(names: Sequence[Any], index: int) -> str:
    name = printable(str(names[index]))
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 3] + "..."


def _members(axis: str, labels: Any, names: Sequence[Any] | None) -> str:
    sizes = np.bincount(labels)
    rows: list[list[object]] = [["cluster", "size", "members" if names else f"{axis}s, from 1"]]
    for cluster, size in enumerate(sizes[:_MOST_CLUSTERS]):
        members = np.flatnonzero(labels == cluster)
        rows.append([cluster, f"{size:,}", _some_of(members, names)])
    return section(
        f"{axis.capitalize()} clusters{_omitted(len(sizes))}", text.table(rows, text_last=True)
    )


def _omitted(count: int) -> str:
    return f" (the first {_MOST_CLUSTERS}; --out writes them all)" if count > _MOST_CLUSTERS else ""


def _some_of(members: Any, names: Sequence[Any] | None) -> str:
    """As many members as fit on a line. A name that repeats is given once, with its count."""
    if names:
        groups: dict[Any, list[int]] = {}
        for index in members.tolist():
            groups.setdefault(names[index], []).append(index)
        commonest = sorted(groups.values(), key=len, reverse=True)[: text.WIDTH]
        items = [
            (_name(names, group[0]) + (f" ({len(group):,})" if group[1:] else ""), len(group))
            for group in commonest
        ]
    else:
        items = [(str(index + 1), 1) for index in members[: text.WIDTH]]
    separator = "; " if any("," in item for item, _ in items) else ", "
    line, rest = items[0][0], len(members) - items[0][1]
    for item, count in items[1:]:
        if len(line) + len(item) > text.WIDTH - 35:
            break
        line, rest = line + separator + item, rest - count
    return f"{line} and {rest:,} more" if rest else line


def _means(fit: BlockFit) -> str:
    means = fit.means[:_MOST_CLUSTERS, :_MOST_CLUSTERS]
    style = _style(fit.means[fit.counts > 0])
    cells = [["-" if math.isnan(mean) else format(mean, style) for mean in row] for row in means]
    step = (text.WIDTH - 4) // (2 + max(len(cell) for row in cells for cell in row))
    tables = []
    for first in range(0, means.shape[1], step):
        heading = ["", *range(means.shape[1])[first : first + step]]
        rows = [[cluster, *row[first : first + step]] for cluster, row in enumerate(cells)]
        tables.append(text.table([heading, *rows]))
    title = f"Block means: row clusters down, column clusters across{_omitted(max(fit.n_clusters))}"
    return section(title, "\n\n".join(tables))


def _style(means: Any) -> str:
    """A format that tells the means apart, however close or far from 0 they are."""
    largest = float(np.abs(means).max())
    spread = float(means.max()) - float(means.min()) or largest or 1.0
    if not 1e-4 < largest < 1e9 and largest:
        return f".{min(16, 3 + max(0, round(math.log10(largest / min(spread, largest)))))}g"
    return f".{min(12, max(2, 1 - math.floor(math.log10(spread))))}f"


def _misfit(result: GofResult) -> str:
    fit, tables = result.fit, []
    for axis, scores, labels, names in (
        ("row", result.row_scores, fit.row_labels, fit.row_names),
        ("column", result.column_scores, fit.column_labels, fit.column_names),
    ):
        rows: list[list[object]] = [[axis.rjust(6), "cluster", "share", "name" if names else ""]]
        for index in np.argsort(-np.abs(scores), kind="stable")[:_FEW]:
            name = _name(names, index) if names else ""
            rows.append([index + 1, labels[index], f"{scores[index] ** 2:.1%}", name])
        tables.append(text.table(rows, text_last=True))
    return section(
        "Where the misfit lies",
        paragraph("These rows and columns have the largest shares of the pattern that is left."),
        "\n\n".join(tables),
    )
