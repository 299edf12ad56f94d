"""The first and last steps of a command on one matrix: reading its input, and its output."""

import argparse
import secrets
from dataclasses import dataclass, field, replace
from inspect import signature
from typing import TYPE_CHECKING, Any

from .._analysis.stability import Stability
from .._data.family import family_of
from .._data.input import as_matrix
from .._data.labelled import LabelledMatrix
from .._data.transforms import Transform
from .._inference.calls import remembering
from .._inference.choices import chosen_transform
from .._inference.results import GofResult
from .._inference.settings import Settings, check_settings, unsuited_to_variables
from .._reports.document import as_text
from .._reports.narrative import narrate
from .._reports.records import record_of
from .._reports.stability import of_stability
from .._reports.storage import RECORD, remove_earlier_tables
from .._reports.tables import FILES, FURTHER_FILES, further_tables, tables
from . import console, flags, reading
from .labels import KnownLabels, read_classes, read_labels, split_argument
from .output import Output
from .reading_flags import reader_options
from .wording import check_clusters, worded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AXES = ("row", "column")
# Options that the library fills in where the flags leave them open.
_SETTLED_LATER = ("resamples", "n_clusters")


@dataclass
class PreparedCommand:
    """A command whose flags and files have passed every check.

    `matrix` is as it was read, and `values` is what the library gets, after any `transform`.
    `options` are the library's, and `preparation` holds the flags for reading and transforming.
    `source` is the record's ``input``. `known` has the labels that were given, by axis,
    and `classes` those that are only to be drawn, by axis and title.
    """

    command: str
    matrix: LabelledMatrix
    values: LabelledMatrix
    options: dict[str, Any]
    seed: int | None
    output: Output
    source: dict[str, Any] | None = None
    preparation: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    known: dict[str, KnownLabels] = field(default_factory=dict)
    transform: Transform | None = None
    classes: dict[str, dict[str, list[str | None]]] = field(default_factory=dict)


def pair_of(arguments: argparse.Namespace, known: dict[str, KnownLabels]) -> tuple[int, int]:
    """K and H, from the known labels or else from the arguments, and 1 where neither has them."""
    K, H = (
        len(set(known[axis].labels)) if axis in known else getattr(arguments, letter, None) or 1
        for axis, letter in zip(AXES, "KH", strict=True)
    )
    is_shared = getattr(arguments, "network", None) and not getattr(arguments, "H", None)
    return (K, K) if is_shared and "column" not in known else (K, H)


def _may_pick_mixed(arguments: argparse.Namespace) -> bool:
    """Whether the command is analyze, with no flag that asks for a model of plain numbers."""
    choices = (arguments.family, arguments.effects, arguments.transform)
    return arguments.command == "analyze" and {*choices} <= {None, "auto"}


