"""Starting each timed sample on a core that is running at full speed.

On a shared host, a neighbour can halve a core's speed for seconds at a time, and asv would report
that as a change. A short loop shows it, beside the best time that the loop has had on this machine.
"""

import os
import statistics
import time
from pathlib import Path

from ..races import seconds

_CORES = sorted(os.sched_getaffinity(0))[-2:] if hasattr(os, "sched_getaffinity") else []
_RECORD = Path(os.environ.get("ASV_ENV_DIR", ""), "quiet-seconds.txt")
_SLOWED = 1.3
_PATIENCE = 60.0  # Seconds that one benchmark may wait in all.


def _loop():
    total = 0
    for i in range(4000):
        total += i * i


class _Watch:
    """The best time is kept in asv's environment, since each benchmark has its own process."""

    def __init__(self):
        self.patience, self.best, self.cores = _PATIENCE, None, _CORES[::-1]

    def note(self, best):
        self.best = best
        _RECORD.write_text(repr(best))

    def is_quiet(self, core):
        os.sched_setaffinity(0, {core})
        now = statistics.median(seconds(_loop) for _ in range(3))
        if self.best is None and _RECORD.exists():
            self.best = float(_RECORD.read_text())
        if self.best is None or now < self.best:
            self.note(now)
        return now < _SLOWED * self.best

    def wait(self, enough):
        """Until `enough`, which is `any` or `all`, of the cores are quiet."""
        end = time.perf_counter() + self.patience
        while not enough(map(self.is_quiet, self.cores)) and self.patience > 0:
            if time.perf_counter() > end:
                self.note(1.1 * self.best)  # Perhaps the best time came from a burst of the clock.
                break
        self.patience = end - time.perf_counter()
        self.cores.sort(key=lambda core: core not in os.sched_getaffinity(0))


_WATCH = _Watch()
_WATCHING = bool(_CORES) and "ASV_ENV_DIR" in os.environ and not os.environ.get("LBMFAST_QUICK")


def on_a_quiet_core(*params):
    """Hold this thread, and what it starts, to one core. It can serve as a ``setup``."""
    if _WATCHING:
        _WATCH.wait(any)


def on_two_quiet_cores(*params):
    if _WATCHING:
        _WATCH.wait(all)
        os.sched_setaffinity(0, _CORES)


def quietly(benchmark):
    """Wait before each sample of a benchmark, whose `number` must be 1.

    asv runs a benchmark's own ``setup`` after its class's, before each timed call.
    """
    benchmark.setup = on_a_quiet_core
    return benchmark
