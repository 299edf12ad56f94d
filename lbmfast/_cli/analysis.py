"""The commands that study one matrix: demo, analyze, select and test."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

from .._analysis.analysis import analyze as analyze_matrix
from .._data.labelled import LabelledMatrix
from .._inference.gof import gof_test
from .._inference.selection import select_clusters
from .._reports.storage import RECORD
from .._reports.tables import FILES
from .._reports.text import clusters
from .._simulation.models import reference_model
from . import console, flags
from .jobs import AXES, PreparedCommand, deliver, pair_of, prepare
from .output import Output
from .wording import collecting_warnings

_DEMO_FAMILY, _DEMO_CONTRAST, _DEMO_SHAPE = "gaussian", 0.4, (200, 150)


def demo(arguments: argparse.Namespace) -> None:
    output = Output(arguments, FILES, RECORD)
    options = flags.DEFAULTS | flags.library_options(arguments)
    with console.announcing_compilation():
        with console.working("Drawing a matrix"):
            model = reference_model(_DEMO_FAMILY, _DEMO_CONTRAST)
            matrix = LabelledMatrix(model.sample(_DEMO_SHAPE, rng=arguments.seed).matrix)
        console.say(
            f"Drew a {_DEMO_SHAPE[0]} x {_DEMO_SHAPE[1]} matrix that hides "
            f"{clusters(model.means.shape)} (seed {arguments.seed})."
        )
        job = PreparedCommand("demo", matrix, matrix, options, arguments.seed, output)
        deliver(job, *_search(job, select_clusters, "Selecting"))


def analyze(arguments: argparse.Namespace) -> None:
    with console.announcing_compilation():
        job, stability = prepare(arguments), None
        rows, columns = (job.known[axis].labels if axis in job.known else None for axis in AXES)
        labels = rows, columns
        result, warnings = _search(job, partial(analyze_matrix, labels=labels), "Analysing")
        if arguments.stability and result._call.complete:
            options = {"rng": job.seed, "workers": arguments.workers}
            with console.working("Resampling"):
                shown = console.shows_progress()
                stability = result.stability(arguments.stability, progress=shown, **options)
        deliver(job, result, warnings, stability)


def select(arguments: argparse.Namespace) -> None:
    with console.announcing_compilation():
        job = prepare(arguments)
        deliver(job, *_search(job, select_clusters, "Selecting"))


def _search(job: PreparedCommand, search: Callable[..., Any], label: str) -> tuple[Any, list[str]]:
    """The result, or after Ctrl-C as much as there is of it, and the warnings."""
    progress = console.shows_progress()
    with collecting_warnings() as warnings, console.working(label):
        try:
            result = search(job.values, rng=job.seed, progress=progress, **job.options)
        except KeyboardInterrupt as interrupt:
            if not hasattr(interrupt, "partial"):
                raise
            result = interrupt.partial
    return result, warnings


def test(arguments: argparse.Namespace) -> None:
    with console.announcing_compilation():
        job = prepare(arguments)
        pair = pair_of(arguments, job.known)
        with collecting_warnings() as warnings, console.working(f"Testing {pair}"):
            model = {"labels": _labels(job, pair)} if job.known else {"n_clusters": pair}
            result = gof_test(job.values, rng=job.seed, **model, **job.options)
        deliver(job, result, warnings)


def _labels(job: PreparedCommand, pair: tuple[int, int]) -> list[Any]:
    """The known labels, and the clusterer's for a side that has none."""
    labels: dict[str, Any] = {axis: known.labels for axis, known in job.known.items()}
    if len(labels) == 1 and job.options["network"]:
        return [*labels.values()] * 2
    if len(labels) == 1:
        with collecting_warnings():  # This test is not reported, so neither are its warnings.
            options: dict[str, Any] = job.options | {"calibration": "tracy-widom"}
            fit = gof_test(job.values, pair, rng=job.seed, **options).fit
        labels = {"row": fit.row_labels, "column": fit.column_labels} | labels
    return [labels[axis] for axis in AXES]
