"""The variational bound on a network's evidence, and what it gains when two clusters join."""

from ..compiler.jit import Array, Pointer, inner, kernel
from ..families._registry import block_evidence
from ..simd.vectors import address, advanced
from ..variational.bound import (
    BlockLaw,
    block_sums,
    blocks_evidence,
    count_evidence,
    read_prior,
    size_evidence,
    tune_prior,
)
from .state import State


@inner
def signs_of(law: BlockLaw, state: State) -> int:
    """2 if there are counts of both signs, each of which has blocks of its own, and otherwise 1."""
    return 1 + state.totals.shape[2] - law.statistics


@inner
def free_block(
    law: BlockLaw, directed: bool, state: State, k: int, h: int, sign: int, out: Pointer
) -> None:
    """A block's totals for one sign, with each undirected pair once."""
    share = 1.0 if directed or k != h else 0.5
    out[0] = share * state.totals[k, h, 0]
    for s in range(1, law.statistics):
        out[s] = share * state.totals[k, h, s + sign]


@kernel
def bound_of(law: BlockLaw, directed: bool, state: State, tune: bool) -> float:
    """The variational bound on the evidence. With `tune`, the prior first moves to raise it."""
    K, blocks, length = state.K, address(state.blocks, 0), 0
    result = count_evidence(K, len(state.members))
    for k in range(K):
        result += size_evidence(state.masses[len(state.masses) - 1, k])
        for h in range(K if directed else k + 1):
            for sign in range(signs_of(law, state)):
                free_block(law, directed, state, k, h, sign, advanced(blocks, length))
                length += law.statistics
    for i in range(state.entropies.size):
        result += state.entropies[i]
    if tune:
        return result + tune_prior(law, address(state.prior, 0), blocks, 1, length)
    return result + blocks_evidence(law, address(state.prior, 0), blocks, 1, length)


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


@inner
def _gain_of_blocks(
    law: BlockLaw, directed: bool, state: State, a: int, b: int, sign: int
) -> float:
    one, gain = address(state.blocks, 0), 0.0
    other = advanced(one, law.statistics)
    for h in range(state.K):
        for inward in range(1 + directed if h != a and h != b else 0):
            free_block(law, directed, state, h if inward else a, a if inward else h, sign, one)
            free_block(law, directed, state, h if inward else b, b if inward else h, sign, other)
            gain += _gain(law, state, one, other)
    free_block(law, directed, state, a, a, sign, one)
    for k, h in ((b, b), (a, b), (b, a)):
        if directed or k != b or h != a:
            free_block(law, directed, state, k, h, sign, other)
            gain += _gain(law, state, one, other)
    return gain


@kernel
def merge_gains(law: BlockLaw, directed: bool, state: State, merges: Array, out: Array) -> None:
    """What the blocks and the sizes gain in evidence if the clusters in a row of `merges` join."""
    sizes = state.masses[len(state.masses) - 1]
    for t in range(len(merges)):
        a, b = merges[t, 0], merges[t, 1]
        out[t] = size_evidence(sizes[a] + sizes[b])
        out[t] -= size_evidence(sizes[a]) + size_evidence(sizes[b])
        for sign in range(signs_of(law, state)):
            out[t] += _gain_of_blocks(law, directed, state, a, b, sign)
