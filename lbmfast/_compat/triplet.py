"""The top singular triplet of a dense matrix, to a bound on its residual.

A clear signal takes a few steps of Lanczos on the matrix as it is, and any copy would cost more.
Once the steps slow down, a thin matrix forms its Gram matrix. Any other goes on in float32, with
iterative refinement: each restart begins with a float64 step, which gives the true residual, and
the later steps only supply a small correction.
"""

import math

import numpy as np

from .._data.input import _as_writable
from .._data.matrix import row_spans
from .._kernels.compiler.jit import Array
from .._kernels.simd.buffers import aligned, padded
from .._kernels.spectrum.in_place import RITZ, extend, multiply_rows, start
from .._runtime.memory import require_memory
from .._runtime.threads import ThreadPool

Triplet = tuple[Array, float, Array]

# Residuals are those of s**2 as an eigenvalue, relative to s**2. Float64 steps aim at the first of
# these, and can confirm the second. Float32 steps shrink a residual by the third.
_FINEST, _FINEST_MEASURED, _FLOAT32_GAIN = float(np.finfo(np.float64).eps), 1e-14, 5e-7
_RESTARTS, _MOST_STEPS = 4, 1000
# The first steps are always taken, lest a value that barely shows in the start be missed. The later
# ones are slow if, on average, each leaves more than this share of the residual.
_FIRST_STEPS, _SLOW = 3, 1 / 5
# The Gram matrix of a side up to the first length is cheaper than slow steps. Up to the second, by
# the bytes in a cell, it is cheaper than any. Up to the third, LAPACK solves it soonest.
_THIN, _THINNEST, _SMALL_GRAM = 400, {4: 32, 8: 100}, 48
# With a norm up to this, and down to its inverse, no product overflows or vanishes in float32.
_WIDEST_NORM = 1e12


def top_triplet(A: Array, bound: float, pool: ThreadPool) -> Triplet:
    """(u, s, v), in which the largest entry of v is positive.

    Raises ValueError if `A` is zero or not finite, and RuntimeError if Lanczos does not converge.
    """
    values, exponent = _in_range(A)
    lanczos = _Lanczos(values, pool)
    _converge(lanczos, bound)
    s, v = np.linalg.norm(lanczos.left), lanczos.basis[0, : values.shape[1]]
    sign = math.copysign(1.0, v[abs(v).argmax()])
    return lanczos.left * (sign / s), float(np.ldexp(s, exponent)), sign * v


def _in_range(A: Array) -> tuple[Array, int]:
    """`A` times ``2**-exponent`` in contiguous floats, and the exponent, which is mostly 0."""
    is_single = A.dtype.type is np.float32
    values = _as_writable(np.require(A, np.float32 if is_single else np.float64, ("C", "A", "E")))
    if 1 / _WIDEST_NORM < np.linalg.norm(values) < _WIDEST_NORM:
        return values, 0
    if not 0 < (largest := float(abs(values).max())) < math.inf:
        raise ValueError("the matrix is zero or not finite")
    exponent = math.frexp(largest)[1]
    return np.ldexp(values, -exponent), exponent


class _Lanczos:
    """A search whose vector is ``basis[0]``. `left` is the matrix times the last step's vector."""

    def __init__(self, values: Array, pool: ThreadPool) -> None:
        self.values, self.pool, self.parts = values, pool, row_spans(values.shape)
        (n, p), count = values.shape, len(self.parts)
        self.most_steps = min(n + 1, p, _MOST_STEPS)
        require_memory(8 * p * (self.most_steps + 3 * count) + 4 * n * p, "The Lanczos basis")
        self.basis = aligned((self.most_steps + 1, padded(p)), zeroed=False)
        self.products, self.left = aligned((count, padded(p)), zeroed=False), np.empty(n)
        self.strips = {
            np.dtype(kind): aligned((count, 2, padded(p)), kind, zeroed=False)
            for kind in (np.float32, np.float64)
        }
        self.begin()

    def begin(self, vector: Array | None = None) -> None:
        """Start from this vector, or else from a pseudorandom one."""
        if vector is None:
            start(self.basis[0], self.values.shape[1])
        else:
            self.basis[0, : len(vector)] = vector
        self.basis[0] /= np.linalg.norm(self.basis[0])
        self.steps, self.scalars = 0, np.zeros((RITZ + 1, self.most_steps + 1))

    def step(self, values: Array, precision: type | np.dtype) -> float:
        """Take a step on `values`, the matrix or its copy, and return the residual."""
        right, strips = self.basis[self.steps], self.strips[np.dtype(precision)]

        def multiply(t: int) -> None:
            multiply_rows(values, self.parts[t], right, strips[t], self.left, self.products[t])

        self.pool.map(multiply, range(len(self.parts)))
        self.steps += 1
        return extend(self.basis, self.steps - 1, self.products, self.scalars)

    def run(self, values: Array, precision: type | np.dtype, aim: float, hasty: bool) -> bool:
        """Step until the residual meets the aim, or, if `hasty`, until the steps are slow.

        Begin again from the vector found, and return whether it met the aim.
        """
        residual = math.inf
        while self.steps < self.most_steps:
            residual, later_steps = self.step(values, precision), self.steps - _FIRST_STEPS
            if later_steps >= 0 and (residual <= aim or (hasty and residual > _SLOW**later_steps)):
                break
        self.begin(self.scalars[RITZ, : self.steps + 1] @ self.basis[: self.steps + 1])
        return residual <= aim


def _converge(lanczos: _Lanczos, bound: float) -> None:
    values, short = lanczos.values, min(lanczos.values.shape)
    aim = max(0.8 * bound, _FINEST)
    hasty = short <= _THIN or values.dtype == np.float64
    is_found = short > _THINNEST[values.itemsize] and lanczos.run(values, values.dtype, aim, hasty)
    if not is_found and short <= _THIN:
        lanczos.begin(_from_gram(values, aim, lanczos.pool))
    singles = None
    for _ in range(_RESTARTS):
        if (residual := lanczos.step(values, np.float64)) <= max(bound, _FINEST_MEASURED):
            return
        singles = values.astype(np.float32, copy=False) if singles is None else singles
        lanczos.run(singles, np.float32, max(aim, _FLOAT32_GAIN * residual), hasty=False)
    lanczos.begin()  # Float32 cannot tell the top values apart.
    if not lanczos.run(values, np.float64, aim, hasty=False):
        raise RuntimeError("Lanczos did not converge")
    lanczos.step(values, np.float64)


def _from_gram(values: Array, aim: float, pool: ThreadPool) -> Array:
    """A multiple of the right vector. Squaring loses digits of the small singular values only."""
    is_wide = values.shape[0] < values.shape[1]
    gram = (values @ values.T if is_wide else values.T @ values).astype(np.float64)
    if len(gram) <= _SMALL_GRAM:
        short = np.linalg.eigh(gram).eigenvectors[:, -1]
    else:
        lanczos = _Lanczos(gram, pool)
        lanczos.run(gram, np.float64, aim, hasty=False)
        short = lanczos.basis[0, : len(gram)]
    return short.astype(values.dtype) @ values if is_wide else short
