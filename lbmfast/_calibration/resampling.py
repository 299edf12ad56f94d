"""Calibration against matrices that are drawn from the fitted model's null."""

import math

import numpy as np

from .._kernels.compiler.jit import Array
from .._kernels.rules import TOLERANCE, deciding, tracy_widom_scaling
from .._kernels.spectrum.stopping import Goal, without_scores
from .._model.fitted import FittedModel
from .._model.residual import Residual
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
        residual = fitted.residual
        top = residual.top_eigenpair(residual.goal())
        a, b = tracy_widom_scaling(*residual.law_shape)
        statistic = residual.statistic(top.eigenvalue)
        # Values within the solver's accuracy of each other tie, and a tie is a hit.
        least_hit = top.eigenvalue - 2 * TOLERANCE * max(b, abs(top.eigenvalue - a))

        null, goal, draws = fitted.null(), self._goal_of_draws(residual, statistic), []

        def hits(first: int, last: int) -> Array:
            draws.append(null.top_eigenvalues(goal, first, last))
            return draws[-1] >= least_hit

        pvalue = self.rule.follow(hits)
        critical_value = residual.statistic(self._critical_eigenvalue(np.concatenate(draws)))
        rejected = pvalue <= self.alpha
        return Outcome(fitted, top, statistic, critical_value, rejected, "permutation", pvalue)

    def _goal_of_draws(self, residual: Residual, statistic: float) -> Goal:
        if self.risk is None:
            return without_scores(residual.goal())
        return without_scores(deciding(residual.goal(statistic))._replace(risk=self.risk))

    def _critical_eigenvalue(self, draws: Array) -> float:
        """The draw that the observed value must exceed, to leave few enough hits."""
        if self.risk is not None:
            return math.nan
        return float(np.sort(draws)[-hits_to_accept(self.alpha, self.rule)])
