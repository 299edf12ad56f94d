"""The steps of the test, each usable alone."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._clustering.clusterers import Labels
from .._data.family import family_of
from .._data.input import as_labels, as_matrix, first_cell
from .._data.matrix import Matrix, row_spans
from .._data.options import worker_count
from .._kernels.blocks.moments import Tables
from .._kernels.machine.jit import Array
from .._kernels.rules import goal_for
from .._kernels.spectrum.residual import Model, write_residual
from .._runtime.memory import require_memory
from .._runtime.threads import ThreadPool
from .blocks import make_partition, measure_blocks
from .likelihood import constant_term, partition_score
from .results import BlockFit
from .spectrum import top_triplet

_ADVICE = 'Fill it in, or take the fit from gof_test(A, labels=..., nan_policy="omit").'


def fit_blocks(A: Any, row_labels: Any, column_labels: Any) -> BlockFit:
    """Estimate the mean and the standard deviation of each block.

    Parameters
    ----------
    A : array_like, data frame, sparse matrix or LabelledMatrix, shape (n, p)
    row_labels, column_labels : sequence, lengths n and p
        Any hashable values. They are numbered from 0 in order of first appearance.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> lbm.fit_blocks([[1, 3, 7], [1, 3, 9]], ["a", "a"], ["x", "x", "y"]).means
    array([[2., 8.]])
    """
    matrix = as_matrix(A, advice=_ADVICE)
    rows = as_labels(row_labels, matrix.shape[0], "row_labels")
    columns = as_labels(column_labels, matrix.shape[1], "column_labels")
    return measure_blocks(matrix, (rows, columns)).as_fit()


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
        rescaled as the test rescales them.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> A = [[1, 3, 7], [1, 3, 7]]
    >>> lbm.standardize(A, lbm.fit_blocks(A, [0, 0], [0, 0, 1]))
    array([[-1.,  1.,  0.],
           [-1.,  1.,  0.]])
    """
    matrix, labels = _matrix_and_labels(A, fit)
    model = Model(make_partition(labels), _tables(fit, matrix.exponent), *matrix.scales)
    if out is not None:
        _check_out(out, matrix.shape)
    if out is not None and _can_write_directly(out, matrix):
        result = np.asarray(out)
    else:
        require_memory(8 * math.prod(matrix.shape), "The dense residual")
        result = np.empty(matrix.shape)
    values = matrix.values.toarray(out=result) if matrix.is_sparse else matrix.values
    for rows in (slice(*span) for span in row_spans(matrix.shape)):
        blocks = model.blocks._replace(row_labels=labels[0][rows])
        part = model._replace(blocks=blocks, row_scales=model.row_scales[rows])
        write_residual(values[rows], part, result[rows])
    if out is None:
        return result
    if not np.may_share_memory(out, result):
        out[...] = result
    return out


def top_singular_value(Z: Any, *, workers: int | None = None) -> float:
    """The largest singular value of a matrix, by Lanczos.

    It is accurate enough to give the statistic T to 1e-6, and is the same on every run.

    Parameters
    ----------
    Z : array_like or sparse, shape (n, p)
    workers : int, optional
        Threads to use. None or -1 means all cores. The result does not depend on it.

    Raises
    ------
    RuntimeError
        If the iteration does not converge.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> round(lbm.top_singular_value([[3, 0], [0, -4], [0, 0]]), 9)
    4.0
    """
    with ThreadPool(worker_count(workers)) as pool:
        matrix = as_matrix(Z, name="Z", advice="", pool=pool)
        tolerance, a, b, _ = goal_for(*matrix.shape, math.inf)
        return top_triplet(matrix, max(tolerance * b / (a + b), 1e-10), pool)[1]


def icl(A: Any, fit: BlockFit, *, family: str | None = None) -> float:
    """The asymptotic integrated completed likelihood of a partition. Larger is better.

    Parameters
    ----------
    A : array_like, data frame, sparse matrix or LabelledMatrix, shape (n, p)
        It may have missing cells if `fit` was made with them left out.
    fit : BlockFit
        The partition. The likelihood is maximised over the blocks' parameters.
    family : {"gaussian", "bernoulli", "poisson"}, optional
        By default it is inferred from the values, as in `select_clusters`.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> A = [[0, 0, 1], [0, 0, 1]]
    >>> round(lbm.icl(A, lbm.fit_blocks(A, [0, 0], [0, 0, 1])), 3)
    -4.251
    """
    matrix, labels = _matrix_and_labels(A, fit)
    code = family_of(matrix, family)
    return partition_score(measure_blocks(matrix, labels), code) + constant_term(matrix, code)


def _matrix_and_labels(A: Any, fit: BlockFit) -> tuple[Matrix, Labels]:
    """Check that the two belong together. A fit can have been built or edited by hand."""
    if not isinstance(fit, BlockFit):
        raise TypeError(f"fit must be a BlockFit; got {type(fit).__name__}")
    matrix = as_matrix(A, nan_policy="omit")
    rows, columns = np.asarray(fit.row_labels), np.asarray(fit.column_labels)
    if rows.shape + columns.shape != matrix.shape or rows.ndim != 1:
        raise ValueError(f"fit is for shape {rows.shape + columns.shape}, but A has {matrix.shape}")
    for labels, count, name in zip((rows, columns), fit.n_clusters, ("row", "column"), strict=True):
        if labels.dtype.kind not in "iu" or labels.min() < 0 or labels.max() >= count:
            raise ValueError(f"fit.{name}_labels must be integers from 0 to {count - 1}")
    holes = matrix.summary.holes
    if holes and np.sum(fit.counts) != math.prod(matrix.shape) - holes:
        cell = first_cell(matrix, np.isnan)
        raise ValueError(f"A has a missing value (NaN or masked) at {cell}. {_ADVICE}")
    return matrix, (rows.astype(np.int64), columns.astype(np.int64))


def _tables(fit: BlockFit, exponent: int) -> Tables:
    means, stds = (np.array(table, np.float64, order="C") for table in (fit.means, fit.stds))
    if not means.shape == stds.shape == tuple(fit.n_clusters):
        raise ValueError(f"fit.means and fit.stds must have shape {fit.n_clusters}")
    means, stds = np.ldexp(means, -exponent), np.ldexp(stds, -exponent)
    weights = np.divide(1, stds, out=np.zeros_like(stds), where=stds > 0)
    return Tables(means, stds, weights, np.zeros_like(means))


def _check_out(out: Any, shape: tuple[int, int]) -> None:
    if not isinstance(out, np.ndarray) or out.dtype.kind != "f":
        got = f"dtype {out.dtype}" if isinstance(out, np.ndarray) else type(out).__name__
        raise TypeError(f"out must be a NumPy array of floats; got {got}")
    if out.shape != shape:
        raise ValueError(f"out must have shape {shape}; got {out.shape}")
    if not out.flags.writeable:
        raise ValueError("out is read-only")


def _can_write_directly(out: Array, matrix: Matrix) -> bool:
    """Whether the kernel can fill `out`, without overwriting cells that it has yet to read."""
    if out.dtype != np.float64 or not out.flags.carray or np.ma.isMaskedArray(out):
        return False
    if matrix.is_sparse or not np.may_share_memory(out, matrix.values):
        return True
    return out.ctypes.data == matrix.values.ctypes.data
