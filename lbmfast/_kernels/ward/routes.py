"""The choice of route to Ward's tree of a dense matrix without missing cells.

SQUARE repeats SciPy's arithmetic on a matrix of distances. CENTROIDS, for few features, and SCREEN,
for many, are faster. They serve data whose distances are rounded anyway, and give way to SQUARE
where they meet a tie. TALL is CENTROIDS where there is no room for a square to give way to.

Trials compile `build_tree`. A single call runs it as Python, with a pool of threads as `workers`
and an `OnDemand` as `space`, and so compiles and allocates only what its route needs.
"""

from typing import NamedTuple

from ..compiler.jit import Array, inner, kernel
from ..storage.dense import Storage
from .centroids import Centroids, place_centroids
from .chain import GIVE_UP, MERGES, Chain, grow
from .integer_distances import Packed, has_integer_path, integer_distances
from .lance_williams import SEARCH_COST, Distances
from .observations import Observations, has_inexact_distance
from .pieces import Workers, run_route
from .real_distances import GramSpace, real_distances
from .screen import Screen, prepare_screen
from .tree import Tree

SQUARE, CENTROIDS, SCREEN, TALL = range(4)
_FEW_FEATURES, _FEWEST_FOR_CENTROIDS = 12, 128
# In multiply-adds: the chain's work for each pair, and the least work in all of which the screen
# saves enough to be worth compiling.
_CHAIN_COST, _LEAST_FOR_SCREEN = 64, 10**7
# The largest distance matrix, in bytes, unless it is within four times the size of the data.
LARGEST_SQUARE = 2**30


def is_tall(count: int, features: int) -> bool:
    """Whether there are too many observations for a distance matrix."""
    return 8 * count**2 > LARGEST_SQUARE and count > 4 * features


def first_route(count: int, features: int) -> int:
    """The route that a shape suits, if the values allow it."""
    if is_tall(count, features):
        return TALL
    if features <= _FEW_FEATURES:
        return CENTROIDS if count >= _FEWEST_FOR_CENTROIDS else SQUARE
    # On longer rows, reading them to settle heights and close calls costs what the screen saves.
    pays = features <= 4 * count and count**2 * (features + _CHAIN_COST) >= _LEAST_FOR_SCREEN
    return SCREEN if pays else SQUARE


class TreeSpace(NamedTuple):
    """Scratch space for one tree, by its `first_route` or by the square."""

    route: int
    chain: Chain
    centroids: Centroids
    screen: Screen
    packed: Packed
    gram: GramSpace
    distances: Distances


@kernel
def _by_centroids(
    workers: Workers, points: Observations, centroids: Centroids, chain: Chain, tree: Tree
) -> None:
    place_centroids(points, centroids)
    grow(workers, centroids, points.features + SEARCH_COST, chain, tree)


@kernel
def _by_screen(
    workers: Workers, points: Observations, span: float, room: Screen, chain: Chain, tree: Tree
) -> None:
    screen = prepare_screen(workers, points, span, room)
    grow(workers, screen, SEARCH_COST + points.features // 64, chain, tree)


@inner
def build_tree(
    workers: Workers,
    points: Observations,
    storage: Storage,
    uint8: Array,
    space: TreeSpace,
    tree: Tree,
) -> None:
    """Overwrite `tree`. `uint8` is the narrow copy of `Dense`, and is read only if there is one."""
    route, chain, integers = space.route, space.chain, has_integer_path(storage, points.features)
    if route in (CENTROIDS, SCREEN) and (integers or not has_inexact_distance(points)):
        route = SQUARE
    if route == SCREEN:
        run_route(workers, _by_screen, (points, storage.span, space.screen, chain, tree))
    elif route != SQUARE:
        run_route(workers, _by_centroids, (points, space.centroids, chain, tree))
    if route != SQUARE and chain.state[MERGES] != GIVE_UP:
        return
    grow(workers, fill_square(workers, points, storage, uint8, space), SEARCH_COST, chain, tree)


@inner
def fill_square(
    workers: Workers, points: Observations, storage: Storage, uint8: Array, space: TreeSpace
) -> Distances:
    """The Euclidean distances between the points."""
    integers = has_integer_path(storage, points.features)
    distances = Distances(*space.distances[:-1], integers)
    if integers:
        integer_distances(workers, points, uint8, storage.span, space.packed, distances.integers)
    else:
        real_distances(workers, points, space.gram, distances.square)
    return distances
