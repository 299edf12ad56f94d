"""The commands that analyse one matrix: demo, select and test."""

import argparse
import secrets
from dataclasses import dataclass, field
from typing import Any

from .._data.family import family_of
from .._data.input import as_matrix
from .._data.labelled import LabelledMatrix
from .._inference.gof import gof_test
from .._inference.results import GofResult, Selection
from .._inference.selection import select_clusters
from .._inference.settings import check_settings
from .._io.arguments import reader_options
from .._kernels.families import FAMILY_NAMES
from .._simulation.models import reference_model
from . import console, files, flags, reading, records, report
from .output import Output
from .text import clusters
from .wording import check_clusters, library_messages

_DEMO_FAMILY, _DEMO_CONTRAST, _DEMO_SHAPE = "gaussian", 0.4, (200, 150)


@dataclass
class _Job:
    """A matrix that has passed every check, and what is to be done with it.

    `options` are the library's. `source` and `reader` say how a file was read.
    """

    command: str
    matrix: LabelledMatrix
    family: str
    options: dict[str, Any]
    seed: int | None
    output: Output
    source: dict[str, Any] | None = None
    reader: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def demo(arguments: argparse.Namespace) -> None:
    output = Output(arguments, records.TABLES, records.RECORD)
    options = flags.DEFAULTS | flags.library_options(arguments)
    with console.announcing_compilation():
        with console.working("Drawing a matrix"):
            model = reference_model(_DEMO_FAMILY, _DEMO_CONTRAST)
            matrix = LabelledMatrix(model.sample(_DEMO_SHAPE, rng=arguments.seed).matrix)
        console.say(
            f"Drew a {_DEMO_SHAPE[0]} x {_DEMO_SHAPE[1]} matrix that hides "
            f"{clusters(model.means.shape)} (seed {arguments.seed})."
        )
        _select(_Job("demo", matrix, _DEMO_FAMILY, options, arguments.seed, output))


def select(arguments: argparse.Namespace) -> None:
    with console.announcing_compilation():
        _select(_prepare(arguments))


def test(arguments: argparse.Namespace) -> None:
    pair = arguments.K, arguments.H
    with console.announcing_compilation():
        job = _prepare(arguments, pair)
        with library_messages() as warnings, console.working(f"Testing {pair}"):
            result = gof_test(job.matrix, pair, rng=job.seed, **job.options)
        _deliver(job, result, warnings)


def _select(job: _Job) -> None:
    progress = console.shows_progress()
    with library_messages() as warnings, console.working("Selecting"):
        result = select_clusters(job.matrix, rng=job.seed, progress=progress, **job.options)
    _deliver(job, result, warnings)


def _prepare(arguments: argparse.Namespace, pair: tuple[int, int] = (1, 1)) -> _Job:
    """Read the file. Every check comes before any message, so that a mistake gets one line."""
    options, reader = flags.library_options(arguments), reader_options(arguments)
    names = "alpha", "clusterer", "calibration", "resamples", "nan_policy"
    settings = check_settings(*(options[name] for name in names))
    omits, fills = settings.nan_policy == "omit", arguments.fill_missing is not None
    if omits and fills:
        raise ValueError("give --nan-policy omit or --fill-missing, not both")
    output = Output(arguments, records.TABLES, records.RECORD, arguments.file)
    matrix, log = reading.read(arguments.file, **reader)
    if log.missing_cells and not (omits or fills):
        raise reading.missing_cells_error(arguments.file, matrix, log)
    check_clusters(pair, matrix.values.shape)
    checked = as_matrix(matrix, nan_policy="omit")
    family = FAMILY_NAMES[family_of(checked, options.get("family"))]
    check_clusters(pair, checked.effective_shape, " with data")

    for sentence in log.summary, *log.notes:
        console.say(sentence)
    seed = arguments.seed
    if seed is None and settings.permutes:
        seed = secrets.randbits(32)
    source = {
        "file": arguments.file,
        "missing_cells": log.missing_cells,
        "notes": [log.summary, *log.notes],
    }
    warnings = [*log.doubts, *flags.idle_flags(options)]
    for warning in warnings:  # Now, while it can still save the wait.
        console.say(f"Warning: {warning}")
    return _Job(arguments.command, matrix, family, options, seed, output, source, reader, warnings)


def _deliver(job: _Job, result: GofResult | Selection, late_warnings: list[str]) -> None:
    warnings, options = job.warnings + late_warnings, job.options | {"seed": job.seed}
    if isinstance(result, GofResult):
        text = report.of_test(result, options, warnings)
    else:
        text = report.of_selection(result, options, job.family, warnings)
    record = files.header(job.command) | {
        "input": job.source,
        "options": job.options | job.reader,
        "seed": job.seed,
        "warnings": warnings,
        "shape": job.matrix.values.shape,
        "family": job.family,
        "row_names": job.matrix.row_names,
        "column_names": job.matrix.column_names,
        **records.fields(result),
    }

    def draw() -> Any:
        from . import pictures

        if job.command == "demo" and isinstance(result, Selection):
            return pictures.of_demo(job.matrix, result)
        return pictures.of_result(job.matrix, result)

    if job.output.json:
        for warning in late_warnings:
            console.say(f"Warning: {warning}")
    job.output.deliver(text, record, records.tables(result), draw)
