"""Linear algebra on a few dozen vectors, stored as rows padded with zeros to whole LANES.

At this size LAPACK spends most of its time on set-up, and its rounding differs between CPUs.
"""

import math

import numpy as np

from ..compiler.jit import Array, Pointer, inner, kernel
from ..simd.padded import add_multiple, dot
from ..simd.vectors import LANES, address, fma, load, store, vector

# The products come from float32, so a direction with less of a block's squared norm is rounding.
_LEAST_SHARE = 1e-13
_NEGLIGIBLE = 2.0**-53


@inner
def scale(row: Pointer, factor: float, width: int) -> None:
    for j in range(0, width, LANES):
        store(row, j, factor * load(row, j))


@inner
def _rotate(upper: Pointer, lower: Pointer, cosine: float, sine: float, width: int) -> None:
    for j in range(0, width, LANES):
        x, y = load(upper, j), load(lower, j)
        store(upper, j, fma(cosine, x, sine * y))
        store(lower, j, fma(-sine, x, cosine * y))


@inner
def _swap(upper: Pointer, lower: Pointer, width: int) -> None:
    for j in range(0, width, LANES):
        x = load(upper, j)
        store(upper, j, load(lower, j))
        store(lower, j, x)


@kernel
def combine_rows(weights: Array, rows: Array, out: Array, add: bool) -> None:
    """Set `out` to ``weights[:len(out), :len(rows)] @ rows``, or `add` that to it."""
    for j in range(0, out.shape[1], LANES):
        for i in range(len(out)):
            own, target = address(weights, i), address(out, i)
            result = load(target, j) if add else vector(0.0, np.float64)
            for t in range(len(rows)):
                result = fma(own[t], load(address(rows, t), j), result)
            store(target, j, result)


@kernel
def orthonormalize(block: Array, basis: Array, work: Array) -> int:
    """Make the first rows of `block` an orthonormal basis of what it adds to `basis`.

    Returns their number. `work` has a row for each of the block, and a column for each of the
    basis. Gram-Schmidt takes the longest row first, and runs twice to remove its own errors.
    """
    count, width = block.shape
    for _ in range(2):
        least = 0.0
        for i in range(count):
            least += _LEAST_SHARE * dot(address(block, i), address(block, i), width)
        for t in range(len(basis)):
            for i in range(count):
                address(work, i)[t] = -dot(address(block, i), address(basis, t), width)
        combine_rows(work, basis, block[:count], True)
        for done in range(count):
            longest, square, row = -1, least, address(block, done)
            for i in range(done, count):
                own = dot(address(block, i), address(block, i), width)
                if own > square:
                    longest, square = i, own
            if longest < 0:
                count = done
                break
            _swap(row, address(block, longest), width)
            scale(row, 1 / math.sqrt(square), width)
            for i in range(done + 1, count):
                add_multiple(address(block, i), -dot(address(block, i), row, width), row, width)
    return count


@inner
def _tridiagonalize(
    matrix: Array, diagonal: Pointer, couplings: Pointer, vectors: Array, work: Array, tiny: float
) -> None:
    """Householder's reflections, each applied to both sides of `matrix` and to `vectors`."""
    m, image, shadow = len(matrix), address(work, 0), address(work, 1)
    for k in range(m):
        normal = address(matrix, k)
        diagonal[k] = normal[k]
        for j in range(k + 1):
            normal[j] = 0.0
        length = math.sqrt(dot(normal, normal, m))
        couplings[k] = 0.0
        if length <= tiny:
            continue
        couplings[k] = -math.copysign(length, normal[k + 1])
        normal[k + 1] -= couplings[k]
        factor = 1 / (couplings[k] * normal[k + 1])  # -2 over the normal's squared norm.
        for j in range(0, m, LANES):
            of_matrix = of_vectors = vector(0.0, np.float64)
            for i in range(k + 1, m):
                of_matrix = fma(normal[i], load(address(matrix, i), j), of_matrix)
                of_vectors = fma(normal[i], load(address(vectors, i), j), of_vectors)
            store(image, j, factor * of_matrix)
            store(shadow, j, factor * of_vectors)
        add_multiple(image, factor / 2 * dot(image, normal, m), normal, m)
        for i in range(k + 1, m):
            add_multiple(address(matrix, i), normal[i], image, m)
            add_multiple(address(matrix, i), image[i], normal, m)
            add_multiple(address(vectors, i), normal[i], shadow, m)


@inner
def _diagonalize(
    diagonal: Pointer, couplings: Pointer, m: int, vectors: Array, tiny: float
) -> None:
    """Implicit QR steps with Wilkinson's shift. An eigenvalue takes two or three."""
    last = m - 1
    for _ in range(30 * m):
        while last > 0 and abs(couplings[last - 1]) <= tiny:
            last -= 1
        if last == 0:
            return
        first = last - 1
        while first > 0 and abs(couplings[first - 1]) > tiny:
            first -= 1
        half, square = (diagonal[last - 1] - diagonal[last]) / 2, couplings[last - 1] ** 2
        shift = diagonal[last] - square / (half + math.copysign(math.sqrt(half**2 + square), half))
        x, bulge = diagonal[first] - shift, couplings[first]
        coupling = bulge
        for k in range(first, last):
            length = math.sqrt(x * x + bulge * bulge)
            cosine, sine = (x / length, bulge / length) if length > 0 else (1.0, 0.0)
            if k > first:
                couplings[k - 1] = length
            moved = sine * (diagonal[k + 1] - diagonal[k]) + 2 * cosine * coupling
            diagonal[k] += sine * moved
            diagonal[k + 1] -= sine * moved
            x = cosine * moved - coupling
            bulge, coupling = sine * couplings[k + 1], cosine * couplings[k + 1]
            _rotate(address(vectors, k), address(vectors, k + 1), cosine, sine, m)
        couplings[last - 1] = x


@kernel
def eigenpairs(lower: Array, values: Array, vectors: Array, work: Array) -> None:
    """The eigenvalues in falling order, and the eigenvectors as rows, with zeros after both.

    The symmetric matrix is the lower triangle of the m rows of `lower`. `vectors` is a padded
    square, and `work` has three rows more.
    """
    m, width, largest = len(lower), len(vectors), 0.0
    matrix, diagonal, couplings = work[3 : 3 + m], address(values, 0), address(work, 2)
    for i in range(width):
        diagonal[i] = 0.0
        for j in range(0, width, LANES):
            store(address(vectors, i), j, 0.0)
            store(address(work, 3 + i), j, 0.0)
    for i in range(m):
        address(vectors, i)[i] = 1.0
        for j in range(i + 1):
            address(matrix, i)[j] = address(matrix, j)[i] = address(lower, i)[j]
            largest = max(largest, abs(address(lower, i)[j]))
    _tridiagonalize(matrix, diagonal, couplings, vectors, work, _NEGLIGIBLE * largest)
    _diagonalize(diagonal, couplings, m, vectors, _NEGLIGIBLE * largest)
    for i in range(m):
        top = i
        for j in range(i + 1, m):
            top = j if diagonal[j] > diagonal[top] else top
        diagonal[i], diagonal[top] = diagonal[top], diagonal[i]
        _swap(address(vectors, i), address(vectors, top), m)
