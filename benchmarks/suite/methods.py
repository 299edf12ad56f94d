"""The methods for real matrices, and the paths that keep small jobs quick. On one core."""

from functools import partial

import numpy as np

import lbmfast as lbm

from .. import peers
from ..races import draw
from .base import FAMILIES, Job, at_least, cases, measured_in, repeats, require_analyze, warm

SHAPES = cases((200, 150), (1200, 900))


def with_effects(family, shape):
    model = lbm.reference_model(family)
    varied = lbm.BlockModel(family, model.means, model.stds, row_spread=0.7, column_spread=0.7)
    return varied.sample(shape, rng=0)


class Analyze(Job):
    params, param_names = (SHAPES, FAMILIES, cases(False, True)), ("shape", "family", "effects")

    @warm
    def setup(self, shape, family, effects):
        require_analyze()
        return partial(
            lbm.analyze, (with_effects if effects else draw)(family, shape).matrix, workers=1
        )

    @measured_in("clusters")
    def track_distance_from_truth(self, *params):
        return at_least(0, np.abs(np.subtract(self.result.n_clusters, (4, 3))).sum())


class Calibrations(Job):
    params = SHAPES, FAMILIES, cases("auto", "normal-scores"), cases("both", None)
    param_names = "shape", "family", "calibration", "effects"

    @warm
    def setup(self, shape, family, calibration, effects):
        require_analyze()
        drawn = (with_effects if effects else draw)(family, shape)
        options = {"calibration": calibration, "effects": effects, "rng": 0, "workers": 1}
        labels = drawn.row_labels, drawn.column_labels
        return partial(lbm.gof_test, drawn.matrix, labels=labels, **options)


class SmallTrials(Job):
    """A hundred trials of 40 x 30 with each option, beside the paper's in `monte_carlo`."""

    OPTIONS = (
        ("spectral", {"clusterer": "spectral"}),
        ("permutation", {"calibration": "permutation", "resamples": 99}),
        ("variational", {"clusterer": "variational", "criterion": "evidence"}),
        ("function", {}),
    )
    params, param_names = (cases(*dict(OPTIONS)), FAMILIES), ("option", "family")

    @warm
    def setup(self, option, family):
        if option in ("variational", "function"):
            require_analyze()
        model = lbm.reference_model(family)
        source = partial(peers.sample, model) if option == "function" else model
        options = dict(self.OPTIONS)[option] | {"rng": 0, "workers": 1}
        return partial(lbm.simulate_selection, source, (40, 30), repeats(100), **options)
