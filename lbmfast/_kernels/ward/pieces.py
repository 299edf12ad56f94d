"""Long work in pieces of a fraction of a second, for compiled callers and for Python alike.

`workers` is a `ThreadPool` in Python, where threads share the pieces and Ctrl-C can interrupt
between them. In a kernel it is an int64 array, and setting ``workers[0]`` ends the work early.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ..._runtime.blas_threads import serial_blas
from ..._runtime.threads import ThreadPool, spans
from ..compiler.dispatch import Kernel
from ..compiler.jit import Array, implements, inner
from .square import BAND

Workers = ThreadPool | Array
# Multiply-adds in one piece of work: some tens of milliseconds.
PIECE = 2**27


def is_stopped(workers: Workers) -> bool:
    """Whether to give up. A pool that was cancelled raises instead."""
    cast(ThreadPool, workers).check()
    return False


@implements(is_stopped, np.int64)
def _is_stopped(workers: Array) -> bool:
    return workers[0] != 0


def run_route(workers: Workers, route: Kernel, rest: tuple[Any, ...]) -> None:
    """Call a kernel that directs other kernels. Python runs its source, so threads can share it."""
    route.py_func(workers, *rest)


@implements(run_route, np.int64)
def _run_route(workers: Array, route: Kernel, rest: tuple[Any, ...]) -> None:
    route(workers, *rest)


@inner
def rows_in_piece(row_cost: int) -> int:
    """The rows in one piece, if each costs so many multiply-adds. It is a multiple of BAND."""
    return max(1, PIECE // (BAND * max(row_cost, 1))) * BAND


def in_pieces(fill: Callable[..., None], *, calls_blas: bool = False) -> Callable[..., None]:
    """From ``fill(first, last, *rest)``, make a function of ``(workers, count, rows, rest)``.

    That fills `count` rows, so many `rows` at a time. Threads start from the last piece, which in
    a lower triangle is the largest.
    """

    def with_serial_blas(*arguments: Any) -> None:
        with serial_blas():  # Some builds keep a limit for each thread.
            fill(*arguments)

    def shared(workers: ThreadPool, count: int, rows: int, rest: tuple[Any, ...]) -> None:
        if count <= rows:
            fill(0, count, *rest)
            return
        call = with_serial_blas if calls_blas and workers.size > 1 else fill
        workers.map(lambda span: call(*span, *rest), reversed(spans(count, rows)))

    def in_turn(workers: Array, count: int, rows: int, rest: tuple[Any, ...]) -> None:
        for first in range(0, count, rows):
            if not is_stopped(workers):
                fill(first, min(first + rows, count), *rest)

    in_turn.__qualname__ = f"{fill.__name__}_in_turn"  # Compiled code is linked by name.
    implements(shared, np.int64)(in_turn)
    return shared
