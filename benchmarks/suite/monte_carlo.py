"""Monte Carlo studies, on one core."""

import math
import time
from functools import partial

import lbmfast as lbm

from .. import peers
from . import errors
from .base import FAMILIES, STATISTIC_TOLERANCE, Warm, at_least, cases, measured_in, repeats, warm
from .quiet import quietly

CELLS = 2 * 10**7


class Study(Warm):
    params = cases((40, 30), (400, 300), (900, 675)), FAMILIES
    trials = 1

    def plan(self, shape):
        self.trials = min(5000, repeats(CELLS // math.prod(shape)))
        return self.trials

    def timer(self):
        """asv's clock, slowed so that it shows the time of one trial."""
        return time.perf_counter() / self.trials

    @quietly
    def time_per_trial(self, *params):
        """The reciprocal of trials per second, whose rise asv would report as a regression."""
        self.call()


class SimulateTest(Study):
    @warm
    def setup(self, shape, family):
        model, trials = lbm.reference_model(family), self.plan(shape)
        return partial(lbm.simulate_test, model, shape, (4, 3), trials, rng=0, workers=1)

    @measured_in("error")
    def track_statistic_error(self, shape, family):
        ours = self.result.statistics[:10]
        matrices = (self.result.sample(i).matrix for i in range(len(ours)))
        exact = [peers.gof_test(A, (4, 3), peers.by_eigvalsh) for A in matrices]
        return at_least(STATISTIC_TOLERANCE, errors.relative(ours, exact))

    @measured_in("KS distance")
    def track_distance_from_law(self, shape, family):
        """Below the floor, the Kolmogorov-Smirnov test accepts at 0.05."""
        return at_least(1.36 / math.sqrt(self.trials), self.result.kstest().statistic)


class SimulateSelection(Study):
    params = *Study.params, cases("test", "icl")
    param_names = *Study.param_names, "criterion"

    @warm
    def setup(self, shape, family, criterion):
        model, trials = lbm.reference_model(family), self.plan(shape)
        options = {"criterion": criterion, "rng": 0, "workers": 1}
        return partial(lbm.simulate_selection, model, shape, trials, **options)

    @measured_in("share of trials")
    def track_wrong_answers(self, shape, family, criterion):
        return at_least(0, 1 - self.result.accuracy)


class FaintSelection(Study):
    """Low contrast, at which a search can run through hundreds of pairs."""

    params = cases((120, 90), (400, 300)), FAMILIES

    @warm
    def setup(self, shape, family):
        model = lbm.reference_model(family, 0.3 if family == "bernoulli" else 0.2)
        self.trials = repeats(CELLS // 5 // math.prod(shape))
        return partial(lbm.simulate_selection, model, shape, self.trials, rng=0, workers=1)
