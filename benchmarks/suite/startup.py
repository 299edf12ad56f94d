"""What a new process pays: import, compilation, and the start from a warm cache."""

import statistics
from functools import partial

from ..processes import FIRST_RUNS, cold_seconds, house_votes, python
from ..races import seconds
from .base import QUICK, cases, measured_in, repeats
from .quiet import on_a_quiet_core, quietly

# Arguments to the interpreter.
PROGRAMS = {
    "one kernel": ("-c", "import lbmfast as lbm; lbm.fit_blocks([[1.5]], [0], [0])"),
    **FIRST_RUNS,
    "House votes": house_votes(),
}


def quiet_seconds(run):
    on_a_quiet_core()
    return seconds(run)


def share_of_scipy_import(run):
    peer = partial(python, "-c", "import scipy.stats")
    return statistics.median(quiet_seconds(run) / quiet_seconds(peer) for _ in range(repeats(5)))


@quietly
def timeraw_import():
    return "import lbmfast"


@measured_in("of import scipy.stats")
def track_import_ratio():
    return share_of_scipy_import(partial(python, "-c", "import lbmfast"))


class FirstPvalue:
    number = 1

    @quietly
    def timeraw_solve(self):
        """Solving Painlevé II, which every process does once."""
        return "tracy_widom.sf(0.0, 1)", "from lbmfast import tracy_widom"


class Cold:
    params, param_names = (cases("one kernel", "demo"),), ("program",)

    @measured_in("seconds")
    def track_compilation(self, program):
        """The least of several, where they are short."""
        times = []
        while not times or (sum(times) < 8 and not QUICK):
            on_a_quiet_core()
            times.append(cold_seconds(*PROGRAMS[program]))
        return min(times)


class WarmStart:
    params, param_names = (cases(*PROGRAMS),), ("program",)
    number, repeat, warmup_time = 1, 3, 0
    run = None

    def setup(self, program):
        if PROGRAMS[program] is None:
            raise NotImplementedError("LBMFAST_DATA is not set")
        if self.run is None:  # asv sets up again before each sample.
            self.run = partial(python, *PROGRAMS[program])
            self.run()

    @quietly
    def time_process(self, program):
        self.run()

    @measured_in("of import scipy.stats")
    def track_ratio(self, program):
        return share_of_scipy_import(self.run)
