"""Ward's tree by the nearest-neighbour chain, with SciPy's rules for ties.

A chain starts at the lowest live slot. The previous element wins a tie, and otherwise the lowest
slot does. The merged cluster keeps the higher slot.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from ..compiler.jit import Array, Pointer, Span, inner, kernel
from ..simd.buffers import aligned, padded
from ..simd.vectors import address
from .pieces import PIECE, Workers, is_stopped
from .tree import Tree, fill_placeholder, sort_merges

# A metric that does not round as SciPy does may give up where two costs differ by less than the
# share TIE. The tree is then built again from the distance matrix.
GIVE_UP, TIE = -1, 1e-9


class Metric(Protocol):
    """Distances between clusters: a named tuple that `implements` `begin`, `nearest` and `join`.

    The chain itself knows nothing of Ward's method.
    """

    def _asdict(self) -> dict[str, Any]: ...


class Chain(NamedTuple):
    """Each slot's cluster size (0 once absorbed), the chain, and the `state` named below."""

    sizes: Array
    stack: Array
    state: Array


# The merges made, or GIVE_UP; the length of the chain; and the lowest live slot.
MERGES, _DEPTH, _LOWEST = range(3)


def allocate_chain(count: int) -> Chain:
    return Chain(aligned((padded(count),)), np.zeros(count + 1, np.int64), np.zeros(3, np.int64))


def begin(metric: Metric, count: int) -> None:
    """Make every observation a cluster."""
    raise TypeError("only kernels can call this")


def nearest(metric: Metric, sizes: Pointer, x: int, previous: int, live: Span) -> tuple[int, float]:
    """The slot in ``range(*live)`` that is closest to x, or GIVE_UP, and its distance.

    `previous` may be -1. The distance is read only if the slot found is `previous`.
    """
    raise TypeError("only kernels can call this")


def join(metric: Metric, sizes: Pointer, x: int, y: int, height: float, live: Span) -> None:
    """Merge slot x into slot y. `sizes` still holds the sizes of the two parts."""
    raise TypeError("only kernels can call this")


@kernel
def run_chain(metric: Metric, chain: Chain, searches: int, tree: Tree) -> None:
    """Go on for at most so many `searches`. The tree is whole after ``count - 1`` merges."""
    count, sizes, stack = tree.merged.size, address(chain.sizes, 0), address(chain.stack, 0)
    merges, depth, lowest = chain.state[MERGES], chain.state[_DEPTH], chain.state[_LOWEST]
    if merges == depth == 0:
        lowest = 0
        for x in range(chain.sizes.size):
            sizes[x] = x < count
        begin(metric, count)
    while merges < count - 1 and searches > 0:
        if depth == 0:
            stack[0], depth = lowest, 1
        x, previous = stack[depth - 1], stack[depth - 2] if depth > 1 else -1
        if depth > count or sizes[x] == 0 or (previous >= 0 and sizes[previous] == 0):
            depth = 0  # Rounding can lead a chain back into itself, and leave a dead slot in it.
            continue
        searches -= 1
        y, height = nearest(metric, sizes, x, previous, (lowest, count))
        if y == GIVE_UP:
            merges = GIVE_UP
            break
        if y != previous:
            stack[depth], depth = y, depth + 1
            continue
        x, y, depth = min(x, y), max(x, y), depth - 2
        join(metric, sizes, x, y, height, (lowest, count))
        sizes[x], sizes[y] = 0.0, sizes[x] + sizes[y]
        tree.parents[x], tree.heights[x], tree.merged[merges] = y, height, x
        merges += 1
        while sizes[lowest] == 0:
            lowest += 1
    chain.state[MERGES], chain.state[_DEPTH], chain.state[_LOWEST] = merges, depth, lowest


@inner
def grow(workers: Workers, metric: Metric, cost: int, chain: Chain, tree: Tree) -> None:
    """Run the whole chain in pieces and sort it, unless the metric gives up.

    A search takes `cost` multiply-adds for each slot.
    """
    count = tree.merged.size
    searches = max(1, 2 * PIECE // (count * cost))
    chain.state[MERGES] = chain.state[_DEPTH] = 0
    while chain.state[MERGES] < count - 1:
        if is_stopped(workers):
            fill_placeholder(tree)
            break
        run_chain(metric, chain, searches, tree)
        if chain.state[MERGES] == GIVE_UP:
            return
    sort_merges(tree)
