"""The structure of a network: nodes have one set of labels, and the diagonal is no data.

Its matrix comes from `as_network`, and has NaN on the diagonal. If it is undirected, it holds
each pair twice, and so do the counts of the blocks on the diagonal.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._kernels.compiler.jit import Array
from .._kernels.rules import Pair
from .._runtime.threads import ThreadPool
from .blocks import Blocks
from .permutations import Permutations
from .residual import Residual
from .solver import Solver
from .structure import Null, RowsAndColumns, Structure


@dataclass(frozen=True)
class Network(RowsAndColumns):
    """`network` is "undirected" or "directed"."""

    network: str | None

    @property
    def is_symmetric(self) -> bool:
        return self.network == "undirected"

    def pairs(self, limits: Pair) -> Iterator[Pair]:
        return ((K, K) for K in range(1, min(limits) + 1))

    def residual(self, blocks: Blocks, solver: Solver) -> Residual:
        return (SymmetricResidual if self.is_symmetric else Residual)(blocks, solver)

    def null(self, blocks: Blocks, key: int, pool: ThreadPool) -> Null:
        return Permutations(blocks, key, pool, self.is_symmetric)

    def tie_cells(self, values: Array) -> None:
        for i in range(len(values) if self.is_symmetric else 0):
            values[i, :i] = values[:i, i]
        np.fill_diagonal(values, np.nan)


def structure_for(network: str | None) -> Structure:
    return RowsAndColumns() if network is None else Network(network)


def lei_statistic(eigenvalues: Array | float, n: int) -> Array:
    return n ** (2 / 3) * (np.sqrt(eigenvalues / n) - 2)


def lei_eigenvalue(statistic: float, n: int) -> float:
    return n * max(2 + statistic / n ** (2 / 3), 0.0) ** 2


class SymmetricResidual(Residual):
    """Lei's test (2016): each of Z's two extreme eigenvalues follows the Tracy-Widom law.

    The rescaling for the missing diagonal turns his divisor, the root of n - 1, into that of n.
    """

    tails = 2

    def statistic(self, eigenvalue: float) -> float:
        return float(lei_statistic(eigenvalue, self.shape[0]))

    def eigenvalue_at(self, statistic: float) -> float:
        return lei_eigenvalue(statistic, self.shape[0])

    @property
    def kurtosis_shift(self) -> float:
        return self.excess_kurtosis / self.shape[0] ** (1 / 3)
