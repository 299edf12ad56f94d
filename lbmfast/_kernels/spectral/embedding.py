"""Rows and columns as points, from the leading singular vectors of the balanced matrix.

That is the copy less its mean, with 0 at the missing cells. Each row is divided by the root of its
mean square plus a typical row's, and so is each column. Otherwise the leading vectors of sparse or
skewed data would each describe one heavy row or column.

The vectors come from block Lanczos on the shorter side. It finds 16 of them to 2% in at most five
steps, where the solver in `spectrum` finds one to many digits in dozens.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, inner, kernel
from ..simd.buffers import aligned, padded
from ..simd.padded import dot
from ..simd.vectors import LANES, address, load, stack_tile, store, vector
from ..ward.pieces import is_stopped
from .algebra import combine_rows, eigenpairs, orthonormalize, scale
from .canonical import CanonicalCopy, add_changes, add_product
from .keys import scrambled
from .units import replace_top
from .views import Sums

DIMENSIONS = LANES
# A value that stands clear of the noise converges within these, and the others matter little.
_MOST_STEPS = 5
# A vector only has to tell the clusters apart.
_TOLERANCE = 0.02
_SUM, _SQUARES, _COUNT, _SCALE = range(4)
MEAN, VARIANCE, CELLS = range(3)
_USED, _CONVERGED = range(2)


class Lanczos(NamedTuple):
    """The basis, the matrix projected on it, and what each step found.

    After step s the basis has ``steps[s, _USED]`` rows, or 0 if the step is not yet taken.
    ``squares[s]`` estimates the squared singular values, in falling order. Row i of
    ``coefficients[s]`` makes the i-th vector from the basis, and the first ``steps[s, _CONVERGED]``
    of those vectors are final.
    """

    basis: Array
    projected: Array
    steps: Array
    squares: Array
    coefficients: Array
    work: Array


class Embedding(NamedTuple):
    """`moments` describes the whole copy, and ``margins[axis]`` each row or column.

    `images` holds the basis times the matrix, on the long side, and that times it again, on the
    short one. `factor` and `product` are the two ends of one multiplication. `one_cluster` lists
    the changes for `update_sums` that put all rows, or all columns, into one cluster.
    """

    moments: Array
    margins: tuple[Array, Array]
    images: tuple[Array, Array]
    factor: Array
    product: Array
    one_cluster: Array
    lanczos: Lanczos


def allocate_embedding(n: int, p: int) -> Embedding:
    size, longer = sorted((n, p))
    most = min(size, _MOST_STEPS * LANES)
    width = padded(most)
    lanczos = Lanczos(
        basis=aligned((most + LANES, padded(size)), zeroed=False),  # Spare rows are scratch space.
        projected=np.empty((most, most)),
        steps=np.zeros((_MOST_STEPS, 2), np.int64),
        squares=np.empty((_MOST_STEPS, width)),
        coefficients=aligned((_MOST_STEPS, width, width)),
        work=aligned((width + 3, width)),
    )
    one_cluster = np.zeros((longer, 3), np.int64)
    one_cluster[:, 0], one_cluster[:, 2] = np.arange(longer), 1
    margins = aligned((4, padded(n))), aligned((4, padded(p)))
    images = aligned((most, padded(n)), zeroed=False), aligned((most, padded(p)), zeroed=False)
    factor, product = aligned((2, padded(longer), LANES), np.float32)
    return Embedding(np.empty(3), margins, images, factor, product, one_cluster, lanczos)


@inner
def balance(copy: CanonicalCopy, embedding: Embedding) -> None:
    """Find a new copy's moments and its row and column scales, and forget the last's vectors."""
    embedding.lanczos.steps[:] = 0
    for axis in range(2):
        margins, n, p = embedding.margins[axis], copy.orders[axis].size, copy.orders[1 - axis].size
        margins[:] = 0.0
        sums = Sums(margins, _SQUARES, _COUNT * copy.has_missing)
        add_changes(copy, 1 - axis, embedding.one_cluster[:p], sums)
        _choose_scales(margins, n, p, embedding.moments, axis == 0)


@kernel
def _choose_scales(margins: Array, n: int, p: int, moments: Array, first: bool) -> None:
    """Complete one axis's margins, whose counts are still those of the missing cells.

    The `first` axis also sets the moments.
    """
    sums, squares = address(margins, _SUM), address(margins, _SQUARES)
    counts, scales = address(margins, _COUNT), address(margins, _SCALE)
    cells = whole_sum = whole_squares = 0.0
    for i in range(n):
        counts[i] = p - counts[i]
        cells += counts[i]
        whole_sum += sums[i]
        whole_squares += squares[i]
    if first:
        moments[MEAN], moments[CELLS] = whole_sum / cells, cells
        moments[VARIANCE] = max(whole_squares / cells - moments[MEAN] ** 2, 0.0)
    # The typical mean square is the mean of them all, with the top 5% winsorised.
    mean, heap, top = moments[MEAN], scales, n - int(0.95 * n)
    for i in range(top):
        heap[i] = np.inf
    for i in range(n):
        squares[i] = max((squares[i] - 2 * mean * sums[i]) / counts[i] + mean**2, 0.0)
        if -squares[i] < heap[0]:
            replace_top(heap, top, -squares[i])
    typical = largest = 0.0
    for i in range(n):
        typical, largest = typical + min(squares[i], -heap[0]), max(largest, squares[i])
    typical = max(typical / n, 1e-12 * largest)
    for i in range(n):
        scales[i] = math.sqrt(typical / (squares[i] + typical)) if typical else 1.0


@kernel
def _extend_basis(lanczos: Lanczos, images: Array, size: int, step: int) -> tuple[int, int]:
    """Add the directions that the last step's images lead to, and return the span of their rows."""
    basis = lanczos.basis
    first = lanczos.steps[step - 1, _USED] if step else 0
    before = lanczos.steps[step - 2, _USED] if step > 1 else 0
    count = first - before if step else min(size, LANES)
    for i in range(count):
        row, image = address(basis, first + i), address(images, before + i)
        store(row, basis.shape[1] - LANES, 0.0)  # The padding.
        for j in range(size):
            row[j] = image[j] if step else scrambled(np.uint64(i * size + j)) / 2.0**64 - 0.5
    count = orthonormalize(basis[first : first + count], basis[:first], lanczos.work)
    return first, min(first + count, len(images))


