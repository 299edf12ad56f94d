"""The choice of route to Ward's tree of a dense matrix without holes.

Trials compile these functions. A single call runs them as Python, with a pool of threads as
`workers` and an `OnDemand` as `space`, and so compiles and allocates only what its route needs.
"""

from typing import NamedTuple

import numpy as np

from ..machine.jit import Array, inner
from ..storage.cells import Storage
from .centroids import Centroids, place_centroids
from .chain import Chain, grow
from .gram import GramSpace
from .integer_distances import Packed, has_integer_path, integer_distances
from .lance_williams import SEARCH_COST, Distances
from .observations import Observations
from .pieces import Workers
from .real_distances import real_distances
from .tree import Tree

# The largest distance matrix, in bytes, unless it is within four times the size of the data.
LARGEST_SQUARE = 2**30


def is_tall(count: int, features: int) -> bool:
    """Whether there are too many observations for a distance matrix."""
    return 8 * count**2 > LARGEST_SQUARE and count > 4 * features


class TreeSpace(NamedTuple):
    """Scratch space for one tree, by any route that its shape allows."""

    tall: bool
    chain: Chain
    centroids: Centroids
    packed: Packed
    gram: GramSpace
    distances: Distances


@inner
def build_tree(
    workers: Workers,
    points: Observations,
    storage: Storage,
    codes: Array,
    space: TreeSpace,
    tree: Tree,
) -> None:
    """Overwrite `tree`. `codes` are those of `Cells`, and are read only if `storage` has them."""
    if space.tall:
        centroids = space.centroids
        place_centroids(points, centroids)
        grow(workers, centroids, points.features, space.chain, tree)
        return
    distances = space.distances
    if has_integer_path(storage, points.features):
        integer_distances(workers, points, codes, storage.span, space.packed, distances.square)
    else:
        real_distances(workers, points, np.False_, space.gram, distances.square)
    grow(workers, distances, SEARCH_COST, space.chain, tree)
