"""The time of one trial, on one core. asv would take a rise in trials per second for a loss."""

import math
from functools import partial

import lbmfast as lbm

from .. import peers
from . import errors
from .base import (
    FAMILIES,
    STATISTIC_TOLERANCE,
    Job,
    Timed,
    at_least,
    cases,
    measured_in,
    repeats,
    require,
    shapes,
    warm,
)

SMALL = (40, 30)


def trials_for(shape, cells=10**7):
    return min(2000, repeats(cells // math.prod(shape)))


class SimulateTest(Job):
    params = cases(SMALL, (900, 675)), ["gaussian"]

    @warm
    def setup(self, shape, family):
        model, self.trials = lbm.reference_model(family), trials_for(shape)
        return partial(lbm.simulate_test, model, shape, (4, 3), self.trials, rng=0, workers=1)

    @measured_in("error")
    def track_statistic_error(self, shape, family):
        ours = self.result.statistics[:4]
        matrices = (self.result.sample(i).matrix for i in range(len(ours)))
        exact = [peers.gof_test(A, (4, 3), peers.by_eigvalsh) for A in matrices]
        return at_least(STATISTIC_TOLERANCE, errors.relative(ours, exact))

    @measured_in("KS distance")
    def track_distance_from_law(self, shape, family):
        """Below the floor, the Kolmogorov-Smirnov test accepts at 0.05."""
        return at_least(1.36 / math.sqrt(self.trials), self.result.kstest().statistic)


class SimulateSelection(Timed):
    params = cases(SMALL, (400, 300)), FAMILIES

    @warm
    def setup(self, shape, family):
        model, self.trials = lbm.reference_model(family), trials_for(shape)
        return partial(lbm.simulate_selection, model, shape, self.trials, rng=0, workers=1)

    @measured_in("share of trials")
    def track_wrong_answers(self, shape, family):
        return at_least(0, 1 - self.result.accuracy)


class FaintSelection(Timed):
    """Low contrast, at which a search can run through hundreds of pairs."""

    params = shapes((400, 300)), ["gaussian"]

    @warm
    def setup(self, shape, family):
        model, self.trials = lbm.reference_model(family, 0.2), trials_for(shape, 4 * 10**6)
        return partial(lbm.simulate_selection, model, shape, self.trials, rng=0, workers=1)


class Options(Timed):
    """Small trials with each option that changes their route."""

    MODEL = lbm.reference_model("poisson")
    OPTIONS = (
        ("measure", {"measure": lambda sample, result: sample.matrix[0, 0]}),
        ("function", {"model": partial(peers.sample, MODEL)}),
        ("icl", {"criterion": "icl"}),
        ("spectral", {"clusterer": "spectral"}),
        ("variational", {"clusterer": "variational", "criterion": "evidence"}),
        ("permutation", {"calibration": "permutation", "resamples": 99}),
        ("normal scores", {"calibration": "normal-scores"}),
        ("effects", {"effects": "both"}),
    )
    params, param_names = (cases(*dict(OPTIONS)),), ("option",)

    @warm
    def setup(self, option):
        if option in ("measure", "function", "variational", "normal scores", "effects"):
            require("simulate_grid" if option == "measure" else "analyze")
        self.trials = repeats(10 if option == "permutation" else 100)
        options = {"model": self.MODEL} | dict(self.OPTIONS)[option]
        study = partial(lbm.simulate_selection, shape=SMALL, trials=self.trials, rng=0, workers=1)
        return partial(study, max_clusters=(5, 5), **options)
