"""The scratch space of a Lanczos search, and the products that it asks of an operator."""

from typing import NamedTuple, Protocol, cast

import numpy as np

from ..compiler.jit import Array, Span, inner
from ..simd.buffers import aligned, padded
from ..simd.vectors import LANES, address, load, store
from ..storage.dense import SMALL

# The precisions of a product, which `multiply` describes. They are NumPy integers, since
# Numba would compile a callee again for each literal.
INT16_STEP, SPLIT_INT16_STEP, FLOAT32_STEP, FLOAT64_STEP, RAYLEIGH = cast(list[int], np.arange(5))
# The `growth` of the basis for a search that should need no restart.
LONG_BASIS = 2


class Krylov(NamedTuple):
    """Scratch space. A converged search leaves v in ``basis[0, :p]`` and Zv in `left`.

    Z's rows are cut into equal parts. Row i of `shares` gets part i's share of a step's two
    products, end to end.
    """

    basis: Array
    left: Array
    shares: Array
    scalars: Array
    p: int


class SharedOperator(Protocol):
    """A Python object that forms whole products with an n x p matrix Z."""

    @property
    def int16_error(self) -> float: ...
    def multiply(self, space: Krylov, step: int, precision: int) -> None: ...


class CompiledOperator(Protocol):
    """A named tuple from which kernels form products with Z, one part of its rows at a time."""

    @property
    def int16_error(self) -> float:
        """An int16 step's error relative to the top eigenvalue, or 0 if there are no such steps."""

    def multiply_part(self, space: Krylov, step: int, precision: int, part: int) -> None:
        """Write one part's share of `multiply` to ``space.shares[part]``."""


Operator = SharedOperator | CompiledOperator


def multiply(operator: Operator, space: Krylov, step: int, precision: int) -> None:
    """Set ``basis[k + 2] = Z'Z basis[k]`` for k = 2 step and the next, padded with zeros.

    A step may be more precise than it is asked to be. A SPLIT_INT16_STEP is for a second vector of
    zeros: it writes the first as the sum of two int16 vectors, and is as precise as float32. A
    RAYLEIGH product need only set ``left = Z basis[0]``, as precisely as the goal needs.
    """
    if not hasattr(operator, "multiply"):
        raise TypeError("only kernels can multiply by a compiled operator")
    operator.multiply(space, step, precision)


def multiply_part(
    operator: CompiledOperator, space: Krylov, step: int, precision: int, part: int
) -> None:
    """The method, in the form in which kernels can call it."""
    operator.multiply_part(space, step, precision, part)


def basis_size(n: int, p: int, growth: int = 1) -> int:
    """The basis's rows: about enough for pure noise without a restart, and about n / 16 at most.

    Only p is a hard limit, since rounding leads out of the n + 2 dimensions that exact steps stay
    in. The last row is the sketch of `basis.normalise`.
    """
    steps = min(growth * min(max(36, min(n // 32, 256)), n // 2 + 4), p // 2 + 2)
    return 2 * steps + 3


@inner
def steps_per_cycle(space: Krylov) -> int:
    """How many steps fit in the basis before a restart."""
    return (len(space.basis) - 3) // 2


def part_count(n: int, p: int, cost: int) -> int:
    """How many parts a product has. It must not depend on the threads, or rounding would."""
    parts = 1
    while cost > max(SMALL, parts * SMALL // 4) and parts < min(64, n // 128, cost // (128 * p)):
        parts *= 2
    return parts


def allocate_krylov(n: int, p: int, growth: int = 1, cost: int | None = None) -> Krylov:
    """`cost` is that of a product, counted in dense cells. By default the matrix is dense."""
    size, parts = basis_size(n, p, growth), part_count(n, p, n * p if cost is None else cost)
    rows, scalars = aligned((size + 2 * parts, padded(p)), zeroed=False), np.zeros((7, size + 4))
    return Krylov(rows[:size], np.empty(n), rows[size:].reshape(parts, -1), scalars, p)


@inner
def part_span(space: Krylov, part: int) -> Span:
    """The places, in cluster order, of the rows whose product is ``shares[part]``."""
    n, parts = space.left.size, len(space.shares)
    return part * n // parts, (part + 1) * n // parts


@inner
def part_at(space: Krylov, step: int, turn: int) -> int:
    """Odd steps run backwards, and so begin with the rows that the step before left in cache."""
    return len(space.shares) - 1 - turn if step & 1 else turn


@inner
def add_shares(space: Krylov, step: int) -> None:
    """Complete a step's products, in the same order whichever threads made the shares."""
    products = address(space.basis, 2 * step + 2)
    for j in range(0, space.shares.shape[1], LANES):
        sums = load(address(space.shares, 0), j)
        for part in range(1, len(space.shares)):
            sums += load(address(space.shares, part), j)
        store(products, j, sums)


def multiply_in_parts(operator: CompiledOperator, space: Krylov, step: int, precision: int) -> None:
    """What `multiply` is in kernels."""
    for turn in range(len(space.shares)):
        multiply_part(operator, space, step, precision, part_at(space, step, turn))
    add_shares(space, step)
