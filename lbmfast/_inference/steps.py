"""The steps of the test, each usable alone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._clustering.mixed.clusterer import MixedClusterer
from .._data.family import MIXED, family_of
from .._data.input import as_matrix, require_complete
from .._data.labels import Labels, labels_for
from .._data.matrix import Matrix
from .._data.names import positions_in_fit
from .._data.networks import as_network, as_network_kind, as_node_labels
from .._data.options import worker_count
from .._data.stacks import as_stack
from .._data.variables import Kinds, check_kinds
from .._kernels.blocks.moments import Tables
from .._kernels.compiler.jit import Array
from .._kernels.spectrum.strips import Standardizer
from .._model.blocks import Blocks, measure_blocks, partition_of
from .._model.estimates import block_fit
from .._model.fit import BlockFit
from .._model.mixed.model import MixedModel, mixed_model
from .._model.mixed.table import as_table
from .._model.model import Model
from .._model.networks import structure_for
from .._model.residual import dense_array
from .._model.top_value import top_value, top_values_of
from .._runtime.threads import ThreadPool
from .settings import check_settings

_ADVICE = 'Fill it in, or take the fit from gof_test(A, labels=..., nan_policy="omit").'


def fit_blocks(A: Any, row_labels: Any, column_labels: Any) -> BlockFit:
    """Estimate the mean and the standard deviation of each block.

    Parameters
    ----------
    A : array_like, data frame, sparse matrix or LabelledMatrix, shape (n, p)
    row_labels, column_labels : sequence, lengths n and p
        Any hashable values. They are numbered from 0 in order of first appearance. A series is
        matched to the matrix by name, where both have names.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> lbm.fit_blocks([[1, 3, 7], [1, 3, 9]], ["a", "a"], ["x", "x", "y"]).means
    array([[2., 8.]])
    """
    matrix = as_matrix(A, advice=_ADVICE)
    rows = labels_for(matrix, 0, row_labels, "row_labels")
    columns = labels_for(matrix, 1, column_labels, "column_labels")
    return block_fit(measure_blocks(matrix, (rows, columns)))


def standardize(A: Any, fit: BlockFit, *, out: NDArray[Any] | None = None) -> NDArray[Any]:
    """Form the residual Z: each cell less its block's mean, over its block's standard deviation.

    Parameters
    ----------
    A : array_like, data frame, sparse matrix or LabelledMatrix, shape (n, p)
        It may have missing cells if `fit` was made with them left out.
    fit : BlockFit
    out : ndarray of floats, shape (n, p), optional
        Where to write the result. ``out=A`` works in place.

    Returns
    -------
    ndarray, shape (n, p)
        0 in constant blocks and at missing cells. With missing cells, rows and columns are
        rescaled as the test rescales them. If `fit` has effects, they are fitted to `A`, and Z
        holds the randomised quantile residuals that `gof_test` judges when it has no `rng`. In
        the mixed family, a nominal variable of over two levels has a column for each of them.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> A = [[1, 3, 7], [1, 3, 7]]
    >>> lbm.standardize(A, lbm.fit_blocks(A, [0, 0], [0, 0, 1]))
    array([[-1.,  1.,  0.],
           [-1.,  1.,  0.]])
    """
    if isinstance(fit, BlockFit) and fit._variables is not None:
        model, labels = table_and_labels(A, fit)
        residual = model.fit(model.blocks(labels)).residual.blocks
        if out is not None:
            _check_out(out, residual.matrix.shape)
        return dense_array(residual.matrix, residual.standardizer, out)
    matrix, labels = _matrix_and_labels(A, fit)
    if out is not None:
        _check_out(out, matrix.shape)
    if any(fit._sides):
        blocks = effects_residual(matrix, labels, fit)
        return dense_array(blocks.matrix, blocks.standardizer, out)
    partition = partition_of(labels, (int(fit.n_clusters[0]), int(fit.n_clusters[1])))
    standardizer = Standardizer(partition, _tables(fit, matrix, labels), *matrix.scales)
    return dense_array(matrix, standardizer, out)


def top_singular_value(Z: Any, *, workers: int | None = None) -> float | NDArray[np.float64]:
    """The largest singular value of a matrix, or of each in a stack, by Lanczos.

    It is accurate enough to give the statistic T to 1e-6, and is the same on every run.

    Parameters
    ----------
    Z : array_like or sparse, shape (n, p), or array_like, shape (..., n, p)
        Leading dimensions are a stack, as in `numpy.linalg`. A memory map is read in pieces.
    workers : int, optional
        Threads to use. None or -1 means all cores. The result does not depend on it.

    Returns
    -------
    float, or ndarray of shape (...)
        Each matrix of a stack gets the value that it would get alone.

    Raises
    ------
    RuntimeError
        If the iteration does not converge.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> round(lbm.top_singular_value([[3, 0], [0, -4], [0, 0]]), 9)
    4.0
    >>> lbm.top_singular_value([[[3, 4]], [[5, 12]]]).round(9)
    array([ 5., 13.])
    """
    with ThreadPool(worker_count(workers)) as pool:
        stack = as_stack(Z, "Z")
        return top_value(Z, "Z", pool) if stack is None else top_values_of(stack, "Z", pool)


def icl(
    A: Any,
    fit: BlockFit,
    *,
    family: str | None = None,
    kinds: Kinds = "auto",
    network: str | None = None,
) -> float:
    """The asymptotic integrated completed likelihood of a partition. Larger is better.

    Parameters
    ----------
    A : array_like, data frame, sparse matrix or LabelledMatrix, shape (n, p)
        It may have missing cells if `fit` was made with them left out.
    fit : BlockFit
        The partition. The likelihood is maximised over the blocks' parameters, and over the
        effects that the fit has.
    family : {"gaussian", "bernoulli", "poisson", "negative-binomial", "mixed"}, optional
        By default it is the fit's, or else is inferred as in `select_clusters`. The mixed family's
        ICL is exact, and is given less that of one cluster, so that it has no unit.
    kinds : "auto" or mapping to {"nominal", "ordinal", "count", "real"}
        As for `gof_test`. By default they are the fit's.
    network : {None, "undirected", "directed"}
        As for `gof_test`. By default it is the fit's.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> A = [[0, 0, 1], [0, 0, 1]]
    >>> round(lbm.icl(A, lbm.fit_blocks(A, [0, 0], [0, 0, 1])), 3)
    -4.251
    """
    if check_kinds(kinds) or (family or getattr(fit, "_family", None)) == MIXED:
        check_settings(0.01, "ward", "auto", 999, "omit", family, None, network, kinds)
        mixed, labels = table_and_labels(A, fit, kinds)
        return MixedClusterer(mixed).evidence_of(labels)
    matrix, labels = _matrix_and_labels(A, fit, as_network_kind(network))
    code = family_of(matrix, fit._family if family is None else family)
    model = Model(matrix, code, fit._sides, structure_for(network or fit._network))
    return model.icl(model.blocks(labels)) + model.icl_constant


def effects_residual(matrix: Matrix, labels: Labels, fit: BlockFit) -> Blocks:
    """The quantile residuals under the fit's kind of effects, fitted to this matrix."""
    model = Model(matrix, family_of(matrix, fit._family), fit._sides, structure_for(fit._network))
    return model.fit(model.blocks(labels)).residual.blocks


