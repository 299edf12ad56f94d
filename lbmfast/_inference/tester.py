"""The goodness-of-fit test of one partition."""

import math

import numpy as np

from .._data.matrix import Matrix
from .._kernels.rules import goal_for, statistic
from .._runtime.threads import ThreadPool
from .._tracy_widom.law import log_sf, upper_quantile
from .blocks import Blocks
from .permutation import hit_threshold, most_hits_to_reject, null_eigenvalues
from .results import GofResult
from .settings import Settings
from .spectrum import Solver


class Tester:
    """Tests any number of partitions of one matrix. `key` names the permutations' streams."""

    def __init__(self, matrix: Matrix, settings: Settings, key: int, pool: ThreadPool) -> None:
        self.matrix, self.settings, self.key, self.pool = matrix, settings, key, pool
        self.solver = Solver(matrix, pool)
        self.goal = goal_for(*matrix.effective_shape, math.inf)

    def test(self, blocks: Blocks) -> GofResult:
        eigenvalue = self.solver.top_eigenvalue(blocks, self.goal)
        T = statistic(eigenvalue, self.goal)
        scores = self.solver.vectors(eigenvalue)
        if self.matrix.summary.holes:  # What is left of the start vector in an empty column.
            scores[1][self.matrix.observed[1] == 0] = 0
        if self.settings.permutes:
            pvalue, critical_value = self._permutation_law(blocks, eigenvalue)
            log_pvalue, rejected = math.log(pvalue), pvalue <= self.settings.alpha
        else:
            log_pvalue, critical_value = float(log_sf(T)), upper_quantile(self.settings.alpha)
            pvalue, rejected = float(np.exp(log_pvalue)), critical_value <= T
        fit = blocks.as_fit()
        return GofResult(T, pvalue, log_pvalue, critical_value, rejected, eigenvalue, fit, *scores)

    def rejects(self, blocks: Blocks) -> bool:
        """The decision of `test`, with no more work than it takes to settle it."""
        if self.settings.permutes:
            return self._permutations_reject(blocks, self.solver.top_eigenvalue(blocks, self.goal))
        critical_value = upper_quantile(self.settings.alpha)
        goal = goal_for(*self.matrix.effective_shape, critical_value)
        return statistic(self.solver.top_eigenvalue(blocks, goal), goal) >= critical_value

    def _permutation_law(self, blocks: Blocks, eigenvalue: float) -> tuple[float, float]:
        """The p-value and the critical value."""
        alpha, resamples = self.settings.alpha, self.settings.resamples
        (null,) = null_eigenvalues(blocks, self.goal, self.key, resamples, self.pool)
        hits = int(np.count_nonzero(null >= hit_threshold(eigenvalue, self.goal)))
        boundary = np.sort(null)[-1 - most_hits_to_reject(alpha, resamples)]
        return (1 + hits) / (1 + resamples), statistic(boundary, self.goal)

    def _permutations_reject(self, blocks: Blocks, eigenvalue: float) -> bool:
        remaining = self.settings.resamples
        spare_hits = most_hits_to_reject(self.settings.alpha, remaining)
        goal = goal_for(*self.matrix.effective_shape, statistic(eigenvalue, self.goal))
        for null in null_eigenvalues(blocks, goal, self.key, remaining, self.pool, rounds=16):
            spare_hits -= int(np.count_nonzero(null >= hit_threshold(eigenvalue, goal)))
            remaining -= len(null)
            if spare_hits < 0 or remaining <= spare_hits:
                break
        return spare_hits >= 0
