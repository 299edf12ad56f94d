"""Our time as a share of the fastest peer's, from alternating rounds in one process."""

import os
import warnings
from functools import partial
from unittest import mock

import numpy as np
from llvmlite import binding as llvm
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist

import lbmfast as lbm

from ..processes import in_fresh_process
from ..races import TABLE, Race, draw
from ..ratios import AVX2
from .base import LARGE, QUICK, cases, measured_in, repeats, require, shapes
from .files import write_matrix
from .quiet import on_a_quiet_core, on_two_quiet_cores

SMALLEST = (40, 30)


def share(race, rounds=5):
    warnings.simplefilter("ignore", lbm.ReliabilityWarning)
    duration, prepare = (1.0, on_a_quiet_core) if race.on_one_core else (5.0, on_two_quiet_cores)
    ours, peer = race.run(repeats(rounds), 0.0 if QUICK else duration, prepare)
    return ours / peer


# The headline rows of `races.TABLE`, and those whose work no other benchmark times, each with the
# public name that a commit needs for it.
ROWS = {
    "compat.linkage, small": "ward",
    "compat.linkage, average, correlation": "simulate_grid",
    "compat.patch, single": "simulate_grid",
    "compat.svds, noise, float64": "ward",
    "compat.svds, signal, float32": "ward",
    "compat.TracyWidom.cdfinv": "ward",
    "select_clusters": "select_clusters",
    "select_clusters, small": "select_clusters",
    "simulate_selection, small": "simulate_selection",
    "ward, few features": "ward",
    "two cores, small simulation": "simulate_selection",
    "two cores, select_clusters": "select_clusters",
}


class Targets:
    """A target of 20 is met at a share of 0.05 or less."""

    params, param_names = (list(ROWS),), ("job",)

    def setup(self, name):
        require(ROWS[name])

    @measured_in("of the peer's time")
    def track_share(self, name):
        return _share_of_row(name, "gaussian")


def _share_of_row(name, family):
    row = TABLE[name]
    return share(row.job(family, SMALLEST if QUICK else row.shape), rounds=3)


class Avx2:
    """The kernels that have code of their own for AVX2, with both sides held to it."""

    params, param_names = (cases("ward", "top_singular_value"), ["poisson"]), ("job", "family")

    def setup(self, name, family):
        if not llvm.get_host_cpu_features().get("avx2"):
            raise NotImplementedError("this CPU lacks AVX2")

    @measured_in("of the peer's time")
    def track_share(self, name, family):
        with mock.patch.dict(os.environ, AVX2):  # The libraries read these as they load.
            return in_fresh_process(_share_of_row, name, family)


class DropIns:
    """The stand-ins that have no row in `races.TABLE`."""

    params, param_names = (shapes((600, 450)), ["gaussian"]), ("shape", "family")
    unit = "of the peer's time"

    def track_condensed_linkage(self, shape, family):
        arguments = pdist(draw(family, shape).matrix), "ward"
        ours, peer = (partial(module.linkage, *arguments) for module in (lbm.compat, hierarchy))
        return share(Race(ours, [peer]))

    def track_estimator(self, shape, family):
        from sklearn.cluster import SpectralBiclustering

        A = draw(family, shape).matrix
        ours = lbm.estimator.LatentBlockModel((4, 3), workers=1)
        peer = SpectralBiclustering((4, 3), random_state=0)
        return share(Race(partial(ours.fit, A), [partial(peer.fit, A)]))


@measured_in("of the peer's time")
def track_tracy_widom():
    """Building the distribution, and 10,000 values of its cdf."""
    from TracyWidom import TracyWidom

    def use(law):
        return lambda: law(beta=1).cdf(np.linspace(-6, 6, 10_000))

    return share(Race(use(lbm.compat.TracyWidom), [use(TracyWidom)]), rounds=25)


@measured_in("of the peer's time")
def track_read_matrix():
    import pandas as pd

    path, _ = write_matrix("csv", SMALLEST if QUICK else LARGE)
    return share(Race(partial(lbm.read_matrix, path), [lambda: pd.read_csv(path).to_numpy()]))
