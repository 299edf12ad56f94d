"""Single linkage by Prim's algorithm, which breaks ties as SciPy and scikit-learn do.

Prim's algorithm starts at observation 0, and always visits the one that is nearest to those it has
visited; the lowest wins a tie. Each cluster is then a run of consecutive visits. The visits take
the slots of a `Tree` from the last one down, so that a cluster lives in its highest slot.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, inner, kernel
from ..simd.buffers import aligned, padded
from ..simd.vectors import LANES, address, bits, first_lane, load, smallest, store, vector, where
from .lance_williams import Distances
from .square import half_of, integer_row
from .tree import Tree, allocate_tree, sort_merges, write_linkage


class Visits(NamedTuple):
    """The observation in each of the tree's slots, and each one's distance from those visited.

    That `reach` is NaN once it has been visited itself, and so loses every comparison.
    """

    tree: Tree
    observations: Array
    reach: Array


def allocate_visits(count: int) -> Visits:
    reach = aligned((padded(count),), zeroed=False)
    reach[:count], reach[count:] = np.inf, np.nan
    return Visits(allocate_tree(count), np.zeros(count, np.int64), reach)


@inner
def _nearest_after(distances: Distances, x: int, count: int, visits: Visits) -> tuple[int, float]:
    """Mark x as visited. Return the next observation and its reach, which may be squared."""
    reach, best = address(visits.reach, 0), vector(np.inf, np.float64)
    row, squares = address(distances.square, x), integer_row(distances.integers, half_of(count), x)
    reach[x] = np.nan
    for j in range(0, count, LANES):
        to_x = vector(load(squares, j), np.float64) if distances.squared else load(row, j)
        to_any = where(to_x < load(reach, j), to_x, load(reach, j))
        store(reach, j, to_any)
        best = where(to_any < best, to_any, best)
    least, j = smallest(best), 0
    while not bits(load(reach, j) == least):
        j += LANES
    return j + first_lane(bits(load(reach, j) == least)), least


@kernel
def visit(first: int, last: int, distances: Distances, visits: Visits) -> None:
    """Make merges ``first:last`` of the tree, which is then still to be sorted."""
    tree, root = visits.tree, visits.observations.size - 1
    for merge in range(first, last):
        slot, parent = root - 1 - merge, root - merge
        found, least = _nearest_after(distances, visits.observations[parent], root + 1, visits)
        height = math.sqrt(least) if distances.squared else least
        while parent < root and tree.heights[parent] <= height:  # It is absorbed before this one.
            parent = tree.parents[parent]
        tree.parents[slot], tree.heights[slot], tree.merged[merge] = parent, height, slot
        visits.observations[slot] = found


@kernel
def write_single_linkage(visits: Visits, out: Array) -> None:
    """Overwrite `out` with SciPy's linkage matrix, whose leaves are observations and not slots."""
    sort_merges(visits.tree)
    write_linkage(visits.tree, out)
    for t in range(len(out)):
        for side in range(2):
            if out[t, side] <= len(out):
                out[t, side] = visits.observations[int(out[t, side])]
        out[t, 0], out[t, 1] = min(out[t, 0], out[t, 1]), max(out[t, 0], out[t, 1])
