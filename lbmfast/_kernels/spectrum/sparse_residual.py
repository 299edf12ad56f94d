"""The standardised residual of a sparse matrix: its entries less a block-constant matrix."""

from ..machine.jit import Array, kernel
from ..machine.simd import address
from ..spectrum.residual import Model, standardized
from ..storage.sparse import Sparse


@kernel
def sparse_sweep(
    matrix: Sparse,
    model: Model,
    right: Array,
    span: tuple[int, int],
    work: Array,
    left: Array,
    out: Array,
) -> None:
    """Set ``left = Z right`` on the rows ``order[span[0]:span[1]]``, and ``out = Z' left``.

    Z is the stored entries less a matrix that is constant on blocks, which acts on sums over
    clusters. A hole cancels its cell of that matrix. `work` is (5, p) scratch space.
    """
    blocks, tables, row_scales, column_scales = model
    labels, columns = address(blocks.column_labels, 0), address(matrix.columns, 0)
    data, result = address(matrix.data, 0), address(out, 0)
    scaled, cluster_sums, corrections = address(work, 0), address(work, 1), address(work, 2)
    direct, rest = address(work, 3), address(work, 4)
    for h in range(blocks.H):
        cluster_sums[h] = corrections[h] = 0.0
    for j in range(matrix.p):
        scaled[j], result[j] = right[j] * column_scales[j], 0.0
        cluster_sums[labels[j]] += scaled[j]
    t = span[0]
    while t < span[1]:
        k = blocks.row_labels[blocks.order[t]]
        means, weights = address(tables.means, k), address(tables.weights, k)
        constant = cluster_total = 0.0
        for h in range(blocks.H):
            # A mean this far above the noise means a block without zeros. There it is taken from
            # each entry, since the difference of two sums would lose the noise.
            direct[h] = (
                means[h] if (means[h] * weights[h]) ** 2 > 2.0 * left.size * matrix.p else 0.0
            )
            rest[h] = (means[h] - direct[h]) + tables.remainders[k, h]
            constant += rest[h] * weights[h] * cluster_sums[h]
        while t < span[1] and blocks.row_labels[blocks.order[t]] == k:
            i, t, product = blocks.order[t], t + 1, 0.0
            for e in range(matrix.starts[i], matrix.starts[i + 1]):
                j, h, x = columns[e], labels[columns[e]], data[e]
                product += (x - direct[h] if x == x else rest[h]) * weights[h] * scaled[j]
            left[i] = (product - constant) * row_scales[i]
            factor = left[i] * row_scales[i]
            cluster_total += factor
            for e in range(matrix.starts[i], matrix.starts[i + 1]):
                j, h, x = columns[e], labels[columns[e]], data[e]
                result[j] += (x - direct[h] if x == x else rest[h]) * weights[h] * factor
        for h in range(blocks.H):
            corrections[h] += rest[h] * weights[h] * cluster_total
    for j in range(matrix.p):
        result[j] = (result[j] - corrections[labels[j]]) * column_scales[j]


@kernel
def stored_excess(matrix: Sparse, model: Model, zeros: Array) -> float:
    """The sum of Z's fourth cumulants over the stored entries that vary.

    `zeros` holds each block's sum of its cells' scales to the fourth. The entries' are taken off.
    """
    blocks, tables, row_scales, column_scales = model
    result = 0.0
    for i in range(blocks.row_labels.size):
        k = blocks.row_labels[i]
        for e in range(matrix.starts[i], matrix.starts[i + 1]):
            j, x = matrix.columns[e], matrix.data[e]
            h = blocks.column_labels[j]
            mean, weight = tables.means[k, h], tables.weights[k, h]
            if weight > 0:
                scale = (row_scales[i] * column_scales[j]) ** 4
                zeros[k, h] -= scale
                if x == x:
                    z = standardized(x, mean, tables.remainders[k, h], weight)
                    result += (z**4 - 3.0) * scale
    return result
