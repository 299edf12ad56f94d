"""The goodness-of-fit test as users call it."""

from typing import Any

from .._clustering.clusterers import ClusterFunction
from .._data.input import as_matrix
from .._data.labels import as_label_pair
from .._data.options import as_cluster_numbers, worker_count
from .._runtime.threads import ThreadPool
from .calls import call_of, remembering
from .pipeline import LedPipeline
from .reliability import warn_if_doubtful
from .results import GofResult
from .settings import check_settings
from .small import run_test


def gof_test(
    A: Any,
    n_clusters: tuple[int, int] | None = None,
    *,
    labels: tuple[Any, Any] | None = None,
    alpha: float = 0.01,
    family: str | None = None,
    effects: str | None = None,
    clusterer: str | ClusterFunction = "ward",
    calibration: str = "tracy-widom",
    resamples: int = 999,
    nan_policy: str = "raise",
    rng: Any = None,
    workers: int | None = None,
) -> GofResult:
    """Test whether a block model with K row clusters and H column clusters fits a matrix.

    Parameters
    ----------
    A : array_like, data frame, sparse matrix or LabelledMatrix, shape (n, p)
        Real or boolean values. It is not changed.
    n_clusters : (int, int), optional
        K and H. Give this or `labels`.
    labels : (sequence, sequence), optional
        The cluster of each row and of each column, as any hashable values. A series is matched
        to the matrix by name, where both have names.
    alpha : float
        The level of the test.
    family : str, optional
        The likelihood by which effects and clusters are fitted, as for `select_clusters`.
    effects : {"rows", "columns", "both", "auto"}, optional
        Let lines differ within their clusters, as in depth or in level. The test then judges
        quantile residuals, and clusterers see the matrix with its effects taken out.
    clusterer : {"ward", "spectral"} or callable
        A callable gets ``(values, (K, H))``, and returns the labels of exactly K row clusters and
        H column clusters.
    calibration : {"tracy-widom", "auto", "normal-scores", "permutation"}
        The asymptotic law needs light tails. Normal scores within blocks suit any values with few
        ties, and permutations within blocks any at all. "auto" takes the cheapest that holds.
    resamples : int
        The number of permutations, which "auto" may cut short; at least ``1 / alpha - 1``.
    nan_policy : {"raise", "omit"}
        Whether NaN and masked cells are an error, or are left out.
    rng : seed or numpy.random.Generator, optional
        The source of the permutations, and of the noise in normal scores and quantile residuals.
    workers : int, optional
        Threads to use. None or -1 means all cores. The result does not depend on it.

    Returns
    -------
    GofResult

    Warns
    -----
    ReliabilityWarning
        If the p-value is doubtful.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> A = lbm.reference_model("gaussian").sample((200, 150), rng=0).matrix
    >>> lbm.gof_test(A, (4, 3)).rejected, lbm.gof_test(A, (3, 3)).rejected
    (False, True)
    """
    settings = check_settings(alpha, clusterer, calibration, resamples, nan_policy, family, effects)
    if n_clusters is None and labels is None:
        raise ValueError("give n_clusters=(K, H) or labels=(row labels, column labels)")
    if n_clusters is not None and labels is not None:
        raise ValueError("give n_clusters or labels, not both")
    with ThreadPool(worker_count(workers)) as pool:
        matrix = as_matrix(A, nan_policy=nan_policy, pool=pool)
        key = settings.permutation_key(rng)
        if labels is None:
            pair = as_cluster_numbers(n_clusters, matrix.effective_shape)
            result, blocks = run_test(matrix, settings, pair, key, pool)
        else:
            labels = as_label_pair(labels, matrix, "labels")
            result, blocks = LedPipeline(matrix, settings, key, pool).test_labels(labels)
        warning = warn_if_doubtful(blocks, settings, pool, clustered=labels is None)
    return remembering(result, call_of("test", settings, matrix, rng, warning))
