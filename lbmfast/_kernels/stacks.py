"""Single steps on each of a contiguous stack of small matrices, in reused buffers.

A matrix that has missing cells, or must be rescaled or refused, is passed over.
"""

import math

import numpy as np

from .compiler.jit import Array, kernel
from .rules import needs_rescaling
from .spectrum.krylov import Krylov
from .spectrum.lanczos import top_eigenvalue
from .spectrum.residual import DenseResidual
from .spectrum.stopping import Goal
from .storage.dense import Dense, choose_storage, narrow, summarize
from .ward.fitter import WardFitter, grow_tree
from .ward.tree import write_linkage


@kernel
def top_values(stack: Array, room: DenseResidual, space: Krylov, goal: Goal, out: Array) -> None:
    """Set ``out[t]`` to the top singular value, or to NaN if Lanczos stalls.

    `room` has one block of mean 0, and no narrow copy.
    """
    for t in range(len(stack)):
        summary = summarize(stack[t])
        if not (summary.missing or needs_rescaling(summary)):
            factor = math.ldexp(1.0, -math.frexp(max(-summary.low, summary.high))[1])
            room.standardizer.tables.weights[0, 0] = factor
            residual = DenseResidual(Dense(stack[t], *room.cells[1:]), *room[1:])
            out[t] = math.sqrt(top_eigenvalue(residual, space, goal)) / factor


@kernel
def ward_linkages(stack: Array, room: Dense, fitter: WardFitter, out: Array) -> None:
    """Set ``out[t]`` to the linkage matrix of the rows."""
    for t in range(len(stack)):
        summary = summarize(stack[t])
        if not (summary.missing or needs_rescaling(summary)):
            storage = choose_storage(summary, stack[t].size)
            cells = Dense(stack[t], room.uint8, room.float32, storage)
            narrow(cells, np.int64(0), stack.shape[1])
            grow_tree(fitter, cells, np.int64(0))
            write_linkage(fitter.trees[0], out[t])
