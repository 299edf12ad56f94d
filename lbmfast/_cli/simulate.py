"""The command that runs a Monte Carlo study of one model."""

import argparse
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._experiments.designs import LEVELS
from .._experiments.findings import shares
from .._reports import files, text
from .._reports.document import Section, Table, as_text
from .._reports.text import counted
from .._simulation.models import PAPER_FAMILIES, BlockModel, describe_model
from .._simulation.results import SimulatedSelections, SimulatedTests
from .._simulation.simulate import simulate_selection, simulate_test
from . import console, flags, models
from .output import Draw, Output
from .scheduler import connected
from .wording import check_clusters, collecting_warnings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLES, RECORD = ("trials.csv",), "simulation.json"
_MOST_PAIRS = 10


@dataclass(frozen=True)
class _StudyOutput:
    """What a kind of study adds to the report, the record and the table, and how it is drawn."""

    answer: str
    sections: list[Section]
    fields: dict[str, Any]
    columns: dict[str, Any]
    draw: Draw


def simulate(arguments: argparse.Namespace) -> None:
    sources = [] if arguments.model in PAPER_FAMILIES else [arguments.model]
    output = Output(arguments, TABLES, RECORD, sources, arguments.checkpoint)
    options = flags.library_options(arguments)
    with console.announcing_compilation():
        model, shape = models.load(arguments.model, arguments.contrast)
        if (shape := arguments.shape or shape) is None:
            raise ValueError("give the size of the matrices, as in --shape 300 225")
        shape = shape[0], shape[1]
        if arguments.study == "test":
            pair = _tested_pair(arguments, model, shape)
            study: Any = partial(simulate_test, model, shape, pair)
            summarise: Any = partial(_of_tests, pair=pair, options=options)
        else:
            study = partial(simulate_selection, model, shape)
            summarise = partial(_of_selections, model=model, options=options)
        warnings = flags.ineffective_flags(options) + _unreachable_pair(model, shape, options)
        console.warn(*warnings)
        with collecting_warnings(say=True) as later_warnings:
            result, complete = _run(partial(study, arguments.trials, **options), arguments, output)
            trials = len(result.statistics if arguments.study == "test" else result.n_clusters)
            summary = summarise(result) if trials else None

    if summary:
        of_all = "" if complete else f" (of {arguments.trials:,}, before the interruption)"
        about = (
            f"{counted(trials, 'trial')}{of_all} on {shape[0]} x {shape[1]} matrices, from a "
            f"{model.family.capitalize()} model with {text.clusters(model.means.shape)}. "
            f"Seed {result.seed}."
        )
        record = files.header(f"simulate {arguments.study}") | {
            "model": describe_model(model),
            "options": options,
            "seed": result.seed,
            "warnings": warnings + later_warnings,
            "shape": shape,
            "trials": trials,
            "complete": complete,
            **summary.fields,
        }
        report = as_text([Section(summary.answer, [about]), *summary.sections])
        output.deliver(report, record, [{"trial": range(trials), **summary.columns}], summary.draw)
    if not complete:
        raise KeyboardInterrupt(
            f"The same command resumes from {arguments.checkpoint}."
            if arguments.checkpoint
            else "With --checkpoint FILE, a run can be resumed."
        )


def _tested_pair(
    arguments: argparse.Namespace, model: BlockModel, shape: tuple[int, int]
) -> tuple[int, int] | None:
    if arguments.true_labels:
        return None
    K, H = arguments.clusters or model.means.shape
    check_clusters((K, H), shape)
    return K, H


def _unreachable_pair(
    model: BlockModel, shape: tuple[int, int], options: dict[str, Any]
) -> list[str]:
    """A warning if a selection cannot reach the model's pair."""
    if "max_clusters" not in options:
        return []
    limits = np.minimum(options["max_clusters"], shape)
    if np.all(limits >= model.means.shape):
        return []
    return [f"No trial can choose {model.means.shape}: it lies beyond --max-clusters or --shape."]


