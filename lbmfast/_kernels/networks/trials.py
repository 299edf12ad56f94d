"""The test of many dense networks, and their search by it, without the GIL.

Ward's method and the sweeps label the nodes as `_clustering/networks` does. The residual is then
written out, and the compiled pipeline finds its top eigenvalue as that of a single block.
"""

import math
from typing import NamedTuple

import numpy as np

from ..batches import Job, run_tests_of_labels
from ..blocks.moments import dense_moments, sort_rows, tabulate
from ..blocks.workspace import FINE, Workspace, blocks_in
from ..compiler.jit import Array, inner, kernel
from ..families._registry import INFER, allows, has_own_variance, infer_family
from ..given_labels import copy_labels, renumber
from ..pipeline import Threshold
from ..random.sampling import Batch
from ..rules import needs_rescaling
from ..simd.vectors import address
from ..storage.dense import Dense, choose_storage, narrow, summarize
from ..variational.bound import BlockLaw, centre_prior
from ..ward.observations import observations
from ..ward.routes import TreeSpace, build_tree
from ..ward.tree import Tree, cut
from .evidence import bound_of
from .state import LEAST_VARIANCE, Pairs, State, count_totals
from .sweeps import converge

_UNSUITED = -1


class NodeFitter(NamedTuple):
    """`profiles` has each node's row and, if directed, column. `prior` is that of one cluster.

    `pairs` and `states` are first those for two statistics, and then those for three. The family of
    the sweeps is `swept` at the place of the network's.
    """

    profiles: Dense
    space: TreeSpace
    tree: Tree
    pairs: tuple[Pairs, Pairs]
    states: tuple[State, State]
    prior: Array
    swept: Array


class NetworkSpace(NamedTuple):
    """`single` has the residual, with labels of zeros. `verdict` and `done` receive its test."""

    blocks: Workspace
    single: Batch
    labels: Array
    verdict: Array
    done: Array
    directed: bool


@kernel
def _take_in(space: NetworkSpace, values: Array, family: int) -> int:
    """The network's family, or _UNSUITED if it needs the general route."""
    n, copy = len(values), space.single.values[0]
    for i in range(n):
        for j in range(n):
            copy[i, j] = values[0, 1] if i == j else values[i, j]
    for i in range(0 if space.directed else n):
        for j in range(i):
            if values[i, j] != values[j, i]:
                return _UNSUITED
    summary = summarize(copy)
    family = infer_family(summary) if family == INFER else family
    if summary.missing or needs_rescaling(summary) or not allows(family, summary):
        return _UNSUITED
    return family


@inner
def _write_profiles(values: Array, is_real: bool, out: Array) -> bool:
    """Real weights are standardised. Returns False if they are mostly zeros."""
    n, total, squares, edges = len(values), 0.0, 0.0, 0
    for i in range(n):
        for j in range(n):
            out[i, j] = values[i, j] if i != j else 0.0
            total, edges = total + out[i, j], edges + (out[i, j] != 0)
    mean, are_few = total / (n * (n - 1)), 2 * edges <= n * (n - 1)
    if is_real:
        for i in range(n):
            for j in range(n):
                out[i, j] -= mean if i != j else 0.0
                squares += out[i, j] ** 2
        unit = math.sqrt(squares / (n * (n - 1))) if squares > 0 else 1.0
        for i in range(n):
            for j in range(n):
                out[i, j] /= unit
    for i in range(n):
        out[i, i] = 0.0 if are_few or is_real else np.rint(mean)
    for i in range(n):
        for j in range(out.shape[1] - n):
            out[i, n + j] = out[j, i]
    return not (is_real and are_few)


@inner
def _write_pairs(profiles: Array, statistics: int, pairs: Pairs) -> None:
    n, edge = len(profiles), 0
    for layer in range(len(pairs.starts)):
        first, power = layer // statistics * n, layer % statistics
        for i in range(n):
            pairs.starts[layer, i] = edge
            for j in range(n if power else 0):
                x = profiles[i, first + j]
                pairs.neighbours[edge] = j
                pairs.weights[edge] = x if power == 1 else x * x + LEAST_VARIANCE
                edge += (i != j) & ((x != 0) | (statistics > 2))
        pairs.starts[layer, n] = edge


@inner
def _law(fitter: NodeFitter, family: int) -> BlockLaw:
    nodes = float(len(fitter.profiles.values))
    return BlockLaw(fitter.swept[family], 2 + has_own_variance(family), nodes, False)


@inner
def _holding(fitter: NodeFitter, law: BlockLaw, labels: Array, K: int) -> State:
    """A state whose memberships are these labels."""
    state = State(K, *fitter.states[law.statistics - 2][1:])
    for i in range(labels.size):
        for k in range(K):
            state.members[i, k] = k == labels[i]
    count_totals(fitter.pairs[law.statistics - 2], state)
    return state


