"""The choice of route to Ward's tree of a dense matrix without holes.

Trials compile these functions. A single call runs them as Python, with a pool of threads as
`workers` and an `OnDemand` as `space`, and so compiles and allocates only what its route needs.
"""

import math
from typing import NamedTuple

import numpy as np

from ..machine.jit import Array, inner
from ..storage.cells import Storage
from .centroids import Centroids, place_centroids
from .chain import Chain, grow
from .gram import GramSpace
from .integer_distances import Packed, has_integer_path, integer_distances
from .lance_williams import SEARCH_COST, Distances
from .observations import Observations, has_inexact_distance
from .pieces import Workers
from .quantized import quantize
from .real_distances import real_distances
from .screen import Screen
from .tree import Tree

# SQUARE repeats SciPy's arithmetic on a matrix of distances. CENTROIDS and SCREEN are faster, for
# data whose distances are not exact anyway, and give way to it when in doubt. TALL cannot.
SQUARE, CENTROIDS, SCREEN, TALL = range(4)
_FEWEST_OBSERVATIONS, _FEW_FEATURES = 128, 12
# The largest distance matrix, in bytes, unless it is within four times the size of the data.
LARGEST_SQUARE = 2**30


def is_tall(count: int, features: int) -> bool:
    """Whether there are too many observations for a distance matrix."""
    return 8 * count**2 > LARGEST_SQUARE and count > 4 * features


def first_route(count: int, features: int) -> int:
    """The route that a shape suits, if the values allow it."""
    if is_tall(count, features):
        return TALL
    if count < _FEWEST_OBSERVATIONS:
        return SQUARE
    if features <= _FEW_FEATURES:
        return CENTROIDS
    # On longer rows, reading them to settle heights and close calls costs what the screen saves.
    return SCREEN if features <= 4 * count else SQUARE


class TreeSpace(NamedTuple):
    """Scratch space for one tree, by its `first_route` or by the square."""

    route: int
    chain: Chain
    centroids: Centroids
    screen: Screen
    packed: Packed
    gram: GramSpace
    distances: Distances


@inner
def _by_centroids(workers: Workers, points: Observations, space: TreeSpace, tree: Tree) -> bool:
    centroids = space.centroids
    place_centroids(points, centroids)
    return grow(workers, centroids, points.features + SEARCH_COST, space.chain, tree)


@inner
def _by_screen(
    workers: Workers, points: Observations, span: float, space: TreeSpace, tree: Tree
) -> bool:
    room, unit = space.screen, math.ldexp(1.0, -math.frexp(span)[1])
    rounded = quantize(workers, points, unit, room.points)
    screen = Screen(rounded, unit, room.exact, room.links, room.lines, room.credit)
    return grow(workers, screen, SEARCH_COST + points.features // 64, space.chain, tree)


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
    route, integers = space.route, has_integer_path(storage, points.features)
    if route in (CENTROIDS, SCREEN) and (integers or not has_inexact_distance(points)):
        route = SQUARE
    if route in (TALL, CENTROIDS) and _by_centroids(workers, points, space, tree):
        return
    if route == SCREEN and _by_screen(workers, points, storage.span, space, tree):
        return
    distances = Distances(*space.distances[:-1], integers)
    if integers:
        integer_distances(workers, points, codes, storage.span, space.packed, distances.integers)
    else:
        real_distances(workers, points, np.False_, space.gram, distances.square)
    grow(workers, distances, SEARCH_COST, space.chain, tree)
