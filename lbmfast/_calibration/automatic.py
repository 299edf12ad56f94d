"""The calibrations that hold whatever the cells' law, and the choice of the cheapest one."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._effects.margins import must_stay_sparse
from .._inference.calibrations import ByTracyWidom, Calibration, make_result
from .._inference.reliability import excess_kurtosis, kurtosis_shift, structural_doubts
from .._inference.results import GofResult
from .._inference.settings import Settings
from .._inference.workspace import MatrixWorkspace, derived_blocks
from .._kernels.calibrations import Verdict
from .._kernels.rules import goal_for, hit_threshold, is_significant, statistic
from .._model.blocks import Blocks
from .._model.normal_scores import NormalScores, normal_scores
from .._model.permutations import Permutations
from .stopping import stopping_rule

Scorer = Callable[[MatrixWorkspace, Blocks, int], NormalScores]

# With T further above the law than this, the level would pass 1.5 alpha.
_HARMLESS_RISE = 0.28
# Where light tails lower T by more than this, resampling has clearly more power.
_HARMLESS_FALL = 0.1
# One cell gives an eigenvalue of its own once its square passes sqrt(n p), and by then it has added
# 1 to the kurtosis. Under this share of either mark, none does.
_CLEAR_OF_OUTLIERS = 0.7
# Standardising the blocks takes a share of T's variance that grows as the shorter side shrinks.
# Below this length the law rejects under half as often as it should, and has lost power to match.
_SHORTEST_SIDE = 25
# Rescaling for holes gives a few cells the variance of many, which thickens the law's upper tail.
_LARGEST_CELL_VARIANCE = 2.0
# The chance that a resample which reaches the observed value is given up too soon.
_MISSED_HIT = 5e-4


def plain_scores(workspace: MatrixWorkspace, blocks: Blocks, key: int) -> NormalScores:
    return normal_scores(blocks.matrix, blocks.labels, key, workspace.pool)


class ByNormalScores:
    reject_above = math.inf

    def __init__(
        self, settings: Settings, key: int, decision_only: bool, scorer: Scorer = plain_scores
    ) -> None:
        self.law, self.key, self.scorer = ByTracyWidom(settings, key, decision_only), key, scorer

    def judge(self, workspace: MatrixWorkspace, blocks: Blocks) -> Verdict:
        return self.judge_scores(workspace, blocks, self.scorer(workspace, blocks, self.key))

    def judge_scores(
        self, workspace: MatrixWorkspace, blocks: Blocks, scores: NormalScores
    ) -> Verdict:
        self._scored = derived_blocks(scores.values, blocks.labels, workspace.pool)
        return self.law.judge(*self._scored)

    def result(self, workspace: MatrixWorkspace, blocks: Blocks, verdict: Verdict) -> GofResult:
        return replace(
            self.law.result(self._scored[0], blocks, verdict), calibration="normal-scores"
        )


class _ByStoppedPermutation:
    """Each resample is solved only as far as its side of the observed value."""

    reject_above = math.inf

    def __init__(self, settings: Settings, key: int) -> None:
        self.alpha, self.null = settings.alpha, Permutations(key, settings.resamples)
        self.rule = stopping_rule(settings.alpha, settings.resamples)

    def judge(self, workspace: MatrixWorkspace, blocks: Blocks) -> Verdict:
        goal = goal_for(*workspace.effective_shape, math.inf)
        eigenvalue = workspace.residual_eigenvalue(blocks, goal)
        T, threshold = statistic(eigenvalue, goal), hit_threshold(eigenvalue, goal)
        goal = goal_for(*workspace.effective_shape, T)._replace(floor=threshold, risk=_MISSED_HIT)
        self.null.start_null(workspace, blocks)
        draws, count = np.empty(self.rule.resamples), 0
        while (pvalue := self.rule.pvalue(is_hit := draws[:count] >= threshold)) is None:
            first, count = count, count + self.rule.draws_until_look(is_hit)
            self.null.null_eigenvalues(blocks, goal, (first, count), draws)
        return Verdict(eigenvalue, T, pvalue, is_significant(pvalue, self.alpha))

    def result(self, workspace: MatrixWorkspace, blocks: Blocks, verdict: Verdict) -> GofResult:
        vectors = workspace.solver.vectors(verdict.eigenvalue)
        return make_result(blocks, verdict, math.nan, vectors, "permutation")


class Automatic:
    """The choice looks at what each block holds, not at where, so it leaves each way its level."""

    reject_above = math.inf

    def __init__(
        self, settings: Settings, key: int, decision_only: bool, scorer: Scorer = plain_scores
    ) -> None:
        self.law = ByTracyWidom(settings, key, decision_only)
        self.ranks = ByNormalScores(settings, key, decision_only, scorer)
        self.permutations = _ByStoppedPermutation(settings, key)

    def judge(self, workspace: MatrixWorkspace, blocks: Blocks) -> Verdict:
        kurtosis, summary = excess_kurtosis(blocks, workspace.pool), blocks.matrix.summary
        holds = _law_holds(blocks, workspace.effective_shape, kurtosis)
        self._way: Calibration = self.law if holds else self.permutations
        two_valued = summary.integral and summary.high - summary.low <= 1
        ranks_may_help = not two_valued and (kurtosis > 3 or not _is_narrow(blocks))
        if not holds and ranks_may_help and not must_stay_sparse(blocks.matrix):
            scores = self.ranks.scorer(workspace, blocks, self.ranks.key)
            if scores.noise <= _tolerable_noise(kurtosis):
                self._way = self.ranks
                return self.ranks.judge_scores(workspace, blocks, scores)
        return self._way.judge(workspace, blocks)

    def result(self, workspace: MatrixWorkspace, blocks: Blocks, verdict: Verdict) -> GofResult:
        return self._way.result(workspace, blocks, verdict)


def _is_narrow(blocks: Blocks) -> bool:
    return min(blocks.matrix.effective_shape) < _SHORTEST_SIDE


def _law_holds(blocks: Blocks, shape: tuple[float, float], kurtosis: float) -> bool:
    matrix, tables = blocks.matrix, blocks.standardizer.tables
    reach = np.maximum(matrix.summary.high - tables.means, tables.means - matrix.summary.low)
    largest_square = np.max(reach * tables.weights) ** 2 / math.sqrt(math.prod(matrix.shape))
    # The law's true centre is that of a matrix with half a line less on each side.
    centre = goal_for(*(size - 0.5 for size in matrix.effective_shape), math.inf).centre
    shift, offset = kurtosis_shift(matrix, kurtosis), statistic(centre, goal_for(*shape, math.inf))
    return (
        -_HARMLESS_FALL <= shift <= _HARMLESS_RISE - offset
        and not _is_narrow(blocks)
        and math.prod(side.max() ** 2 for side in matrix.scales) <= _LARGEST_CELL_VARIANCE
        and min(kurtosis, largest_square) < _CLEAR_OF_OUTLIERS
        and not structural_doubts(blocks, largest_shift=_HARMLESS_RISE)
    )


def _tolerable_noise(kurtosis: float) -> float:
    """The share of the scores that ties and holes may draw before permutation has more power.

    That noise dilutes the scores, while heavy tails blunt the statistic of the values themselves.
    Splitting two equally common values draws 0.36, and there ranks can gain nothing.
    """
    return min(0.02 + max(kurtosis, 0.0) / 20, 1 / 3)
