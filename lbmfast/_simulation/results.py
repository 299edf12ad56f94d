"""What the Monte Carlo functions return."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._calibration.by_name import stopping_rule
from .._calibration.stopping import StoppingRule
from .._data.options import as_level
from .._reports import text
from .._reports.document import Section, Table
from .._runtime.warn import ReliabilityWarning, outside_level
from .rates import Row, estimate, interval, share, shares
from .simulated import Simulated
from .study import Chunk, Study

_LEVELS = (0.01, 0.05, 0.1)
_MOST_PAIRS = 10
_MEANS_OF_T = {1: -1.207, 2: -0.494}  # By the number of tails.


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedTests(Simulated):
    """The tests of many matrices.

    Attributes
    ----------
    statistics, pvalues : ndarray, shape (trials,)
        NaN where a trial failed.
    measures : dict of ndarray, shape (trials,)
        The numbers that `measure` returned, by name. A bare number is called ``"measure"``.
    failed : ndarray of int
        The numbers of the trials that ``on_error="skip"`` left out of the rates.
    seed : int
        Passed as ``rng``, it repeats the run.
    """

    statistics: NDArray[np.float64]
    pvalues: NDArray[np.float64]

    def rejection_rate(self, alpha: float | None = None) -> float:
        """The share of trials that reject at level `alpha`, by default the run's.

        It warns if `alpha` is below the least p-value that the run's resampling could give.
        """
        return share(self._rejected(alpha))

    def rejection_interval(
        self, alpha: float | None = None, *, confidence: float = 0.95
    ) -> tuple[float, float]:
        """The exact (Clopper-Pearson) confidence interval of `rejection_rate`."""
        return interval(self._rejected(alpha), confidence)

    def kstest(self) -> Any:
        """SciPy's Kolmogorov-Smirnov test of the trials against the calibration's null law.

        Under "tracy-widom" and "normal-scores", it compares the statistics with the Tracy-Widom
        law or, for undirected networks, with that of the larger of two such values.
        Under any other calibration, it compares the p-values with the uniform law. A
        resampled p-value takes few values, so each is first spread uniformly over the step below
        it, with the study's seed.
        """
        from scipy.stats import kstest

        from .._tracy_widom.distribution import tracy_widom

        if (rule := self._stopping_rule) is None:
            cdf = tracy_widom(1).cdf
            return kstest(self._counted(self.statistics), lambda T: cdf(T) ** self._tails)
        possible, pvalues = rule.possible_pvalues(), self._counted(self.pvalues)
        places = np.searchsorted(possible, pvalues).clip(max=possible.size - 1)
        steps = np.diff(possible, prepend=0.0)[places] * (possible[places] == pvalues)
        uniforms = np.random.default_rng(self.seed).random(steps.size)
        return kstest(pvalues - uniforms * steps, "uniform")

    @property
    def _tails(self) -> int:
        """T is the largest of this many values that follow the Tracy-Widom law."""
        return 2 if self._study.settings.network == "undirected" else 1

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
        return self._counted(self.pvalues) <= level

    def _outcomes(self) -> dict[str, NDArray[Any]]:
        return {"statistic": self.statistics, "pvalue": self.pvalues}

    def _rate(self) -> Row:
        rate = estimate("rejection_rate", self.rejection_rate(), self.rejection_interval())
        return {"alpha": self._study.settings.alpha} | rate

    @property
    def _tested(self) -> str:
        pair, network = self._study.n_clusters, self._study.settings.network
        return "The true clusters" if pair is None else text.numbers(pair, network)

    def _findings(self) -> list[Section]:
        alpha, ks = self._study.settings.alpha, self.kstest()
        rows = [["level", "rejected", "95% confidence interval"]]
        for level in sorted({alpha, *(x for x in _LEVELS if x >= self._least_level)}):
            rate, ends = self.rejection_rate(level), self.rejection_interval(level)
            rows.append([f"{level:g}", text.percent(rate), text.interval(ends)])
        meaning = (
            "Where the clusters are enough, the share should be near the level. Where they are too "
            "few, it is the test's power."
        )
        distance = "Its Kolmogorov-Smirnov distance from that law"
        if self._stopping_rule is not None:
            distance = (
                "The Kolmogorov-Smirnov distance of the p-values from their null distribution"
            )
        law = (
            f"T has mean {self._counted(self.statistics).mean():.4g}; under the Tracy-Widom law it "
            f"would be {_MEANS_OF_T[self._tails]}. "
            f"{distance} is {ks.statistic:.3g} (p = {ks.pvalue:.2g})."
        )
        share_rejected = text.percent(self.rejection_rate())
        return [
            Section(f"{self._tested}: rejected in {share_rejected} of trials, at level {alpha:g}"),
            Section("Rejections", [Table(rows, text_last=True), meaning]),
            Section("The statistic", [law]),
        ]

    def _fields(self) -> Row:
        ks = self.kstest() if self._count > len(self._errors) else None
        return {
            "n_clusters": self._study.n_clusters,
            "rejection_rate": self.rejection_rate(),
            "rejection_interval": self.rejection_interval(),
            "kstest": ks and {"statistic": ks.statistic, "pvalue": ks.pvalue},
            "statistics": self.statistics,
            "pvalues": self.pvalues,
        }

    def __repr__(self) -> str:
        rate = f"rejection_rate({self._study.settings.alpha:g})={self.rejection_rate():.4g}"
        return f"SimulatedTests({_counts(self)}, {rate}, seed={self.seed})"


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedSelections(Simulated):
    """The cluster numbers chosen for many matrices.

    Attributes
    ----------
    n_clusters : ndarray of int, shape (trials, 2)
        Each trial's (K, H): zeros where nothing was accepted, and -1 where the trial failed.
    measures, failed, seed
        As in `SimulatedTests`.
    """

    n_clusters: NDArray[np.int64]
    _true_pairs: NDArray[np.int64]

    @property
    def accuracy(self) -> float:
        """The share of trials that chose the model's (K, H).

        For a model function, that is the number of distinct labels in each trial's `Sample`.
        """
        return share(self._correct())

    def accuracy_interval(self, *, confidence: float = 0.95) -> tuple[float, float]:
        """The exact (Clopper-Pearson) confidence interval of `accuracy`."""
        return interval(self._correct(), confidence)

    @property
    def _knows_truth(self) -> bool:
        return bool(self._counted(self._true_pairs).all())

    def _correct(self) -> NDArray[np.bool_]:
        if not self._knows_truth:
            must = (
                "each matrix must be" if self._study.is_stack else "the model function must return"
            )
            raise ValueError(
                f"accuracy needs the true clusters, so {must} a Sample; n_clusters has the choices"
            )
        return self._counted(np.all(self.n_clusters == self._true_pairs, axis=1))

    def _outcomes(self) -> dict[str, NDArray[Any]]:
        return {"row_clusters": self.n_clusters[:, 0], "column_clusters": self.n_clusters[:, 1]}

    def _rate(self) -> Row:
        if not self._knows_truth:
            return {}
        return estimate("accuracy", self.accuracy, self.accuracy_interval())

    @property
    def _shares(self) -> list[Row]:
        return shares(self._counted(self.n_clusters))

    @property
    def _commonest(self) -> str:
        return "".join(f"{_choice(x)}, in {text.percent(x['share'])}" for x in self._shares[:1])

    @property
    def _criterion(self) -> str:
        criterion = self._study.settings.criterion
        return "the ICL" if criterion == "icl" else f"the {criterion}"

    def _findings(self) -> list[Section]:
        chosen, rows = self._shares, [["(K, H)", "trials", "share", "95% confidence interval"]]
        for row in chosen[:_MOST_PAIRS]:
            ends = text.interval((row["share_low"], row["share_high"]))
            rows.append([_choice(row), f"{row['count']:,}", text.percent(row["share"]), ends])
        title = f"The {_MOST_PAIRS} commonest choices" if len(chosen) > _MOST_PAIRS else "Choices"
        answer = f"The commonest choice of {self._criterion}: {self._commonest}"
        if self._knows_truth:
            answer = (
                f"Accuracy of {self._criterion}: {text.percent(self.accuracy)} of trials chose "
                f"{self._study.true_pair or 'their true pair'} "
                f"(95% confidence: {text.interval(self.accuracy_interval())})"
            )
        return [Section(answer), Section(title, [Table(rows, text_last=True)])]

    def _fields(self) -> Row:
        fields = {
            "accuracy": self.accuracy if self._knows_truth else None,
            "accuracy_interval": self.accuracy_interval() if self._knows_truth else None,
            "shares": self._shares,
            "n_clusters": self.n_clusters,
        }
        return fields if self._study.true_pair else fields | {"true_n_clusters": self._true_pairs}

    def __repr__(self) -> str:
        accuracy = f"accuracy={self.accuracy:.4g}, " if self._knows_truth else ""
        return f"SimulatedSelections({_counts(self)}, {accuracy}seed={self.seed})"


def _choice(row: Row) -> str:
    return str((row["row_clusters"], row["column_clusters"])) if row["row_clusters"] else "nothing"


def _counts(result: Simulated) -> str:
    return f"trials={result._count}" + f", failed={len(result._errors)}" * bool(result._errors)


def result_of(study: Study, chunk: Chunk, wanted: int) -> Simulated:
    """The result of a study's first trials, where `wanted` were asked for."""
    shared: dict[str, Any] = {"seed": study.seed, "measures": chunk.measures, "_study": study}
    shared |= {"_errors": chunk.errors, "_wanted": wanted}
    outcomes = chunk.outcomes
    if not study.selects:
        return SimulatedTests(outcomes[:, 0].copy(), outcomes[:, 1].copy(), **shared)
    truth = np.broadcast_to(study.true_pair or outcomes[:, 2:4], (len(outcomes), 2))
    return SimulatedSelections(np.ascontiguousarray(outcomes[:, :2]), truth, **shared)
