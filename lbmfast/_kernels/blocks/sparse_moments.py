"""The block moments of a sparse matrix."""

from ..compiler.jit import Array, kernel
from ..storage.sparse import Sparse
from .moments import Partition, add_moments, block_at, clear


@kernel
def sparse_moments(matrix: Sparse, blocks: Partition, zeros: Array, moments: Array) -> None:
    """Overwrite `moments`. `zeros` holds each block's number of cells, and is overwritten."""
    clear(moments, blocks.K, blocks.H)
    for i in range(blocks.row_labels.size):
        k = blocks.row_labels[i]
        for e in range(matrix.starts[i], matrix.starts[i + 1]):
            h, x = blocks.column_labels[matrix.columns[e]], matrix.data[e]
            zeros[k, h] -= 1
            add_moments(block_at(moments, k, h), 1.0 if x == x else 0.0, x, 0.0, 0.0)
    for k in range(blocks.K):
        for h in range(blocks.H):
            add_moments(block_at(moments, k, h), zeros[k, h], 0.0, 0.0, 0.0)
