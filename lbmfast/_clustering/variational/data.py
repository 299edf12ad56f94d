"""The data as the variational fits see them: the cells, with their effects and weights.

The kernels know no effects, so each cell is turned into an equivalent number of cells without
them. If a cell's effects add up to t, a real value is shifted by t, and a count has the exposure
``exp(t)``, which is exact for Poisson's law. An overdispersed count or a binary value is also
weighted by its information, which keeps each block's level consistent. For binary values these
are Mantel and Haenszel's weights.
"""

from dataclasses import dataclass

import numpy as np

from ..._kernels.compiler.jit import Array
from ..._kernels.families._family import Family
from ..._kernels.families._registry import FAMILIES
from ..._model.effects.fit import Sides
from ..._model.effects.margins import Margins

# Beyond this, an effect on a logarithmic scale no longer changes a cell's weight.
LARGEST_EFFECT = 12.0
Numbers = Array | float


@dataclass(frozen=True, eq=False)
class WorkingData:
    """The cells, and everything about them that stays fixed while clusters are fitted.

    Attributes
    ----------
    cells, family_code
        The values, and their family's place in `FAMILIES`.
    mean, effects
        The overall mean, and the rows' and the columns' effects against it, or None.
    dispersion
        That of a negative binomial family, and otherwise 0.
    weight
        The factor on every cell's log-likelihood.
    least_variance
        For real values: it is added to each cell's square, and so to each block's variance.
    are_scores, pooled
        For real values: whether normal scores have replaced them, and whether all blocks share
        one variance.
    """

    cells: Margins
    family_code: int
    mean: float = 0.0
    effects: tuple[Array | None, Array | None] = (None, None)
    dispersion: float = 0.0
    weight: float = 1.0
    least_variance: float = 0.0
    are_scores: bool = False
    pooled: bool = False

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_code]

    @property
    def are_real(self) -> bool:
        return self.family.has_own_variance

    @property
    def are_binary(self) -> bool:
        return self.family.link.saturation > 0

    @property
    def are_counts(self) -> bool:
        return not (self.are_real or self.are_binary)

    @property
    def shape(self) -> tuple[int, int]:
        return self.cells.matrix.shape

    @property
    def sides(self) -> Sides:
        return self.effects[0] is not None, self.effects[1] is not None

    @property
    def statistic_count(self) -> int:
        return 3 if self.are_real else 2

    def offsets(self, rows: Array, columns: Array) -> Numbers:
        """The sum of the effects of the cells at these indices."""
        pairs = zip(self.effects, (rows, columns), strict=True)
        return sum((side[at] for side, at in pairs if side is not None), 0.0)

    def stored_offsets(self) -> Numbers:
        return self.offsets(*self.cells.indices) if any(self.sides) else 0.0

    def information(self, exposures: Numbers) -> Numbers:
        """The weight of a count or a binary cell, relative to that of one without effects."""
        saturation = self.family.link.saturation
        damping = (saturation + self.dispersion) * self.mean / (1 - saturation * self.mean)
        return (1 + damping) / (1 + damping * exposures) if damping else 1.0

    def statistics(self, x: Numbers, offsets: Numbers) -> list[Numbers]:
        """For observed cells x: their equivalent number, sum and, if real, sum of squares.

        `weight` is not applied.
        """
        if self.are_real:
            x = x - offsets if any(self.sides) else x
            return [1.0, x, x * x + self.least_variance]
        if not any(self.sides):
            return [1.0, x]
        exposures = np.exp(offsets)
        weights = self.information(exposures)
        if self.are_binary:
            exposures = exposures + x * (1 - exposures)
        return [weights * exposures, weights * x]
