"""Ward's two trees of a dense matrix without missing cells, in buffers that are reused."""

from typing import NamedTuple

import numpy as np

from ..compiler.folded import fold, unfolder
from ..compiler.jit import Array, implements, kernel
from ..fitter import fit_labels, start_fitting
from ..simd.buffers import aligned
from ..simd.vectors import address
from ..storage.dense import Dense
from .centroids import allocate_centroids
from .chain import allocate_chain
from .integer_distances import allocate_packed
from .lance_williams import allocate_distances
from .observations import observations
from .real_distances import allocate_gram
from .routes import CENTROIDS, SCREEN, TALL, TreeSpace, build_tree, first_route, is_tall
from .screen import allocate_screen, screen_memory
from .square import square_shape
from .tree import Tree, allocate_tree, cut


class WardFitter(NamedTuple):
    """Another thread can set ``stop[0]`` to end the work early.

    The trees are then meaningless, though safe to cut. `spaces` is the `fold` of each one's
    `TreeSpace`.
    """

    trees: tuple[Tree, Tree]
    spaces: Array
    stop: Array


def allocate_ward(n: int, p: int, stop: Array) -> WardFitter:
    longest = max(0 if is_tall(n, p) else n, 0 if is_tall(p, n) else p)
    square = aligned(square_shape(longest), zeroed=False)
    sides = (n, p, False), (p, n, True)
    size = max(screen_memory(*_screened(*side)) for side in sides)
    block = aligned((size,), np.uint8, zeroed=False)
    spaces = _allocate_space(*sides[0], square, block), _allocate_space(*sides[1], square, block)
    return WardFitter((allocate_tree(n), allocate_tree(p)), fold(spaces), stop)


def _screened(count: int, features: int, by_columns: bool) -> tuple[int, int, bool]:
    """The arguments for a side's screen, which is as small as can be if it is never used."""
    return (
        (count, features, by_columns) if first_route(count, features) == SCREEN else (1, 1, False)
    )


def _allocate_space(
    count: int, features: int, by_columns: bool, square: Array, block: Array
) -> TreeSpace:
    """The routes that the shape rules out get room for one observation."""
    route, shape = first_route(count, features), (count, features)
    in_square = 1 if route == TALL else count
    return TreeSpace(
        route,
        allocate_chain(count),
        allocate_centroids(*(shape if route in (TALL, CENTROIDS) else (1, 1)), route != TALL),
        allocate_screen(*_screened(*shape, by_columns), block),
        allocate_packed(in_square, features, binary=False),
        allocate_gram(in_square, features),
        allocate_distances(square, in_square),
    )


def _least_space() -> TreeSpace:
    block = np.empty(screen_memory(1, 1, False), np.uint8)
    return _allocate_space(1, 1, False, np.empty(square_shape(1)), block)


_unfold_space = unfolder(_least_space)


@kernel
def grow_tree(fitter: WardFitter, cells: Dense, axis: int) -> None:
    points = observations(cells.values, axis == 1)
    space = _unfold_space(address(fitter.spaces, axis))
    build_tree(fitter.stop, points, cells.storage, cells.uint8, space, fitter.trees[axis])


@kernel
def grow_trees(fitter: WardFitter, cells: Dense) -> None:
    for axis in range(2):
        grow_tree(fitter, cells, axis)


@implements(start_fitting, WardFitter)
def _start_fitting(fitter: WardFitter, cells: Dense, family: int) -> None:
    grow_trees(fitter, cells)


@implements(fit_labels, WardFitter)
def _fit_labels(fitter: WardFitter, K: int, H: int, rows: Array, columns: Array) -> None:
    cut(fitter.trees[0], K, rows)
    cut(fitter.trees[1], H, columns)
