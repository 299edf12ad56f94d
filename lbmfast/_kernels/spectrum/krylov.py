"""The room for a Lanczos search, and the products that it asks of an operator."""

from typing import Any, NamedTuple, cast

import numpy as np

from ..compiler.jit import Array, Span, inner
from ..simd.buffers import aligned, padded
from ..simd.vectors import LANES, address, load, store
from ..storage.dense import SMALL

# As NumPy integers, since Numba would compile `multiply` again for each literal.
COARSE, EXACT, CLOSING, ROUGH, ALONE = cast(list[int], np.arange(5))
# The growth of the basis for a search that should need no restart.
LONG_BASIS = 2


class Krylov(NamedTuple):
    """Scratch space. A converged search leaves v in ``basis[0, :p]`` and Zv in `left`.

    A step's two products, end to end, are the sum of `shares`, each from an equal part of the rows.
    """

    basis: Array
    left: Array
    shares: Array
    scalars: Array
    p: int


def basis_size(n: int, p: int, growth: int = 1) -> int:
    """Rows for the steps between restarts: about enough under the null, and 1/16 of the matrix.

    Only p is a hard limit. Rounding leads out of the n + 2 dimensions that exact steps stay in.
    The last row is the sketch.
    """
    steps = min(growth * min(max(36, min(n // 32, 256)), n // 2 + 4), p // 2 + 2)
    return 2 * steps + 3


def part_count(n: int, p: int, cost: int) -> int:
    """How many parts a product has. It must not depend on the threads, or rounding would."""
    parts = 1
    while cost > max(SMALL, parts * SMALL // 4) and parts < min(64, n // 128, cost // (128 * p)):
        parts *= 2
    return parts


def allocate_krylov(n: int, p: int, growth: int = 1, cost: int | None = None) -> Krylov:
    """`cost` is that of a product, counted in dense cells. By default the matrix is dense."""
    size, parts = basis_size(n, p, growth), part_count(n, p, n * p if cost is None else cost)
    rows, scalars = aligned((size + 2 * parts, padded(p)), zeroed=False), np.zeros((7, size + 5))
    return Krylov(rows[:size], np.empty(n), rows[size:].reshape(parts, -1), scalars, p)


@inner
def part_span(space: Krylov, part: int) -> Span:
    """The places, in cluster order, of the rows whose product is ``shares[part]``."""
    n, parts = space.left.size, len(space.shares)
    return part * n // parts, (part + 1) * n // parts


@inner
def add_shares(space: Krylov, step: int) -> None:
    """Complete a step's products, in the same order whoever made the shares."""
    products = address(space.basis, 2 * step + 2)
    for j in range(0, space.shares.shape[1], LANES):
        sums = load(address(space.shares, 0), j)
        for part in range(1, len(space.shares)):
            sums += load(address(space.shares, part), j)
        store(products, j, sums)


def multiply(operator: Any, space: Krylov, step: int, mode: int) -> None:
    """Set ``basis[k + 2] = Z'Z basis[k]`` for k = 2 step and the next, with zeros in the padding.

    A COARSE product may be in single precision. A CLOSING one need only set ``left = Z basis[0]``.
    An operator with a `roughness` also has two cheaper modes. A ROUGH product may miss v'Z'Zv by
    that share of the top eigenvalue. ALONE is COARSE for a second vector of zeros.
    """
    operator.multiply(space, step, mode)


def multiply_part(operator: Any, space: Krylov, step: int, mode: int, part: int) -> None:
    """The share of `multiply` that falls to one part of the rows."""
    raise TypeError("only kernels can call this")


@inner
def take_turn(operator: Any, space: Krylov, step: int, mode: int, turn: int) -> None:
    """Odd steps run backwards, and so begin with the rows that the step before left in cache."""
    multiply_part(operator, space, step, mode, len(space.shares) - 1 - turn if step & 1 else turn)


@inner
def multiply_in_parts(operator: Any, space: Krylov, step: int, mode: int) -> None:
    for turn in range(len(space.shares)):
        take_turn(operator, space, step, mode, turn)
    add_shares(space, step)
