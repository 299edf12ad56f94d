"""Choosing the cluster numbers, as users call it."""

from collections.abc import Generator
from contextlib import closing
from typing import Any

from .._clustering.clusterers import ClusterFunction
from .._data.input import as_matrix
from .._data.options import worker_count
from .._runtime.threads import ThreadPool
from .reliability import warn_if_doubtful
from .results import Selection
from .search import Pair, Search
from .settings import check_settings


def select_clusters(
    A: Any,
    *,
    criterion: str = "test",
    alpha: float = 0.01,
    max_clusters: tuple[int, int] | None = (30, 30),
    family: str | None = None,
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
    family : {"gaussian", "bernoulli", "poisson"}, optional
        The ICL's likelihood. By default it is Bernoulli for 0 and 1, Poisson for other
        non-negative integers, and otherwise Gaussian.
    progress : bool
        Whether to show a progress bar on standard error.
    clusterer, calibration, resamples, nan_policy, rng, workers
        As for `gof_test`.

    Returns
    -------
    Selection
        Its `n_clusters` and `fit` are None if every pair was rejected.

    Warns
    -----
    ReliabilityWarning
        If the Tracy-Widom p-value of the chosen, or closest, pair is doubtful.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> A = lbm.reference_model("poisson").sample((200, 150), rng=0).matrix
    >>> lbm.select_clusters(A)
    Selection(n_clusters=(4, 3), 19 pairs tried)
    """
    settings = check_settings(alpha, clusterer, calibration, resamples, nan_policy)
    settings = settings.for_selection(criterion, max_clusters, family)
    with ThreadPool(worker_count(workers)) as pool:
        matrix = as_matrix(A, nan_policy=nan_policy, pool=pool)
        search = Search(matrix, settings, settings.permutation_key(rng), pool)
        with closing(_pairs(search, progress)) as pairs:
            selection, blocks = search.select(pairs)
        warn_if_doubtful(blocks, settings, pool)
    return selection


def _pairs(search: Search, progress: bool) -> Generator[Pair, None, None]:
    if not progress:
        yield from search.pairs()
        return
    from tqdm.auto import tqdm

    with tqdm(total=search.limits[0] * search.limits[1], unit="pair", leave=False) as bar:
        for pair in search.pairs():
            bar.set_description(f"Trying {pair}", refresh=False)
            yield pair
            bar.update()
