"""Monte Carlo studies as users call them."""

import numbers
import os
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._clustering.clusterers import ClusterFunction
from .._data.options import as_generator, as_integer, as_pair
from .._inference.settings import check_settings
from .._kernels.compiler.jit import Array
from .._runtime.locks import locked
from .checkpoint import can_resume
from .checkpoint_file import read_checkpoint
from .models import BlockModel
from .results import SimulatedSelections, SimulatedTests
from .runner import Ledger, open_backend, run
from .sources import ModelFunction
from .trials import Chunk, Study

Result = TypeVar("Result")


def simulate_test(
    model: BlockModel | ModelFunction,
    shape: tuple[int, int],
    n_clusters: int | tuple[int, int] | None,
    trials: int,
    *,
    alpha: float = 0.01,
    family: str | None = None,
    effects: str | None = None,
    network: str | None = None,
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
    family : {"gaussian", "bernoulli", "poisson", "negative-binomial"}, optional
    effects : {None, "rows", "columns", "both", "auto"}
    network : {None, "undirected", "directed"}
    clusterer : {"ward", "spectral", "variational"} or callable
    calibration : {"tracy-widom", "normal-scores", "permutation", "balanced", "auto"}
    nan_policy : {"raise", "omit"}
        These six are as for `gof_test`.
    alpha, resamples
        As for `gof_test`.
    rng : seed or numpy.random.Generator, optional
        By default a seed is drawn, or is taken from the checkpoint if that exists.
    workers : int, optional
        Threads to use, or how many of the executor's to keep busy. None or -1 means all.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the trials. Only seeds and parameters are sent.
    checkpoint : path, optional
        A file that keeps the finished trials. The same call resumes from it, and more `trials`
        extend it. If `model` or `clusterer` is a function, a few stored trials are first run again,
        and the file is refused unless they come out the same.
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
    settings = check_settings(
        alpha, clusterer, calibration, resamples, nan_policy, family, effects, network
    )
    shape = as_pair(shape, "shape")
    pair = None if n_clusters is None else settings.checked_pair(n_clusters, shape)
    unseeded = Study(model, shape, settings, 0, False, pair)

    def result(outcomes: Array, study: Study) -> SimulatedTests:
        return SimulatedTests(outcomes[:, 0].copy(), outcomes[:, 1].copy(), study.seed, study)

    return _run_study(unseeded, result, trials, rng, workers, executor, checkpoint, progress)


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
    network: str | None = None,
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
    criterion : {"test", "icl", "evidence"}
    family : {"gaussian", "bernoulli", "poisson", "negative-binomial"}, optional
    effects : {None, "rows", "columns", "both", "auto"}
    network : {None, "undirected", "directed"}
    clusterer : {"ward", "spectral", "variational"} or callable
    calibration : {"tracy-widom", "normal-scores", "permutation", "balanced", "auto"}
    nan_policy : {"raise", "omit"}
        These seven are as for `select_clusters`.
    alpha, max_clusters, resamples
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
    settings = check_settings(
        alpha, clusterer, calibration, resamples, nan_policy, family, effects, network
    )
    settings = settings.for_selection(criterion, max_clusters)
    unseeded = Study(model, as_pair(shape, "shape"), settings, 0, True)

    def result(outcomes: Array, study: Study) -> SimulatedSelections:
        truth = outcomes[:, 2:] if callable(model) else np.array(model.means.shape)
        return SimulatedSelections(np.ascontiguousarray(outcomes[:, :2]), study.seed, study, truth)

    return _run_study(unseeded, result, trials, rng, workers, executor, checkpoint, progress)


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


def _run_study(
    unseeded: Study,
    result: Callable[[Array, Study], Result],
    trials: Any,
    rng: Any,
    workers: int | None,
    executor: Any,
    checkpoint: Any,
    progress: bool,
) -> Result:
    """Lock the checkpoint, take in what it holds, settle the seed, and run the other trials."""
    if not (isinstance(unseeded.model, BlockModel) or callable(unseeded.model)):
        raise TypeError(
            "model must be a BlockModel, or a function (shape, rng) -> matrix or Sample; "
            f"got {type(unseeded.model).__name__}"
        )
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise TypeError(f"checkpoint must be a path; got {type(checkpoint).__name__}")
    trials, path = as_integer(trials, "trials"), None if checkpoint is None else Path(checkpoint)
    with nullcontext() if path is None else locked(path, "checkpoint"):
        saved = read_checkpoint(path) if path and path.exists() else None
        seed = int(saved.header["seed"]) if saved and rng is None else _as_seed(rng)
        study = replace(unseeded, seed=seed, has_checkpoint=path is not None)
        with closing(open_backend(study, trials, workers, executor)) as backend:

            def run_trial(trial: int) -> Chunk:
                return backend.submit(trial, trial + 1).result()

            if path and saved and not can_resume(path, saved, study, trials, run_trial):
                saved = None
            ledger = Ledger(study, trials, path, saved)
            try:
                run(ledger, backend, progress)
            except (KeyboardInterrupt, Exception) as stop:
                vars(stop)["partial"] = result(finished := ledger.finished(), study)
                if count := len(finished):
                    stop.add_note(f"The first {count:,} trials are in this exception's .partial")
                raise
    return result(ledger.finished(), study)
