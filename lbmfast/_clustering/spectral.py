"""Spectral clustering: start from leading singular vectors, then reassign by likelihood."""

from typing import Any

import numpy as np

from .._kernels.icl import GAUSSIAN, POISSON, infer_family
from .._kernels.jit import Array
from .._kernels.lines import update_sums
from .._kernels.reassign import (
    Law,
    Side,
    accept,
    allocate_side,
    allocate_sums,
    fit_rule,
    number_by_appearance,
    propose,
    settle,
)
from .._matrix import SMALL, Matrix
from .._memory import require_memory
from .._threads import Team
from .canonical import Canonical, pieces
from .embedding import DIMENSIONS, Standardized, embed
from .starts import Starts

# A K x H model has rank min(K, H) at most. Rounding that up lets pairs share their starts.
_RANKS = (1, 2, 3, 4, 6, 8, 12, DIMENSIONS)
# A bound keeps the cost linear. Only clusters that split noise in a large matrix come near it.
_MOST_TURNS = 200


class Spectral:
    """Labels for any pair. They depend on the matrix's content and on the pair alone."""

    def __init__(self, matrix: Matrix, team: Team) -> None:
        require_memory(1200 * sum(matrix.shape), "The spectral clusterer's vectors")
        self.team, self.copy = team, Canonical(matrix, team)
        standardized = Standardized(self.copy, team)
        self.law = _law(infer_family(matrix.summary), standardized)
        self.starts = [
            Starts(points, kinds, team)
            for points, kinds in zip(embed(standardized), self.copy.kinds, strict=True)
        ]

    def labels(self, K: int, H: int) -> tuple[Array, Array]:
        """int64 labels of exactly K and H clusters, numbered in order of first appearance."""
        n, p = self.copy.shape
        require_memory(24 * (n * H + p * K + 2 * K * H), f"Reassigning to {(K, H)} clusters")
        rank = next(rank for rank in _RANKS if rank >= min(K, H, DIMENSIONS))
        sides = self._side(0, K, H, rank), self._side(1, H, K, rank)
        if self.law.variance > 0:
            if self.copy.work + (n + p) * K * H // 8 <= SMALL:
                settle(self.copy.lines, sides, self.law, _MOST_TURNS)
            else:
                shared = [_Shared(lines, self.copy.work, self.team) for lines in self.copy.lines]
                settle.py_func(shared, sides, self.law, _MOST_TURNS)
        rows, columns = np.empty(n, np.int64), np.empty(p, np.int64)
        for side, order, out in zip(sides, self.copy.orders, (rows, columns), strict=True):
            out[order] = side.labels
            number_by_appearance(out, np.full(len(side.rule), -1))
        return rows, columns

    def _side(self, axis: int, own: int, others: int, rank: int) -> Side:
        labels = self.starts[axis].labels(own, rank)
        sums = allocate_sums(labels.size, others, self.law.family == GAUSSIAN, self.copy.has_holes)
        return allocate_side(labels, own, sums)


class _Shared:
    """Lines whose turns threads share. The result is that of the kernel, to the bit."""

    def __init__(self, lines: Any, work: int, team: Team) -> None:
        self.lines, self.work, self.team = lines, work, team

    def take_turn(self, side: Side, other: Side, changes: Array, law: Law) -> int:
        n, work = side.labels.size, self.work * len(changes) // other.labels.size
        self.team.map(
            lambda span: update_sums(self.lines, changes, span, side.sums), pieces(n, work)
        )
        fit_rule(side, other, law)
        self.team.map(lambda span: propose(side, span), pieces(n, n * side.rule.size // 8))
        return accept(side, law.unit)


def _law(family: int, matrix: Standardized) -> Law:
    offset, scale = matrix.copy.units
    zero, unit = -offset * scale, 1.0
    if family == POISSON and matrix.variance > 0:
        # Integers that vary less than counts do, such as ratings or years, have a nearly flat
        # likelihood. Dividing it by their dispersion keeps the largest cluster from taking all.
        unit = min(scale, matrix.variance / (matrix.mean - zero))
    return Law(family, matrix.mean, matrix.variance, zero, unit)
