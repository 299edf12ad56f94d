"""A network's pairs, a variational fit to them, and the sums between its nodes and its clusters."""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, inlined, kernel
from ..simd.buffers import aligned, padded
from ..simd.padded import fill
from ..simd.vectors import LANES, address, fma, load, prefetch, store, vector
from ..variational.bound import FREEDOM

PRIOR_FIELDS = FREEDOM + 1
# It is added to each standardised square. Without it a block of ties would outweigh all others.
LEAST_VARIANCE = 1e-3
# The memberships of a neighbour are asked for so many edges before they are needed.
_AHEAD = 32


class Pairs(NamedTuple):
    """The statistics of a network's pairs: the cells that each counts as, its value and its square.

    A node sees them from one side if they are undirected, and else from two: out and in. From side
    d, the pair (i, j) counts as ``exposures[d, i] * exposures[-1 - d, j]`` cells of zeros. Layer
    ``d * statistics + s`` adds to statistic s, and has compressed rows that begin at `starts`. The
    first layer of a side takes the missing pairs away again. Counts of both signs have a third
    statistic too, which is the value of the second sign.
    """

    starts: Array
    neighbours: Array
    weights: Array
    exposures: Array


class State(NamedTuple):
    """A fit of K clusters. Its arrays may have room for more, and their rows hold whole LANES.

    `members` is float32, with a row for each node. `totals` is (K, K, statistics), and has an
    undirected pair in both orders. `masses` holds each cluster's total exposure from each side, and
    then its size. A sweep passes over the nodes that are not `awake`. The rest is scratch space.
    """

    K: int
    members: Array
    entropies: Array
    totals: Array
    masses: Array
    prior: Array
    awake: Array
    rule: Array
    sums: Array
    scores: Array
    blocks: Array


def allocate_state(pairs: Pairs, members: Array, prior: Array) -> State:
    """A state with copies of (n, K) memberships and of a prior. It needs `count_totals`."""
    (n, K), layers, sides = members.shape, len(pairs.starts), len(pairs.exposures)
    width, statistics = padded(K), layers // sides
    rows = aligned((n, width), np.float32)
    rows[:, :K] = members
    return State(
        K,
        rows,
        np.zeros(n),
        np.zeros((K, K, statistics)),
        np.zeros((sides + 1, width)),
        prior.copy(),
        np.zeros(n, np.uint8),
        np.zeros((layers * K + 1, width)),
        np.zeros((layers, width)),
        np.zeros(width),
        np.zeros(4 * K * K),
    )


@inlined
def gather(pairs: Pairs, state: State, i: int) -> None:
    """Overwrite ``state.sums`` with each layer's total between node i and each cluster."""
    sides, statistics = len(pairs.exposures), state.totals.shape[2]
    neighbours, weights = address(pairs.neighbours, 0), address(pairs.weights, 0)
    for side in range(sides):
        own, far = pairs.exposures[side, i], sides - 1 - side
        for layer in range(side * statistics, (side + 1) * statistics):
            for lane in range(0, state.K, LANES):
                total = vector(0.0, np.float64)
                if layer == side * statistics:
                    itself = vector(load(address(state.members, i), lane), np.float64)
                    masses = load(address(state.masses, far), lane)
                    total = own * (masses - pairs.exposures[far, i] * itself)
                for edge in range(pairs.starts[layer, i], pairs.starts[layer, i + 1]):
                    later = neighbours[min(edge + _AHEAD, pairs.neighbours.size - 1)]
                    prefetch(address(state.members, np.int64(later)), lane)
                    other = address(state.members, np.int64(neighbours[edge]))
                    total = fma(weights[edge], load(other, lane), total)
                store(address(state.sums, layer), lane, total)


@inlined
def add_mass(pairs: Pairs, state: State, i: int, k: int, share: float) -> None:
    for side in range(len(pairs.exposures)):
        state.masses[side, k] += share * pairs.exposures[side, i]
    state.masses[len(pairs.exposures), k] += share


@kernel
def count_totals(pairs: Pairs, state: State) -> None:
    """Fill in the masses, the totals and the entropies that go with the memberships.

    All nodes wake up.
    """
    n, K, statistics = len(state.members), state.K, state.totals.shape[2]
    fill(address(state.masses, 0), 0.0, state.masses.size)
    fill(address(state.totals, 0), 0.0, state.totals.size)
    for i in range(n):
        state.entropies[i], state.awake[i] = 0.0, 1
        for k in range(K):
            share = np.float64(state.members[i, k])
            if share > 0:
                add_mass(pairs, state, i, k, share)
                state.entropies[i] -= share * math.log(share)
    for i in range(n):
        gather(pairs, state, i)
        for k in range(K):
            share = np.float64(state.members[i, k])
            if share > 0:
                for h in range(K):
                    for s in range(statistics):
                        state.totals[k, h, s] += share * state.sums[s, h]
