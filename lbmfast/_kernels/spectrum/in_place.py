"""Plain Lanczos on A'A, for a float32 or float64 matrix A that is read in place.

It has one vector, and stops on the residual alone, as ARPACK and PROPACK do. Unlike theirs, a step
reads the matrix only once.
"""

import numpy as np

from ..compiler.jit import Array, Pointer, Span, inner, kernel
from ..simd.padded import add_multiple, dot
from ..simd.vectors import LANES, address, fma, holds, load, prefetch_far, store, total, vector
from .band import RITZ as RITZ
from .band import band_in, top_eigenpair
from .basis import orthogonalise, pseudorandom
from .row_products import TwoRows

_LONGEST_RUN = 64  # Sums are handed over to float64 after this many rows.


@inner
def _two_rows(values: Array, i: int, end: int) -> TwoRows:
    """The last row before `end` stands in for those beyond it."""
    return address(values, min(i, end - 1)), address(values, min(i + 1, end - 1))


@inner
def _prefetch_two_vectors(row: Pointer, j: int) -> None:
    prefetch_far(row, j), prefetch_far(row, j + LANES)
    if holds(row, np.float64):
        prefetch_far(row, j + LANES // 2), prefetch_far(row, j + 3 * LANES // 2)


@inner
def _add_and_project(
    rows: TwoRows, u: tuple[float, float], following: TwoRows, p: int, strips: Array
) -> tuple[float, float]:
    """Add the `rows` times u to the sums. Return the `following` rows times the vector.

    In one loop, the arithmetic on the rows in cache fills the wait for those that are not.
    """
    right, sums, whole = address(strips, 0), address(strips, 1), p & -LANES
    one = other = vector(0.0, right)
    for j in range(0, whole, LANES):
        _prefetch_two_vectors(following[0], 2 * (p + j))
        one = fma(load(following[0], j), load(right, j), one)
        other = fma(load(following[1], j), load(right, j), other)
        store(sums, j, fma(u[1], load(rows[1], j), fma(u[0], load(rows[0], j), load(sums, j))))
    x, y = total(one), total(other)
    for j in range(whole, p):
        x, y = x + following[0][j] * right[j], y + following[1][j] * right[j]
        sums[j] += u[0] * rows[0][j] + u[1] * rows[1][j]
    return x, y


@kernel
def multiply_rows(
    values: Array, span: Span, right: Array, strips: Array, left: Array, out: Array
) -> None:
    """For a span of rows R, set `out` to R'R `right`, and its part of `left` to R `right`.

    `right`, `out` and the two rows of `strips` are padded. Sums have the strips' precision.
    """
    sums, result = address(strips, 1), address(out, 0)
    for j in range(0, out.size, LANES):
        store(address(strips, 0), j, load(address(right, 0), j))
        store(sums, j, 0.0), store(result, j, 0.0)
    (first, last), p = span, values.shape[1]
    rows, zero = _two_rows(values, first, last), sums[0]
    u = _add_and_project(rows, (zero, zero), rows, p, strips)
    for top in range(first, last, _LONGEST_RUN):
        for i in range(top, min(top + _LONGEST_RUN, last), 2):
            left[min(i + 1, last - 1)], left[i] = u[1], u[0]
            following = _two_rows(values, i + 2, last)
            u = _add_and_project(rows, u if i + 1 < last else (u[0], zero), following, p, strips)
            rows = following
        for j in range(0, out.size, LANES):
            store(result, j, load(result, j) + vector(load(sums, j), np.float64))
            store(sums, j, 0.0)


@kernel
def start(out: Array, p: int) -> None:
    """A fixed pseudorandom vector, padded with zeros."""
    for j in range(out.size):
        out[j] = pseudorandom(j) if j < p else 0.0


@kernel
def extend(basis: Array, k: int, products: Array, scalars: Array) -> float:
    """Make ``basis[k + 1]`` of A'A ``basis[k]``, which is the sum of the rows of `products`.

    Returns the relative residual of the top Ritz vector. `scalars` must start as zeros.
    """
    band = band_in(scalars)
    new, ritz, width = address(basis, k + 1), address(scalars, RITZ), basis.shape[1]
    for j in range(0, width, LANES):
        store(new, j, -band.near[k - 1] * load(address(basis, k - 1), j) if k else vector(0.0, new))
    for part in range(len(products)):
        add_multiple(new, 1.0, address(products, part), width)
    band.diagonal[k] = dot(new, address(basis, k), width)
    add_multiple(new, -band.diagonal[k], address(basis, k), width)
    norm = band.near[k] = orthogonalise(basis, k + 1, ritz)
    for j in range(0, width, LANES):
        store(new, j, load(new, j) * (1 / norm if norm else 0.0))
    value = top_eigenpair(band, k + 1, ritz)
    # The Ritz vector plus its residual is A'A times it: a step of power iteration for nothing.
    ritz[k + 1] = norm * ritz[k] / value
    return abs(ritz[k + 1])