def prepare(arguments: argparse.Namespace) -> PreparedCommand:
    """Read the files. Every check comes before any message, so a mistake prints only its error."""
    options, reader = flags.library_options(arguments), reader_options(arguments)
    names = "alpha", "clusterer", "calibration", "resamples", "nan_policy"
    stated = (options.get(name) or flags.DEFAULTS[name] for name in names)
    settings = check_settings(*stated)
    omits, fills = settings.nan_policy == "omit", arguments.fill_missing is not None
    if omits and fills:
        raise ValueError("give --nan-policy omit or --fill-missing, not both")
    given = {axis: file for axis in AXES if (file := getattr(arguments, f"{axis}_labels", None))}
    annotations = getattr(arguments, "annotate", None) or []
    if annotations and arguments.plot is None:
        raise ValueError("--annotate draws in the picture; add --plot FILE")
    sources = [arguments.file, *(split_argument(x)[0] for x in (*given.values(), *annotations))]
    output = Output(arguments, FILES, RECORD, sources, further=[*FURTHER_FILES])
    matrix, log = reading.read(arguments.file, words=_may_pick_mixed(arguments), **reader)
    del reader["network"]  # It is among the library's options.
    if matrix._network and arguments.command != "analyze" and not options["network"]:
        remedy = f"to give its nodes one set of labels, add --network {matrix._network}"
        log.doubts.append(f"The file is a network, but is tested as a plain matrix; {remedy}.")
    if matrix.kinds and arguments.command != "analyze":
        settings, options = _for_variables(matrix, options, arguments.transform)
    if log.missing_cells and "nan_policy" in options and not (omits or fills):
        raise reading.missing_cells_error(arguments.file, matrix, log)
    sides = zip(AXES, (matrix.row_names, matrix.column_names), matrix.values.shape, strict=True)
    known = {side[0]: read_labels(given[side[0]], *side) for side in sides if side[0] in given}
    classes: dict[str, dict[str, list[str | None]]] = {}
    for axis, title, items in (read_classes(file, matrix) for file in annotations):
        classes.setdefault(axis, {})[title] = items
    K, H = options.get("n_clusters") or pair_of(arguments, {})
    pair = K or 1, H or 1
    check_clusters(pair, matrix.values.shape)
    checked = as_matrix(matrix, nan_policy="omit")
    values, transform = matrix, None
    if arguments.command != "analyze":  # It picks its transform and its family together.
        reader["transform"] = arguments.transform
        if transform := chosen_transform(checked, arguments.transform, options.get("family")):
            checked = transform.apply(checked)
            values = replace(matrix, values=checked.original_values())
        family_of(checked, options.get("family"))
    check_clusters(pair, checked.effective_shape, " with data")

    notes = [log.summary, *log.notes, *(labels.note for labels in known.values())]
    if reader.get("transform") == "auto":
        notes.append(f"--transform auto chose {transform.name if transform else 'none'}.")
    for sentence in notes:
        console.say(sentence)
    seed = arguments.seed
    if seed is None and settings.calibration != "tracy-widom":
        seed = secrets.randbits(32)
    source = {"file": arguments.file, "missing_cells": log.missing_cells, "notes": notes}
    source |= {f"{axis}_labels": labels.record() for axis, labels in known.items()}
    warnings = [*log.doubts, *flags.ineffective_flags(options)]
    console.warn(*warnings)  # Before the work, so that the user can still stop it.
    job = PreparedCommand(arguments.command, matrix, values, options, seed, output, source)
    job = replace(job, preparation=reader, warnings=warnings, known=known)
    return replace(job, transform=transform, classes=classes)


def _for_variables(
    table: LabelledMatrix, options: dict[str, Any], transform: str | None
) -> tuple[Settings, dict[str, Any]]:
    """The settings and the options that a table of variables comes to, for the record."""
    tested = {name: options[name] for name in signature(check_settings).parameters & options.keys()}
    settings = check_settings(**tested).for_input(table)
    if settings.is_mixed and transform is not None:
        raise unsuited_to_variables("transform", transform)
    settled = "family", "effects", "clusterer", "calibration"
    return settings, options | {name: getattr(settings, name) for name in settled}


def _transformed(result: Any, transform: Transform) -> Any:
    """The test or selection, with a fit that records the transform of the file's values."""
    test = result._test
    test = replace(test, fit=replace(test.fit, _transform=transform))
    if isinstance(result, GofResult):
        return test
    return replace(result, closest=test, fit=result.fit and test.fit)


def deliver(
    job: PreparedCommand, result: Any, late_warnings: list[str], stability: Stability | None = None
) -> None:
    stated = {name: x for name, x in job.options.items() if x or name not in _SETTLED_LATER}
    call = replace(
        result._call,
        command=job.command,
        input=job.source,
        options=result._call.options | stated | job.preparation,
        seed=job.seed,
        warnings=(*job.warnings, *late_warnings),
    )
    result = remembering(_transformed(result, job.transform) if job.transform else result, call)

    def draw() -> "Figure":
        from . import pictures

        if job.command == "demo":
            return pictures.of_demo(job.matrix, result)
        return pictures.of_result(job.matrix, result, job.classes)

    if job.output.json:
        console.warn(*late_warnings)
    sections, contents = narrate(result), tables(result)
    record = record_of(result) if job.output.json or job.output.folder else {}
    if stability is not None:
        jaccard = stability.row_clusters, stability.column_clusters
        sections.insert(1, of_stability(result.fit, jaccard, stability.n_clusters))
        record["stability"] = vars(stability)
        for axis, shares in enumerate((stability.rows, stability.columns)):
            contents[axis] = {**contents[axis], "stability": shares}
    # After Ctrl-C there is no picture: it would take time, and would look like an answer.
    picture = draw if call.complete else None
    further = further_tables(result)
    job.output.deliver(as_text(sections, worded), record, contents, picture, further)
    if job.output.folder:
        remove_earlier_tables(job.output.folder, further)
    if not call.complete:
        raise KeyboardInterrupt("The report covers the pairs that had been tried.")
