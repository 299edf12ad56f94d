"""A clustering tree, its cuts, and its form as a SciPy linkage matrix.

A cluster lives in the slot of its highest member. So each slot but the last is absorbed exactly
once, by a higher one, and the tree is a few numbers per slot.
"""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, inner, kernel
from ..simd.vectors import address


class Tree(NamedTuple):
    """Slot x joins slot ``parents[x]`` at ``heights[x]``, in merge number ``ranks[x]``.

    `merged` lists the absorbed slots in the order of their merges, and `work` is scratch space.
    """

    parents: Array
    heights: Array
    ranks: Array
    merged: Array
    work: Array


def allocate_tree(count: int) -> Tree:
    parents, ranks, merged, work = np.zeros((4, count), np.int64)
    return Tree(parents, np.zeros(count), ranks, merged, work)


@inner
def fill_placeholder(tree: Tree) -> None:
    """Let the last slot absorb all others, so that work that was stopped leaves a valid tree."""
    last = tree.merged.size - 1
    for x in range(last):
        tree.parents[x], tree.heights[x], tree.merged[x] = last, 0.0, x


@kernel
def sort_merges(tree: Tree) -> None:
    """Sort `merged` by height, with a stable merge sort, and fill in `ranks`."""
    count, heights = tree.merged.size - 1, address(tree.heights, 0)
    source, target, width = address(tree.merged, 0), address(tree.work, 0), 1
    while width < count:
        for start in range(0, count, 2 * width):
            middle, end = min(start + width, count), min(start + 2 * width, count)
            a, b = start, middle
            for t in range(start, end):
                if b == end or (a < middle and heights[source[a]] <= heights[source[b]]):
                    target[t], a = source[a], a + 1
                else:
                    target[t], b = source[b], b + 1
        source, target, width = target, source, 2 * width
    for t in range(count):
        tree.merged[t] = source[t]
        tree.ranks[source[t]] = t
    tree.ranks[count] = count


@kernel
def cut(tree: Tree, clusters: int, labels: Array) -> None:
    """Overwrite `labels` with exactly `clusters` clusters, numbered by first appearance.

    The cut goes by the number of merges: one by height gives too few clusters on ties.
    """
    count, out, numbers = labels.size, address(labels, 0), address(tree.work, 0)
    ranks, parents = address(tree.ranks, 0), address(tree.parents, 0)
    if clusters == 1:  # A third of a short search's cuts.
        for x in range(count):
            out[x] = 0
        return
    for x in range(count - 1, -1, -1):
        out[x] = x
        out[x] = out[parents[x] if ranks[x] < count - clusters else x]
        numbers[x] = -1
    seen = 0
    for x in range(count):
        if numbers[out[x]] < 0:
            numbers[out[x]], seen = seen, seen + 1
        out[x] = numbers[out[x]]


@inner
def _partner(tree: Tree, merge: int) -> int:
    """The slot that holds the other side of a merge.

    That is the parent, unless rounding has sorted the parent's own merge ahead of this one.
    """
    slot = tree.parents[tree.merged[merge]]
    while tree.ranks[slot] < merge:
        slot = tree.parents[slot]
    return slot


@kernel
def write_linkage(tree: Tree, out: Array) -> None:
    """Overwrite `out`, of shape (count - 1, 4), with SciPy's linkage matrix."""
    count, nodes = tree.merged.size, address(tree.work, 0)
    for x in range(count):
        nodes[x] = x
    for t in range(count - 1):
        x, y, row = tree.merged[t], _partner(tree, t), address(out, t)
        a, b = min(nodes[x], nodes[y]), max(nodes[x], nodes[y])
        row[0], row[1], row[2] = a, b, tree.heights[x]
        row[3] = (out[a - count, 3] if a >= count else 1) + (out[b - count, 3] if b >= count else 1)
        nodes[y] = count + t


@kernel
def last_merges(tree: Tree, labels: Array, out: Array) -> None:
    """The merges that remain after a cut into ``len(out) + 1`` clusters with these labels.

    Each row of `out` becomes the label that is absorbed, and the label that lives on.
    """
    done = labels.size - 1 - len(out)
    for t in range(len(out)):
        out[t, 0], out[t, 1] = labels[tree.merged[done + t]], labels[_partner(tree, done + t)]
