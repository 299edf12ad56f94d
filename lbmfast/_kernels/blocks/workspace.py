"""What the pipeline asks of a matrix, and the compiled answer for a dense one without holes.

A workspace holds one matrix and the scratch space to test it. In Python it is an object with the
functions below as its methods.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import Array, implements, inner
from ..rules import goal_for
from ..simd.vectors import address
from ..spectrum.gram import form_gram, is_below
from ..spectrum.krylov import Krylov, allocate_krylov
from ..spectrum.lanczos import exceeds_from_warm_start, rayleigh_quotient, top_eigenvalue
from ..spectrum.proof import ProofSpace, allocate_proof, exceeds, project_on_misfit, project_on_ones
from ..spectrum.residual import DenseResidual, float32_suffices, with_gram
from ..spectrum.row_products import RowBuffers, allocate_row_buffers
from ..spectrum.stopping import Goal
from ..spectrum.strips import Standardizer
from ..storage.dense import UINT8, Dense
from .moments import Partition, Tables, allocate_strips, allocate_tables, dense_moments

# A workspace has `effective_shape`, and the integer scratch space `counters` and `maps`.
Workspace = Any
# Blocks have `moments`, at least (K, H, 4), and the `standardizer` that standardises their cells.
Blocks = Any
# The two sets of blocks that can be in use at once: a finer cut, and the partition under test.
FINE: Any = np.int64(0)  # A literal would compile each callee once for each slot.
TESTED: Any = np.int64(1)


def empty_blocks(workspace: Workspace, K: int, H: int, slot: int) -> Blocks:
    """Room for K x H blocks. It may be the room that was last given for this slot."""
    return workspace.empty_blocks(K, H)


def measure(workspace: Workspace, blocks: Blocks) -> None:
    """Fill in the moments of blocks whose rows have been sorted."""
    workspace.measure(blocks)


def refuse_scale(workspace: Workspace) -> None:
    """Give up on a matrix in which a block's variance is too small for float64."""
    workspace.refuse_scale()


def residual_eigenvalue(workspace: Workspace, blocks: Blocks, goal: Goal) -> float:
    """The top eigenvalue of Z'Z, or infinity once it is known to exceed ``goal.reject_above``."""
    return workspace.residual_eigenvalue(blocks, goal)


def shows_rejection(
    workspace: Workspace, fine: Blocks, blocks: Blocks, reject_above: float
) -> bool:
    """Whether the moments that `blocks` were just merged from prove that T exceeds `reject_above`.

    The proof only saves time, and beside Python's overhead it would save none.
    """
    return False


def allocate_counters(K: int, H: int) -> tuple[Array, Array]:
    """A workspace's `counters` and `maps`, for up to (K, H) clusters."""
    scratch = np.empty((3, max(K, H) + 1), np.int64)
    return scratch[0], scratch[1:]


class DenseBlocks(NamedTuple):
    moments: Array
    standardizer: Standardizer


class DenseWorkspace(NamedTuple):
    """`labels` is (2 slots, 2 n + p): the row labels, the rows' order, and the column labels.

    `ones` serves as the row and the column scales. ``state[FAILED]`` says that the matrix needs
    Python, for its error or its further ways to converge. Another thread can set ``stop[0]``.
    """

    cells: Dense
    effective_shape: tuple[int, int]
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


# The others say whether `krylov` has the vector of a rejection, how often such a vector has served
# again since the last projection on one, and how many of the two the present fine cut has.
FAILED, _WARM, _REUSES, _PROJECTIONS = range(4)
# A projection costs about as much as this many reuses, and makes those after it almost free.
_REUSES_TO_PROJECT = 3


def allocate_workspace(cells: Dense, K: int, H: int, stop: Array) -> DenseWorkspace:
    """Buffers for matrices of the shape of `cells`, with up to (K, H) clusters."""
    n, p = cells.values.shape
    return DenseWorkspace(
        cells,
        (n, p),
        np.zeros((2, 2 * n + p), np.int64),
        np.empty((2, K, H, 4)),
        allocate_tables(K, H),
        np.ones(max(n, p)),
        allocate_strips(p),
        *allocate_counters(K, H),
        allocate_row_buffers(p),
        allocate_krylov(n, p),
        allocate_proof(K, H),
        np.zeros(4, np.int64),
        stop,
    )


@inner
def holding(workspace: DenseWorkspace, cells: Dense) -> DenseWorkspace:
    """The same buffers, for another matrix."""
    workspace.state[FAILED] = workspace.state[_WARM] = workspace.state[_REUSES] = 0
    return DenseWorkspace(cells, *workspace[1:])


@implements(empty_blocks, DenseWorkspace)
def dense_blocks(workspace: DenseWorkspace, K: int, H: int, slot: int) -> DenseBlocks:
    (n, p), labels, ones = workspace.effective_shape, workspace.labels[slot], workspace.ones
    partition = Partition(labels[:n], labels[2 * n :], labels[n : 2 * n], K, H)
    standardizer = Standardizer(partition, workspace.tables, ones[:n], ones[:p])
    return DenseBlocks(workspace.moments[slot], standardizer)


@implements(measure, DenseWorkspace)
def _measure(workspace: DenseWorkspace, blocks: DenseBlocks) -> None:
    cells, rest = workspace.cells, (blocks.standardizer.partition, workspace.strips, blocks.moments)
    if cells.storage.kind == UINT8:
        dense_moments(cells.uint8, cells.storage.offset, None, *rest)
    else:
        dense_moments(cells.values, 0.0, None, *rest)
    workspace.state[_PROJECTIONS] = 0


@implements(refuse_scale, DenseWorkspace)
def _refuse_scale(workspace: DenseWorkspace) -> None:
    workspace.state[FAILED] = True


@inner
def dense_residual(cells: Dense, blocks: DenseBlocks, buffers: RowBuffers) -> DenseResidual:
    single = float32_suffices(cells.storage, blocks.moments, blocks.standardizer)
    return DenseResidual(cells, blocks.standardizer, buffers, single, False)


@implements(residual_eigenvalue, DenseWorkspace, inline=False)
def _residual_eigenvalue(workspace: DenseWorkspace, blocks: DenseBlocks, goal: Goal) -> float:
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


@implements(shows_rejection, DenseWorkspace)
def _shows_rejection(
    workspace: DenseWorkspace, fine: DenseBlocks, blocks: DenseBlocks, reject_above: float
) -> bool:
    if reject_above == math.inf:
        return False
    bound, cut = (
        goal_for(*workspace.effective_shape, reject_above).reject_above,
        fine.standardizer.partition,
    )
    proof, state, krylov = workspace.proof, workspace.state, workspace.krylov
    if not state[_PROJECTIONS]:
        project_on_ones(fine.moments, cut.K, cut.H, proof)
        state[_PROJECTIONS] = 1
    if state[_REUSES] == _REUSES_TO_PROJECT:
        vectors, values = (
            (address(krylov.left, 0), address(krylov.basis, 0)),
            workspace.cells.values,
        )
        project_on_misfit(values, cut, fine.moments, vectors, workspace.strips, proof)
        state[_REUSES], state[_PROJECTIONS] = 0, 2
    cuts = fine.moments, (cut.K, cut.H), workspace.maps, blocks.standardizer.tables
    if state[_PROJECTIONS] == 2 and exceeds(bound, proof.on_misfit, *cuts, proof):
        return True
    return exceeds(bound, proof.on_ones, *cuts, proof)
