"""Calibration by the Tracy-Widom law: of the residual itself, or of its normal scores."""

import math

from .._kernels.rules import deciding, goal_for, tracy_widom_scaling
from .._model.fitted import FittedModel
from .._model.residual import Residual
from .._tracy_widom.law import upper_quantile
from .outcome import Outcome


class ByTracyWidom:
    """The paper's test. With `decision_only`, the solver stops once T's side is known."""

    name = "tracy-widom"

    def __init__(self, alpha: float, decision_only: bool) -> None:
        self.critical_value = upper_quantile(alpha)
        self.reject_above = self.critical_value if decision_only else math.inf

    def judge(self, fitted: FittedModel) -> Outcome:
        return self.judge_residual(fitted, fitted.residual)

    def judge_residual(self, fitted: FittedModel, residual: Residual) -> Outcome:
        top = residual.top_eigenpair(deciding(goal_for(*residual.law_shape, self.reject_above)))
        a, b = tracy_widom_scaling(*residual.law_shape)
        statistic = (top.eigenvalue - a) / b
        rejected = statistic >= self.critical_value
        return Outcome(fitted, top, statistic, self.critical_value, rejected, self.name)


class ByNormalScores(ByTracyWidom):
    """Normal scores within blocks are Gaussian under the null, whatever the cells' law."""

    name = "normal-scores"

    def judge(self, fitted: FittedModel) -> Outcome:
        return self.judge_residual(fitted, fitted.normal_scores().residual)
