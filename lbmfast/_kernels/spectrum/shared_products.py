"""Sharing each product of a Lanczos run among threads.

A product takes about a millisecond, and waking a sleeping thread a good part of that. So helpers
stay in compiled code between products, and spin on a counter. Each part goes to the first
thread that asks, so none waits for a helper that is not running.
"""

from typing import Any

import numpy as np
from numba import types

from ..compiler.jit import Array, inner, kernel
from ..simd.buffers import aligned
from ..simd.vector_type import intrinsic
from ..simd.vectors import address
from .krylov import CompiledOperator, Krylov, add_shares, multiply_part, part_at

_OFFERED, _TAKEN, _DONE, _STEP, _PRECISION, FINISHED = range(6)
_PATIENCE = 2**20  # Reads of the counter, a millisecond or two, before a helper yields its core.


def allocate_queue() -> Array:
    """Counts of the parts offered, taken and done, the current step and precision, and FINISHED."""
    return aligned((8,), np.int64)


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
def _take_part(operator: CompiledOperator, space: Krylov, queue: Array) -> bool:
    """Do one part, if any is on offer."""
    ticket = _read(address(queue, _TAKEN))
    if ticket >= _read(address(queue, _OFFERED)):
        return False
    if _replace(address(queue, _TAKEN), ticket, ticket + 1):
        part = part_at(space, queue[_STEP], ticket % len(space.shares))
        multiply_part(operator, space, queue[_STEP], queue[_PRECISION], part)
        _add(address(queue, _DONE), 1)
    return True


@kernel
def work(
    operator: CompiledOperator, space: Krylov, queue: Array, step: int, precision: int
) -> None:
    """Form a step's products, with any help that comes.

    A helper passes a negative `step`, and returns once it has long been idle or all is finished.
    """
    if step >= 0:
        queue[_STEP], queue[_PRECISION] = step, precision
        _add(address(queue, _OFFERED), len(space.shares))
    idle = 0
    while idle < _PATIENCE and not _read(address(queue, FINISHED)):
        if _take_part(operator, space, queue):
            idle = 0
        elif step < 0:
            idle += 1
        elif _read(address(queue, _DONE)) == queue[_OFFERED]:
            add_shares(space, step)
            return
