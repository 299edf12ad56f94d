"""What the Monte Carlo functions return."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._calibration.by_name import stopping_rule
from .._calibration.stopping import StoppingRule
from .._data.options import as_integer, as_level
from .._runtime.warn import ReliabilityWarning, outside_level
from .models import Sample
from .trials import Study, Worker


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedTests:
    """The tests of many simulated matrices.

    Attributes
    ----------
    statistics, pvalues : ndarray, shape (trials,)
    seed : int
        Passed as ``rng``, it repeats the run.
    """

    statistics: NDArray[np.float64]
    pvalues: NDArray[np.float64]
    seed: int
    _study: Study

    def rejection_rate(self, alpha: float | None = None) -> float:
        """The share of trials that reject at level `alpha`, by default the run's.

        It warns if `alpha` is below the least p-value that the run's resampling could give.
        """
        return _share(self._rejected(alpha))

    def rejection_interval(
        self, alpha: float | None = None, *, confidence: float = 0.95
    ) -> tuple[float, float]:
        """The exact (Clopper-Pearson) confidence interval of `rejection_rate`."""
        return _interval(self._rejected(alpha), confidence)

    def kstest(self) -> Any:
        """SciPy's Kolmogorov-Smirnov test of the trials against the calibration's null law.

        Under "tracy-widom" and "normal-scores", it compares the statistics with the Tracy-Widom
        law. Under any other calibration, it compares the p-values with the uniform law. A
        resampled p-value takes few values, so each is first spread uniformly over the step below
        it, with the study's seed.
        """
        from scipy.stats import kstest

        from .._tracy_widom.distribution import tracy_widom

        if (rule := self._stopping_rule) is None:
            return kstest(self.statistics, tracy_widom(1).cdf)
        possible = rule.possible_pvalues()
        places = np.searchsorted(possible, self.pvalues).clip(max=possible.size - 1)
        steps = np.diff(possible, prepend=0.0)[places] * (possible[places] == self.pvalues)
        shares = np.random.default_rng(self.seed).random(steps.size)
        return kstest(self.pvalues - shares * steps, "uniform")

    def sample(self, i: int) -> Sample:
        """Draw trial i's matrix again."""
        return _sample(self._study, i, len(self.statistics))

    @property
    def _stopping_rule(self) -> StoppingRule | None:
        settings = self._study.settings
        return stopping_rule(settings.calibration, settings.alpha, settings.resamples)

    @property
    def _least_level(self) -> float:
        """Below this level, some trials could not have been rejected however bad their fit."""
        if (rule := self._stopping_rule) is None:
            return 0.0
        always = self._study.settings.calibration != "auto"
        return rule.least_pvalue if always or rule.least_pvalue in self.pvalues else 0.0

    def _rejected(self, alpha: float | None) -> NDArray[np.bool_]:
        level = self._study.settings.alpha if alpha is None else as_level(alpha)
        if level < self._least_level:
            warnings.warn(
                f"The rate at {level:g} is too low, as this study's resampling gives no p-value "
                f"below {self._least_level:.3g}. Run it with alpha={level:g} and at least "
                f"{math.ceil(1 / level) - 1} resamples.",
                ReliabilityWarning,
                stacklevel=outside_level(),
            )
        return self.pvalues <= level

    def __repr__(self) -> str:
        return (
            f"SimulatedTests(trials={len(self.statistics)}, "
            f"rejection_rate({self._study.settings.alpha:g})={self.rejection_rate():.4g}, "
            f"seed={self.seed})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedSelections:
    """The cluster numbers chosen for many simulated matrices.

    Attributes
    ----------
    n_clusters : ndarray of int, shape (trials, 2)
        Each trial's (K, H), or zeros where nothing was accepted.
    seed : int
        Passed as ``rng``, it repeats the run.
    """

    n_clusters: NDArray[np.int64]
    seed: int
    _study: Study
    _true_pairs: NDArray[np.int64]

    @property
    def accuracy(self) -> float:
        """The share of trials that chose the model's (K, H).

        For a model function, that is the number of distinct labels in each trial's `Sample`.
        """
        return _share(self._correct())

    def accuracy_interval(self, *, confidence: float = 0.95) -> tuple[float, float]:
        """The exact (Clopper-Pearson) confidence interval of `accuracy`."""
        return _interval(self._correct(), confidence)

    def sample(self, i: int) -> Sample:
        """Draw trial i's matrix again."""
        return _sample(self._study, i, len(self.n_clusters))

    def _correct(self) -> NDArray[np.bool_]:
        if not self._true_pairs.all():
            raise ValueError(
                "accuracy needs the true clusters, so the model function must return a Sample; "
                "n_clusters has the choices"
            )
        return np.all(self.n_clusters == self._true_pairs, axis=1)

    def __repr__(self) -> str:
        accuracy = f"accuracy={self.accuracy:.4g}, " if self._true_pairs.all() else ""
        return f"SimulatedSelections(trials={len(self.n_clusters)}, {accuracy}seed={self.seed})"


def _share(successes: NDArray[np.bool_]) -> float:
    return float(successes.mean()) if successes.size else math.nan


def _interval(successes: NDArray[np.bool_], confidence: float) -> tuple[float, float]:
    from scipy.special import betaincinv

    tail = (1 - as_level(confidence, "confidence")) / 2
    hits, misses = np.count_nonzero(successes), np.count_nonzero(~successes)
    low = betaincinv(hits, misses + 1, tail) if hits else 0.0
    high = betaincinv(hits + 1, misses, 1 - tail) if misses else 1.0
    return float(low), float(high)


def _sample(study: Study, i: int, trials: int) -> Sample:
    index = as_integer(i, "i", minimum=None)
    if not -trials <= index < trials:
        raise IndexError(f"there is no trial {index}: the run has {trials}")
    return Worker(study).sample(index % trials)
