"""Draws from the two nulls, each compared with a floor.

Both kernels set ``out[r]`` to whether the draw from the stream ``states[r]`` reaches the floor.
They overwrite the residual's places.
"""

from typing import NamedTuple

from ..compiler.jit import Array, kernel
from ..random.permutation import BlockContents, Placement, place_values
from ..random.streams import Stream, switch
from ..simd.padded import copy
from ..simd.vectors import address
from .lanczos import reaches
from .residual import BalancedResidual
from .swaps import Chain, run_chain


class Permuting(NamedTuple):
    """The residual's first entries are the values of the `contents`."""

    contents: BlockContents
    placement: Placement


class Swapping(NamedTuple):
    """Each draw runs the chain from `places` and `taken`. `scratch` is like `taken`."""

    chain: Chain
    places: Array
    taken: Array
    scratch: Array


@kernel
def permuted_hits(
    null: Permuting,
    residual: BalancedResidual,
    basis: Array,
    stream: Stream,
    states: Array,
    floor: float,
    out: Array,
) -> None:
    (K, H), placement = residual.means.shape, null.placement
    for r in range(out.size):
        switch(stream, states, r)
        place_values(null.contents, K, H, stream, placement)
        for e in range(null.contents.values.starts[K * H]):
            residual.places[e, 0], residual.places[e, 1] = placement.rows[e], placement.columns[e]
        out[r] = reaches(residual, stream, basis, floor)


@kernel
def swapped_hits(
    null: Swapping,
    residual: BalancedResidual,
    basis: Array,
    stream: Stream,
    states: Array,
    floor: float,
    out: Array,
) -> None:
    for r in range(out.size):
        switch(stream, states, r)
        copy(address(null.places, 0), address(residual.places, 0), null.places.size)
        copy(address(null.taken, 0), address(null.scratch, 0), null.taken.size)
        run_chain(null.chain, stream, False, residual.places, null.scratch)
        out[r] = reaches(residual, stream, basis, floor)
