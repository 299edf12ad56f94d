"""A study with its arguments checked, and the running of one or several."""

import numbers
import os
import warnings
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._data.options import as_choice, as_generator, as_integer
from .._kernels.compiler.jit import Array
from .._runtime.locks import locked
from .._runtime.warn import ReliabilityWarning, outside_level
from .backends import Backend, open_backend
from .checkpoint import can_resume
from .checkpoint_file import read_checkpoint
from .independence import check_independence
from .ledger import Ledger
from .runner import run
from .schedule import Piece
from .simulated import Simulated
from .study import ON_ERROR, Chunk, Study

Result = TypeVar("Result")


@dataclass(frozen=True)
class Plan:
    """A study, how many trials it is to have, and its checkpoint."""

    study: Study
    trials: int
    path: Path | None


class Planner:
    """Given as a study's `executor`, it makes the call return its `Plan` and run nothing."""


def start(
    study: Study,
    trials: Any,
    rng: Any,
    workers: int | None,
    executor: Any,
    checkpoint: Any,
    progress: bool,
) -> Any:
    """Lock the checkpoint, settle the seed, and run the study."""
    as_choice(study.on_error, "on_error", ON_ERROR)
    if not (study.measure is None or callable(study.measure)):
        raise TypeError(
            "measure must be a function (sample, result) -> number or dict of numbers; "
            f"got {type(study.measure).__name__}"
        )
    trials, path = as_integer(trials, "trials"), as_checkpoint(checkpoint)
    is_planned = isinstance(executor, Planner)
    with nullcontext() if path is None or is_planned else locked(path, "checkpoint"):
        # The paper's test of given matrices is repeatable without a seed, as a single call is.
        is_repeatable = study.is_stack and study.settings.calibration == "tracy-widom"
        seed = settled_seed(rng, path, 0 if is_repeatable else None)
        plan = Plan(replace(study, seed=seed, has_checkpoint=path is not None), trials, path)
        if is_planned:
            return plan
        return run_plans([plan], workers, executor, progress, lambda results: results[0])


def as_checkpoint(checkpoint: Any) -> Path | None:
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise TypeError(f"checkpoint must be a path; got {type(checkpoint).__name__}")
    return None if checkpoint is None else Path(checkpoint)


def settled_seed(rng: Any, path: Path | None, default: int | None = None) -> int:
    """An integer that stands for `rng`. A generator is advanced, so that it can serve again."""
    if rng is None and path and path.exists():
        return int(read_checkpoint(path).header["seed"])
    generator = as_generator(rng := default if rng is None else rng)
    if isinstance(rng, numbers.Integral):
        return int(rng)
    # rng=5 and rng=default_rng(5) must give the same run.
    entropy = getattr(generator.bit_generator.seed_seq, "entropy", None)
    drawn = generator.bytes(16)
    if isinstance(entropy, int | np.integer) and drawn == as_generator(entropy).bytes(16):
        return int(entropy)
    return int.from_bytes(drawn, "little")


def run_plans(
    plans: list[Plan],
    workers: int | None,
    executor: Any,
    progress: bool,
    assemble: Callable[[list[Simulated]], Result],
) -> Result:
    """Take in what the checkpoints hold, and run the other trials on one pool of workers."""
    studies, trials = [plan.study for plan in plans], sum(plan.trials for plan in plans)
    for study in studies:
        check_independence(study)
    with closing(open_backend(studies, trials, workers, executor)) as backend:
        ledgers = [_open_ledger(plan, backend) for plan in plans]
        try:
            run(ledgers, backend, progress)
        except (KeyboardInterrupt, Exception) as stop:
            results = [ledger.result() for ledger in ledgers]
            vars(stop)["partial"] = assemble(results)
            if count := sum(result._count for result in results):
                first = "The first " if len(plans) == 1 else ""
                stop.add_note(f"{first}{count:,} trials are in this exception's .partial")
            raise
    results = [ledger.result() for ledger in ledgers]
    if void := next((each for each in results if len(each.failed) == each._count), None):
        which = f"{void._study.unit}{void._study.of_cell}"
        message = f"Every {which} failed. The first error was: {void._errors[0]}"
        warnings.warn(message, ReliabilityWarning, stacklevel=outside_level())
    return assemble(results)


def _open_ledger(plan: Plan, backend: Backend) -> Ledger:
    study, trials, path = plan.study, plan.trials, plan.path
    saved = read_checkpoint(path) if path and path.exists() else None
    replayed = partial(_run_trials, backend, study)
    if path and saved and not can_resume(path, saved, study, trials, replayed):
        saved = None
    return Ledger(study, trials, path, saved)


def _run_trials(backend: Backend, study: Study, trials: Array) -> Chunk:
    """These trials as one task, in which consecutive ones share a piece."""
    result = Chunk(study.empty_outcomes(trials.size))
    runs = np.split(np.arange(trials.size), np.flatnonzero(np.diff(trials) != 1) + 1)
    task = [Piece(0, int(trials[each[0]]), int(trials[each[-1]]) + 1, study) for each in runs]
    for places, chunk in zip(runs, backend.submit(task).result(), strict=True):
        result.put(places, chunk)
    return result
