"""``calibration="balanced"``: resampling of a residual whose rows and columns are balanced."""

import math

from .._kernels.rules import tracy_widom_scaling
from .._model.balanced.resampled import TOLERANCE, Balanced
from .._model.fitted import FittedModel
from .._model.residual import Residual
from .outcome import Outcome
from .stopping import StoppingRule

# The margin by which the eigenvalue must exceed the first draws to be out of the null's reach: this
# share, and so many widths of the Tracy-Widom law on top.
_CLEAR_SHARE, _CLEAR_WIDTHS = 0.1, 10.0
# How many first draws, and how many of those margins. Either pair will do.
_LOOKS = (2, 4), (8, 1)
# Where fewer entries carry the residual, a rare meeting of two can pass any margin.
_FEWEST_ENTRIES = 200


class ByBalancing:
    """Counts the draws whose balanced residual has a top eigenvalue as large as the data's.

    With `may_skip`, the first few draws stand for the rule's first look if the data is far out of
    their reach, as real data mostly is.
    """

    def __init__(self, alpha: float, rule: StoppingRule, *, may_skip: bool = False) -> None:
        self.alpha, self.rule, self.may_skip = alpha, rule, may_skip

    def judge(self, fitted: FittedModel) -> Outcome:
        return self._judge(fitted, fitted.balanced())

    def judge_residual(self, fitted: FittedModel, residual: Residual) -> Outcome:
        return self._judge(fitted, fitted.permuted(residual))

    def _judge(self, fitted: FittedModel, balanced: Balanced) -> Outcome:
        top = balanced.top_eigenpair()
        least_hit = top.eigenvalue * (1 - 2 * TOLERANCE)  # A tie is a hit.
        if self.may_skip and _is_out_of_reach(
            least_hit, balanced, fitted.blocks.matrix.effective_shape
        ):
            pvalue = self.rule.least_pvalue
        else:
            pvalue = self.rule.follow(lambda first, last: balanced.hits(least_hit, first, last))
        statistic = fitted.statistic(top.eigenvalue)
        return Outcome(fitted, top, statistic, math.nan, pvalue <= self.alpha, "balanced", pvalue)


def _is_out_of_reach(eigenvalue: float, balanced: Balanced, shape: tuple[int, int]) -> bool:
    if balanced.effective_entries < _FEWEST_ENTRIES:
        return False
    a, b = tracy_widom_scaling(*shape)
    for draws, margins in _LOOKS:
        floor = eigenvalue / (1 + margins * (_CLEAR_SHARE + _CLEAR_WIDTHS * b / a))
        # The first draw alone mostly shows where it is not.
        if not any(balanced.hits(floor, *span).any() for span in ((0, 1), (1, draws))):
            return True
    return False
