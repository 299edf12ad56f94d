"""Cosine distances from the Gram product, by SciPy's formula.

Where the products are exact, as for counts, the distances are therefore SciPy's to the bit.
"""

import numpy as np

from ..compiler.jit import Array, kernel
from ..simd.vectors import LANES, address, load, store, where
from .observations import Observations
from .pieces import Workers, in_pieces, rows_in_piece
from .real_distances import ORIGIN, GramSpace, gram_product
from .square import BAND, mirror_tile


@kernel
def _to_cosine_distances(first: int, last: int, count: int, norms: Array, square: Array) -> None:
    """Turn rows ``first:last`` of the Gram product into distances, in place, and mirror them."""
    for top in range(first, last, BAND):
        for left in range(0, top + 1, BAND):
            for i in range(top, min(top + BAND, count)):
                row = address(square, i)
                for j in range(left, min(left + BAND, i), LANES):
                    cosines = load(row, j) / (norms[i] * load(address(norms, 0), j))
                    cosines = where(cosines > -1.0, cosines, -1.0)
                    store(row, j, 1.0 - where(cosines < 1.0, cosines, 1.0))
            mirror_tile(square, count, top, left)


_all_to_distances = in_pieces(_to_cosine_distances)


def cosine_distances(
    workers: Workers, points: Observations, space: GramSpace, square: Array
) -> None:
    """Overwrite `square` with one less the cosine of each pair of points."""
    gram_product(workers, points, ORIGIN, space, square)
    rows = rows_in_piece(50 * points.size)
    _all_to_distances(workers, points.size, rows, (points.size, np.sqrt(space.norms), square))