def table_and_labels(A: Any, fit: BlockFit, kinds: Kinds = "auto") -> tuple[MixedModel, Labels]:
    """The mixed model of a table that belongs with the fit. Without `kinds`, it has the fit's."""
    _require_fit(fit)
    if fit._variables is None or kinds != "auto":
        table = as_table(A, kinds)
    else:
        table = fit._variables.table_like(A, fit.column_names, "A")
    return mixed_model(table, kinds, 0, ThreadPool()), _checked_labels(table, fit)


def _matrix_and_labels(A: Any, fit: BlockFit, network: str | None = None) -> tuple[Matrix, Labels]:
    """Check that the two belong together. A fit can have been built or edited by hand."""
    _require_fit(fit)
    network = network or fit._network
    matrix = (
        as_network(A, network, nan_policy="omit") if network else as_matrix(A, nan_policy="omit")
    )
    labels = _checked_labels(matrix, fit)
    if network:
        as_node_labels(labels, matrix, "fit")
    elif np.sum(fit.counts) != matrix.observed[0].sum():
        require_complete(matrix, "A", "a missing value (NaN or masked)", _ADVICE)
    return matrix, labels


def _require_fit(fit: object) -> None:
    if not isinstance(fit, BlockFit):
        raise TypeError(f"fit must be a BlockFit; got {type(fit).__name__}")


def _checked_labels(matrix: Matrix, fit: BlockFit) -> Labels:
    rows, columns = labels_of_fit(matrix, fit)
    for labels, count, name in zip((rows, columns), fit.n_clusters, ("row", "column"), strict=True):
        if labels.dtype.kind not in "iu" or labels.min() < 0 or labels.max() >= count:
            raise ValueError(f"fit.{name}_labels must be integers from 0 to {count - 1}")
    return rows.astype(np.int64), columns.astype(np.int64)


def labels_of_fit(matrix: Matrix, fit: BlockFit) -> Labels:
    """A fit's labels in the order of the matrix, whose rows and columns are matched by name."""
    rows, columns = np.asarray(fit.row_labels), np.asarray(fit.column_labels)
    if rows.shape + columns.shape != matrix.shape or rows.ndim != 1:
        raise ValueError(f"fit is for shape {rows.shape + columns.shape}, but A has {matrix.shape}")
    down = positions_in_fit(matrix.row_names, fit.row_names, "row")
    across = positions_in_fit(matrix.column_names, fit.column_names, "column")
    return rows if down is None else rows[down], columns if across is None else columns[across]


def _tables(fit: BlockFit, matrix: Matrix, labels: Labels) -> Tables:
    means, stds = (np.array(table, np.float64, order="C") for table in (fit.means, fit.stds))
    if not means.shape == stds.shape == tuple(fit.n_clusters):
        raise ValueError(f"fit.means and fit.stds must have shape {fit.n_clusters}")
    means, stds = np.ldexp(means, -matrix.exponent), np.ldexp(stds, -matrix.exponent)
    weights = np.divide(1, stds, out=np.zeros_like(stds), where=stds > 0)
    return Tables(means, stds, weights, _remainders(means, weights, matrix, labels))


def _remainders(means: Array, weights: Array, matrix: Matrix, labels: Labels) -> Array:
    """What rounding took from a fit's means, where they are this matrix's and it would show."""
    result, rounding = np.zeros_like(means), 2 * np.spacing(np.abs(means))
    if np.any(rounding * weights > 1e-12):
        own = measure_blocks(matrix, labels).standardizer.tables
        used = tuple(map(slice, own.means.shape))
        exact = (own.means - means[used]) + own.remainders
        result[used] = np.where(np.abs(exact) <= rounding[used], exact, 0.0)
    return result


def _check_out(out: Any, shape: tuple[int, int]) -> None:
    if not isinstance(out, np.ndarray) or out.dtype.kind != "f":
        got = f"dtype {out.dtype}" if isinstance(out, np.ndarray) else type(out).__name__
        raise TypeError(f"out must be a NumPy array of floats; got {got}")
    if out.shape != shape:
        raise ValueError(f"out must have shape {shape}; got {out.shape}")
    if not out.flags.writeable:
        raise ValueError("out is read-only")
