"""One step on each matrix of a stack, whose leading dimensions are as in ``numpy.linalg``."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._kernels.compiler.jit import Array
from .._runtime.threads import ThreadPool, spans

_PIECE_CELLS = 2**18  # A thread reads so many at a time, or one matrix if that is larger.
# Threads take whole matrices up to this length. They share the work on a longer one, which saves
# memory.
_LONGEST_ALONE = 1024


def as_stack(A: Any, name: str) -> Array | None:
    """`A` as an array, if it has more than two dimensions. No cell of an array is read."""
    if isinstance(A, list | tuple):
        first, depth = A, 0
        while isinstance(first, list | tuple) and first:
            first, depth = first[0], depth + 1
        if depth + getattr(first, "ndim", 0) < 3:
            return None
        try:
            A = np.ma.asarray(A)
        except ValueError:
            raise ValueError(f"{name} is no stack: its matrices differ in shape") from None
    if getattr(A, "ndim", 0) < 3:
        return None
    stack = A if np.ma.isMaskedArray(A) else np.asarray(A)
    if 0 in stack.shape[-2:]:
        raise ValueError(f"{name} is a stack of empty matrices: its shape is {stack.shape}")
    return stack if stack.ndim > 2 else None


def answer_each(
    stack: Array,
    name: str,
    answer_shape: tuple[int, ...],
    pool: ThreadPool,
    single: Callable[[Any, str, ThreadPool], Any],
    compiled: Callable[[Array, Array], None] | None,
) -> Array:
    """``single(matrix, its name, pool)`` for each matrix. The first one's error is the one raised.

    ``compiled(matrices, out)`` gives the same answers sooner, for a contiguous float64 piece of the
    stack. It leaves NaN for the matrices that need `single`.
    """
    leading, (n, p) = stack.shape[:-2], stack.shape[-2:]
    answers = np.full((math.prod(leading), *answer_shape), np.nan)
    across, within = (pool, pool.alone()) if max(n, p) <= _LONGEST_ALONE else (pool.alone(), pool)
    errors: dict[int, Exception] = {}

    def answer_piece(span: tuple[int, int]) -> None:
        if min(errors.copy(), default=span[0]) < span[0]:
            return
        places, out = np.unravel_index(np.arange(*span), leading), answers[slice(*span)]
        if compiled is not None and _is_plain(piece := stack[places]):
            compiled(np.ascontiguousarray(piece, np.float64), out)
        try:
            for t in np.flatnonzero(np.isnan(out.reshape(len(out), -1)[:, 0])):
                index = tuple(int(axis[t]) for axis in places)
                out[t] = single(stack[index], f"{name}{list(index)}", within)
        except (ValueError, TypeError, RuntimeError) as error:
            errors[span[0]] = error

    across.map(answer_piece, spans(len(answers), max(1, _PIECE_CELLS // (n * p))))
    if errors:
        raise errors[min(errors)]
    return answers.reshape(*leading, *answer_shape)


def _is_plain(piece: Array) -> bool:
    """Whether float64 holds every cell as it is."""
    if np.ma.is_masked(piece) or not np.can_cast(piece.dtype, np.float64):
        return False
    return piece.dtype.kind not in "iu" or max(-int(piece.min()), int(piece.max())) <= 2**53
