"""What the test and the selection return."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._calibration.outcome import Outcome
from .._model.fit import BlockFit
from .._reports import narrative
from .._reports.document import Section
from .._reports.reported import Reported


@dataclass(frozen=True, eq=False, repr=False)
class GofResult(Reported):
    """The outcome of one goodness-of-fit test.

    Attributes
    ----------
    statistic : float
        T, the centred and scaled top eigenvalue.
    pvalue, log_pvalue : float
        The p-value and its natural logarithm, which stays finite where the p-value underflows.
    critical_value : float
        The value of T at which the model is rejected. NaN where resampling stopped early.
    rejected : bool
        Whether the block model is rejected at level alpha.
    eigenvalue : float
        The squared top singular value of the standardised residual.
    fit : BlockFit
        The model that was tested.
    row_scores, column_scores : ndarray, shapes (n,) and (p,)
        The residual's top singular vectors. Entries far from 0 carry the misfit.
    calibration : {"tracy-widom", "normal-scores", "permutation", "balanced"}
        Where the p-value came from: the one asked for, or the one that "auto" took.
    """

    statistic: float
    pvalue: float
    log_pvalue: float
    critical_value: float
    rejected: bool
    eigenvalue: float
    fit: BlockFit
    row_scores: NDArray[np.float64]
    column_scores: NDArray[np.float64]
    calibration: str = "tracy-widom"

    @property
    def _test(self) -> "GofResult":
        return self

    def _sections(self) -> list[Section]:
        return narrative.of_test(self)

    def __repr__(self) -> str:
        return (
            f"GofResult(n_clusters={self.fit.n_clusters}, statistic={self.statistic:.6g}, "
            f"pvalue={self.pvalue:.3g}, rejected={self.rejected})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Reported):
    """The outcome of a search over cluster numbers.

    Attributes
    ----------
    n_clusters : (int, int) or None
        The chosen (K, H). None where the test accepted nothing.
    fit : BlockFit or None
        The chosen model. None where the test accepted nothing.
    closest : GofResult
        The test of the chosen model or, where there is none, of the one that came nearest.
    trail : structured ndarray
        One row for each pair tried, in order: ``row_clusters``, ``column_clusters``, and then
        ``statistic`` and ``pvalue``, or ``icl``, or ``evidence``.
    """

    n_clusters: tuple[int, int] | None
    fit: BlockFit | None
    closest: GofResult
    trail: NDArray[np.void]

    @property
    def _test(self) -> GofResult:
        return self.closest

    def _sections(self) -> list[Section]:
        return narrative.of_selection(self)

    def __repr__(self) -> str:
        tried = f"{len(self.trail)} pairs tried"
        if self.n_clusters is None:
            return f"Selection(nothing accepted, {tried}, closest={self.closest!r})"
        return f"Selection(n_clusters={self.n_clusters}, {tried})"


def gof_result(
    outcome: Outcome, complete: Callable[[BlockFit], BlockFit] = lambda fit: fit
) -> GofResult:
    """Every test's result is assembled here. `complete` adds to the fit what the caller knows."""
    eigenvalue, rows, columns = outcome.fitted.on_whole_matrix(outcome.top)
    fit = complete(outcome.fitted.estimates())
    if outcome.rejected:
        fit = replace(fit, _rejected=True, _row_keys=rows, _column_keys=columns)
    return GofResult(
        float(outcome.statistic),
        *outcome.pvalue_and_log(),
        float(outcome.critical_value),
        bool(outcome.rejected),
        float(eigenvalue),
        fit,
        rows,
        columns,
        outcome.calibration,
    )
