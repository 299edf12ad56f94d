"""The commands that study one matrix: demo, analyze, select and test."""

import argparse
import secrets
from dataclasses import dataclass, field, replace
from typing import Any

from .._data.family import family_of
from .._data.input import as_matrix
from .._data.labelled import LabelledMatrix
from .._inference.calls import remembering
from .._inference.gof import gof_test
from .._inference.selection import select_clusters
from .._inference.settings import check_settings
from .._io.arguments import reader_options
from .._reports.document import as_text
from .._reports.narrative import narrate
from .._reports.records import record_of
from .._reports.storage import RECORD
from .._reports.tables import FILES, tables
from .._reports.text import clusters
from .._simulation.models import reference_model
from . import console, flags, reading
from .labels import KnownLabels, read_labels, split_argument
from .output import Output
from .wording import check_clusters, library_messages, worded

_DEMO_FAMILY, _DEMO_CONTRAST, _DEMO_SHAPE = "gaussian", 0.4, (200, 150)
_AXES = ("row", "column")


@dataclass
class _Job:
    """A matrix that has passed every check, and what is to be done with it.

    `options` are the library's. `source` and `reader` say how a file was read.
    """

    command: str
    matrix: LabelledMatrix
    options: dict[str, Any]
    seed: int | None
    output: Output
    source: dict[str, Any] | None = None
    reader: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    known: dict[str, KnownLabels] = field(default_factory=dict)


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
        _select(_Job("demo", matrix, options, arguments.seed, output))


def select(arguments: argparse.Namespace) -> None:
    with console.announcing_compilation():
        _select(_prepare(arguments))


def _select(job: _Job) -> None:
    progress = console.shows_progress()
    with library_messages() as warnings, console.working("Selecting"):
        try:
            result = select_clusters(job.matrix, rng=job.seed, progress=progress, **job.options)
        except KeyboardInterrupt as interrupt:
            if (result := getattr(interrupt, "partial", None)) is None:
                raise
    _deliver(job, result, warnings)


def test(arguments: argparse.Namespace) -> None:
    with console.announcing_compilation():
        job = _prepare(arguments)
        pair = _pair(arguments, job.known)
        with library_messages() as warnings, console.working(f"Testing {pair}"):
            model = {"labels": _labels(job, pair)} if job.known else {"n_clusters": pair}
            result = gof_test(job.matrix, rng=job.seed, **model, **job.options)
        _deliver(job, result, warnings)


def _pair(arguments: argparse.Namespace, known: dict[str, KnownLabels]) -> tuple[int, int]:
    K, H = (
        len(set(known[axis].labels)) if axis in known else getattr(arguments, letter, None) or 1
        for axis, letter in zip(_AXES, "KH", strict=True)
    )
    return K, H


def _labels(job: _Job, pair: tuple[int, int]) -> list[Any]:
    """The known labels, and the clusterer's for a side that has none."""
    labels = {axis: known.labels for axis, known in job.known.items()}
    if len(labels) == 1:
        with library_messages():  # These warnings would be of a test that is not reported.
            options = job.options | {"calibration": "tracy-widom"}
            fit = gof_test(job.matrix, pair, rng=job.seed, **options).fit
        labels = {"row": fit.row_labels, "column": fit.column_labels} | labels
    return [labels[axis] for axis in _AXES]


def _prepare(arguments: argparse.Namespace) -> _Job:
    """Read the files. Every check comes before any message, so that a mistake gets one line."""
    options, reader = flags.library_options(arguments), reader_options(arguments)
    names = "alpha", "clusterer", "calibration", "resamples", "nan_policy"
    settings = check_settings(*((flags.DEFAULTS | options)[name] for name in names))
    omits, fills = settings.nan_policy == "omit", arguments.fill_missing is not None
    if omits and fills:
        raise ValueError("give --nan-policy omit or --fill-missing, not both")
    given = {axis: file for axis in _AXES if (file := getattr(arguments, f"{axis}_labels", None))}
    label_files = [split_argument(file)[0] for file in given.values()]
    output = Output(arguments, FILES, RECORD, arguments.file, other_sources=label_files)
    matrix, log = reading.read(arguments.file, **reader)
    if log.missing_cells and "nan_policy" in options and not (omits or fills):
        raise reading.missing_cells_error(arguments.file, matrix, log)
    sides = zip(_AXES, (matrix.row_names, matrix.column_names), matrix.values.shape, strict=True)
    known = {side[0]: read_labels(given[side[0]], *side) for side in sides if side[0] in given}
    pair = _pair(arguments, {})
    check_clusters(pair, matrix.values.shape)
    checked = as_matrix(matrix, nan_policy="omit")
    family_of(checked, options.get("family"))
    check_clusters(pair, checked.effective_shape, " with data")

    notes = [log.summary, *log.notes, *(labels.note for labels in known.values())]
    for sentence in notes:
        console.say(sentence)
    seed = arguments.seed
    if seed is None and settings.calibration != "tracy-widom":
        seed = secrets.randbits(32)
    source = {"file": arguments.file, "missing_cells": log.missing_cells, "notes": notes}
    source |= {f"{axis}_labels": labels.record() for axis, labels in known.items()}
    warnings = [*log.doubts, *flags.idle_flags(options)]
    for warning in warnings:  # Now, while it can still save the wait.
        console.say(f"Warning: {warning}")
    return _Job(arguments.command, matrix, options, seed, output, source, reader, warnings, known)


def _deliver(job: _Job, result: Any, late_warnings: list[str]) -> None:
    call = replace(
        result._call,
        command=job.command,
        input=job.source,
        options=job.options | job.reader,
        seed=job.seed,
        warnings=(*job.warnings, *late_warnings),
    )
    result = remembering(result, call)

    def draw() -> Any:
        from . import pictures

        drawing = pictures.of_demo if job.command == "demo" else pictures.of_result
        return drawing(job.matrix, result)

    if job.output.json:
        for warning in late_warnings:
            console.say(f"Warning: {warning}")
    report = as_text(narrate(result), worded)
    # Someone who pressed Ctrl-C is waiting, and a picture would pass for an answer.
    job.output.deliver(report, record_of(result), tables(result), draw if call.complete else None)
    if not call.complete:
        raise KeyboardInterrupt("The report covers the pairs that had been tried.")
