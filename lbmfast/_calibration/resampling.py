"""Calibration against matrices that are drawn from the fitted model's null."""

import math

import numpy as np

from .._kernels.compiler.jit import Array
from .._kernels.rules import TOLERANCE, deciding, goal_for, tracy_widom_scaling
from .._kernels.spectrum.stopping import Goal, without_scores
from .._model.fitted import FittedModel
from .outcome import Outcome
from .stopping import StoppingRule, hits_to_accept


class ByResampling:
    """Counts the hits: the draws whose top eigenvalue reaches the observed one.

    If a `risk` is given, each draw is solved only until its side of the observed value is known,
    and a hit is missed with that probability. There is then no critical value.
    """

    def __init__(self, alpha: float, rule: StoppingRule, risk: float | None = None) -> None:
        self.alpha, self.rule, self.risk = alpha, rule, risk

    def judge(self, fitted: FittedModel) -> Outcome:
        shape = fitted.residual.law_shape
        top = fitted.residual.top_eigenpair(goal_for(*shape, math.inf))
        a, b = tracy_widom_scaling(*shape)
        statistic = (top.eigenvalue - a) / b
        # Values within the solver's accuracy of each other tie, and a tie is a hit.
        least_hit = top.eigenvalue - 2 * TOLERANCE * max(b, abs(top.eigenvalue - a))

        null, goal, draws = fitted.null(), self._goal_of_draws(shape, statistic), np.empty(0)
        while (pvalue := self.rule.pvalue(is_hit := draws >= least_hit)) is None:
            last = draws.size + self.rule.draws_until_look(is_hit)
            draws = np.append(draws, null.top_eigenvalues(goal, draws.size, last))

        critical_value, rejected = (self._critical_eigenvalue(draws) - a) / b, pvalue <= self.alpha
        return Outcome(fitted, top, statistic, critical_value, rejected, "permutation", pvalue)

    def _goal_of_draws(self, shape: tuple[float, float], statistic: float) -> Goal:
        if self.risk is None:
            return without_scores(goal_for(*shape, math.inf))
        return without_scores(deciding(goal_for(*shape, statistic))._replace(risk=self.risk))

    def _critical_eigenvalue(self, draws: Array) -> float:
        """The draw that the observed value must exceed, to leave few enough hits."""
        if self.risk is not None:
            return math.nan
        return float(np.sort(draws)[-hits_to_accept(self.alpha, self.rule)])
