"""The one object that says what is being fitted to a matrix."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._data.labels import Labels
from .._data.matrix import Matrix
from .._kernels.blocks.icl import label_term, likelihood_for
from .._kernels.compiler.jit import Array
from .._kernels.families._registry import FAMILIES
from .._kernels.scores import allocate_icl, score_blocks, score_cuts
from .._kernels.ward.tree import Tree
from .._runtime.threads import ThreadPool, spans
from .blocks import Blocks
from .effects.fit import SIDES, Sides
from .effects.margins import Margins
from .estimates import effects_of
from .fitted import FittedModel
from .network_icl import network_icl
from .solver import Solver
from .structure import RowsAndColumns, Structure
from .with_effects import FittedWithEffects


@dataclass(eq=False)
class Model:
    """A latent block model of one matrix, which can be fitted to any partition.

    Attributes
    ----------
    structure
        Which cells are free, and which labels are shared.
    family
        The code of the cells' law.
    sides
        Whether the rows have main effects, and whether the columns do.
    key
        Names the random streams of the null, and of the noise in residuals.
    allows_dispersion
        Whether a test with effects may add a dispersion to the family, where the counts need one.
    """

    matrix: Matrix
    family: int
    sides: Sides = SIDES[None]
    structure: Structure = field(default_factory=RowsAndColumns)
    key: int = 0
    pool: ThreadPool = field(default_factory=ThreadPool)
    allows_dispersion: bool = False

    @property
    def effects(self) -> str | None:
        """The value of the option ``effects`` that names the `sides`."""
        return next(name for name, sides in SIDES.items() if sides == self.sides)

    @cached_property
    def margins(self) -> Margins:
        return Margins(self.matrix, self.pool)

    def blocks(self, labels: Labels, finer: Blocks | None = None) -> Blocks:
        """Estimate each block's mean and standard deviation. `finer` blocks nest within these."""
        return self.structure.blocks(self.matrix, labels, finer)

    def fit(self, blocks: Blocks, *, is_only_test: bool = False) -> FittedModel:
        """Complete the fit with any effects. `is_only_test` says that no other fit will follow."""
        solver = Solver(self.matrix, self.pool, once=True) if is_only_test else self._solver
        shared = self.structure, blocks, self.key, self.pool, solver
        if not any(self.sides):
            return FittedModel(*shared)
        return FittedWithEffects(*shared, self.margins, self._families, self.sides)

    @property
    def has_additive_icl(self) -> bool:
        """Whether the ICL is a sum over blocks, with no effects or dispersion to fit."""
        return not any(self.sides) and FAMILIES[self.family].dispersion is None

    def icl(self, blocks: Blocks) -> float:
        """The integrated completed likelihood of a partition, less `icl_constant`."""
        result = self._icl_of_table(blocks)
        if self.structure.network is None:
            return result
        return network_icl(result, blocks, self.family, self.structure.is_symmetric)

    def _icl_of_table(self, blocks: Blocks) -> float:
        if self.has_additive_icl:
            return score_blocks(allocate_icl(self.family, self.matrix.shape, *blocks.pair), blocks)
        effects = effects_of(self.margins, blocks, self.family, self.sides)
        penalty = likelihood_for(self.family, blocks.moments, *blocks.pair, np.empty(4)).penalty
        result = effects.log_likelihood() - effects.penalty() - penalty * math.prod(blocks.pair)
        for labels, cells in zip(blocks.labels, self.matrix.observed, strict=True):
            result += label_term(np.bincount(labels, cells > 0))
        return result

    def icl_of_cuts(self, trees: tuple[Tree, Tree], finest: Blocks) -> Array:
        """An additive `icl` for each cut of the trees up to `finest`, whose moments it overwrites.

        The pair (K, H) is at ``[K - 1, H - 1]``.
        """
        icl = allocate_icl(self.family, self.matrix.shape, *finest.pair)
        score_cuts(icl, trees, finest)
        return icl.scores

    @property
    def icl_constant(self) -> float:
        """The part of the log-likelihood that is the same for every partition."""
        matrix, score = self.matrix, FAMILIES[self.family].constant_score
        cells = math.prod(matrix.shape) - matrix.summary.missing
        result = -cells * matrix.exponent * math.log(2)
        if score is not None:
            values = matrix.values.data if matrix.is_sparse else matrix.values.ravel()
            # Short sums lose few digits.
            result += sum(score(values[slice(*span)]) for span in spans(values.size, 16_000))
        return result / 2 if self.structure.is_symmetric else result

    @property
    def _families(self) -> tuple[int, ...]:
        """The family, and any that differs from it by a dispersion, if that is allowed."""
        own = FAMILIES[self.family]
        dispersed = [
            code
            for code, other in enumerate(FAMILIES)
            if self.allows_dispersion and other.dispersion and other.support == own.support
        ]
        return self.family, *dispersed

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self.matrix, self.pool)
