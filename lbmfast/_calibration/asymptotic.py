"""Calibration by the Tracy-Widom law: of the residual itself, or of its normal scores."""

import math

from .._kernels.rules import deciding
from .._model.fitted import FittedModel
from .._model.residual import Residual
from .._tracy_widom.law import upper_quantile
from .outcome import Outcome


class ByTracyWidom:
    """The paper's test. With `decision_only`, the solver stops once T's side is known."""

    name = "tracy-widom"

    def __init__(self, alpha: float, decision_only: bool) -> None:
        self.alpha, self.decision_only = alpha, decision_only

    def judge(self, fitted: FittedModel) -> Outcome:
        return self.judge_residual(fitted, fitted.residual)

    def judge_residual(self, fitted: FittedModel, residual: Residual) -> Outcome:
        critical_value = upper_quantile(self.alpha / residual.tails)
        goal = residual.goal(critical_value if self.decision_only else math.inf)
        top = residual.top_eigenpair(deciding(goal))
        statistic = residual.statistic(top.eigenvalue)
        figures = statistic, critical_value, statistic >= critical_value
        return Outcome(fitted, top, *figures, self.name, tails=residual.tails)


class ByNormalScores(ByTracyWidom):
    """Normal scores within blocks are Gaussian under the null, whatever the cells' law."""

    name = "normal-scores"

    def judge(self, fitted: FittedModel) -> Outcome:
        return self.judge_residual(fitted, fitted.normal_scores().residual)
