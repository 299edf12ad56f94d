"""Ward's tree by the nearest-neighbour chain, with SciPy's rules for ties.

A chain starts at the lowest live slot. The previous element wins a tie, and otherwise the lowest
slot does. The merged cluster keeps the higher slot.
"""

from typing import Any, NamedTuple

import numpy as np

from ..machine.buffers import aligned, padded
from ..machine.jit import Array, Pointer, Span, inner, kernel
from ..machine.simd import address
from .pieces import PIECE, Workers, is_stopped
from .tree import Tree, fill_plainly, sort_merges

# A named tuple that `implements` the functions `begin`, `nearest` and `join`.
Metric = Any
# A metric that does not round as SciPy does may give up where two costs are within TIE, relative.
GIVE_UP, TIE = -1, 1e-9


class Chain(NamedTuple):
    """Each slot's cluster size (0 once absorbed), the chain, and its depth and lowest live slot."""

    sizes: Array
    stack: Array
    state: Array


def allocate_chain(count: int) -> Chain:
    return Chain(aligned((padded(count),)), np.zeros(count + 1, np.int64), np.zeros(2, np.int64))


def begin(metric: Metric, count: int) -> None:
    """Make every observation a cluster."""
    raise TypeError("only kernels can call this")


def nearest(metric: Metric, sizes: Pointer, x: int, previous: int, live: Span) -> tuple[int, float]:
    """The slot in ``range(*live)`` that is closest to x, or GIVE_UP, and its distance.

    `previous` may be -1. The distance counts only where the slot is `previous`.
    """
    raise TypeError("only kernels can call this")


def join(metric: Metric, sizes: Pointer, x: int, y: int, height: float, live: Span) -> None:
    """Merge slot x into slot y. `sizes` still holds the sizes of the two parts."""
    raise TypeError("only kernels can call this")


@kernel
def run_chain(metric: Metric, chain: Chain, merges: int, searches: int, tree: Tree) -> int:
    """Go on from so many `merges` for at most so many `searches`, and return the merges made.

    The tree is whole after ``count - 1`` merges, and `chain` is then ready for another. If the
    metric gives up, the result is GIVE_UP.
    """
    count, sizes, stack = tree.merged.size, address(chain.sizes, 0), address(chain.stack, 0)
    depth, lowest = chain.state[0], chain.state[1]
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
            return GIVE_UP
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
    chain.state[0], chain.state[1] = depth if merges < count - 1 else 0, lowest
    return merges


@inner
def grow(workers: Workers, metric: Metric, cost: int, chain: Chain, tree: Tree) -> bool:
    """Run the whole chain in pieces and sort it, or return False if the metric gives up.

    A search takes `cost` multiply-adds for each slot.
    """
    count = tree.merged.size
    merges, searches = np.int64(0), max(1, 2 * PIECE // (count * cost))
    chain.state[0] = 0
    while merges < count - 1:
        if is_stopped(workers):
            fill_plainly(tree)
            break
        merges = run_chain(metric, chain, merges, searches, tree)
        if merges == GIVE_UP:
            return False
    sort_merges(tree)
    return True
