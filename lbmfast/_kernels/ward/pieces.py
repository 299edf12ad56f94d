"""Long work in pieces of a fraction of a second, for compiled callers and for Python alike.

`workers` is a `ThreadPool` in Python, where threads share the pieces and Ctrl-C is heard between
them. In a kernel it is an int64 array, and the work ends early once ``workers[0]`` is set.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._runtime.blas_threads import serial_blas
from ..._runtime.threads import ThreadPool, spans
from ..compiler.jit import Array, implements, inner
from .square import BAND

Workers = Any
# Multiply-adds in one piece of work: some tens of milliseconds.
PIECE = 2**27


def is_stopped(workers: Workers) -> bool:
    """Whether to give up. A pool that was cancelled raises instead."""
    workers.check()
    return False


@implements(is_stopped, np.int64)
def _is_stopped(workers: Array) -> bool:
    return workers[0] != 0


def take(workers: Workers, route: Any, rest: tuple[Any, ...]) -> None:
    """Python leads a route that is written as a kernel. A kernel compiles it once it is reached."""
    route.py_func(workers, *rest)


@implements(take, np.int64)
def _take(workers: Array, route: Any, rest: tuple[Any, ...]) -> None:
    route(workers, *rest)


@inner
def rows_in_piece(row_cost: int) -> int:
    """A whole number of bands, for rows that each cost so many multiply-adds."""
    return max(1, PIECE // (BAND * max(row_cost, 1))) * BAND


def in_pieces(fill: Callable[..., None], *, calls_blas: bool = False) -> Callable[..., None]:
    """Turn ``fill(first, last, *rest)`` into ``(workers, count, rows, rest)``, for all the rows.

    Threads take the long rows at the bottom of a triangle first.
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
