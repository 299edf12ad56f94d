"""The command that runs a Monte Carlo study of one model."""

import argparse
import secrets
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._io.choice import stated_kinds
from .._io.log import ReadingLog
from .._io.options import ReadOptions
from .._simulation.models import PAPER_FAMILIES, BlockModel
from .._simulation.results import SimulatedSelections, SimulatedTests
from .._simulation.simulate import simulate_selection, simulate_test
from .._simulation.simulated import RECORD
from . import console, flags, models
from .output import Output
from .scheduler import connected
from .wording import check_clusters, collecting_warnings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def simulate(arguments: argparse.Namespace) -> None:
    sources = [] if arguments.model in PAPER_FAMILIES else [arguments.model]
    output = Output(arguments, ["trials.csv"], RECORD, sources, arguments.checkpoint)
    options = flags.library_options(arguments)
    with console.announcing_compilation():
        model, shape = models.load(arguments.model, arguments.contrast)
        if (shape := arguments.shape or shape) is None:
            raise ValueError("give the size of the matrices, as in --shape 300 225")
        shape = shape[0], shape[1]
        options |= _variable_options(arguments, shape[1])
        if arguments.study == "test":
            pair = _tested_pair(arguments, model, shape)
            study: Any = partial(simulate_test, model, shape, pair)
        else:
            study = partial(simulate_selection, model, shape)
        warnings = flags.ineffective_flags(options) + _unreachable_pair(model, shape, options)
        console.warn(*warnings)
        own = {"measure": models.load_measure(arguments.measure), "on_error": arguments.on_error}
        study = partial(study, arguments.trials, **options, **own)
        with collecting_warnings(say=True) as later_warnings:
            result, complete = _run(study, arguments, output)
            report, record = result.report(), result._record()

    if result._count:
        record["options"] = options | record["options"]  # The study has those that took effect.
        record["warnings"] = warnings + later_warnings
        has_answers = result._count > len(result.failed)
        draw = partial(_draw, result, model.means.shape) if has_answers else None
        output.deliver(report, record, [result._trials()], draw)
    if not complete:
        raise KeyboardInterrupt(
            f"The same command resumes from {arguments.checkpoint}."
            if arguments.checkpoint
            else "With --checkpoint FILE, a run can be resumed."
        )


def _variable_options(arguments: argparse.Namespace, columns: int) -> dict[str, Any]:
    """What --kinds stands for. As in a file without a header, it counts the columns from 1."""
    if not arguments.kinds:
        return {}
    given = dict(word.partition("=")[::2] for word in arguments.kinds if word != "auto")
    kinds = stated_kinds([""] * columns, ReadOptions(kinds=given), ReadingLog())
    return {"kinds": kinds or "auto", "family": arguments.family or "mixed"}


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


def _draw(result: SimulatedTests | SimulatedSelections, true_pair: tuple[int, int]) -> "Figure":
    from . import pictures

    if isinstance(result, SimulatedTests):
        return pictures.of_statistics(result, result._tested)
    return pictures.of_shares(result._shares, true_pair, result._criterion)
