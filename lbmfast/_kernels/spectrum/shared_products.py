"""Sharing each product of a Lanczos run among threads.

A product takes about a millisecond, and waking a sleeping thread a good part of that. So helpers
stay in compiled code between products, and watch a counter. Nobody waits for a helper that is
absent: parts go to whoever asks first.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from ..machine.buffers import aligned, padded
from ..machine.jit import Array, inner, kernel
from ..machine.simd import LANES, address, intrinsic, load, store
from .lanczos import Krylov
from .residual import DenseResidual, sweep

_OFFERED, _TAKEN, _DONE, _STEP, _MODE, OVER = range(6)
_PATIENCE = 2**20  # Looks at the counter, a millisecond or two, before a helper yields its core.


class WorkQueue(NamedTuple):
    """Part k is the rows ``bounds[k]:bounds[k + 1]`` in cluster order, and gives ``shares[k]``.

    `state` counts the parts offered, taken and done, and names the product in hand.
    """

    bounds: Array
    shares: Array
    state: Array


def allocate_queue(n: int, p: int, parts: int) -> WorkQueue:
    bounds = np.arange(parts + 1) * n // parts
    return WorkQueue(bounds, aligned((parts, padded(p))), aligned((8,), np.int64))


@intrinsic
def _read(_: Any, pointer: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(args[0], "acquire", 8)

    return types.int64(pointer), emit


@intrinsic
def _add(_: Any, pointer: Any, amount: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", *args, "acq_rel")

    return types.int64(pointer, types.int64), emit


@intrinsic
def _replace(_: Any, pointer: Any, expected: Any, value: Any) -> Any:
    """Store `value` if `expected` is still there, and say whether it was."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_value(builder.cmpxchg(*args, "acq_rel", "acquire"), 1)

    return types.boolean(pointer, types.int64, types.int64), emit


@inner
def _take_part(residual: DenseResidual, space: Krylov, queue: WorkQueue) -> bool:
    """Do one part, if any is on offer."""
    bounds, shares, state = queue
    ticket = _read(address(state, _TAKEN))
    if ticket >= _read(address(state, _OFFERED)):
        return False
    if _replace(address(state, _TAKEN), ticket, ticket + 1):
        step, part = state[_STEP], ticket % len(shares)
        part = len(shares) - 1 - part if step & 1 else part
        sweep(residual, space, step, state[_MODE], (bounds[part], bounds[part + 1]), shares[part])
        _add(address(state, _DONE), 1)
    return True


@kernel
def work(residual: DenseResidual, space: Krylov, queue: WorkQueue, step: int, mode: int) -> None:
    """Do a `multiply`, with any help that comes. With a negative `step`, help until none is due."""
    shares, state = queue.shares, queue.state
    if step >= 0:
        state[_STEP], state[_MODE] = step, mode
        _add(address(state, _OFFERED), len(shares))
    idle = 0
    while idle < _PATIENCE and not _read(address(state, OVER)):
        if _take_part(residual, space, queue):
            idle = 0
        elif step < 0:
            idle += 1
        elif _read(address(state, _DONE)) == state[_OFFERED]:
            product = address(space.basis, step + 1)
            for j in range(0, space.p, LANES):
                total = load(address(shares, 0), j)
                for part in range(1, len(shares)):
                    total += load(address(shares, part), j)
                store(product, j, total)
            return
