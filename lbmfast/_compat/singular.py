"""SciPy's ``svds``, with the top triplet of a dense real matrix on our kernels."""

import functools
import math
import numbers
from collections.abc import Callable
from typing import Any, ParamSpec

import numpy as np
from scipy.sparse import linalg

from .._kernels.compiler.dispatch import jit_is_enabled
from .._kernels.compiler.jit import Array
from .._runtime.blas_threads import serial_blas
from .._runtime.threads import ThreadPool, usable_cores
from .originals import scipy_function
from .triplet import Triplet, top_triplet

scipy_svds = scipy_function(linalg, "svds")

_Arguments = ParamSpec("_Arguments")

# Both of these bound the residual of s**2 as an eigenvalue, relative to s**2.
_FLOAT32_FLOOR = 1e-6
# ARPACK takes 20 steps whatever it is asked for, so callers count on more than a loose tol says.
_LOOSEST = 1e-4


def _or_scipy(fast_path: Callable[_Arguments, Any]) -> Callable[_Arguments, Any]:
    """Where `fast_path` returns None, hand the call to SciPy just as it was spelled.

    SciPy draws different numbers from a seed that is given by position and by keyword.
    """

    @functools.wraps(fast_path)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Any:
        result = fast_path(*args, **kwargs) if jit_is_enabled() else None
        return scipy_svds(*args, **kwargs) if result is None else result

    return call


@_or_scipy
def svds(
    A: Any,
    k: int = 6,
    ncv: int | None = None,
    tol: float = 0,
    which: str = "LM",
    v0: Any = None,
    maxiter: int | None = None,
    return_singular_vectors: bool | str = True,
    solver: str = "arpack",
    rng: Any = None,
    options: Any = None,
    *,
    random_state: Any = None,
) -> Any:
    """A partial singular value decomposition, as ``scipy.sparse.linalg.svds``.

    With ``k=1`` and ``which="LM"``, a NumPy array of real numbers takes lbmfast's fast path.
    Every other call goes to SciPy, and so does one that is not valid or does not converge, so the
    errors are SciPy's.

    Parameters
    ----------
    A : ndarray, sparse matrix or LinearOperator, shape (n, p)
    k : int
        The number of singular values.
    tol : float
        As for ARPACK, ``norm(A.T @ u - s * v)`` is at most ``tol**2 * s``. 0 asks for the precision
        of the result's dtype.
    which : {"LM", "SM"}
        The largest singular values, or the smallest.
    return_singular_vectors : {True, False, "u", "vh"}
        Which vectors to return.
    ncv, v0, maxiter, solver, rng, options, random_state
        As in SciPy. The fast path is deterministic, and has no use for them.

    Returns
    -------
    u : ndarray, shape (n, k), or None
    s : ndarray, shape (k,)
        It is returned alone if `return_singular_vectors` is False.
    vh : ndarray, shape (k, p), or None

    Examples
    --------
    >>> import numpy as np
    >>> from lbmfast.compat import svds
    >>> u, s, vh = svds(np.array([[3.0, 4.0], [6.0, 8.0], [6.0, 8.0]]), k=1)
    >>> s.round(9), abs(vh).round(9)
    (array([15.]), array([[0.6, 0.8]]))
    """
    wanted = return_singular_vectors
    if not (
        _is_dense_and_real(A)
        and _is_integer(k, 1, 1)
        and str(which).upper() == "LM"
        and isinstance(tol, int | float | np.integer | np.floating)
        and 0 <= tol < 1
        and isinstance(wanted, int | np.bool_ | str)
        and wanted in (True, False, "u", "vh")
        and _is_valid_tuning(A.shape, str(solver).lower(), ncv, v0, maxiter)
        and _is_valid_seed(rng, random_state)
        and options is None
    ):
        return None
    is_lobpcg = str(solver).lower() == "lobpcg"
    single = A.dtype.type is np.float32 and not is_lobpcg
    # LOBPCG's tolerance is absolute, so that only full precision is sure to meet it.
    bound = 0.0 if is_lobpcg else min(float(tol) ** 2, _LOOSEST)
    triplet = _top_triplet(A, max(bound, _FLOAT32_FLOOR) if single else bound)
    dtype = np.float32 if single else np.float64
    if triplet is None or triplet[1] > float(np.finfo(dtype).max):
        return None
    u, s, vh = (np.array(part, dtype, ndmin=1) for part in triplet)
    if not wanted:
        return s
    return None if wanted == "vh" else u[:, None], s, None if wanted == "u" else vh[None, :]


def _is_dense_and_real(A: Any) -> bool:
    if type(A) not in (np.ndarray, np.memmap) or A.ndim != 2 or min(A.shape) < 2:
        return False
    return A.dtype.kind in "iu" or A.dtype.char in "efd"


def _is_integer(value: Any, low: float, high: float) -> bool:
    return isinstance(value, numbers.Integral) and low <= int(value) <= high


def _is_valid_tuning(shape: tuple[int, int], solver: str, ncv: Any, v0: Any, maxiter: Any) -> bool:
    """Whether SciPy is sure to accept the arguments that only steer its iteration."""
    if v0 is not None:
        start, length = np.asarray(v0), shape[0] if solver == "propack" else min(shape)
        if start.dtype.kind != "f" or start.shape != (length,):
            return False
        if not (np.isfinite(start).all() and start.any()):
            return False
    return (
        solver in ("arpack", "lobpcg", "propack")
        and (ncv is None or _is_integer(ncv, 2, min(shape) - 1))
        and (maxiter is None or _is_integer(maxiter, 1, math.inf))
    )


def _is_valid_seed(rng: Any, random_state: Any) -> bool:
    """Whether at most one is given, in a form that SciPy accepts under either name."""
    if rng is not None and random_state is not None:
        return False
    seed = random_state if rng is None else rng
    generators = np.random.Generator | np.random.RandomState
    return seed is None or isinstance(seed, generators) or _is_integer(seed, 0, 2**32 - 1)


def _top_triplet(A: Array, bound: float) -> Triplet | None:
    """None if `A` is zero or not finite, if there is no room, or if Lanczos does not converge."""
    transpose = A.flags.f_contiguous
    try:
        with ThreadPool(usable_cores()) as pool, serial_blas(), np.errstate(all="ignore"):
            u, s, v = top_triplet(A.T if transpose else A, bound, pool)
    except (ValueError, MemoryError, RuntimeError):
        return None
    return (v, s, u) if transpose else (u, s, v)
