"""The test and the selection for each of many matrices that the user holds."""

import os
import sys
from typing import Any

from .._clustering.clusterers import ClusterFunction
from .._data.variables import Kinds
from .._inference.settings import check_settings
from .plans import start
from .results import SimulatedSelections, SimulatedTests
from .stacks import as_stack
from .study import Measure, Study


def gof_test_many(
    matrices: Any,
    n_clusters: int | tuple[int, int] | None,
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
    """Test each of many matrices, as a study whose trials they are.

    Answer i is that of `gof_test` on ``matrices[i]``, with ``rng=[result.seed, i]``. No
    `ReliabilityWarning` is raised.

    Parameters
    ----------
    matrices : array of shape (count, n, p), or sequence
        A sequence may hold any matrices that `gof_test` takes, of any shapes, or a `Sample` for
        each. They are read a few at a time, perhaps by several threads, so a memory-mapped array
        or an HDF5 dataset is never held whole. They are not changed.
    n_clusters : (int, int) or None
        The (K, H) to test. None tests the labels of each `Sample`, without clustering.
    family : {"gaussian", "bernoulli", "poisson", "negative-binomial", "mixed"}, optional
    kinds : "auto" or mapping to {"nominal", "ordinal", "count", "real"}
    effects : {None, "rows", "columns", "both", "auto"}
    network : {None, "undirected", "directed"}
    clusterer : {"ward", "spectral", "variational"} or callable
    calibration : {"tracy-widom", "normal-scores", "permutation", "balanced", "auto"}
    nan_policy : {"raise", "omit"}
    alpha, resamples
        All these are as for `gof_test`.
    on_error : {"raise", "skip"}
    measure, workers, executor, progress
        As for `simulate_test`. An error names its matrix, and an executor is sent the matrices.
    rng : seed or numpy.random.Generator, optional
        By default the seed is the checkpoint's, or 0 for the Tracy-Widom law, or else is drawn.
    checkpoint : path, optional
        A file that keeps the finished answers. The same call resumes from it, and so does one with
        further matrices at the end. It is refused if any matrix that it has answered has changed.

    Returns
    -------
    SimulatedTests

    Examples
    --------
    >>> import numpy as np
    >>> import lbmfast as lbm
    >>> stack = np.random.default_rng(0).normal(size=(3, 40, 30))
    >>> stack[1, :20] += 1
    >>> (lbm.gof_test_many(stack, (1, 1)).pvalues < 0.01).tolist()
    [False, True, False]
    """
    settings = check_settings(
        alpha, clusterer, calibration, resamples, nan_policy, family, effects, network, kinds
    )
    stack, any_shape = as_stack(matrices), (sys.maxsize, sys.maxsize)
    pair = None if n_clusters is None else settings.checked_pair(n_clusters, any_shape)
    study = Study(stack, stack.shape, settings, False, pair, measure, on_error)
    return start(study, len(stack), rng, workers, executor, checkpoint, progress)


def select_clusters_many(
    matrices: Any,
    *,
    criterion: str = "test",
    alpha: float = 0.01,
    max_clusters: int | tuple[int, int] | None = (30, 30),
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
    """Choose the cluster numbers of each of many matrices, as a study whose trials they are.

    Answer i is that of `select_clusters` on ``matrices[i]``, with ``rng=[result.seed, i]``.

    Parameters
    ----------
    on_error : {"raise", "skip"}
    matrices, measure, rng, workers, executor, checkpoint, progress
        As for `gof_test_many`. The result that `measure` gets is the matrix's `Selection`.
    criterion : {"test", "icl", "evidence"}
    family : {"gaussian", "bernoulli", "poisson", "negative-binomial", "mixed"}, optional
    kinds : "auto" or mapping to {"nominal", "ordinal", "count", "real"}
    effects : {None, "rows", "columns", "both", "auto"}
    network : {None, "undirected", "directed"}
    clusterer : {"ward", "spectral", "variational"} or callable
    calibration : {"tracy-widom", "normal-scores", "permutation", "balanced", "auto"}
    nan_policy : {"raise", "omit"}
    alpha, max_clusters, resamples
        All these are as for `select_clusters`.

    Returns
    -------
    SimulatedSelections
        It has an `accuracy` if each matrix is a `Sample`.

    Examples
    --------
    >>> import numpy as np
    >>> import lbmfast as lbm
    >>> stack = np.random.default_rng(0).normal(size=(3, 40, 30))
    >>> stack[1, :20] += 2
    >>> lbm.select_clusters_many(stack).n_clusters.tolist()
    [[1, 1], [2, 1], [1, 1]]
    """
    settings = check_settings(
        alpha, clusterer, calibration, resamples, nan_policy, family, effects, network, kinds
    )
    settings, stack = settings.for_selection(criterion, max_clusters), as_stack(matrices)
    study = Study(stack, stack.shape, settings, True, None, measure, on_error)
    return start(study, len(stack), rng, workers, executor, checkpoint, progress)
