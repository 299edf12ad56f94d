"""A model fitted to one partition: what a calibration judges."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from .._data.input import as_matrix
from .._data.labels import Labels
from .._kernels.compiler.jit import Array
from .._runtime.threads import ThreadPool
from .balanced.permuted import permuted
from .balanced.resampled import Balanced
from .blocks import Blocks
from .effects.fit import Effects
from .effects.margins import must_stay_sparse
from .estimates import block_fit
from .fit import BlockFit
from .normal_scores import normal_scores
from .residual import Eigenpair, Residual
from .solver import Solver
from .structure import Null, Structure


class ScoredResidual(NamedTuple):
    """The residual of normal scores, and the share of its variance that was drawn at random."""

    residual: Residual
    noise: float


@dataclass(eq=False)
class FittedModel:
    """Blocks whose cells share one law. `key` names the random streams of the null and of noise."""

    structure: Structure
    blocks: Blocks
    key: int
    pool: ThreadPool
    solver: Solver

    @property
    def effects(self) -> Effects | None:
        """The estimates of the row and column effects, if the model has any."""
        return None

    @cached_property
    def residual(self) -> Residual:
        return self.structure.residual(self.blocks, self.solver)

    def null(self) -> Null:
        return self.structure.null(self.residual.blocks, self.key, self.pool)

    def balanced(self) -> Balanced:
        """The residual with its rows and its columns balanced, and the null of that."""
        return self.permuted(self.residual)

    def permuted(self, residual: Residual) -> Balanced:
        """`balanced` for a residual whose cells are exchangeable within blocks."""
        return permuted(residual.blocks, self.structure.is_symmetric, self.key, self.pool)

    def statistic(self, eigenvalue: float) -> float:
        """T for any residual that has the matrix's shape."""
        return self.structure.residual(self.blocks, self.solver).statistic(eigenvalue)

    @property
    def residual_is_mostly_noise(self) -> bool:
        """Whether `residual` is dense and largely random, unlike the balanced one."""
        return False

    @property
    def has_room_for_scores(self) -> bool:
        """Normal scores are dense, so a large sparse matrix gets them only if the user asks."""
        return not must_stay_sparse(self.residual.blocks.matrix)

    def normal_scores(self) -> ScoredResidual:
        """The residual again, with each cell replaced by the normal score of its rank."""
        blocks = self.residual.blocks
        values, noise = normal_scores(blocks.matrix, blocks.labels, self.key, self.pool)
        return ScoredResidual(self._gaussian_residual(values, blocks.labels), noise)

    def on_whole_matrix(self, top: Eigenpair) -> Eigenpair:
        """A residual's eigenpair, with an entry for each row and each column of the matrix."""
        return top

    def estimates(self) -> BlockFit:
        fit, network = block_fit(self.blocks, self.effects), self.structure.network
        return replace(fit, _network=network) if network else fit

    def _gaussian_residual(self, values: Array, labels: Labels) -> Residual:
        """The residual of values that were made to be Gaussian under the null, with NaN if missing.

        For these the Tracy-Widom law is far closer with half a row and half a column less (Ma,
        2012).
        """
        self.structure.tie_cells(values)
        matrix = as_matrix(values, nan_policy="omit", pool=self.pool)
        blocks = self.structure.blocks(matrix, labels)
        residual = self.structure.residual(blocks, Solver(matrix, self.pool, once=True))
        residual.law_shape = residual.shape[0] - 0.5, residual.shape[1] - 0.5
        return residual
