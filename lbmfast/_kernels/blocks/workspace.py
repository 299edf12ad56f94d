"""The compiled pipeline's buffers, which hold one dense, complete matrix and test its blocks."""

import math
from typing import NamedTuple, Protocol, cast

import numpy as np

from ..compiler.jit import Array, inlined, inner
from ..rules import goal_for
from ..simd.vectors import address
from ..spectrum.gram import form_gram, is_below
from ..spectrum.krylov import Krylov, allocate_krylov
from ..spectrum.lanczos import exceeds_from_warm_start, rayleigh_quotient, top_eigenvalue
from ..spectrum.proof import ProofSpace, allocate_proof, exceeds, project_on_misfit, project_on_ones
from ..spectrum.residual import DenseResidual, rounding_errors, with_gram
from ..spectrum.row_products import RowBuffers, allocate_row_buffers
from ..spectrum.stopping import Goal
from ..spectrum.strips import Standardizer
from ..storage.dense import UINT8, Dense
from .moments import Partition, Tables, allocate_strips, allocate_tables, dense_moments

# The two sets of blocks that can be in use at once: a finer cut, and the partition under test.
# They are NumPy's integers, since a literal would compile each callee once for each slot.
FINE, TESTED = cast("tuple[int, int]", tuple(np.arange(2)))


class MeasuredBlocks(Protocol):
    """The `moments` of at least (K, H, 4), and the `standardizer` that gives the residual."""

    @property
    def moments(self) -> Array: ...
    @property
    def standardizer(self) -> Standardizer: ...


class DenseBlocks(NamedTuple):
    moments: Array
    standardizer: Standardizer


class Workspace(NamedTuple):
    """`labels` is (2 slots, 2 n + p): the row labels, the rows' order, and the column labels.

    `ones` serves as the row and the column scales. ``state[FAILED]`` says that the matrix needs the
    general route, for its error message or its further ways to converge. Another thread can set
    ``stop[0]`` to end the work early, and the results are then void.
    """

    cells: Dense
    shape: tuple[int, int]
    labels: Array
    moments: Array
    tables: Tables
    ones: Array
    strips: Array
    counters: Array
    maps: Array
    buffers: RowBuffers
    krylov: Krylov
    proof: ProofSpace
    state: Array
    stop: Array


# Beside FAILED, `state` holds: whether `krylov` has the vector that proved the last rejection; how
# many more rejections that vector has proved; and how many projections the present fine cut has.
FAILED, _WARM, _REUSES, _PROJECTIONS = range(4)
# A projection costs about as much as this many reuses, and makes those after it almost free.
_REUSES_TO_PROJECT = 3


def allocate_workspace(cells: Dense, K: int, H: int, stop: Array) -> Workspace:
    """Buffers for matrices of the shape of `cells`, with up to (K, H) clusters."""
    n, p = cells.values.shape
    return Workspace(
        cells,
        (n, p),
        np.zeros((2, 2 * n + p), np.int64),
        np.empty((2, K, H, 4)),
        allocate_tables(K, H),
        np.ones(max(n, p)),
        allocate_strips(p),
        np.empty(max(K, H) + 1, np.int64),
        np.empty((2, max(K, H)), np.int64),
        allocate_row_buffers(p),
        allocate_krylov(n, p),
        allocate_proof(K, H),
        np.zeros(4, np.int64),
        stop,
    )


@inner
def holding(workspace: Workspace, cells: Dense) -> Workspace:
    """The same buffers, for another matrix."""
    workspace.state[FAILED] = workspace.state[_WARM] = workspace.state[_REUSES] = 0
    return Workspace(cells, *workspace[1:])


@inlined
def blocks_in(workspace: Workspace, K: int, H: int, slot: int) -> DenseBlocks:
    """K x H blocks in the buffers of a slot, with whatever those hold."""
    (n, p), labels, ones = workspace.shape, workspace.labels[slot], workspace.ones
    partition = Partition(labels[:n], labels[2 * n :], labels[n : 2 * n], K, H)
    standardizer = Standardizer(partition, workspace.tables, ones[:n], ones[:p])
    return DenseBlocks(workspace.moments[slot], standardizer)


@inlined
def measure(workspace: Workspace, blocks: DenseBlocks) -> None:
    """Fill in the moments of blocks whose rows have been sorted."""
    cells, rest = workspace.cells, (blocks.standardizer.partition, workspace.strips, blocks.moments)
    if cells.storage.kind == UINT8:
        dense_moments(cells.uint8, cells.storage.offset, None, *rest)
    else:
        dense_moments(cells.values, 0.0, None, *rest)
    workspace.state[_PROJECTIONS] = 0


@inner
def dense_residual(cells: Dense, blocks: MeasuredBlocks, buffers: RowBuffers) -> DenseResidual:
    float32_error, int16_error = rounding_errors(cells.storage, blocks.moments, blocks.standardizer)
    return DenseResidual(cells, blocks.standardizer, buffers, float32_error, int16_error, False)


@inner
def residual_eigenvalue(workspace: Workspace, blocks: DenseBlocks, goal: Goal) -> float:
    """The top eigenvalue of Z'Z, or 0 or infinity once the goal shows on which side it lies."""
    residual, state = dense_residual(workspace.cells, blocks, workspace.buffers), workspace.state
    # The vector that proved the last rejection often proves this one too.
    if state[_WARM] and rayleigh_quotient(residual, workspace.krylov) > goal.reject_above:
        state[_REUSES] += 1
        return math.inf
    _, strips, gram = workspace.buffers
    if len(gram) and goal.floor > 0:
        form_gram(workspace.cells.values, blocks.standardizer, strips, gram)
        if is_below(gram, workspace.krylov.p, goal.floor):
            return 0.0
        residual = with_gram(residual)
    if state[_WARM] and exceeds_from_warm_start(residual, workspace.krylov, goal):
        return math.inf
    eigenvalue = top_eigenvalue(residual, workspace.krylov, goal)
    state[_WARM] = goal.reject_above < math.inf
    state[FAILED] |= math.isnan(eigenvalue)
    return eigenvalue


@inlined
def shows_rejection(
    workspace: Workspace, fine: DenseBlocks, blocks: DenseBlocks, reject_above: float
) -> bool:
    """Whether the moments of a finer cut prove the rejection, with no pass over the matrix."""
    if reject_above == math.inf:
        return False
    bound = goal_for(*workspace.shape, reject_above).reject_above
    cut = fine.standardizer.partition
    proof, state, krylov = workspace.proof, workspace.state, workspace.krylov
    if not state[_PROJECTIONS]:
        project_on_ones(fine.moments, cut.K, cut.H, proof)
        state[_PROJECTIONS] = 1
    if state[_REUSES] == _REUSES_TO_PROJECT:
        values = workspace.cells.values
        vectors = address(krylov.left, 0), address(krylov.basis, 0)
        project_on_misfit(values, cut, fine.moments, vectors, workspace.strips, proof)
        state[_REUSES], state[_PROJECTIONS] = 0, 2
    cuts = fine.moments, (cut.K, cut.H), workspace.maps, blocks.standardizer.tables
    if state[_PROJECTIONS] == 2 and exceeds(bound, proof.on_misfit, *cuts, proof):
        return True
    return exceeds(bound, proof.on_ones, *cuts, proof)
