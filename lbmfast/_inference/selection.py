"""Choosing the cluster numbers, as users call it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from math import prod
from typing import Any

from .._clustering.clusterers import ClusterFunction
from .._data.input import as_matrix
from .._data.options import worker_count
from .._kernels.rules import Pair
from .._runtime.threads import ThreadPool
from .calls import call_of, remembering
from .reliability import warn_if_doubtful
from .results import Selection
from .settings import check_settings
from .small import run_selection


def select_clusters(
    A: Any,
    *,
    criterion: str = "test",
    alpha: float = 0.01,
    max_clusters: tuple[int, int] | None = (30, 30),
    family: str | None = None,
    effects: str | None = None,
    progress: bool = False,
    clusterer: str | ClusterFunction = "ward",
    calibration: str = "tracy-widom",
    resamples: int = 999,
    nan_policy: str = "raise",
    rng: Any = None,
    workers: int | None = None,
) -> Selection:
    """Choose the numbers of row and column clusters of a matrix.

    Parameters
    ----------
    A : array_like, data frame, sparse matrix or LabelledMatrix, shape (n, p)
        Real or boolean values. It is not changed.
    criterion : {"test", "icl"}
        "test" tries (1, 1), (1, 2), (2, 1), (1, 3) ... and takes the first pair that is not
        rejected. "icl" takes the pair with the largest integrated completed likelihood.
    alpha : float
        The level of each test.
    max_clusters : (int, int) or None
        The largest K and H to try. None means (n, p).
    family : {"gaussian", "bernoulli", "poisson", "negative-binomial"}, optional
        The likelihood of the ICL, the effects and the fitted clusterers. By default it is Bernoulli
        for 0 and 1, Poisson for other non-negative integers, and otherwise Gaussian.
    progress : bool
        Whether to show a progress bar on standard error.
    effects, clusterer, calibration, resamples, nan_policy, rng, workers
        As for `gof_test`.

    Returns
    -------
    Selection
        Its `n_clusters` and `fit` are None if every pair was rejected.

    Warns
    -----
    ReliabilityWarning
        If the choice, or the p-value of the chosen or closest pair, is doubtful.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C, with a selection that holds the trail so far as its attribute ``partial``.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> A = lbm.reference_model("poisson").sample((200, 150), rng=0).matrix
    >>> lbm.select_clusters(A)
    Selection(n_clusters=(4, 3), 19 pairs tried)
    """
    settings = check_settings(alpha, clusterer, calibration, resamples, nan_policy, family, effects)
    settings = settings.for_selection(criterion, max_clusters)
    with ThreadPool(worker_count(workers)) as pool:
        matrix = as_matrix(A, nan_policy=nan_policy, pool=pool)
        key, limits = settings.permutation_key(rng), settings.limits(matrix.effective_shape)
        try:
            with _progress_bar(limits) if progress else nullcontext() as show:
                selection, blocks = run_selection(matrix, settings, key, pool, show)
        except KeyboardInterrupt as interrupt:
            if hasattr(interrupt, "partial"):
                call = replace(call_of("select", settings, matrix, rng), complete=False)
                interrupt.partial = remembering(interrupt.partial, call)
            raise
        warning = warn_if_doubtful(blocks, settings, pool)
    return remembering(selection, call_of("select", settings, matrix, rng, warning))


@contextmanager
def _progress_bar(limits: Pair) -> Iterator[Callable[[Pair], None]]:
    from tqdm.auto import tqdm

    with tqdm(total=prod(limits), unit="pair", leave=False) as bar:

        def show(pair: Pair) -> None:
            bar.set_description(f"Trying {pair}", refresh=False)
            bar.update(pair != (1, 1))

        yield show
