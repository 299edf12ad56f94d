"""``calibration="balanced"``: resampling of a residual whose rows and columns are balanced."""

import math

from .._kernels.rules import tracy_widom_scaling
from .._model.balanced.resampled import TOLERANCE, Balanced
from .._model.fitted import FittedModel
from .outcome import Outcome
from .stopping import StoppingRule

# The eigenvalue is far out of the null's reach if it exceeds each of so many first draws by this
# share, and by so many widths of the Tracy-Widom law on top.
_FEW_DRAWS, _CLEAR_SHARE, _CLEAR_WIDTHS = 8, 0.1, 10.0


class ByBalancing:
    """Counts the draws whose balanced residual has a top eigenvalue as large as the data's.

    With `may_skip`, the first few draws stand for the rule's first look if the data is far out of
    their reach, as real data mostly is.
    """

    def __init__(self, alpha: float, rule: StoppingRule, *, may_skip: bool = False) -> None:
        self.alpha, self.rule, self.may_skip = alpha, rule, may_skip

    def judge(self, fitted: FittedModel) -> Outcome:
        balanced = fitted.balanced()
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
    a, b = tracy_widom_scaling(*shape)
    floor = eigenvalue / (1 + _CLEAR_SHARE + _CLEAR_WIDTHS * b / a)
    # The first draw alone mostly shows where it is not.
    return not any(balanced.hits(floor, *span).any() for span in ((0, 1), (1, _FEW_DRAWS)))