def _run(
    study: Callable[..., Any], arguments: argparse.Namespace, output: Output
) -> tuple[Any, bool]:
    """The result, and whether it has every trial. After Ctrl-C it has those that had finished."""
    checkpoint, seed = arguments.checkpoint, arguments.seed
    if seed is None and not (checkpoint and checkpoint.exists()):
        seed = secrets.randbits(32)  # Shorter than the library's, so that it can be typed again.
    with connected(arguments.scheduler) as client:
        if checkpoint and not checkpoint.parent.exists():
            output.make_folder()
        try:
            progress = console.shows_progress()
            return study(rng=seed, executor=client, checkpoint=checkpoint, progress=progress), True
        except KeyboardInterrupt as interrupt:
            if (finished := getattr(interrupt, "partial", None)) is None:
                raise
            return finished, False


def _of_tests(
    result: SimulatedTests, pair: tuple[int, int] | None, options: dict[str, Any]
) -> _StudyOutput:
    rate, interval, ks = result.rejection_rate(), result.rejection_interval(), result.kstest()
    rows = [["level", "rejected", "95% confidence interval"]]
    for level in sorted({options["alpha"], *(x for x in LEVELS if x >= result._least_level)}):
        share, between = result.rejection_rate(level), result.rejection_interval(level)
        rows.append([f"{level:g}", text.percent(share), text.interval(between)])
    meaning = (
        "Where the clusters are enough, the share should be near the level. Where they are too "
        "few, it is the test's power."
    )
    if options["calibration"] in ("permutation", "balanced", "auto"):
        distance = "The Kolmogorov-Smirnov distance of the p-values from their null distribution"
    else:
        distance = "Its Kolmogorov-Smirnov distance from that law"
    law = (
        f"T has mean {result.statistics.mean():.4g}; under the Tracy-Widom law it would be -1.207. "
        f"{distance} is {ks.statistic:.3g} (p = {ks.pvalue:.2g})."
    )
    tested = "The true clusters" if pair is None else f"(K, H) = {pair}"

    def draw() -> "Figure":
        from . import pictures

        return pictures.of_statistics(result, tested)

    return _StudyOutput(
        f"{tested}: rejected in {text.percent(rate)} of trials, at level {options['alpha']:g}",
        [
            Section("Rejections", [Table(rows, text_last=True), meaning]),
            Section("The statistic", [law]),
        ],
        {
            "n_clusters": pair,
            "rejection_rate": rate,
            "rejection_interval": interval,
            "kstest": {"statistic": ks.statistic, "pvalue": ks.pvalue},
            "statistics": result.statistics,
            "pvalues": result.pvalues,
        },
        {"statistic": result.statistics, "pvalue": result.pvalues},
        draw,
    )


def _of_selections(
    result: SimulatedSelections, model: BlockModel, options: dict[str, Any]
) -> _StudyOutput:
    chosen, truth = shares(result.n_clusters), model.means.shape
    rows = [["(K, H)", "trials", "share", "95% confidence interval"]]
    for row in chosen[:_MOST_PAIRS]:
        pair = row["row_clusters"], row["column_clusters"]
        between = text.interval((row["share_low"], row["share_high"]))
        name = str(pair) if pair[0] else "nothing"
        rows.append([name, f"{row['count']:,}", text.percent(row["share"]), between])
    title = f"The {_MOST_PAIRS} commonest choices" if len(chosen) > _MOST_PAIRS else "Choices"
    by = "the ICL" if options["criterion"] == "icl" else f"the {options['criterion']}"

    def draw() -> "Figure":
        from . import pictures

        return pictures.of_shares(chosen, truth, by)

    interval = result.accuracy_interval()
    return _StudyOutput(
        f"Accuracy of {by}: {text.percent(result.accuracy)} of trials chose {truth} "
        f"(95% confidence: {text.interval(interval)})",
        [Section(title, [Table(rows, text_last=True)])],
        {
            "accuracy": result.accuracy,
            "accuracy_interval": interval,
            "shares": chosen,
            "n_clusters": result.n_clusters,
        },
        {"row_clusters": result.n_clusters[:, 0], "column_clusters": result.n_clusters[:, 1]},
        draw,
    )
