"""Checking cluster labels on their way in, and matching them to a matrix by name."""

from typing import Any

import numpy as np

from .._kernels.compiler.jit import Array
from .._kernels.given_labels import renumber
from .input import is_missing
from .matrix import Matrix
from .names import Names, positions_of

# The row labels and the column labels: int64 numbers from 0, of which none is skipped.
Labels = tuple[Array, Array]


def as_label_pair(labels: Any, matrix: Matrix, name: str) -> Labels:
    try:
        rows, columns = labels
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} must be a pair (row labels, column labels)") from None
    return (
        labels_for(matrix, 0, rows, f"{name}[0], the row labels,"),
        labels_for(matrix, 1, columns, f"{name}[1], the column labels,"),
    )


def labels_for(matrix: Matrix, axis: int, labels: Any, name: str) -> Array:
    """`as_labels` for the rows or the columns of a matrix, by name where both have names."""
    if type(labels) is not np.ndarray:
        labels = matched_items(matrix, axis, labels, name)
    return as_labels(labels, matrix.shape[axis], name)


def matched_items(matrix: Matrix, axis: int, labels: Any, name: str) -> list[Any]:
    """One of `labels` for each row or column of the matrix, in its order."""
    items, wanted = _items(labels, name), (matrix.row_names, matrix.column_names)[axis]
    order = positions_of(wanted, names_of(labels), ("row", "column")[axis], name.split(",")[0])
    items = items if order is None else [items[at] for at in order]
    _check_length(items, matrix.shape[axis], name)
    return items


def names_of(labels: Any) -> Names:
    """The index of a pandas series, or the coordinate of a one-dimensional xarray."""
    if hasattr(labels, "dims") and hasattr(labels, "indexes"):
        return labels.indexes.get(labels.dims[0])
    index = getattr(labels, "index", None)
    return None if callable(index) else index


def as_labels(labels: Any, size: int, name: str) -> Array:
    """Labels of any type as new int64 numbers, counted from 0 in order of first appearance."""
    if are_integers(labels, size) and size:
        result = labels.astype(np.int64)  # The copy is checked, since no one else can change it.
        if result.view(np.uint64).max() <= size:
            renumber(result, np.empty(size + 1, np.int64))
            return result
    items = _items(labels, name)
    _check_length(items, size, name)
    numbering: dict[Any, int] = {}
    try:
        result = np.array([numbering.setdefault(x, len(numbering)) for x in items], np.int64)
    except TypeError as error:
        raise TypeError(f"{name} must hold hashable labels: {error}") from None
    for label, number in numbering.items():
        if is_missing(label):
            raise ValueError(f"{name} has a missing label at index {np.argmax(result == number)}")
    return result


def are_integers(labels: Any, size: int) -> bool:
    return type(labels) is np.ndarray and labels.dtype.kind in "iu" and labels.shape == (size,)


def _check_length(items: list[Any], size: int, name: str) -> None:
    if len(items) != size:
        raise ValueError(f"{name} has length {len(items)}, but the matrix needs {size} labels")


def _items(labels: Any, name: str) -> list[Any]:
    if isinstance(labels, str | bytes | set | dict) or not hasattr(labels, "__len__"):
        raise TypeError(f"{name} must be a sequence of labels; got {type(labels).__name__}")
    if getattr(labels, "ndim", 1) != 1:
        raise ValueError(f"{name} must be one-dimensional; got shape {labels.shape}")
    if hasattr(labels, "tolist"):
        return labels.tolist()
    return labels.to_numpy().tolist() if hasattr(labels, "dims") else list(labels)
