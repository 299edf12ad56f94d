"""A study for each combination of some arguments' values."""

import itertools
import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from .._runtime.locks import locked
from .axes import Value, as_axes, cell_text, file_name
from .grid_result import SimulatedGrid
from .plans import Plan, Planner, as_checkpoint, run_plans, settled_seed

_OF_THE_RUN = ("workers", "executor", "checkpoint", "progress")


def simulate_grid(
    study: Callable[..., Any],
    grid: Mapping[str, Any],
    *,
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **options: Any,
) -> SimulatedGrid:
    """Run a study for every combination of some arguments' values.

    Each combination is a *cell*, and has the trials of ``study(**cell, **options, rng=seed)``. All
    cells share that seed, so those that differ only in their options meet the same matrices.

    Parameters
    ----------
    study : callable
        `simulate_test`, `simulate_selection`, `gof_test_many` or `select_clusters_many`. It may
        also be your own function that takes the grid's arguments and ``**options``, passes those
        options to one of the four, and returns what that returns. It is called for every cell
        before any trial runs, so it must not alter an object that cells share.
    grid : mapping
        For each argument that varies: a list of its values, or a dict of them by name. Tables show
        the names. Name any value that is not a number, a string, None or a pair.
    rng : seed or numpy.random.Generator, optional
        By default a seed is drawn, or is taken from the checkpoints if there are any.
    workers, executor, progress
        As for `simulate_test`. The cells share one pool of workers, and one progress bar.
    checkpoint : path, optional
        A folder, which gets a checkpoint for each cell. A grid with further values, or with more
        trials, keeps all that are finished.
    **options
        The arguments of `study` that are the same in every cell.

    Returns
    -------
    SimulatedGrid

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C, with the grid of the trials finished so far as its attribute ``partial``.
        Any other error during the run has it too.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> models = {contrast: lbm.reference_model("poisson", contrast) for contrast in (0.0, 1.0)}
    >>> options = {"shape": (40, 30), "n_clusters": (1, 1), "trials": 50, "rng": 0}
    >>> grid = lbm.simulate_grid(lbm.simulate_test, {"model": models}, **options)
    >>> grid.to_frames()["cells"][["model", "rejection_rate"]]
       model  rejection_rate
    0    0.0            0.02
    1    1.0            1.00
    """
    if not callable(study):
        raise TypeError(f"study must be a function, such as simulate_test; got {study!r}")
    axes, folder = as_axes(grid), as_checkpoint(checkpoint)
    for name in axes:
        if name in _OF_THE_RUN:
            raise ValueError(f"{name} belongs to the whole run, and cannot vary in the grid")
        if name in options or (name == "rng" and rng is not None):
            raise ValueError(f"{name} is both in the grid and among the options")
    cells = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    labels = [{name: each.label for name, each in cell.items()} for cell in cells]
    if folder is not None:
        if folder.is_file():
            raise NotADirectoryError(f"a grid's checkpoint is a folder, but {folder} is a file")
        folder.mkdir(parents=True, exist_ok=True)
    with nullcontext() if folder is None else locked(folder / "cells", "checkpoint"):
        seed = settled_seed(
            rng, folder and min(folder.glob("*-" + "?" * 12 + ".npz"), default=None)
        )
        plans = [_plan(study, cell, options | {"rng": seed}, folder) for cell in cells]
        if len({plan.study.selects for plan in plans}) > 1:
            raise ValueError("a grid's cells must all be tests, or all be selections")
        assemble = partial(SimulatedGrid, seed=seed, _labels=labels)
        return run_plans(plans, workers, executor, progress, assemble)


def _plan(
    study: Callable[..., Any], cell: dict[str, Value], options: dict[str, Any], folder: Path | None
) -> Plan:
    """Every cell's arguments are checked before any trial runs."""
    name = cell_text({name: each.label for name, each in cell.items()})
    arguments = options | {name: each.value for name, each in cell.items()}
    try:
        plan = study(
            **arguments, executor=Planner(), checkpoint=folder and folder / file_name(cell)
        )
    except Exception as error:
        error.add_note(f"This happened in the cell {name}")
        raise
    if not isinstance(plan, Plan):
        raise TypeError(
            "study must pass its **options to simulate_test or another study, and return what that "
            f"returns; got {type(plan).__name__}"
        )
    return replace(plan, study=replace(plan.study, cell=name))
