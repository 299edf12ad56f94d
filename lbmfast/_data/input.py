"""Checking matrices and labels on their way in."""

import functools
import math
import numbers
import sys
from collections.abc import Callable
from decimal import Decimal
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from .._kernels.compiler.jit import Array
from .._kernels.rules import needs_rescaling
from .._kernels.storage.dense import Summary, merge_summaries, summarize
from .._runtime.memory import require_memory
from .._runtime.messages import MatrixName, Message, Option, Position
from .._runtime.threads import ThreadPool
from .containers import split_names
from .matrix import SMALL, Matrix, row_spans, times_power_of_two
from .options import as_choice

NAN_POLICIES = ("raise", "omit")
OMIT_ADVICE = Message(
    "Fill it in, or pass ", Option("nan_policy", "omit"), " to leave missing cells out."
)


def as_matrix(
    A: Any,
    *,
    name: str = "A",
    nan_policy: str = "raise",
    advice: str = OMIT_ADVICE,
    pool: ThreadPool | None = None,
) -> Matrix:
    """Check any matrix that a user may pass. It is copied only if its layout or type must change.

    `advice` ends the message about a missing cell.
    """
    as_choice(nan_policy, "nan_policy", NAN_POLICIES)
    return check_cells(convert(A, name), name, nan_policy, advice, pool or ThreadPool())


class Converted(NamedTuple):
    """A matrix in the form of `Matrix.values`, whose cells nobody has looked at."""

    values: Any
    row_names: tuple[Any, ...] | None
    column_names: tuple[Any, ...] | None
    source: Any


def convert(A: Any, name: str) -> Converted:
    source, row_names, column_names = split_names(A, name)
    values = _as_sparse(source, name) if _is_sparse(source) else _as_dense(source, name)
    for names, size, axis in zip((row_names, column_names), values.shape, _AXES, strict=True):
        if names is not None and len(names) != size:
            raise ValueError(f"{name} has {size} {axis}s but {len(names)} {axis} names")
    return Converted(values, row_names, column_names, source)


def check_cells(A: Converted, name: str, nan_policy: str, advice: str, pool: ThreadPool) -> Matrix:
    values, row_names, column_names, source = A
    matrix = Matrix(values, summarize_values(values, pool), row_names, column_names)
    low, high, missing = matrix.summary.low, matrix.summary.high, matrix.summary.missing
    if low == -math.inf or high == math.inf:
        cell = first_cell(matrix, np.isinf)
        raise ValueError(Message(MatrixName(name), " has an infinite value at ", cell))
    if missing and nan_policy == "raise":
        kind = "a masked cell" if np.ma.is_masked(source) else "a missing value (NaN)"
        require_complete(matrix, name, kind, advice)
    if missing == math.prod(values.shape):
        raise ValueError(Message(MatrixName(name), " has no data: every cell is missing"))

    if needs_rescaling(matrix.summary):
        exponent = matrix.magnitude - 300  # High in the range, to leave room below.
        values = times_power_of_two(values, -exponent)
        if matrix.is_sparse:
            values.eliminate_zeros()  # The smallest values may have vanished.
        summary = summarize_values(values, ThreadPool())._replace(integral=False)
        return Matrix(values, summary, row_names, column_names, exponent)
    return matrix


def require_complete(
    matrix: Matrix, name: str, kind: str = "a missing value (NaN)", advice: str = OMIT_ADVICE
) -> None:
    if matrix.summary.missing:
        cell, stop = first_cell(matrix, np.isnan), ". " if advice else "."
        raise ValueError(Message(MatrixName(name), f" has {kind} at ", cell, stop, advice))


def summarize_values(values: Any, pool: ThreadPool) -> Summary:
    """Summarise a dense or sparse matrix in the form of `Matrix.values`."""
    if isinstance(values, np.ndarray):
        if values.size <= SMALL:
            return summarize(values)
        parts = pool.map(lambda span: summarize(values[slice(*span)]), row_spans(values.shape))
    else:
        parts = [summarize(_as_writable(values.data.reshape(1, -1)))]
        if values.nnz < math.prod(values.shape):
            parts.append(Summary(0.0, 0.0, 0.0, 0, True))
    return functools.reduce(merge_summaries, parts)


def first_cell(matrix: Matrix, is_bad: Callable[[Array], Array]) -> Message:
    """Describe where the first cell that `is_bad` flags lies. There must be one."""
    if matrix.is_sparse:
        entry = int(np.argmax(is_bad(matrix.values.data)))
        i = int(np.searchsorted(matrix.values.indptr, entry, side="right")) - 1
        j = int(matrix.values.indices[entry])
    else:
        i, j = divmod(int(np.argmax(is_bad(matrix.values))), matrix.shape[1])
    row, column = (
        "" if names is None or str(names[at]) == str(at) else f" ({names[at]!r})"
        for names, at in ((matrix.row_names, i), (matrix.column_names, j))
    )
    return Message(Position("row", i), row, ", ", Position("column", j), column)


_AXES = ("row", "column")


