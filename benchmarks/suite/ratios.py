"""Our time as a share of the fastest peer's, from alternating rounds in one process."""

import os
import warnings
from functools import partial
from unittest import mock

import numpy as np
from llvmlite import binding as llvm
from scipy.cluster import hierarchy
from scipy.sparse import linalg
from scipy.spatial.distance import pdist

import lbmfast as lbm

from ..processes import in_fresh_process
from ..races import FAMILIES as ALL_FAMILIES
from ..races import TABLE, Race, draw, null_residual
from ..ratios import AVX2
from .base import FAMILIES, QUICK, cases, measured_in, repeats, require_analyze
from .files import write_matrix
from .quiet import on_a_quiet_core, on_two_quiet_cores

SMALLEST = (40, 30)


def share(race, rounds=5):
    warnings.simplefilter("ignore", lbm.ReliabilityWarning)
    duration, prepare = (1.0, on_a_quiet_core) if race.on_one_core else (5.0, on_two_quiet_cores)
    ours, peer = race.run(repeats(rounds), 0.0 if QUICK else duration, prepare)
    return ours / peer


class Targets:
    """The rows of `races.TABLE`. A target of 20 is met at a share of 0.05 or less."""

    # Rows that differ only in shape would be the same row in the quick pass.
    rows = {row.job: name for name, row in reversed(TABLE.items())}.values() if QUICK else TABLE
    params, param_names = (sorted(rows), FAMILIES), ("job", "family")

    def setup(self, name, family):
        if TABLE[name].targets[ALL_FAMILIES.index(family)] is None:
            raise NotImplementedError("this family has no target")
        if any(word in name for word in ("function", "normal scores", "auto", "variational")):
            require_analyze()

    @measured_in("of the peer's time")
    def track_share(self, name, family):
        return _share_of_row(name, family)


def _share_of_row(name, family):
    row = TABLE[name]
    return share(row.job(family, SMALLEST if QUICK else row.shape), rounds=3)


class Avx2:
    """The rows that have targets without AVX-512, with both sides held to AVX2."""

    rows = cases(*(name for name, row in TABLE.items() if row.avx2_targets))
    params, param_names = (rows, FAMILIES), ("job", "family")

    def setup(self, name, family):
        if not llvm.get_host_cpu_features().get("avx2"):
            raise NotImplementedError("this CPU lacks AVX2")

    @measured_in("of the peer's time")
    def track_share(self, name, family):
        with mock.patch.dict(os.environ, AVX2):  # The libraries read these as they load.
            return in_fresh_process(_share_of_row, name, family)


class DropIns:
    """Each stand-in beside the call that it replaces, with the same arguments."""

    params, param_names = (cases((300, 225), (1200, 900)), FAMILIES), ("shape", "family")
    unit = "of the peer's time"

    @staticmethod
    def compare(ours, peer, *args, **options):
        return share(Race(partial(ours, *args, **options), [partial(peer, *args, **options)]))

    def track_linkage(self, shape, family):
        A = draw(family, shape).matrix
        return self.compare(lbm.compat.linkage, hierarchy.linkage, A, "ward")

    def track_condensed_linkage(self, shape, family):
        distances = pdist(draw(family, shape).matrix)
        return self.compare(lbm.compat.linkage, hierarchy.linkage, distances, "ward")

    def track_svds(self, shape, family):
        return self.compare(lbm.compat.svds, linalg.svds, null_residual(family, shape), 1, rng=0)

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

    path, _ = write_matrix("csv", SMALLEST if QUICK else (5000, 2000))
    return share(Race(partial(lbm.read_matrix, path), [lambda: pd.read_csv(path).to_numpy()]))