@kernel
def _prepare_product(vectors: Array, margins: Array, factor: Array, product: Array) -> None:
    """Make the scaled vectors the columns of `factor`, and clear `product`."""
    scales = address(margins, _SCALE)
    for j in range(len(factor)):
        row = address(factor, j)
        store(row, 0, 0.0)
        for t in range(len(vectors)):
            row[t] = address(vectors, t)[j] * scales[j]
    for i in range(len(product)):
        store(address(product, i), 0, 0.0)


@kernel
def _finish_product(factor: Array, product: Array, mean: float, margins: Array, out: Array) -> None:
    """Take the mean's share from the columns of `product`, and scale them into `out`'s rows."""
    scales, sums = address(margins, _SCALE), vector(0.0, np.float64)
    for j in range(len(factor)):
        sums += vector(load(address(factor, j), 0), np.float64)
    shifts = stack_tile(scales)
    store(shifts, 0, mean * sums)
    for t in range(len(out)):
        store(address(out, t), out.shape[1] - LANES, 0.0)  # The padding.
    for i in range(len(product)):
        for t in range(len(out)):
            address(out, t)[i] = (address(product, i)[t] - shifts[t]) * scales[i]


@kernel
def _solve_step(lanczos: Lanczos, images: Array, step: int, first: int, used: int) -> None:
    """Record what the basis shows, now that it has grown from `first` rows to `used`."""
    basis, width = lanczos.basis, images.shape[1]
    squares, coefficients = lanczos.squares[step], lanczos.coefficients[step]
    for j in range(used):
        for i in range(max(first, j), used):
            address(lanczos.projected, i)[j] = dot(address(images, i), address(basis, j), width)
    eigenpairs(lanczos.projected[:used], squares, coefficients, lanczos.work)
    for i in range(used):
        squares[i] = max(squares[i], 0.0)
    errors = basis[used : used + min(used, DIMENSIONS)]
    combine_rows(coefficients, basis[:used], errors, False)
    for i in range(len(errors)):
        scale(address(errors, i), -squares[i], width)
    combine_rows(coefficients, images[:used], errors, True)
    converged = DIMENSIONS
    for i in range(len(errors) if used > first else 0):
        if dot(address(errors, i), address(errors, i), width) > (_TOLERANCE * squares[i]) ** 2:
            converged = i
            break
    lanczos.steps[step, _USED], lanczos.steps[step, _CONVERGED] = used, converged


@kernel
def _write_points(
    lanczos: Lanczos, step: int, images: Array, margins: Array, groups: Array, out: Array
) -> None:
    used, squares, counts = lanczos.steps[step, _USED], lanczos.squares[step], margins[_COUNT]
    combine_rows(lanczos.coefficients[step], images[:used], out, False)
    cells = 0.0
    for i in range(groups.size):
        cells += counts[i]
    # A direction counts for what it has above the noise, which the later values measure.
    noise = squares[min(DIMENSIONS, used // 2)]
    for f in range(len(out)):
        row = address(out, f)
        length = math.sqrt(dot(row, row, groups.size))
        weight = math.sqrt(max(squares[f] - noise, 0.02 * squares[f])) / (length if length else 1.0)
        for i in range(groups.size):
            if i and groups[i] == groups[i - 1]:
                row[i] = row[i - 1]
            else:  # The divisor undoes most of the missing cells' pull towards 0.
                row[i] = row[i] * weight / (counts[i] / (cells / groups.size) + 0.1)


@inner
def embed(copy: CanonicalCopy, embedding: Embedding, axis: int, out: Array) -> None:
    """Overwrite `out`, (at most DIMENSIONS, padded count), with the rows or columns as points.

    Identical ones get identical points. The earliest step that suffices is used, even if later
    ones are known by now, so earlier calls make no difference.
    """
    lanczos, images, margins = embedding.lanczos, embedding.images, embedding.margins
    sizes, mean = (copy.orders[0].size, copy.orders[1].size), embedding.moments[MEAN]
    short = int(sizes[1] <= sizes[0])
    for step in range(_MOST_STEPS):
        if lanczos.steps[step, _USED] == 0:
            first, used = _extend_basis(lanczos, images[short], sizes[short], step)
            vectors = lanczos.basis[first:used]
            for onto in (1 - short, short):
                factor, product = embedding.factor[: sizes[1 - onto]], embedding.product
                _prepare_product(vectors, margins[1 - onto], factor, product)
                add_product(copy, onto, mean, factor, product)
                vectors = images[onto][first:used]
                _finish_product(factor, product[: sizes[onto]], mean, margins[onto], vectors)
            _solve_step(lanczos, images[short], step, first, used)
        if lanczos.steps[step, _CONVERGED] >= len(out) or is_stopped(copy.workers):
            break
    _write_points(lanczos, step, images[axis], margins[axis], copy.groups[axis], out)
