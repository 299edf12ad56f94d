"""What a calibration is, and what it finds."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._kernels.compiler.jit import Array
from .._model.fitted import FittedModel
from .._model.residual import Eigenpair
from .._tracy_widom.pvalues import log_pvalues


@dataclass(frozen=True, eq=False)
class Outcome:
    """The test of one fitted model.

    `calibration` names the way that was taken. `resampled_pvalue` is None where the p-value is the
    Tracy-Widom law's, times the number of `tails`. If only the decision was asked for, nothing but
    `rejected` is meaningful.
    """

    fitted: FittedModel
    top: Eigenpair
    statistic: float
    critical_value: float
    rejected: bool
    calibration: str
    resampled_pvalue: float | None = None
    tails: int = 1

    def pvalue_and_log(self) -> tuple[float, float]:
        if self.resampled_pvalue is not None:
            return self.resampled_pvalue, math.log(self.resampled_pvalue)
        log_pvalue = log_pvalues_of(np.array([self.statistic]), self.tails)
        return np.exp(log_pvalue).item(), log_pvalue.item()


def log_pvalues_of(statistics: Array, tails: int) -> Array:
    """For statistics that are each the largest of `tails` values of the Tracy-Widom law."""
    logs = log_pvalues(statistics)
    return logs if tails == 1 else np.minimum(logs + math.log(tails), 0)


class Calibration(Protocol):
    """Turns the top eigenvalue of a fitted model's residual into a p-value and a decision."""

    def judge(self, fitted: FittedModel) -> Outcome: ...
