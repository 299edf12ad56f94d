"""The structure of a model: which cells are free, and which labels are shared."""

from collections.abc import Iterator
from typing import Protocol

from .._data.labels import Labels
from .._data.matrix import Matrix
from .._kernels.compiler.jit import Array
from .._kernels.rules import Pair, next_pair
from .._kernels.spectrum.stopping import Goal
from .._runtime.threads import ThreadPool
from .blocks import Blocks, measure_blocks
from .permutations import Permutations
from .residual import Residual
from .solver import Solver


class Null(Protocol):
    """Draws matrices under a fitted model. Draw r depends on the seed and on r alone."""

    def top_eigenvalues(self, goal: Goal, first: int, last: int) -> Array:
        """Those of the residuals of draws ``first:last``."""


class Structure(Protocol):
    """All that differs between a table and, say, a network, once the labels are found."""

    @property
    def network(self) -> str | None:
        """The value of the option of that name."""

    @property
    def is_symmetric(self) -> bool:
        """Whether each cell is one and the same as its mirror image."""

    def pairs(self, limits: Pair) -> Iterator[Pair]:
        """The cluster numbers that a search tries, from the simplest up."""

    def blocks(self, matrix: Matrix, labels: Labels, finer: Blocks | None = None) -> Blocks:
        """The moments of the free cells in each block. `finer` blocks nest within these."""

    def residual(self, blocks: Blocks, solver: Solver) -> Residual: ...

    def null(self, blocks: Blocks, key: int, pool: ThreadPool) -> Null:
        """`key` names the random streams."""

    def tie_cells(self, values: Array) -> None:
        """Overwrite the cells of a dense residual that are not free, as the free ones decide."""


class RowsAndColumns:
    """The paper's structure: every cell is free, and rows and columns have labels of their own."""

    network: str | None = None

    @property
    def is_symmetric(self) -> bool:
        return False

    def pairs(self, limits: Pair) -> Iterator[Pair]:
        pair = 1, 1
        while pair[0]:
            yield pair
            pair = next_pair(*pair, limits)

    def blocks(self, matrix: Matrix, labels: Labels, finer: Blocks | None = None) -> Blocks:
        return measure_blocks(matrix, labels, finer)

    def residual(self, blocks: Blocks, solver: Solver) -> Residual:
        return Residual(blocks, solver)

    def null(self, blocks: Blocks, key: int, pool: ThreadPool) -> Null:
        return Permutations(blocks, key, pool)

    def tie_cells(self, values: Array) -> None:
        pass