def is_missing(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    if value is None or (pandas is not None and value is pandas.NA):
        return True
    return bool(value != value)


def _is_sparse(A: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(A)


def _check_form(A: Any, name: str) -> None:
    if A.ndim != 2:
        raise ValueError(f"{name} must be two-dimensional; got shape {A.shape}")
    if 0 in A.shape:
        raise ValueError(f"{name} is empty: its shape is {A.shape}")
    if A.dtype.kind == "c":
        rows, columns = A.imag.nonzero()
        at = f", first at row {rows[0]}, column {columns[0]}" if len(rows) else ""
        raise TypeError(f"{name} must be real, but has complex values{at}")
    if A.dtype.kind not in "biufO":
        raise TypeError(f"{name} must hold numbers, but row 0, column 0 is {A[0, 0]!r} ({A.dtype})")


def _as_dense(A: Any, name: str) -> Array:
    if isinstance(A, list | tuple) and any(np.ma.isMaskedArray(row) for row in A):
        A = np.ma.array(A)
    try:
        array = np.asarray(A)
    except ValueError:
        raise ValueError(f"{name} must be rectangular: its rows differ in length") from None
    if array.ndim == 0 and array.dtype.kind in "OSU":
        raise TypeError(f"{name} must be a matrix; got {type(A).__name__}")
    if array.dtype.kind in "SU" and array.ndim == 2:
        array = np.array(A, dtype=object)  # Keep numbers as numbers, to find the first that is not.
    _check_form(array, name)
    masked = A is not array and np.ma.is_masked(A)
    if (
        masked
        or array.dtype != np.float64
        or not (array.flags.c_contiguous and array.flags.aligned)
    ):
        require_memory(8 * array.size, f"A float64 copy of {name}")
        if array.dtype.kind == "O":
            array = _from_objects(np.where(A.mask, np.nan, array) if masked else array, name)
        else:
            _check_resolution(array[~A.mask] if masked else array, name)
        with np.errstate(over="ignore", under="ignore"):  # An infinity is reported with its cell.
            array = np.array(array, np.float64, order="C")
        if masked:
            array[A.mask] = np.nan
    return _as_writable(array)


def _check_resolution(array: Array, name: str) -> None:
    """Refuse 64-bit integers and long doubles whose differences float64 would round away."""
    if array.dtype.itemsize < 8 or array.dtype.name == "float64":
        return
    if not array.size or not np.isfinite(float(low := array.min()) + float(high := array.max())):
        return
    span = float(int(high) - int(low)) if array.dtype.kind in "iu" else high - low
    blurred = 0 < span < 1e9 * np.longdouble(np.spacing(max(abs(float(low)), abs(float(high)))))
    if blurred and (array.dtype.kind == "f" or max(-int(low), int(high)) > 2**53):
        cause = f" runs from {low} to {high}, which float64 cannot resolve: shift or scale it"
        raise ValueError(Message(MatrixName(name), cause))


def _from_objects(array: Array, name: str) -> Array:
    result = np.empty(array.shape)
    for (i, j), value in np.ndenumerate(array):
        if isinstance(value, numbers.Real | Decimal | np.bool_):
            try:
                result[i, j] = value
            except OverflowError:
                result[i, j] = np.inf
        elif np.ndim(value) == 0 and is_missing(value):
            result[i, j] = np.nan
        else:
            cause = f"{name} must hold real numbers, but row {i}, column {j} is {value!r}"
            hint = '; for a table of variables, pass family="mixed"' * isinstance(value, str)
            raise TypeError(cause + hint)
    return result


def _as_writable(array: Array) -> Array:
    """The same memory, flagged writable: Numba would compile every kernel again for read-only."""
    if array.flags.writeable:
        return array
    interface = array.__array_interface__ | {"data": (array.ctypes.data, False)}
    return np.asarray(SimpleNamespace(__array_interface__=interface, owner=array))


def _as_sparse(A: Any, name: str) -> Any:
    from scipy.sparse import csr_array

    _check_form(A, name)
    if max(A.shape) >= 2**31:
        raise ValueError(f"{name} has shape {A.shape}; a side must be shorter than 2**31")
    require_memory(32 * A.nnz + 64 * sum(A.shape), f"A compressed copy of {name}")
    try:
        # SciPy trusts the indices of a matrix that was built or edited by hand. We cannot.
        A = A.copy()
        if hasattr(A, "check_format"):
            A.check_format(full_check=True)
        values = csr_array(A)
        values.check_format(full_check=True)
    except ValueError as error:
        raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None
    if values.nnz < 2**31:  # The kernels would need a second copy of wider indices.
        values.indices = values.indices.astype(np.int32, copy=False)
        values.indptr = values.indptr.astype(np.int32, copy=False)
    # The zeros count among the values, as they do in the dense form.
    has_zeros = values.nnz < math.prod(values.shape)
    if values.dtype != np.float64:
        _check_resolution(np.pad(values.data, (0, int(has_zeros))), name)
    with np.errstate(over="ignore", under="ignore"):
        values = values.astype(np.float64, copy=False)
    values.sum_duplicates()
    values.eliminate_zeros()
    return values
