"""The latent block model as a scikit-learn estimator."""

import inspect as _inspect
import numbers as _numbers
import typing as _typing
import warnings as _warnings

import numpy as _np

from ._clustering import clusterers as _clusterers
from ._data import containers as _containers
from ._data import input as _input
from ._data import labelled as _labelled
from ._data import options as _options
from ._data import variables as _variables
from ._inference import gof as _gof
from ._inference import selection as _selection
from ._inference import settings as _settings
from ._model.fit import BlockFit as _BlockFit
from ._runtime import extras as _extras
from ._runtime import memory as _memory

with _extras.needing("sklearn", "the estimator"):
    from sklearn import base as _base
    from sklearn import exceptions as _exceptions
    from sklearn.utils import validation as _validation

__all__ = ["LatentBlockModel"]

_UNUSED = (
    "method",
    "n_components",
    "n_best",
    "svd_method",
    "n_svd_vecs",
    "mini_batch",
    "init",
    "n_init",
)


class LatentBlockModel(_base.BiclusterMixin, _base.BaseEstimator):
    """Checkerboard biclustering that chooses its cluster numbers and tests its own fit.

    It is a drop-in replacement for ``sklearn.cluster.SpectralBiclustering``.

    Parameters
    ----------
    n_clusters : int or (int, int), optional
        K and H, the numbers of row and column clusters; one integer serves for both. By default
        `lbmfast.select_clusters` chooses them.
    criterion : {"test", "icl", "evidence"}
        How K and H are chosen: as the first pair that is not rejected, or by the best score.
    max_clusters : (int, int) or None
        The largest K and H to try. None means the shape of `X`.
    family : {None, "gaussian", "bernoulli", "poisson", "negative-binomial", "mixed"}
        The distribution of a cell. None infers it from the values. "mixed" takes a table of
        variables, which may hold words.
    kinds : "auto" or mapping to {"nominal", "ordinal", "count", "real"}
        What some columns of such a table are.
    effects : {None, "rows", "columns", "both", "auto"}
        Fit a main effect for each row or column, such as sequencing depth.
    network : {None, "undirected", "directed"}
        Read a square matrix as a network, whose nodes have one set of labels.
    clusterer : {"ward", "spectral", "variational"} or callable
        How rows and columns are grouped.
    calibration : {"tracy-widom", "permutation", "normal-scores", "balanced", "auto"}
        Where the p-value comes from.
    nan_policy : {"raise", "omit"}
        Whether missing cells are refused or left out.
    alpha, resamples, workers, progress
        As for `lbmfast.select_clusters`, which also says more about the options above.
    random_state : int, RandomState or Generator, optional
        The source of random numbers, passed on as `rng`. None means NumPy's global state.
    method, n_components, n_best, svd_method, n_svd_vecs, mini_batch, init, n_init : optional
        Options of SpectralBiclustering, accepted so that its calls run unchanged. They have no
        effect, and `fit` warns if one is set.

    Attributes
    ----------
    n_clusters_ : (int, int) or None
        K and H. None if the search accepted no pair: `fit` then warns, and the other attributes
        describe the pair that came closest, ``result_.fit.n_clusters``.
    pvalue_ : float
        The p-value of the goodness-of-fit test.
    row_labels_, column_labels_ : ndarray of int, shapes (n,) and (p,)
        Cluster numbers, counted from 0 in order of first appearance.
    rows_, columns_ : ndarray of bool, shapes (K * H, n) and (K * H, p)
        The members of each bicluster. Number ``k * H + h`` is row cluster k by column cluster h.
    biclusters_ : (ndarray, ndarray)
        `rows_` and `columns_`.
    result_ : GofResult
        The whole test. ``result_.fit`` has the blocks' means and standard deviations.
    selection_ : Selection or None
        The search, with its trail. None if `n_clusters` was given.
    n_features_in_ : int
    feature_names_in_ : ndarray of str, shape (p,)
        Present if `X` had column names that are all strings.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> from lbmfast.estimator import LatentBlockModel
    >>> X = lbm.reference_model("gaussian").sample((200, 150), rng=0).matrix
    >>> model = LatentBlockModel().fit(X)
    >>> model.n_clusters_, model.rows_.shape
    ((4, 3), (12, 200))
    """

    def __init__(
        self,
        n_clusters: int | tuple[int, int] | None = None,
        *,
        criterion: str = "test",
        alpha: float = 0.01,
        max_clusters: tuple[int, int] | None = (30, 30),
        family: str | None = None,
        kinds: _variables.Kinds = "auto",
        effects: str | None = None,
        network: str | None = None,
        progress: bool = False,
        clusterer: str | _clusterers.ClusterFunction = "ward",
        calibration: str = "tracy-widom",
        resamples: int = 999,
        nan_policy: str = "raise",
        random_state: _typing.Any = None,
        workers: int | None = None,
        method: str | None = None,
        n_components: int | None = None,
        n_best: int | None = None,
        svd_method: str | None = None,
        n_svd_vecs: int | None = None,
        mini_batch: bool | None = None,
        init: _typing.Any = None,
        n_init: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.criterion = criterion
        self.alpha = alpha
        self.max_clusters = max_clusters
        self.family = family
        self.kinds = kinds
        self.effects = effects
        self.network = network
        self.progress = progress
        self.clusterer = clusterer
        self.calibration = calibration
        self.resamples = resamples
        self.nan_policy = nan_policy
        self.random_state = random_state
        self.workers = workers
        self.method = method
        self.n_components = n_components
        self.n_best = n_best
        self.svd_method = svd_method
        self.n_svd_vecs = n_svd_vecs
        self.mini_batch = mini_batch
        self.init = init
        self.n_init = n_init

    def fit(self, X: _typing.Any, y: _typing.Any = None) -> _typing.Self:
        """Find the biclusters of `X`, and test the model that they make.

        Parameters
        ----------
        X : matrix, shape (n, p)
            Whatever `lbmfast.gof_test` or scikit-learn's estimators take. It is not changed.
        y : ignored

        Warns
        -----
        sklearn.exceptions.ConvergenceWarning
            If the search accepted no pair.
        ReliabilityWarning
            If the Tracy-Widom p-value is doubtful.
        """
        pair, options = _as_pair_or_none(self.n_clusters), self._test_options()
        X = self._checked(X)
        if unused := [name for name in _UNUSED if getattr(self, name) is not None]:
            message = f"LatentBlockModel ignores SpectralBiclustering's {', '.join(unused)}"
            _warnings.warn(message, UserWarning, stacklevel=2)

        if pair is None:
            selection = _selection.select_clusters(
                X,
                criterion=self.criterion,
                max_clusters=self.max_clusters,
                progress=self.progress,
                **options,
            )
            pair, result = selection.n_clusters, selection.closest
        else:
            selection, result = None, _gof.gof_test(X, pair, **options)

        self.rows_, self.columns_ = _members(result.fit)
        self.row_labels_, self.column_labels_ = result.fit.row_labels, result.fit.column_labels
        self.n_clusters_, self.pvalue_ = pair, result.pvalue
        self.result_, self.selection_ = result, selection
        if pair is None:
            _warnings.warn(
                f"No block model was accepted with max_clusters={self.max_clusters}, so "
                f"n_clusters_ is None. The labels are those of the closest pair, "
                f"{result.fit.n_clusters}, which is rejected (p = {result.pvalue:.3g}). For a "
                'description of the matrix, use lbmfast.analyze, or criterion="icl".',
                _exceptions.ConvergenceWarning,
                stacklevel=2,
            )
        return self

    def predict(self, X: _typing.Any) -> _np.ndarray:
        """The row cluster of each new row, as `BlockFit.predict` gives it.

        Columns are matched by name, where both `X` and the fitted matrix have names.
        """
        _validation.check_is_fitted(self)
        if (variables := (fit := self.result_.fit)._variables) is not None:
            X = _variables.coded_like(X, variables.kinds, variables.levels, fit.column_names, "X")
        values, rows, columns = _contents(X)
        options = {"accept_sparse": True, "ensure_all_finite": False}
        if columns is None or not hasattr(self, "feature_names_in_"):
            _validation.validate_data(self, values, reset=False, **options)
        else:
            _validation.check_array(values, **options)
        X = X if variables else _labelled.LabelledMatrix(values, rows, columns)
        _input.as_matrix(X, name="X", nan_policy=self.nan_policy)
        return self.result_.fit.predict(X)

    def get_submatrix(self, i: int, data: _typing.Any) -> _typing.Any:
        """The cells of `data` that lie in bicluster `i`. Missing cells stay missing."""
        data = _containers.split_names(data, "data").values
        if not _np.ma.isMaskedArray(data):
            data = _validation.check_array(data, accept_sparse="csr", ensure_all_finite="allow-nan")
        return data[_np.ix_(*self.get_indices(i))]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> _typing.Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        return tags

    def _checked(self, X: _typing.Any) -> _labelled.LabelledMatrix:
        """`X` after scikit-learn's checks, which also record its columns' number and names."""
        has_kinds = isinstance(X, _labelled.LabelledMatrix) and X.kinds
        is_table = self.family == "mixed" or self.kinds != "auto" or has_kinds
        table = _variables.as_variables(X, self.kinds, "X") if is_table else None
        values, rows, columns = _contents(table or X)
        _validation.validate_data(self, values, accept_sparse=True, ensure_all_finite=False)
        if columns and all(isinstance(name, str) for name in columns):
            self.feature_names_in_ = _np.array(columns, object)
        return table or _labelled.LabelledMatrix(values, rows, columns)

    def _test_options(self) -> dict[str, _typing.Any]:
        """Check every option, and return those that the test and the search share."""
        names = _inspect.signature(_settings.check_settings).parameters
        options = {name: getattr(self, name) for name in names}
        settings = _settings.check_settings(**options)
        settings.for_selection(self.criterion, self.max_clusters)
        return options | {"rng": _as_rng(self.random_state), "workers": self.workers}


def _contents(X: _typing.Any) -> _containers.Contents:
    """The cells and names of `X`, with text read as numbers, as scikit-learn reads it.

    Other cells stay as they are, since scikit-learn's converted copy would lose a mask.
    """
    values, rows, columns = _containers.split_names(X, "X")
    is_plain = isinstance(values, list | tuple | _np.ndarray) and not _np.ma.isMaskedArray(values)
    if is_plain and _np.asarray(values).dtype.kind in "OSU":
        values = _validation.check_array(values, dtype=_np.float64, ensure_all_finite=False)
    return _containers.Contents(values, rows, columns)


def _as_pair_or_none(n_clusters: object) -> tuple[int, int] | None:
    if isinstance(n_clusters, _numbers.Integral):
        return (_options.as_integer(n_clusters, "n_clusters"),) * 2
    if _np.isscalar(n_clusters):
        raise TypeError(f"n_clusters must be None, an integer or a pair; got {n_clusters!r}")
    return None if n_clusters is None else _options.as_pair(n_clusters, "n_clusters")


def _as_rng(random_state: object) -> int | _np.random.Generator:
    """An integer is passed on unchanged, so that it gives the same result as in `gof_test`."""
    if isinstance(random_state, _np.random.Generator):
        return random_state
    if random_state is None or isinstance(random_state, _np.random.RandomState):
        return int.from_bytes(_validation.check_random_state(random_state).bytes(16), "little")
    return _options.as_integer(random_state, "random_state", minimum=0)


def _members(fit: _BlockFit) -> tuple[_np.ndarray, _np.ndarray]:
    """Which rows and which columns belong to each block, with the blocks in row-major order."""
    K, H = fit.n_clusters
    size = K * H * (len(fit.row_labels) + len(fit.column_labels))
    _memory.require_memory(size, f"The membership of {K:,} x {H:,} biclusters")
    k, h = _np.divmod(_np.arange(K * H)[:, None], H)
    return fit.row_labels == k, fit.column_labels == h
