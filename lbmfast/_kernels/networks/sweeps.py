"""Variational Bayes for a stochastic block model, one node at a time.

A sweep costs the edges times K, plus the nodes times K squared. It keeps the blocks' totals up to
date, so the bound and the next sweep's rule need no pass over the edges.
"""

import math

import numpy as np

from ..compiler.jit import Array, inlined, inner, kernel
from ..families._gamma import digamma
from ..families._registry import posterior
from ..simd.vectors import LANES, address, fma, load, store
from ..variational.bound import CONCENTRATION, BlockLaw, block_sums, read_prior
from .evidence import bound_of, free_block, signs_of
from .state import Pairs, State, add_mass, gather

# A cluster whose score is this far below a node's best gets none of the node.
_NEGLIGIBLE = 9.0
# A node whose memberships change by less than this does not wake its neighbours.
_STILL = 0.01
# Sweeps end once one raises the bound by less than this for each node.
TOLERANCE, _MOST_SWEEPS = 1e-3, 100


@inner
def _write_rule(law: BlockLaw, directed: bool, state: State) -> None:
    """Row ``layer * K + h`` gets what that sum adds to each score, and the last row the rest."""
    K, block, rule = state.K, address(state.blocks, 0), state.rule
    prior, inward = read_prior(address(state.prior, 0)), state.totals.shape[2] * directed
    for k in range(K):
        rule[len(rule) - 1, k] = digamma(CONCENTRATION + state.masses[len(state.masses) - 1, k])
        for h in range(K if directed else k + 1):
            of_cells = 0.0
            for sign in range(signs_of(law, state)):
                free_block(law, directed, state, k, h, sign, block)
                coefficients = posterior(law.family, prior, *block_sums(law, block))
                of_cells += coefficients[0]
                for s in range(1, law.statistics):
                    rule[(s + sign) * K + h, k] = coefficients[s]
                    rule[(inward + s + sign) * K + k, h] = coefficients[s]
            rule[h, k] = rule[inward * K + k, h] = of_cells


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
            add_mass(pairs, state, i, k, change)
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
        gather(pairs, state, i)
        state.entropies[i], change = _update_scores(state), 0.0
        for k in range(state.K):
            change = max(change, abs(state.scores[k] - state.members[i, k]))
        _move(pairs, state, i)
        state.awake[i] = change > _STILL
        for layer in range(len(pairs.starts) if change > _STILL else 0):
            if 0 < layer % state.totals.shape[2] <= signs_of(law, state):
                for edge in range(pairs.starts[layer, i], pairs.starts[layer, i + 1]):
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
        gather(pairs, state, i)
        _update_scores(state)
        drawn, below = 0, 0.0
        for k in range(K - 1):
            below += state.scores[k]
            drawn += uniforms[i] >= below
        for k in range(K):
            state.scores[k] = k == drawn
        _move(pairs, state, i)
        state.entropies[i] = 0.0
