"""Monte Carlo studies as users call them."""

import os
from typing import Any

from .._clustering.clusterers import ClusterFunction
from .._data.options import as_pair
from .._data.variables import Kinds
from .._inference.settings import check_settings
from .models import BlockModel
from .networks import check_square
from .plans import start
from .results import SimulatedSelections, SimulatedTests
from .study import Measure, ModelFunction, Study


def simulate_test(
    model: BlockModel | ModelFunction,
    shape: tuple[int, int],
    n_clusters: int | tuple[int, int] | None,
    trials: int,
    *,
    alpha: float = 0.01,
    family: str | None = None,
    kinds: Kinds = "auto",
    effects: str | None = None,
    network: str | None = None,
    clusterer: str | ClusterFunction = "ward",
    calibration: str = "tracy-widom",
    resamples: int = 999,
    nan_policy: str = "raise",
    measure: Measure | None = None,
    on_error: str = "raise",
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
    family : {"gaussian", "bernoulli", "poisson", "negative-binomial", "mixed"}, optional
    kinds : "auto" or mapping to {"nominal", "ordinal", "count", "real"}
    effects : {None, "rows", "columns", "both", "auto"}
    network : {None, "undirected", "directed"}
    clusterer : {"ward", "spectral", "variational"} or callable
    calibration : {"tracy-widom", "normal-scores", "permutation", "balanced", "auto"}
    nan_policy : {"raise", "omit"}
        These are as for `gof_test`.
    alpha, resamples
        As for `gof_test`.
    measure : callable, optional
        It gets each trial's ``(sample, result)``: a `Sample`, and the `GofResult` of its test. It
        returns a number or a dict of numbers, which the study keeps as its `measures`.
    on_error : {"raise", "skip"}
        Whether an error in a trial ends the run, or the trial is listed in `failed` and left out
        of the rates.
    rng : seed or numpy.random.Generator, optional
        By default a seed is drawn, or is taken from the checkpoint if that exists.
    workers : int, optional
        Threads to use, or how many of the executor's to keep busy. None or -1 means all.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the trials. Only seeds and parameters are sent.
    checkpoint : path, optional
        A file that keeps the finished trials. The same call resumes from it, and more `trials`
        extend it. If the study calls a function of yours, some stored trials are first run again,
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
        alpha, clusterer, calibration, resamples, nan_policy, family, effects, network, kinds
    )
    shape = _checked_shape(model, shape)
    pair = None if n_clusters is None else settings.checked_pair(n_clusters, shape)
    study = Study(model, shape, settings, False, pair, measure, on_error)
    return start(study, trials, rng, workers, executor, checkpoint, progress)


def simulate_selection(
    model: BlockModel | ModelFunction,
    shape: tuple[int, int],
    trials: int,
    *,
    criterion: str = "test",
    alpha: float = 0.01,
    max_clusters: tuple[int, int] | None = (30, 30),
    family: str | None = None,
    kinds: Kinds = "auto",
    effects: str | None = None,
    network: str | None = None,
    clusterer: str | ClusterFunction = "ward",
    calibration: str = "tracy-widom",
    resamples: int = 999,
    nan_policy: str = "raise",
    measure: Measure | None = None,
    on_error: str = "raise",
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
    model, shape, trials, measure, on_error, rng, workers, executor, checkpoint, progress
        As for `simulate_test`. The result that `measure` gets is the trial's `Selection`.
    criterion : {"test", "icl", "evidence"}
    family : {"gaussian", "bernoulli", "poisson", "negative-binomial", "mixed"}, optional
    kinds : "auto" or mapping to {"nominal", "ordinal", "count", "real"}
    effects : {None, "rows", "columns", "both", "auto"}
    network : {None, "undirected", "directed"}
    clusterer : {"ward", "spectral", "variational"} or callable
    calibration : {"tracy-widom", "normal-scores", "permutation", "balanced", "auto"}
    nan_policy : {"raise", "omit"}
        These are as for `select_clusters`.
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
        alpha, clusterer, calibration, resamples, nan_policy, family, effects, network, kinds
    )
    settings = settings.for_selection(criterion, max_clusters)
    study = Study(model, _checked_shape(model, shape), settings, True, None, measure, on_error)
    return start(study, trials, rng, workers, executor, checkpoint, progress)


def _checked_shape(model: Any, shape: Any) -> tuple[int, int]:
    if not (isinstance(model, BlockModel) or callable(model)):
        raise TypeError(
            "model must be a BlockModel, or a function (shape, rng) -> matrix or Sample; "
            f"got {type(model).__name__}"
        )
    shape = as_pair(shape, "shape")
    if isinstance(model, BlockModel) and model.network:
        check_square(shape)
    return shape
