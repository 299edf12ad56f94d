"""``calibration="auto"``: the cheapest calibration that keeps its level on this residual."""

import math

from .._kernels.rules import tracy_widom_scaling
from .._model.fitted import FittedModel
from .._model.residual import Residual
from .asymptotic import ByNormalScores, ByTracyWidom
from .balanced import ByBalancing
from .outcome import Outcome
from .stopping import StoppingRule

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
# Rescaling for missing cells gives a few cells the variance of many, which thickens the upper tail.
_LARGEST_CELL_VARIANCE = 2.0


class Automatic:
    """The choice looks at which values each block holds, and not at where they lie.

    Under the null it is therefore independent of the arrangement that each way tests.
    """

    def __init__(self, alpha: float, rule: StoppingRule, decision_only: bool) -> None:
        self.by_law = ByTracyWidom(alpha, decision_only)
        self.by_scores = ByNormalScores(alpha, decision_only)
        self.by_balancing = ByBalancing(alpha, rule, may_skip=True)

    def judge(self, fitted: FittedModel) -> Outcome:
        if fitted.residual_is_mostly_noise:
            return self.by_balancing.judge(fitted)
        residual = fitted.residual
        # Lei's bound on two tails rejects under half as often as it should, so it is never taken.
        has_one_tail = residual.tails == 1
        if _law_holds(residual):
            return (self.by_law if has_one_tail else self.by_balancing).judge(fitted)
        if _ranks_may_help(residual) and fitted.has_room_for_scores:
            scores = fitted.normal_scores()
            if scores.noise <= _tolerable_noise(residual.excess_kurtosis):
                way = self.by_scores if has_one_tail else self.by_balancing
                return way.judge_residual(fitted, scores.residual)
            del scores
        return self.by_balancing.judge(fitted)


def _law_holds(residual: Residual) -> bool:
    n, p = residual.shape
    largest_square = residual.largest_cell**2 / math.sqrt(n * p)
    # The law's true centre is that of a matrix with half a row and half a column less.
    a, b = tracy_widom_scaling(*residual.law_shape)
    offset = (tracy_widom_scaling(n - 0.5, p - 0.5)[0] - a) / b
    return (
        -_HARMLESS_FALL <= residual.kurtosis_shift <= _HARMLESS_RISE - offset
        and min(n, p) >= _SHORTEST_SIDE
        and residual.largest_variance <= _LARGEST_CELL_VARIANCE
        and min(residual.excess_kurtosis, largest_square) < _CLEAR_OF_OUTLIERS
        and not residual.departures(largest_shift=_HARMLESS_RISE)
    )


def _ranks_may_help(residual: Residual) -> bool:
    is_narrow = min(residual.shape) < _SHORTEST_SIDE
    return not residual.is_two_valued and (residual.excess_kurtosis > 3 or not is_narrow)


def _tolerable_noise(kurtosis: float) -> float:
    """The share of the scores that may be random before permutation has more power.

    Noise from ties and missing cells dilutes the scores, while heavy tails blunt the statistic of
    the values themselves. Splitting two equally common values makes 0.36 of the scores random, and
    there ranks can gain nothing.
    """
    return min(0.02 + max(kurtosis, 0.0) / 20, 1 / 3)