@kernel
def _start_fitting(space: NetworkSpace, fitter: NodeFitter, values: Array, family: int) -> bool:
    """Build the tree and the pairs, and return whether the network suits."""
    room, law = fitter.profiles, _law(fitter, family)
    if not _write_profiles(values, has_own_variance(family), room.values):
        return False
    storage = choose_storage(summarize(room.values), room.values.size)
    narrow(Dense(room.values, room.uint8, room.float32, storage), np.int64(0), len(values))
    points = observations(room.values, np.bool_(False))
    build_tree(space.blocks.stop, points, storage, room.uint8, fitter.space, fitter.tree)
    _write_pairs(room.values, law.statistics, fitter.pairs[law.statistics - 2])
    state = _holding(fitter, law, space.single.row_labels[0], np.int64(1))
    centre_prior(law, address(state.totals, 0), address(state.prior, 0))
    bound_of(law, space.directed, state, np.bool_(True))
    copy_labels(state.prior, fitter.prior)
    return True


@kernel
def _fit_labels(space: NetworkSpace, fitter: NodeFitter, family: int, K: int) -> None:
    law, labels = _law(fitter, family), space.labels
    cut(fitter.tree, K, labels)
    state = _holding(fitter, law, labels, K)
    copy_labels(fitter.prior, state.prior)
    converge(law, fitter.pairs[law.statistics - 2], state)
    for i in range(labels.size):
        labels[i] = 0
        for k in range(1, K):
            labels[i] = k if state.members[i, k] > state.members[i, labels[i]] else labels[i]
    if renumber(labels, space.blocks.counters) < K:
        cut(fitter.tree, K, labels)


@kernel
def _top_eigenvalue(space: NetworkSpace, values: Array, K: int) -> float:
    """That of the residual of ``space.labels``, rescaled for the diagonal. NaN if it failed."""
    n, labels, workspace, Z = len(values), space.labels, space.blocks, space.single.values[0]
    moments, (partition, tables, _, _) = blocks_in(workspace, K, K, FINE)
    copy_labels(labels, partition.row_labels)
    copy_labels(labels, partition.column_labels)
    sort_rows(partition, workspace.counters)
    for i in range(n):
        for j in range(n):
            Z[i, j] = values[i, j]
        Z[i, i] = math.nan
    dense_moments(Z, 0.0, n, partition, workspace.strips, moments)
    if not tabulate(moments, K, K, tables):
        return math.nan
    squares = 0.0
    for i in range(n):
        for j in range(n):
            at = labels[i], labels[j]
            residual = (Z[i, j] - tables.means[at] - tables.remainders[at]) * tables.weights[at]
            Z[i, j] = residual if i != j else 0.0
            squares += Z[i, j] ** 2
    job, exact = Job(space.single.values, INFER, space.done), Threshold(0.0, math.inf)
    run_tests_of_labels(workspace, space.single, exact, job, space.verdict)
    return space.verdict[0, 0] * squares / (n * (n - 1)) if space.done[0] else math.nan


@kernel
def run_network_searches(
    space: NetworkSpace,
    fitter: NodeFitter,
    span: tuple[int, int],
    critical: float,
    job: Job,
    out: Array,
) -> None:
    """Test each K in ``range(*span)``, until an eigenvalue is below the `critical` one.

    Sets ``out[t]`` to the last eigenvalue, and to its K if that was accepted or else 0.
    """
    for t in range(len(out)):
        values, out[t, 0], out[t, 1] = job.values[t], math.nan, 0
        family = _UNSUITED if space.blocks.stop[0] else _take_in(space, values, job.family)
        if family != _UNSUITED and _start_fitting(space, fitter, values, family):
            for K in range(span[0], span[1]):
                _fit_labels(space, fitter, family, K)
                out[t, 0] = _top_eigenvalue(space, values, K)
                if not out[t, 0] >= critical or space.blocks.stop[0]:
                    out[t, 1] = K
                    break
        job.done[t] = not math.isnan(out[t, 0])


@kernel
def run_network_tests(space: NetworkSpace, labelled: Batch, job: Job, out: Array) -> None:
    """Set ``out[t, 0]`` to the eigenvalue for each network's own labels, which must fit."""
    for t in range(len(out)):
        rows, columns = labelled.row_labels[t], labelled.column_labels[t]
        suits = not space.blocks.stop[0] and _take_in(space, job.values[t], job.family) != _UNSUITED
        for i in range(rows.size):
            space.labels[i], suits = rows[i], suits and rows[i] == columns[i]
        K = renumber(space.labels, space.blocks.counters)
        out[t, 0] = _top_eigenvalue(space, job.values[t], K) if suits else math.nan
        job.done[t] = not math.isnan(out[t, 0])
