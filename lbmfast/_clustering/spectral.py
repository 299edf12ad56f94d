"""Spectral clustering: start from leading singular vectors, then reassign by likelihood."""

from typing import NamedTuple

import numpy as np

from .._data.matrix import SMALL, Matrix
from .._kernels.families._family import Overall
from .._kernels.families._registry import has_own_variance, infer_family, score_unit
from .._kernels.fitting.reassign import (
    LEAST_SQUARES,
    Law,
    Side,
    accept,
    allocate_side,
    allocate_sums,
    fit_rule,
    heavy_share,
    number_by_appearance,
    propose,
    settle,
)
from .._kernels.machine.jit import Array
from .._runtime.memory import require_memory
from .._runtime.threads import ThreadPool
from .canonical import Canonical, pieces
from .embedding import DIMENSIONS, Embedding, Standardized
from .starts import Starts

# A K x H model has rank min(K, H) at most. Rounding that up lets pairs share their starts.
_RANKS = (1, 2, 3, 4, 6, 8, 12, DIMENSIONS)


class Spectral:
    """Labels for any pair. They depend on the matrix's content and on the pair alone."""

    def __init__(self, matrix: Matrix, pool: ThreadPool) -> None:
        require_memory(2000 * sum(matrix.shape), "The spectral clusterer's vectors")
        self.copy = Canonical(matrix, pool)
        standardized = Standardized(self.copy)
        self.law = _law(infer_family(matrix.summary), standardized)
        self.embedding = Embedding(standardized)
        self._starts: dict[int, list[Starts]] = {}

    def labels(self, K: int, H: int) -> tuple[Array, Array]:
        """int64 labels of exactly K and H clusters, numbered in order of first appearance."""
        n, p = self.copy.shape
        require_memory(24 * (n * H + p * K + 2 * K * H), f"Reassigning to {(K, H)} clusters")
        rank = next(rank for rank in _RANKS if rank >= min(K, H, DIMENSIONS))
        if rank not in self._starts:
            both = zip(self.embedding.points(rank), self.copy.kinds, strict=True)
            self._starts[rank] = [Starts(points, kinds, self.copy.pool) for points, kinds in both]
        for_rows, for_columns = self._starts[rank]
        sides = self._side(for_rows, K, H), self._side(for_columns, H, K)
        if self.law.variance > 0:
            self._reassign(sides)
        rows, columns = np.empty(n, np.int64), np.empty(p, np.int64)
        for side, order, out in zip(sides, self.copy.orders, (rows, columns), strict=True):
            out[order] = side.labels
            number_by_appearance(out, np.full(len(side.rule), -1))
        return rows, columns

    def _side(self, starts: Starts, own: int, others: int) -> Side:
        labels = starts.labels(own)
        sums = allocate_sums(
            labels.size, others, has_own_variance(self.law.family), self.copy.has_holes
        )
        return allocate_side(labels, own, sums)

    def _reassign(self, sides: tuple[Side, Side]) -> None:
        if not has_own_variance(self.law.family):
            self._settle(sides, self.law, fresh=True)
            return
        # Lines get trapped by the blocks' own variances, unless the means are sorted out first.
        least_squares = self.law._replace(family=LEAST_SQUARES, unit=1e-6 * self.law.variance)
        self._settle(sides, least_squares, fresh=True)
        by_means = [side.labels.copy() for side in sides]
        self._settle(sides, self.law, fresh=False)
        # Under heavy tails, those variances have sorted the lines by their few largest cells.
        longer, shorter = sorted(sides, key=lambda side: -side.labels.size)
        if heavy_share(longer, shorter, self.law, np.empty((4, len(longer.rule)))) > 0.5:
            for side, labels in zip(sides, by_means, strict=True):
                side.labels[:] = labels

    def _settle(self, sides: tuple[Side, Side], law: Law, *, fresh: bool) -> None:
        copy = self.copy
        if copy.work + sum(copy.shape) * sides[0].rule.size // 8 <= SMALL:
            settle(copy.lines, sides, law, fresh)
        else:
            settle.py_func((_Shared(copy, 0), _Shared(copy, 1)), sides, law, fresh)


class _Shared(NamedTuple):
    """The lines of an axis, for turns that threads share. The result is the kernel's to the bit."""

    copy: Canonical
    axis: int

    def take_turn(self, side: Side, other: Side, changes: Array, law: Law, least: float) -> int:
        self.copy.update(self.axis, changes, side.sums)
        fit_rule(side, other, law)
        n = side.labels.size
        self.copy.pool.map(lambda span: propose(side, span), pieces(n, n * side.rule.size // 8))
        return accept(side, least)


def _law(family: int, matrix: Standardized) -> Law:
    offset, scale, _, _ = matrix.copy.units
    # The ICL's variance for a constant block, unless that would be lost in rounding.
    least = max(
        matrix.variance / matrix.counts[0].sum(), 1e-12 * (matrix.variance + matrix.mean**2)
    )
    overall = Overall(matrix.mean, matrix.variance, float(least), -offset * scale)
    return Law(family, *overall, score_unit(family, overall, scale))
