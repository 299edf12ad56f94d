"""Checking that a matrix is a network's, and that labels are its nodes'."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._kernels.compiler.jit import Array
from .._runtime.messages import MatrixName, Message, Option
from .._runtime.threads import ThreadPool
from .input import OMIT_ADVICE, Converted, check_cells, convert, first_cell, require_complete
from .labels import Labels, as_label_pair, labels_for
from .matrix import Matrix
from .options import as_choice

NETWORKS = ("undirected", "directed")
# Weights that differ by less than this share of their size are the same but for rounding.
_ROUNDING = 1e-6


def as_network_kind(network: Any) -> str | None:
    return None if network is None else as_choice(network, "network", NETWORKS)


def as_network(
    A: Any,
    network: str,
    *,
    name: str = "A",
    nan_policy: str = "raise",
    pool: ThreadPool | None = None,
) -> Matrix:
    """A network's matrix, in which the diagonal is missing and column i is the node of row i.

    `A` is anything that a user may pass, or a `Matrix`. If the network is undirected, the result is
    exactly symmetric.
    """
    if isinstance(A, Matrix):
        converted = Converted(A.original_values(), A.row_names, A.column_names, None)
    else:
        converted = convert(A, name)
    (n, p), option = converted.values.shape, Option("network", network)
    if n != p or n < 2:
        cause = " needs a row and a column for each of at least two nodes, but "
        hint = ". If it lists edges, read its file as a network, or pass a graph" * (n > 3 >= p > 1)
        raise ValueError(Message(option, cause, MatrixName(name), f" is {n} x {p}{hint}"))
    converted = _in_order_of_rows(converted)
    converted = converted._replace(values=_with_diagonal(converted.values, np.nan))
    pool = pool or ThreadPool()
    matrix = check_cells(converted, name, "omit", OMIT_ADVICE, pool)
    if nan_policy == "raise" and matrix.summary.missing > n:
        require_complete(replace(matrix, values=_with_diagonal(matrix.values, 0.0)), name)
    if network == "undirected" and _differs_by_rounding(matrix, name):
        values = converted.values / 2 + converted.values.T / 2
        values = values.tocsr().sorted_indices() if matrix.is_sparse else values.copy()
        matrix = check_cells(converted._replace(values=values), name, "omit", OMIT_ADVICE, pool)
    return matrix


def has_rows_names(rows: tuple[Any, ...] | None, columns: tuple[Any, ...] | None) -> bool:
    """Whether the columns have the rows' names, each once, in any order."""
    names = set(map(str, columns or ()))
    return len(names) == len(rows or ()) > 0 and names == set(map(str, rows or ()))


def _in_order_of_rows(A: Converted) -> Converted:
    """Columns that have the rows' names are matched by name, and any others by position."""
    rows, columns = (tuple(map(str, names or ())) for names in (A.row_names, A.column_names))
    if rows != columns and has_rows_names(rows, columns):
        place = {name: at for at, name in enumerate(columns)}
        values = A.values[:, [place[name] for name in rows]]
        A = A._replace(values=values if isinstance(values, np.ndarray) else values.sorted_indices())
    names = A.row_names or A.column_names
    return A._replace(row_names=names, column_names=names)


def _with_diagonal(values: Any, value: float) -> Any:
    """A copy of dense or sparse values."""
    if isinstance(values, np.ndarray):
        values = values.copy()
        np.fill_diagonal(values, value)
        return values
    from scipy.sparse import eye_array

    values = values + eye_array(values.shape[0], format="csr") * np.nan
    rows = np.repeat(np.arange(values.shape[0]), np.diff(values.indptr))
    values.data[values.indices == rows] = value
    return values


def _differs_by_rounding(matrix: Matrix, name: str) -> bool:
    """Whether any cell differs from its mirror image. More than rounding is an error."""
    values = matrix.values.copy()
    stored: Array = values.data if matrix.is_sparse else values
    # A missing cell is given a value that no other has, so that it matches only a missing one.
    stored[np.isnan(stored)] = 2.0 ** (matrix.magnitude + 1)
    if not (values != values.T).sum():
        return False
    excess = abs(values - values.T) - _ROUNDING * abs(values)
    if excess.max() <= 0:
        return True
    excess = excess.tocsr().sorted_indices() if matrix.is_sparse else excess
    raise ValueError(
        Message(
            Option("network", "undirected"),
            " needs a symmetric matrix, but in ",
            MatrixName(name),
            " the cell at ",
            first_cell(replace(matrix, values=excess), lambda x: x > 0),
            " differs from its mirror image. Use ",
            Option("network", "directed"),
            " or, if each edge is entered only once, add the matrix to its transpose.",
        )
    )


def as_node_labels(labels: Any, matrix: Matrix, name: str) -> Labels:
    """One label for each node, or a pair of such labels that are the same."""
    is_pair = isinstance(labels, tuple | list | np.ndarray) and len(labels) == 2
    if is_pair and all(hasattr(side, "__len__") and not isinstance(side, str) for side in labels):
        rows, columns = as_label_pair(labels, matrix, name)
    else:
        rows = columns = labels_for(matrix, 0, labels, name)
    if not np.array_equal(rows, columns):
        cause = f", each node has one label, but {name} groups the rows and the columns differently"
        raise ValueError(Message("with ", Option("network"), cause))
    return rows, rows
