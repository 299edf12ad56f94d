"""What surrounds a study's trials: stacks, grids, checkpoints and executors. On one core."""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

import lbmfast as lbm

from ..races import Race
from .base import Timed, cases, measured_in, repeats, require, warm
from .ratios import share

MODEL, SHAPE, PAIR = lbm.reference_model("gaussian"), (40, 30), (4, 3)


def study(trials, **options):
    return lbm.simulate_test(MODEL, SHAPE, PAIR, trials, rng=0, workers=1, **options)


def grid(trials, **options):
    """Ten small cells."""
    shapes = {"shape": [(40 + more, 30) for more in range(10)]}
    options |= {"model": MODEL, "n_clusters": PAIR, "trials": max(1, trials // 10)}
    return lbm.simulate_grid(lbm.simulate_test, shapes, rng=0, workers=1, **options)


def runner(name):
    require("simulate_grid" if name == "grid" else "simulate_test")
    return {"study": study, "grid": grid}[name]


class Stack(Timed):
    """The time for each matrix of a memory map."""

    params, param_names = (cases("gof_test_many", "select_clusters_many"),), ("function",)

    @warm
    def setup(self, function):
        require(function)
        self.trials = repeats(1000)
        np.save("stack.npy", [MODEL.sample(SHAPE, rng=i).matrix for i in range(self.trials)])
        arguments = [np.load("stack.npy", mmap_mode="r")] + [PAIR] * (function == "gof_test_many")
        return partial(getattr(lbm, function), *arguments, rng=0, workers=1)


class Checkpoints(Timed):
    """The time for each trial: without a checkpoint, with a new one, and with a finished one."""

    params = cases("grid", "study"), cases("new", "finished", "none")
    param_names = "run", "checkpoint"

    @warm
    def setup(self, name, checkpoint):
        self.trials = repeats(2000)
        run = partial(runner(name), self.trials)

        def afresh():
            with tempfile.TemporaryDirectory(dir=".") as folder:
                run(checkpoint=Path(folder, name))

        return {"new": afresh, "finished": partial(run, checkpoint=name), "none": run}[checkpoint]


@contextmanager
def one_worker(kind):
    if kind == "processes":
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool
        return
    from distributed import Client, LocalCluster

    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp://"}
    options |= dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        yield client


class Executors:
    """Not a timed call, since asv has no hook that would close the workers after the last one."""

    params, param_names = (cases("dask", "processes"), cases("grid", "study")), ("executor", "run")

    def setup(self, kind, name):
        self.run = partial(runner(name), repeats(2000))

    @measured_in("of the time without an executor")
    def track_share(self, kind, name):
        with one_worker(kind) as executor:
            return share(Race(partial(self.run, executor=executor), [self.run]), rounds=3)
