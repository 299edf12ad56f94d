"""The paper's statistic under its two calibrations, when Python leads the pipeline."""

import math
from typing import Protocol

import numpy as np

from .._kernels.calibrations import Resampling, TracyWidom, Verdict
from .._kernels.compiler.jit import Array
from .._kernels.rules import goal_for, is_significant, resampled_pvalue, statistic
from .._model.blocks import Blocks
from .._model.permutations import Permutations
from .._tracy_widom.law import upper_quantile
from .._tracy_widom.pvalues import log_pvalues
from .results import GofResult
from .settings import Settings
from .workspace import MatrixWorkspace

# Resamples between two looks at whether a decision is settled, or a run cancelled.
RESAMPLES_AT_ONCE = 16


class Calibration(Protocol):
    """Tests any number of partitions of one matrix."""

    reject_above: float

    def judge(self, workspace: MatrixWorkspace, blocks: Blocks) -> Verdict: ...

    def result(self, workspace: MatrixWorkspace, blocks: Blocks, verdict: Verdict) -> GofResult:
        """The whole result of the last `judge`, which must not have been for its decision only."""


def tracy_widom_rule(alpha: float, decision_only: bool) -> TracyWidom:
    critical_value = upper_quantile(alpha)
    return TracyWidom(critical_value, critical_value if decision_only else math.inf)


def pvalues_of(verdicts: Array) -> Array:
    """For verdicts in rows, the p-values that they give, and elsewhere the Tracy-Widom law's."""
    pvalues, known = np.exp(log_pvalues(verdicts[:, 1].copy())), verdicts[:, 2]
    np.copyto(pvalues, known, where=known == known)
    return pvalues


def make_result(
    blocks: Blocks,
    verdict: Verdict,
    critical_value: float,
    vectors: tuple[Array, Array],
    name: str = "tracy-widom",
) -> GofResult:
    eigenvalue, T, pvalue = map(float, verdict[:3])
    if math.isnan(pvalue):
        logs = log_pvalues(np.array([T]))
        log_pvalue, pvalue = logs.item(), np.exp(logs).item()
    else:
        log_pvalue = math.log(pvalue)
    if blocks.matrix.summary.missing:  # What is left of the start vector in an empty column.
        vectors[1][blocks.matrix.observed[1] == 0] = 0
    rejected = bool(verdict.rejected)
    fit = blocks.as_fit(vectors if rejected else None)
    return GofResult(
        T, pvalue, log_pvalue, critical_value, rejected, eigenvalue, fit, *vectors, name
    )


class ByTracyWidom:
    def __init__(self, settings: Settings, key: int, decision_only: bool) -> None:
        self.rule = tracy_widom_rule(settings.alpha, decision_only)
        self.reject_above = self.rule.reject_above

    def judge(self, workspace: MatrixWorkspace, blocks: Blocks) -> Verdict:
        return self.rule.judge(workspace, blocks)

    def result(self, workspace: MatrixWorkspace, blocks: Blocks, verdict: Verdict) -> GofResult:
        vectors = workspace.solver.vectors(verdict.eigenvalue)
        return make_result(blocks, verdict, self.rule.critical_value, vectors)


class ByPermutation:
    reject_above = math.inf

    def __init__(self, settings: Settings, key: int, decision_only: bool) -> None:
        count = settings.resamples
        step = RESAMPLES_AT_ONCE if decision_only else count
        null = Permutations(key, count)
        self.rule = Resampling(null, np.empty(count), settings.alpha, step, decision_only)

    def judge(self, workspace: MatrixWorkspace, blocks: Blocks) -> Verdict:
        return self.rule.judge(workspace, blocks)

    def result(self, workspace: MatrixWorkspace, blocks: Blocks, verdict: Verdict) -> GofResult:
        """The critical value is the resample that T must exceed, to leave few enough hits."""
        null = np.sort(self.rule.eigenvalues)
        possible = resampled_pvalue(np.arange(null.size), null.size)
        boundary = null[-np.count_nonzero(is_significant(possible, self.rule.alpha))]
        critical_value = statistic(boundary, goal_for(*workspace.effective_shape, math.inf))
        vectors = workspace.solver.vectors(verdict.eigenvalue)
        return make_result(blocks, verdict, critical_value, vectors, "permutation")
