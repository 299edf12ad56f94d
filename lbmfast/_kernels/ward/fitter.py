"""Ward's two trees of a dense matrix without holes, in buffers that serve many matrices."""

from typing import NamedTuple

import numpy as np

from ..fitting.fitter import fit_labels, start_fitting
from ..machine.buffers import aligned
from ..machine.jit import Array, implements, kernel
from ..storage.cells import Cells
from .chain import ALL_SEARCHES, Chain, Distances, allocate_chain, allocate_distances, run_chain
from .gram import (
    GramSpace,
    Observations,
    add_gram_slab,
    allocate_gram,
    central_observation,
    copy_norms,
    piece_sizes,
)
from .integer_distances import Packed, allocate_packed, has_integer_path, integer_bands, pack
from .real_distances import real_bands
from .square import square_shape
from .tree import Tree, allocate_tree, cut, sort_merges


class TreeSpace(NamedTuple):
    """Scratch space for the tree of the rows, or of the columns."""

    packed: Packed
    gram: GramSpace
    distances: Distances
    chain: Chain


class WardFitter(NamedTuple):
    """Another thread can set ``stop[0]`` to end the work early. The trees are then void."""

    trees: tuple[Tree, Tree]
    spaces: tuple[TreeSpace, TreeSpace]
    stop: Array


def allocate_ward(n: int, p: int, stop: Array) -> WardFitter:
    square = aligned(square_shape(max(n, p)))
    rows, columns = (
        TreeSpace(
            allocate_packed(count, features, binary=False),
            allocate_gram(count, features),
            allocate_distances(square, count),
            allocate_chain(count),
        )
        for count, features in ((n, p), (p, n))
    )
    return WardFitter((allocate_tree(n), allocate_tree(p)), (rows, columns), stop)


@kernel
def grow_trees(fitter: WardFitter, cells: Cells) -> None:
    zero, no = np.int64(0), np.bool_(False)  # A literal would compile its callee a second time.
    for axis in range(2):
        (packed, gram, distances, chain), tree = fitter.spaces[axis], fitter.trees[axis]
        count, features = cells.values.shape[axis], cells.values.shape[1 - axis]
        if has_integer_path(cells.storage, features):
            pack(cells, axis == 1, packed)
            integer_bands(cells, axis == 1, packed, zero, count, distances.square)
        else:
            points = Observations(cells.values, axis == 1, count, features)
            centre, slab = central_observation(points), piece_sizes(count, features)[0]
            for first in range(0, features, slab):
                if fitter.stop[0]:
                    return
                width = min(slab, features - first)
                add_gram_slab(points, centre, first, width, gram.slab, distances.square)
            copy_norms(distances.square, count, gram.norms)
            real_bands(points, gram.norms, no, zero, count, distances.square)
        run_chain(distances, chain, zero, np.int64(ALL_SEARCHES), tree)
        sort_merges(tree)


@implements(start_fitting, WardFitter)
def _start_fitting(fitter: WardFitter, cells: Cells, family: int) -> None:
    grow_trees(fitter, cells)


@implements(fit_labels, WardFitter)
def _fit_labels(fitter: WardFitter, K: int, H: int, rows: Array, columns: Array) -> None:
    cut(fitter.trees[0], K, rows)
    cut(fitter.trees[1], H, columns)
