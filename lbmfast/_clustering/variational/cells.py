"""Turning a matrix, with its holes, effects and weights, into the statistics that kernels read.

Where a cell's effects add up to t, it enters as so many cells without effects. A real value is
shifted by t. A count has the exposure ``exp(t)``, which is exact for Poisson's law. Where a count
is overdispersed or a value binary, the cell is also weighted by its information (for binary cells
these are Mantel and Haenszel's weights), which keeps each block's level consistent.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._kernels.compiler.jit import Array
from ..._kernels.families._family import Family
from ..._kernels.simd.buffers import aligned, padded
from ..._kernels.simd.vectors import LANES
from ..._kernels.variational.statistics import COUNT, FIRST, Statistics
from ..._runtime.memory import require_memory
from ..._runtime.threads import spans

# Beyond this, an effect on a logarithmic scale no longer changes a cell's weight.
FARTHEST = 12.0
_BAND = 2**15
_NO_STARTS, _NO_PLACES = np.zeros(0, np.int64), np.zeros(0, np.int32)


@dataclass(frozen=True, eq=False)
class Cells:
    """`values` is a float64 array or a canonical ``csr_array``, with NaN at the holes.

    `effects` holds the rows' and the columns', or None, relative to a cell with the overall `mean`.
    All statistics are multiplied by `weight`, and `rounding` is added to each cell's square.
    `are_scores` says that normal scores have taken the place of the matrix's values, and
    `pooled` that all blocks are given one variance.
    """

    values: Any
    family: Family
    has_holes: bool
    mean: float
    effects: tuple[Array | None, Array | None] = (None, None)
    dispersion: float = 0.0
    weight: float = 1.0
    rounding: float = 0.0
    are_scores: bool = False
    pooled: bool = False

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.values, np.ndarray)

    @property
    def has_effects(self) -> bool:
        return self.effects[0] is not None or self.effects[1] is not None

    @property
    def count(self) -> int:
        """The number of statistics."""
        return 3 if self.family.has_own_variance else 2

    @cached_property
    def places(self) -> tuple[Array, Array]:
        """The row and the column of each stored value, as indices that broadcast to them."""
        n, p = self.values.shape
        if self.is_sparse:
            return np.repeat(np.arange(n), np.diff(self.values.indptr)), self.values.indices
        return np.arange(n)[:, None], np.arange(p)

    @property
    def stored(self) -> Array:
        return self.values.data if self.is_sparse else self.values

    @property
    def unstored(self) -> int:
        """How many zeros a sparse matrix leaves out."""
        return math.prod(self.values.shape) - self.stored.size

    @cached_property
    def observed(self) -> int:
        holes = np.count_nonzero(np.isnan(self.stored)) if self.has_holes else 0
        return math.prod(self.values.shape) - int(holes)

    def like(self, stored: Array) -> Any:
        """A matrix of the same form, with other stored values."""
        if not self.is_sparse:
            return stored
        return type(self.values)(
            (stored, self.values.indices, self.values.indptr), self.values.shape
        )

    def total(self, stored: Array) -> float:
        """The sum of a number for each stored value, which is NaN at the holes."""
        return float(np.nansum(stored) if self.has_holes else stored.sum())

    def shifts(self, rows: Any, columns: Any) -> Any:
        """The sum of the effects at these indices."""
        pairs = zip(self.effects, (rows, columns), strict=True)
        return sum((side[at] for side, at in pairs if side is not None), 0.0)

    @property
    def residuals(self) -> Array:
        """The stored real values without their effects."""
        return self.stored - self.shifts(*self.places) if self.has_effects else self.stored

    def information(self, exposures: Any) -> Any:
        """The weight of a count or a binary cell, relative to that of one without effects."""
        link = self.family.link
        damping = (
            (link.saturation + self.dispersion) * self.mean / (1 - link.saturation * self.mean)
        )
        return (1 + damping) / (1 + damping * exposures) if damping else 1.0

    def of_values(self, x: Any, shifts: Any) -> list[Any]:
        """The statistics of cells that are not holes, before `weight`."""
        if not self.family.link.logarithmic:
            x = x - shifts if self.has_effects else x
            return [1.0, x, x * x + self.rounding]
        if not self.has_effects:
            return [1.0, x]
        exposures, saturation = np.exp(shifts), self.family.link.saturation
        weights = self.information(exposures)
        if saturation:
            exposures = exposures + saturation * x * (1 - exposures)
        return [weights * exposures, weights * x]

    def statistics(self) -> tuple[Statistics, Statistics]:
        """Those that serve the rows, and those that serve the columns."""
        link, (n, p) = self.family.link, self.values.shape
        damped = self.has_effects and link.logarithmic and link.saturation + self.dispersion > 0
        by_cell = damped and (link.saturation > 0 or not self.is_sparse)
        first = COUNT if self.has_holes or by_cell else FIRST
        require_memory(32 * (self.count - first) * self.stored.size, "The variational clusterer")
        background = range(self.count) if self.is_sparse else range(first)
        terms, factors = self._low_rank(background)
        parts = self._sparse_parts(first) if self.is_sparse else self._dense_parts(first)
        spare = aligned((LANES * (padded(n) + padded(p)) * self.is_sparse,), np.float32)
        return (
            Statistics(n, padded(n), first, *parts[0], factors[0], terms, spare),
            Statistics(p, padded(p), first, *parts[1], factors[1], terms, spare),
        )

    def _dense_parts(self, first: int) -> list[tuple[Array, Array, Array]]:
        (n, p), count = self.values.shape, self.count - first
        by_column = aligned((count, p, padded(n)), np.float32)
        by_row = aligned((count, n, padded(p)), np.float32)
        for start, end in spans(n, max(16, _BAND // p)):
            x = self.values[start:end]
            parts = self.of_values(x, self.shifts((slice(start, end), None), slice(None)))
            for out, part in zip(by_row, parts[first:], strict=True):
                part = part * self.weight if self.weight != 1 else part
                out[start:end, :p] = np.where(x == x, part, 0.0) if self.has_holes else part
            by_column[:, :, start:end] = by_row[:, start:end, :p].transpose(0, 2, 1)
        return [(part.reshape(count, -1), _NO_STARTS, _NO_PLACES) for part in (by_column, by_row)]

    def _sparse_parts(self, first: int) -> list[tuple[Array, Array, Array]]:
        """What each stored value adds to the statistics that a zero would have in its place."""
        x, shifts = self.stored, self.shifts(*self.places)
        parts, zeros = self.of_values(x, shifts), self.of_values(0.0, shifts)
        stored = np.empty((self.count - first, x.size), np.float32)
        for out, part, zero in zip(stored, parts[first:], zeros[first:], strict=True):
            out[:] = (np.where(x == x, part, 0.0) - zero) * self.weight
        entries = self.like(np.arange(x.size))
        return [
            (
                stored.take(side.data, axis=1),
                side.indptr.astype(np.int64),
                side.indices.astype(np.int32),
            )
            for side in (entries, entries.tocsc())
        ]

    def _low_rank(self, statistics: range) -> tuple[Array, list[Array]]:
        """The terms and the factors of these statistics, for a matrix of zeros.

        They are smooth in a column's effect, and so are interpolated between a few of its values.
        """
        (n, p), logarithmic = self.values.shape, self.family.link.logarithmic
        terms: list[tuple[int, Any, Any]] = []
        rows, columns = (0.0 if side is None else side for side in self.effects)
        for statistic in statistics[: 1 if logarithmic else None]:
            if not logarithmic:
                knots, shares = _interpolation(columns, statistic + 1)
            elif self.has_effects and self.family.link.saturation + self.dispersion:
                knots, shares = _interpolation(np.maximum(columns, -FARTHEST), None)
            else:
                knots, shares = [0.0], [1.0]
            for knot, share in zip(knots, shares, strict=True):
                tilt = np.exp(columns - knot) if logarithmic else 1.0
                terms.append((statistic, self.of_values(0.0, rows + knot)[statistic], share * tilt))
        factors = [aligned((len(terms), padded(size))) for size in (n, p)]
        for r, (_, of_rows, of_columns) in enumerate(terms):
            factors[0][r, :n], factors[1][r, :p] = of_rows * self.weight, of_columns
        return np.array([term[0] for term in terms], np.int64), factors


def _interpolation(points: Any, count: int | None) -> tuple[Any, Any]:
    """Chebyshev's knots, and each one's share in every point. By default there are enough for
    three digits of the logistic function.
    """
    if count == 1 or np.ptp(points) < 1e-6:
        return [float(np.mean(points)) if count != 1 else 0.0], [1.0]
    middle, radius = (points.max() + points.min()) / 2, np.ptp(points) / 2
    count = count or 4 + math.ceil(3 * radius)
    angles, degrees = (np.arange(count) + 0.5) * math.pi / count, np.arange(1, count)[:, None]
    waves = np.cos(degrees * np.arccos(np.clip((points - middle) / radius, -1, 1)))
    shares = 1 + 2 * np.einsum("dk,dj->kj", np.cos(degrees * angles), waves)
    return middle + radius * np.cos(angles), shares / count
