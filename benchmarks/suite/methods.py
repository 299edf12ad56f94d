"""`analyze` and the calibrations, on each kind of data. On one core."""

from functools import partial

import numpy as np

import lbmfast as lbm

from ..races import draw
from . import errors
from .base import (
    LARGE,
    QUICK,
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


def with_effects(family, shape):
    model = lbm.reference_model(family)
    varied = lbm.BlockModel(family, model.means, model.stds, row_spread=0.7, column_spread=0.7)
    return varied.sample(shape, rng=0)


def communities(degree, nodes):
    """Four communities, within which a node has three quarters of its edges."""
    require("simulate_test", "network")
    means = degree / nodes * (1 + 8 * np.eye(4)) / 3
    return lbm.BlockModel("bernoulli", means, network="undirected")


class Analyze(Job):
    params = shapes((600, 450)), cases("poisson", "gaussian", "bernoulli")

    @warm
    def setup(self, shape, family):
        require("analyze")
        drawn = (with_effects if family == "poisson" else draw)(family, shape)
        return partial(lbm.analyze, drawn.matrix, workers=1)

    @measured_in("clusters")
    def track_distance_from_truth(self, *params):
        return at_least(0, np.abs(np.subtract(self.result.n_clusters, (4, 3))).sum())


class AnalyzeNetwork(Timed):
    params, param_names = ([120 if QUICK else 1000],), ("nodes",)

    @warm
    def setup(self, nodes):
        require("analyze", "network")
        self.drawn = communities(20, nodes).sample((nodes, nodes), rng=0)
        return partial(lbm.analyze, self.drawn.matrix, network="undirected", workers=1)

    @measured_in("1 - adjusted Rand index")
    def track_label_error(self, nodes):
        return at_least(
            0.01, errors.of_partition(self.drawn.row_labels, self.result.fit.row_labels)
        )


class AnalyzeTable(Timed):
    """Three latent classes, and three variables of each kind."""

    params, param_names = ([120 if QUICK else 2000],), ("rows",)

    @warm
    def setup(self, rows):
        require("analyze", "kinds")
        rng, self.classes = np.random.default_rng(0), np.arange(rows) % 3
        place = (self.classes[:, None] + np.arange(3)) % 3
        columns = {
            "nominal": np.where(
                rng.random(place.shape) < 0.6, place, rng.integers(4, size=place.shape)
            ),
            "ordinal": np.digitize(rng.normal(place), [0, 0.7, 1.4, 2.1]),
            "count": rng.poisson(4 + 4 * place),
            "real": rng.normal(160 + 9 * place, 6),
        }
        kinds = dict(enumerate(kind for kind in columns for _ in range(3)))
        table = np.hstack(list(columns.values()))
        return partial(lbm.analyze, table, family="mixed", kinds=kinds, workers=1)

    @measured_in("1 - adjusted Rand index")
    def track_label_error(self, rows):
        return at_least(0.01, errors.of_partition(self.classes, self.result.fit.row_labels))


class NetworkTrials(Timed):
    """The time of one trial of a network's test."""

    params, param_names = (cases("tracy-widom", "balanced"),), ("calibration",)

    @warm
    def setup(self, calibration):
        self.trials = repeats(10 if calibration == "balanced" else 100)
        options = {"calibration": calibration, "network": "undirected", "rng": 0, "workers": 1}
        return partial(
            lbm.simulate_test, communities(20, 100), (100, 100), 4, self.trials, **options
        )


class Calibrations(Timed):
    """Each on the kind of data that it is for. `real_data.Permutation` has the plain one."""

    CASES = (
        ("balanced", ((400, 300), "bernoulli", None)),
        ("auto", (LARGE, "poisson", "both")),
        ("normal-scores", (LARGE, "gaussian", None)),
    )
    params, param_names = (cases(*dict(CASES)),), ("calibration",)

    @warm
    def setup(self, calibration):
        require("simulate_grid" if calibration == "balanced" else "analyze")
        shape, family, effects = dict(self.CASES)[calibration]
        drawn = (with_effects if effects else draw)(family, *shapes(shape))
        options = {"calibration": calibration, "effects": effects, "rng": 0, "workers": 1}
        labels = drawn.row_labels, drawn.column_labels
        return partial(lbm.gof_test, drawn.matrix, labels=labels, **options)
