"""Lanczos as Python calls it: on one thread or on several, and with iterative refinement.

Refinement restarts from the vector that low-precision steps have found, with one step in float64.
That step gives the vector's true residual. The later steps only supply a small correction, so in
low precision they still gain several digits.
"""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from ..._runtime.threads import ThreadPool
from ..storage.dense import SMALL
from . import lanczos
from .krylov import FLOAT64_STEP, INT16_STEP, CompiledOperator, Krylov, steps_per_cycle
from .lanczos import ALLOWED, CONVERGED, COSINE, PERMITTED, STATE, VALUE
from .shared_products import FINISHED, allocate_queue, work
from .stopping import Goal

_Result = TypeVar("_Result")

# The relative error of an int16 step where a few cells dwarf the rest.
_WORST_INT16_ERROR = 3e-3


class Search:
    """A search in `space`. The `operators` all stand for one matrix, and each serves one thread.

    A small matrix takes one kernel call. For a large one, or if `stepwise`, the calling thread runs
    the kernel's loop as Python, with this object as the operator, and the others help to multiply.
    """

    def __init__(
        self,
        operators: Sequence[CompiledOperator],
        space: Krylov,
        pool: ThreadPool,
        stepwise: bool = False,
    ) -> None:
        self.operators, self.space, self.pool = operators, space, pool
        self.int16_error = operators[0].int16_error
        self.stepwise = stepwise or space.left.size * space.p > SMALL

    def top_eigenvalue(self, goal: Goal) -> float:
        """`lanczos.top_eigenvalue`."""
        return self._call(lanczos.top_eigenvalue, goal)

    def refine_from_int16(self, goal: Goal, *, vectors: bool) -> float:
        """The top eigenvalue from an `Int16Residual`, or NaN in a hard case, such as a near-tie.

        The vectors meet the goal only if `vectors` asks for them. The goal's bounds must be unset.
        """
        state, limit = self.space.scalars[STATE], steps_per_cycle(self.space)
        lanczos.start(self.space)
        if self._call(lanczos.iterate, goal, INT16_STEP, INT16_STEP, limit) != CONVERGED:
            return math.nan
        # A correction's own error stays in the vector, so a large one is corrected in turn.
        permitted, largest = state[PERMITTED], goal.residual / _WORST_INT16_ERROR
        for _ in range(2):
            state[PERMITTED] = permitted
            if self._call(lanczos.iterate, goal, FLOAT64_STEP, INT16_STEP, limit) != CONVERGED:
                return math.nan
            squared_correction = 1 - state[COSINE] ** 2
            if not vectors or squared_correction <= largest**2:
                break
        else:
            return math.nan
        value = float(state[VALUE])
        if self.int16_error * squared_correction * value > state[ALLOWED] / 2:
            return math.nan
        if not vectors:
            return value
        quotient = self._with_helpers(partial(lanczos.rayleigh_quotient, self, self.space))
        return quotient if abs(quotient - value) <= state[ALLOWED] else math.nan

    def multiply(self, space: Krylov, step: int, precision: int) -> None:
        """`krylov.multiply`, for the loop that `_with_helpers` runs."""
        self.pool.check()
        work(self.operators[0], space, self._queue, step, precision)

    def _call(self, kernel: Any, *arguments: Goal | int) -> Any:
        if not self.stepwise:
            return kernel(self.operators[0], self.space, *arguments)
        return self._with_helpers(partial(kernel.py_func, self, self.space, *arguments))

    def _with_helpers(self, loop: Callable[[], _Result]) -> _Result:
        """Run `loop`, while the other threads take parts of its products."""
        queue = self._queue = allocate_queue()
        results = []

        def run(thread: int) -> None:
            if thread == 0:
                try:
                    results.append(loop())
                finally:
                    queue[FINISHED] = True
            while not queue[FINISHED]:
                self.pool.check()
                work(self.operators[thread], self.space, queue, -1, 0)
                if not queue[FINISHED]:
                    time.sleep(0)

        self.pool.map(run, range(len(self.operators)))
        return results[0]
