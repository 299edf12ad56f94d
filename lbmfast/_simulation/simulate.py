"""Monte Carlo studies as users call them."""

import numbers
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._clustering.clusterers import ClusterFunction
from .._data.options import as_cluster_numbers, as_generator, as_integer, as_pair
from .._inference.settings import check_settings
from .._kernels.compiler.jit import Array
from .._runtime.locks import locked
from .checkpoint import Saved, as_path
from .models import BlockModel
from .results import SimulatedSelections, SimulatedTests
from .runner import Ledger, run
from .sources import ModelFunction
from .trials import Study

Result = TypeVar("Result")


def simulate_test(
    model: BlockModel | ModelFunction,
    shape: tuple[int, int],
    n_clusters: tuple[int, int] | None,
    trials: int,
    *,
    alpha: float = 0.01,
    family: str | None = None,
    effects: str | None = None,
    clusterer: str | ClusterFunction = "ward",
    calibration: str = "tracy-widom",
    resamples: int = 999,
    nan_policy: str = "raise",
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> SimulatedTests:
    """Draw many matrices from a model, and test each.

    Trial i depends on the seed and on i alone, and its answer is that of `gof_test` on
    ``result.sample(i).matrix``, with ``rng=[result.seed, i]``. No `ReliabilityWarning` is raised.

    Parameters
    ----------
    model : BlockModel or callable
        A callable gets ``(shape, rng)``, and returns a matrix or a `Sample`. It must draw from that
        ``numpy.random.Generator`` alone, and may be called from several threads at once.
    shape : (int, int)
        The size of each matrix.
    n_clusters : (int, int) or None
        The (K, H) to test. None tests each matrix's true labels, without clustering.
    trials : int
    alpha, family, effects, clusterer, calibration, resamples, nan_policy
        As for `gof_test`.
    rng : seed or numpy.random.Generator, optional
        By default a seed is drawn, or is taken from the checkpoint if that exists.
    workers : int, optional
        Threads to use, or how many of the executor's to keep busy. None or -1 means all.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the trials. Only seeds and parameters are sent.
    checkpoint : path, optional
        A file that keeps the finished trials. The same call resumes from it, and more `trials`
        extend it.
    progress : bool
        Whether to show a progress bar on standard error.

    Returns
    -------
    SimulatedTests

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C, with the result of the trials finished so far as its attribute ``partial``.
        Any other error during the run has it too.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> model = lbm.reference_model("gaussian")
    >>> lbm.simulate_test(model, (40, 30), (3, 3), 100, rng=0).rejection_rate(0.01)
    1.0
    """
    settings = check_settings(alpha, clusterer, calibration, resamples, nan_policy, family, effects)
    shape = as_pair(shape, "shape")
    pair = None if n_clusters is None else as_cluster_numbers(n_clusters, shape)
    unseeded = Study(model, shape, settings, 0, False, pair)

    def result(outcomes: Array, study: Study) -> SimulatedTests:
        return SimulatedTests(outcomes[:, 0].copy(), outcomes[:, 1].copy(), study.seed, study)

    with _opened(unseeded, trials, rng, checkpoint) as ledger:
        return _complete(ledger, result, workers, executor, progress)


def simulate_selection(
    model: BlockModel | ModelFunction,
    shape: tuple[int, int],
    trials: int,
    *,
    criterion: str = "test",
    alpha: float = 0.01,
    max_clusters: tuple[int, int] | None = (30, 30),
    family: str | None = None,
    effects: str | None = None,
    clusterer: str | ClusterFunction = "ward",
    calibration: str = "tracy-widom",
    resamples: int = 999,
    nan_policy: str = "raise",
    rng: Any = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> SimulatedSelections:
    """Draw many matrices from a model, and choose each one's cluster numbers.

    Trial i's answer is that of `select_clusters` on ``result.sample(i).matrix``, with
    ``rng=[result.seed, i]``.

    Parameters
    ----------
    model, shape, trials, rng, workers, executor, checkpoint, progress
        As for `simulate_test`.
    criterion, alpha, max_clusters, family, effects, clusterer, calibration, resamples, nan_policy
        As for `select_clusters`.

    Returns
    -------
    SimulatedSelections

    Examples
    --------
    >>> import lbmfast as lbm
    >>> model = lbm.reference_model("poisson")
    >>> lbm.simulate_selection(model, (120, 90), 100, rng=0).accuracy > 0.9
    True
    """
    settings = check_settings(alpha, clusterer, calibration, resamples, nan_policy, family, effects)
    settings = settings.for_selection(criterion, max_clusters)
    unseeded = Study(model, as_pair(shape, "shape"), settings, 0, True)

    def result(outcomes: Array, study: Study) -> SimulatedSelections:
        truth = outcomes[:, 2:] if callable(model) else np.array(model.means.shape)
        return SimulatedSelections(np.ascontiguousarray(outcomes[:, :2]), study.seed, study, truth)

    with _opened(unseeded, trials, rng, checkpoint) as ledger:
        return _complete(ledger, result, workers, executor, progress)


@contextmanager
def _opened(unseeded: Study, trials: Any, rng: Any, checkpoint: Any) -> Iterator[Ledger]:
    """Lock the checkpoint, take in what it holds, and settle the seed."""
    if not (isinstance(unseeded.model, BlockModel) or callable(unseeded.model)):
        raise TypeError(
            "model must be a BlockModel, or a function (shape, rng) -> matrix or Sample; "
            f"got {type(unseeded.model).__name__}"
        )
    trials = as_integer(trials, "trials")
    path = None if checkpoint is None else as_path(checkpoint)
    with nullcontext() if path is None else locked(path, "checkpoint"):
        saved = Saved(path) if path is not None and path.exists() else None
        seed = saved.seed if saved is not None and rng is None else _as_seed(rng)
        yield Ledger(replace(unseeded, seed=seed), trials, path, saved)


def _as_seed(rng: Any) -> int:
    """An integer that stands for `rng`. A generator is advanced, so that it can serve again."""
    generator = as_generator(rng)
    if isinstance(rng, numbers.Integral):
        return int(rng)
    # rng=5 and rng=default_rng(5) must give the same run.
    entropy = getattr(generator.bit_generator.seed_seq, "entropy", None)
    drawn = generator.bytes(16)
    if isinstance(entropy, int | np.integer) and drawn == as_generator(entropy).bytes(16):
        return int(entropy)
    return int.from_bytes(drawn, "little")


def _complete(
    ledger: Ledger,
    result: Callable[[Array, Study], Result],
    workers: int | None,
    executor: Any,
    progress: bool,
) -> Result:
    try:
        run(ledger, workers, executor, progress)
    except (KeyboardInterrupt, Exception) as stop:
        finished = ledger.finished()
        stop.partial = result(finished, ledger.study)  # type: ignore[union-attr]
        if len(finished):
            stop.add_note(f"The first {len(finished):,} trials are in this exception's .partial")
        raise
    return result(ledger.finished(), ledger.study)
