"""The balanced residual's top eigenvalue, for the data and for draws from a null."""

from collections.abc import Callable
from queue import SimpleQueue

import numpy as np

from ..._kernels.balanced.draws import Permuting, Swapping
from ..._kernels.balanced.lanczos import advance, most_steps, start
from ..._kernels.balanced.residual import BalancedResidual, multiply
from ..._kernels.compiler.jit import Array, Span
from ..._kernels.random.streams import Stream, allocate_stream, stream_states, switch
from ..._kernels.simd.buffers import aligned, padded
from ..._runtime.memory import threads_that_fit
from ..._runtime.threads import ThreadPool, spans
from ..residual import Eigenpair
from .entries import with_scratch

# The key's streams: for the data's starting vector, for the chain's first run, and for the draws.
_START_STREAM, CHAIN_STREAM, _FIRST_DRAW = range(3)
# The data's search ends early once its residual is this share of its eigenvalue. It looks at that
# after every few steps.
TOLERANCE, _STEPS_PER_LOOK = 1e-6, 8
# A kernel's call draws about so many entries, which takes a small part of a second.
_ENTRIES_PER_CALL = 2**19


def stream_of(key: int, number: int) -> Stream:
    switch(stream := allocate_stream(), stream_states(key, number, number + 1), 0)
    return stream


class Balanced:
    """The `observed` residual, and draws that `kernel` makes by moving the entries of `residual`.

    `null` allocates what the kernel draws from. A draw is the same whichever thread makes it.
    """

    def __init__(
        self,
        observed: BalancedResidual,
        residual: BalancedResidual,
        kernel: Callable[..., None],
        null: Callable[[], Permuting | Swapping],
        key: int,
        pool: ThreadPool,
    ) -> None:
        self._observed, self._kernel, self._key, self._pool = observed, kernel, key, pool
        self._size = residual.values.size + residual.rows.labels.size + residual.columns.labels.size
        each = 64 * self._size + residual.background.nbytes
        self._idle = SimpleQueue[tuple[Permuting | Swapping, BalancedResidual, Array]]()
        for _ in range(threads_that_fit(pool.size, each, "A resampled copy of the matrix")):
            self._idle.put((null(), with_scratch(residual), self._basis(3)))

    @property
    def effective_entries(self) -> float:
        """How many entries of one size would share the sum of squares as evenly as these do."""
        squares = np.square(self._observed.values)
        return float(squares.sum() ** 2 / (np.square(squares).sum() or 1.0))

    def top_eigenpair(self) -> Eigenpair:
        """The data's. Its vectors are 0 if the residual is."""
        residual, steps = with_scratch(self._observed), most_steps(self._observed)
        basis, tridiagonal, beta = self._basis(steps + 1), np.zeros((steps + 1,) * 2), 0.0
        start(residual, stream_of(self._key, _START_STREAM), basis)
        for m in range(1, steps + 1):
            self._pool.check()
            alpha, beta = advance(residual, basis, m - 1, beta)
            tridiagonal[m - 1 : m + 1, m - 1] = alpha, beta
            if m % _STEPS_PER_LOOK == 0 or m == steps or not beta:
                values, vectors = np.linalg.eigh(tridiagonal[:m, :m])
                if beta * abs(vectors[-1, -1]) <= TOLERANCE * values[-1] or not beta:
                    break
        multiply(residual, np.einsum("k,kj", vectors[:, -1], basis[:m]), basis[0])
        rows, columns = residual.rows, residual.columns
        left, right = rows.vector[: rows.labels.size] / rows.scales, basis[0, : columns.labels.size]
        sign = np.sign(right[abs(right).argmax()])
        left, right = (sign * x / (np.linalg.norm(x) or 1.0) for x in (left, right))
        return Eigenpair(max(float(values[-1]), 0.0), left, right)

    def hits(self, floor: float, first: int, last: int) -> Array:
        """Whether each of the draws ``first:last`` has an eigenvalue of at least `floor`."""
        states = stream_states(self._key, _FIRST_DRAW + first, _FIRST_DRAW + last)
        result = np.empty(len(states), bool)

        def run(span: Span) -> None:
            space, part = self._idle.get(), slice(*span)
            try:
                self._kernel(*space, allocate_stream(), states[part], floor, result[part])
            finally:
                self._idle.put(space)

        length = min(_ENTRIES_PER_CALL // self._size, -(-len(states) // self._pool.size))
        self._pool.map(run, spans(len(states), max(1, length)))
        return result

    def _basis(self, rows: int) -> Array:
        return aligned((rows, padded(self._observed.columns.labels.size)))
