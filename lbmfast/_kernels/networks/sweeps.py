"""Variational Bayes for a stochastic block model, one node at a time.

A sweep costs the edges times K, plus the nodes times K squared. It keeps the blocks' totals up to
date, so the bound and the next sweep's rule need no pass over the edges.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, inlined, inner, kernel
from ..families._gamma import digamma
from ..families._registry import block_evidence, posterior
from ..simd.padded import fill
from ..simd.vectors import LANES, address, advanced, fma, load, store, vector
from ..variational.bound import (
    CONCENTRATION,
    FREEDOM,
    BlockLaw,
    block_sums,
    blocks_evidence,
    count_evidence,
    read_prior,
    size_evidence,
    tune_prior,
)

PRIOR_FIELDS = FREEDOM + 1
# It is added to each standardised square. Without it a block of ties would outweigh all others.
LEAST_VARIANCE = 1e-3
# A cluster whose score is this far below a node's best gets none of the node.
_NEGLIGIBLE = 9.0
# A node whose memberships change by less than this does not wake its neighbours.
_STILL = 0.01
# Sweeps end once one raises the bound by less than this for each node.
TOLERANCE, _MOST_SWEEPS = 1e-3, 100


class Pairs(NamedTuple):
    """The statistics of a network's pairs: the cells that each counts as, its value and its square.

    A node sees them from one side if they are undirected, and else from two: out and in. From side
    d, the pair (i, j) counts as ``exposures[d, i] * exposures[-1 - d, j]`` cells of zeros. Layer
    ``d * statistics + s`` adds to statistic s, and has compressed rows that begin at `starts`. The
    first layer of a side takes the missing pairs away again.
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
    width, statistics = -(-K // LANES) * LANES, layers // sides
    padded = np.zeros((n, width), np.float32)
    padded[:, :K] = members
    return State(
        K,
        padded,
        np.zeros(n),
        np.zeros((K, K, statistics)),
        np.zeros((sides + 1, width)),
        prior.copy(),
        np.zeros(n, np.uint8),
        np.zeros((layers * K + 1, width)),
        np.zeros((layers, width)),
        np.zeros(width),
        np.zeros(K * K * statistics),
    )


@inlined
def _gather(pairs: Pairs, state: State, i: int) -> None:
    """Overwrite ``state.sums`` with each layer's total between node i and each cluster."""
    sides, statistics = len(pairs.exposures), state.totals.shape[2]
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
                    other = address(state.members, np.int64(pairs.neighbours[edge]))
                    total = fma(pairs.weights[edge], load(other, lane), total)
                store(address(state.sums, layer), lane, total)


@inlined
def _add_mass(pairs: Pairs, state: State, i: int, k: int, share: float) -> None:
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
                _add_mass(pairs, state, i, k, share)
                state.entropies[i] -= share * math.log(share)
    for i in range(n):
        _gather(pairs, state, i)
        for k in range(K):
            share = np.float64(state.members[i, k])
            if share > 0:
                for h in range(K):
                    for s in range(statistics):
                        state.totals[k, h, s] += share * state.sums[s, h]


@inner
def _free_block(directed: bool, state: State, k: int, h: int, out: Pointer) -> None:
    """A block's totals, with each undirected pair once."""
    for s in range(state.totals.shape[2]):
        out[s] = state.totals[k, h, s] * (1.0 if directed or k != h else 0.5)


@kernel
def bound_of(law: BlockLaw, directed: bool, state: State, tune: bool) -> float:
    """The variational bound on the evidence. With `tune`, the prior first moves to raise it."""
    K, blocks, length = state.K, address(state.blocks, 0), 0
    result = count_evidence(K, len(state.members))
    for k in range(K):
        result += size_evidence(state.masses[len(state.masses) - 1, k])
        for h in range(K if directed else k + 1):
            _free_block(directed, state, k, h, advanced(blocks, length))
            length += law.statistics
    for i in range(state.entropies.size):
        result += state.entropies[i]
    if tune:
        return result + tune_prior(law, address(state.prior, 0), blocks, 1, length)
    return result + blocks_evidence(law, address(state.prior, 0), blocks, 1, length)


@inner
def _write_rule(law: BlockLaw, directed: bool, state: State) -> None:
    """Row ``layer * K + h`` gets what that sum adds to each score, and the last row the rest."""
    K, block, rule = state.K, address(state.blocks, 0), state.rule
    prior = read_prior(address(state.prior, 0))
    for k in range(K):
        rule[len(rule) - 1, k] = digamma(CONCENTRATION + state.masses[len(state.masses) - 1, k])
        for h in range(K if directed else k + 1):
            _free_block(directed, state, k, h, block)
            count, first, second = block_sums(law, block)
            coefficients = posterior(law.family, prior, count, first, second)
            for s in range(law.statistics):
                rule[s * K + h, k] = coefficients[s]
                rule[(s + law.statistics * directed) * K + k, h] = coefficients[s]


@inlined
def _update_scores(state: State) -> float:
    """Overwrite ``state.scores`` with the memberships that the sums give. Returns their entropy."""
    K, scores = state.K, state.scores
    for lane in range(0, K, LANES):
        total = load(address(state.rule, len(state.rule) - 1), lane)
        for layer in range(len(state.sums)):
            for h in range(K):
                row = address(state.rule, layer * K + h)
                total = fma(state.sums[layer, h], load(row, lane), total)
        store(address(scores, 0), lane, total)
    best, mass, mean_gap = scores[0], 0.0, 0.0
    for k in range(1, K):
        best = max(best, scores[k])
    for k in range(K):
        gap = best - scores[k]
        scores[k] = 0.0 if gap > _NEGLIGIBLE else math.exp(-gap) if gap > 0 else 1.0
        mass, mean_gap = mass + scores[k], mean_gap + scores[k] * gap
    for k in range(K):
        scores[k] /= mass
    return math.log(mass) + mean_gap / mass


@inlined
def _move(pairs: Pairs, state: State, i: int) -> None:
    """Give node i the memberships in ``state.scores``."""
    K, statistics, sums = state.K, state.totals.shape[2], state.sums
    inward = len(sums) - statistics
    for k in range(K):
        new = np.float32(state.scores[k])
        change = np.float64(new) - np.float64(state.members[i, k])
        if change != 0:
            state.members[i, k] = new
            _add_mass(pairs, state, i, k, change)
            for h in range(K):
                for s in range(statistics):
                    state.totals[k, h, s] += change * sums[s, h]
                    state.totals[h, k, s] += change * sums[inward + s, h]


@kernel
def sweep(law: BlockLaw, pairs: Pairs, state: State) -> None:
    """Give each node that is awake its best memberships."""
    _write_rule(law, len(pairs.exposures) > 1, state)
    for i in range(len(state.members)):
        if not state.awake[i]:
            continue
        _gather(pairs, state, i)
        state.entropies[i], change = _update_scores(state), 0.0
        for k in range(state.K):
            change = max(change, abs(state.scores[k] - state.members[i, k]))
        _move(pairs, state, i)
        state.awake[i] = change > _STILL
        if change > _STILL:
            for values in range(1, len(pairs.starts), law.statistics):
                for edge in range(pairs.starts[values, i], pairs.starts[values, i + 1]):
                    state.awake[pairs.neighbours[edge]] = 1


@inner
def converge(law: BlockLaw, pairs: Pairs, state: State) -> None:
    """Sweep until the bound stops rising."""
    directed = len(pairs.exposures) > 1
    bound = bound_of(law, directed, state, True)
    for _ in range(_MOST_SWEEPS):
        sweep(law, pairs, state)
        before, bound = bound, bound_of(law, directed, state, False)
        if not bound - before > TOLERANCE * len(state.members):
            break


@kernel
def sweep_at_random(law: BlockLaw, pairs: Pairs, state: State, uniforms: Array) -> None:
    """A Gibbs sweep: each node goes wholly to a cluster that its uniform number draws."""
    _write_rule(law, len(pairs.exposures) > 1, state)
    K = state.K
    for i in range(len(state.members)):
        _gather(pairs, state, i)
        _update_scores(state)
        drawn, below = 0, 0.0
        for k in range(K - 1):
            below += state.scores[k]
            drawn += uniforms[i] >= below
        for k in range(K):
            state.scores[k] = k == drawn
        _move(pairs, state, i)
        state.entropies[i] = 0.0


@inner
def _gain(law: BlockLaw, state: State, one: Pointer, other: Pointer) -> float:
    """The evidence of two blocks as one, less that of the two apart. `one` becomes their sum."""
    prior = read_prior(address(state.prior, 0))
    result = block_evidence(law.family, prior, 0.0, 0.0, 0.0)
    result -= block_evidence(law.family, prior, *block_sums(law, one))
    result -= block_evidence(law.family, prior, *block_sums(law, other))
    for s in range(law.statistics):
        one[s] += other[s]
    return result + block_evidence(law.family, prior, *block_sums(law, one))


@kernel
def merge_gains(law: BlockLaw, directed: bool, state: State, merges: Array, out: Array) -> None:
    """What the blocks and the sizes gain in evidence if the clusters in a row of `merges` join."""
    one, sizes = address(state.blocks, 0), state.masses[len(state.masses) - 1]
    other = advanced(one, law.statistics)
    for t in range(len(merges)):
        a, b = merges[t, 0], merges[t, 1]
        gain = (
            size_evidence(sizes[a] + sizes[b]) - size_evidence(sizes[a]) - size_evidence(sizes[b])
        )
        for h in range(state.K):
            for inward in range(1 + directed if h != a and h != b else 0):
                _free_block(directed, state, h if inward else a, a if inward else h, one)
                _free_block(directed, state, h if inward else b, b if inward else h, other)
                gain += _gain(law, state, one, other)
        _free_block(directed, state, a, a, one)
        for k, h in ((b, b), (a, b), (b, a)):
            if directed or k != b or h != a:
                _free_block(directed, state, k, h, other)
                gain += _gain(law, state, one, other)
        out[t] = gain
