"""What the benchmarks share: sizes, warming up, time and memory."""

import functools
import inspect
import math
import os
import sys
import time
import warnings
from abc import ABC, abstractmethod

import lbmfast as lbm

from .. import races
from ..processes import MEASURES_MEMORY, needed_memory
from .quiet import quietly

QUICK = bool(os.environ.get("LBMFAST_QUICK"))
# The allocator's pages come and go by about this much between two runs of the same code.
MEMORY_FLOOR = 4 * 2**20
STATISTIC_TOLERANCE = 1e-6
# A wait can end on another core, whose cold caches would weigh on a shorter sample.
_SAMPLE_SECONDS = 0.02


def cases(*values):
    """A parameter's values, the cheapest first. The quick pass takes that one alone."""
    return list(values[:1] if QUICK else values)


def repeats(count):
    """A number of trials or rounds, of which the quick pass needs only one."""
    return 1 if QUICK else max(1, count)


def shapes(*values):
    """The shapes to measure. The quick pass takes a small one instead."""
    return [SMALL] if QUICK else list(values)


SMALL, LARGE = (120, 90), (1200, 900)
FAMILIES = cases(*races.FAMILIES)
# Real numbers and small integers. Only Ward's method and the likelihoods tell the other two apart.
STORAGES = cases("gaussian", "poisson")

if "run_server" in sys.argv:
    # asv's fork server, from which every benchmark then inherits the usual modules and kernels.
    import sklearn.cluster  # noqa: F401

    with warnings.catch_warnings(action="ignore"):
        for _family in FAMILIES:
            lbm.select_clusters(races.draw(_family, SMALL).matrix, workers=1)
            lbm.simulate_test(lbm.reference_model(_family), (40, 30), (4, 3), 1, rng=0, workers=1)


def measured_in(name):
    def mark(benchmark):
        benchmark.unit = name
        return benchmark

    return mark


def at_least(floor, value):
    """Hide changes below `floor`, which asv would report since it compares by ratio."""
    if not math.isfinite(value):  # asv would take NaN for a skipped benchmark.
        raise ValueError(f"the measured value is {value}")
    return max(floor, float(value))


def warm(setup):
    """Make a ``setup`` of a method that returns the call to measure.

    That call runs once, so its kernels are compiled or loaded before anything is measured. asv
    sets up again before each timed call, and the work is then not repeated.
    """

    @functools.wraps(setup)
    def once(self, *params):
        if self.ready_for != params:
            warnings.simplefilter("ignore", lbm.ReliabilityWarning)
            self.call = setup(self, *params)
            started = time.perf_counter()
            self.result, self.ready_for = self.call(), params
            if not QUICK and time.perf_counter() - started < 2:
                # Half a second of samples. asv's own limit would count the waits for a quiet core.
                seconds = races.seconds(self.call)
                self.calls = math.ceil(_SAMPLE_SECONDS / seconds)
                self.repeat = max(round(0.5 / (self.calls * seconds)), 2)

    return once


class Timed(ABC):
    """A call that has run once, and left its `result`. asv passes over abstract classes.

    A sample is one timed call of asv's, within which ours is made `calls` times. With a larger
    `number`, asv would wait for a quiet core between them, and each would find the caches cold.
    """

    params, param_names = (shapes(LARGE), STORAGES), ("shape", "family")
    number, repeat, warmup_time = 1, (2, 100, 1.0), 0
    ready_for, calls, trials = None, 1, 1

    @abstractmethod
    def setup(self, *params):
        """Decorate it with `warm`. It sets `trials` if the time of one trial is wanted."""

    def timer(self):
        """asv's clock, slowed so that it shows the time of one call, or of one of its trials."""
        return time.perf_counter() / (self.calls * self.trials)

    @quietly
    def time_call(self, *params):
        for _ in range(self.calls):
            self.call()


class Job(Timed):
    """A call that is large enough for its memory to show."""

    @measured_in("bytes")
    def track_peak_memory(self, *params):
        """Beyond the input. asv's own ``peakmem_`` would count the set-up and the compiler."""
        if not MEASURES_MEMORY:
            return math.nan
        return at_least(MEMORY_FLOOR, needed_memory(self.call))


def require(name, parameter=None):
    """Skip a benchmark on a commit from before a public name, or before one of its parameters.

    A name also stands for the options' values that came with it.
    """
    found = getattr(lbm, name, None)
    if found is None or (parameter and parameter not in inspect.signature(found).parameters):
        raise NotImplementedError(f"this commit lacks {parameter or name}")
