"""Judging a residual's top eigenvalue: by the Tracy-Widom law, or against resampled matrices."""

import math
from typing import Any, NamedTuple

from .blocks.workspace import Blocks, Workspace, residual_eigenvalue
from .compiler.jit import Array, Span, implements, inner
from .rules import deciding, goal_for, hit_threshold, is_significant, resampled_pvalue, statistic
from .spectrum.stopping import Goal, without_scores

# A calibration has `judge`, and `reject_above`: a T beyond which only the rejection is of interest.
Calibration = Any
# A null draws matrices under the model of some blocks, into buffers that it reuses.
Null = Any


class Verdict(NamedTuple):
    """Where only the decision was asked for, the numbers may be infinite or rough.

    `pvalue` is NaN where it is the Tracy-Widom law's, which is found for many statistics at once.
    """

    eigenvalue: float
    statistic: float
    pvalue: float
    rejected: bool


@inner
def proved_rejection() -> Verdict:
    return Verdict(math.inf, math.inf, math.nan, True)


@inner
def write_verdict(verdict: Verdict, out: Array) -> None:
    out[0], out[1], out[2], out[3] = verdict


def judge(calibration: Calibration, workspace: Workspace, blocks: Blocks) -> Verdict:
    return calibration.judge(workspace, blocks)


class TracyWidom(NamedTuple):
    """`reject_above` is the critical value if only decisions are wanted, and otherwise infinity."""

    critical_value: float
    reject_above: float

    def judge(self, workspace: Workspace, blocks: Blocks) -> Verdict:
        goal = deciding(goal_for(*workspace.effective_shape, self.reject_above))
        eigenvalue = residual_eigenvalue(workspace, blocks, goal)
        T = statistic(eigenvalue, goal)
        return Verdict(eigenvalue, T, math.nan, self.critical_value <= T)


def start_null(null: Null, workspace: Workspace, blocks: Blocks) -> None:
    """Get ready to draw under the model of these blocks."""
    null.start_null(workspace, blocks)


def null_eigenvalues(
    null: Null, workspace: Workspace, blocks: Blocks, goal: Goal, span: Span, out: Array
) -> bool:
    """Fill a span of `out` with the top eigenvalues of those draws. False if that was given up.

    Draw r depends on the seed and on r alone.
    """
    return null.null_eigenvalues(blocks, goal, span, out)


class Resampling(NamedTuple):
    """The test against one draw of `null` for each of `eigenvalues`, `step` of them at a time.

    With `decision_only`, a draw is solved only as far as its side of the observed value, and the
    draws end once the rest could not change the decision.
    """

    null: Null
    eigenvalues: Array
    alpha: float
    step: int
    decision_only: bool
    reject_above: float = math.inf

    def judge(self, workspace: Workspace, blocks: Blocks) -> Verdict:
        goal = goal_for(*workspace.effective_shape, math.inf)
        eigenvalue = residual_eigenvalue(workspace, blocks, goal)
        T, threshold = statistic(eigenvalue, goal), hit_threshold(eigenvalue, goal)
        if self.decision_only:
            goal = deciding(goal_for(*workspace.effective_shape, T))
        goal = without_scores(goal)
        start_null(self.null, workspace, blocks)
        hits, count = 0, self.eigenvalues.size
        for first in range(0, count, self.step):
            span = first, min(first + self.step, count)
            if not null_eigenvalues(self.null, workspace, blocks, goal, span, self.eigenvalues):
                break
            for draw in range(*span):
                hits += self.eigenvalues[draw] >= threshold
            if self.decision_only and _is_settled(hits, count - span[1], count, self.alpha):
                break
        pvalue = resampled_pvalue(hits, count)
        return Verdict(eigenvalue, T, pvalue, is_significant(pvalue, self.alpha))


@inner
def _is_settled(hits: int, remaining: int, count: int, alpha: float) -> bool:
    """Whether the decision is the same if all the remaining draws are hits as if none is."""
    least, most = resampled_pvalue(hits, count), resampled_pvalue(hits + remaining, count)
    return is_significant(least, alpha) == is_significant(most, alpha)


implements(judge, TracyWidom)(TracyWidom.judge)
implements(judge, Resampling, inline=False)(Resampling.judge)
