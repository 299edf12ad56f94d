"""The goodness-of-fit test as users call it."""

from typing import Any

from .._calibration.outcome import Outcome
from .._clustering.clusterers import ClusterFunction
from .._data.containers import declared_network
from .._data.options import worker_count
from .._data.variables import Kinds
from .._kernels.rules import Pair
from .._runtime.threads import ThreadPool
from .calls import call_of, remembering
from .pipeline import Pipeline
from .reliability import warn_if_doubtful
from .results import GofResult, gof_result
from .settings import check_settings
from .small import run_test_if_small


def gof_test(
    A: Any,
    n_clusters: int | tuple[int, int] | None = None,
    *,
    labels: Any = None,
    alpha: float = 0.01,
    family: str | None = None,
    kinds: Kinds = "auto",
    effects: str | None = None,
    network: str | None = None,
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
        K and H or, for a network, just K. Give this or `labels`.
    labels : (sequence, sequence), optional
        The cluster of each row and of each column, as any hashable values. A series is matched
        to the matrix by name, where both have names. A network needs only one sequence.
    alpha : float
        The level of the test.
    family : {"gaussian", "bernoulli", "poisson", "negative-binomial", "mixed"}, optional
        The likelihood by which effects and clusters are fitted. By default it is Bernoulli for 0
        and 1, Poisson for other non-negative integers, and otherwise Gaussian. "mixed" is for a
        table of variables, which may hold words: in each row cluster, every column has a law of its
        own. Any named `clusterer` then fits these latent classes, and groups the variables that
        vary together. The test permutes each column within each row cluster, and stops early unless
        `calibration` is "permutation".
    kinds : "auto" or mapping
        For the mixed family, which a mapping implies: the names or positions of some columns, each
        with "nominal", "ordinal", "count" or "real". The other columns' kinds are inferred.
    effects : {None, "rows", "columns", "both", "auto"}
        Fit a main effect for each row or column, such as sequencing depth. The test then judges
        quantile residuals, and clusterers see the matrix with its effects taken out. "auto" fits
        them on the sides where a pilot fit shows them.
    network : {None, "undirected", "directed"}
        Read a square matrix as a network. Each node has one label, the diagonal is ignored, and
        `effects` is degree correction. The Tracy-Widom test of an undirected network is Lei's.
    clusterer : {"ward", "spectral", "variational"} or callable
        How the clusters are found. A callable gets ``(values, (K, H))``, and returns the labels of
        exactly K row clusters and H column clusters. If it has a parameter ``rng`` with no default
        but None, that gets a generator which this call's `rng` seeds.
    calibration : {"tracy-widom", "normal-scores", "permutation", "balanced", "auto"}
        Where the p-value comes from. The Tracy-Widom law needs light tails. Normal scores within
        blocks suit any values with few ties, and permutations within blocks suit any values at all.
        "balanced" resamples too, but first evens out the rows and columns of the residual, which
        gives it power on sparse data. "auto" takes the law, normal scores or "balanced", whichever
        is the cheapest that keeps the level. With effects and no `family`, the last two options
        also test overdispersed counts as negative binomial. With the variational clusterer, they
        test labels that are drawn from the memberships, and report the likeliest ones.
    resamples : int
        At least ``1 / alpha - 1``. "balanced" and "auto" stop before that once the answer is clear.
    nan_policy : {"raise", "omit"}
        Whether NaN and masked cells are an error, or are left out.
    rng : seed or numpy.random.Generator, optional
        The source of the resamples, and of the noise in normal scores and quantile residuals.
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
    settings = check_settings(
        alpha, clusterer, calibration, resamples, nan_policy, family, effects, network, kinds
    ).for_input(A)
    if n_clusters is None and labels is None:
        raise ValueError("give n_clusters=(K, H) or labels=(row labels, column labels)")
    if n_clusters is not None and labels is not None:
        raise ValueError("give n_clusters or labels, not both")
    with ThreadPool(worker_count(workers)) as pool:
        matrix = settings.checked_matrix(A, pool)
        if labels is None:
            pair = settings.checked_pair(n_clusters, matrix.effective_shape)
        else:
            labels = settings.checked_labels(labels, matrix)
        pipeline = Pipeline(matrix, settings, settings.random_key(rng), pool)
        if labels is None:
            outcome = run_test_if_small(pipeline, pair) or run_test(pipeline, pair)
            result = gof_result(outcome, pipeline.with_memberships)
        else:
            outcome = pipeline.test_labels(labels)
            result = gof_result(outcome)
        warning = warn_if_doubtful(
            outcome, settings, clustered=labels is None, graph=declared_network(A)
        )
    return remembering(result, call_of("test", settings, matrix, rng, warning))


def run_test(pipeline: Pipeline, pair: Pair) -> Outcome:
    """The paper's test: cluster the rows and the columns, and test the blocks that they form."""
    labels = pipeline.clusterer().labels(*pair)
    return pipeline.test_clusters(labels)
