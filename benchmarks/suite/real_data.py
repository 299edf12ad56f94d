"""What real matrices ask for: they are sparse, skewed, incomplete, tall, or fit no block model."""

import math
import warnings
from functools import partial

import numpy as np
from scipy import sparse

import lbmfast as lbm

from .. import peers, races
from ..races import draw
from . import errors
from .base import (
    LARGE,
    QUICK,
    STATISTIC_TOLERANCE,
    Job,
    Timed,
    at_least,
    cases,
    measured_in,
    repeats,
    shapes,
    warm,
)

ALPHA = 0.05
TABLE = lbm.reference_model("bernoulli").means


def labels_of(drawn):
    return drawn.row_labels, drawn.column_labels


class Permutation(Timed):
    """Binary data with 5% ones, on which the Tracy-Widom law rejects a true model."""

    params, param_names = (shapes((300, 225)),), ("shape",)

    @warm
    def setup(self, shape):
        self.model = lbm.BlockModel("bernoulli", 0.05 * TABLE / TABLE.mean())
        self.options = {"calibration": "permutation", "rng": 0, "workers": 1}
        drawn = self.model.sample(shape, rng=0)
        labels = labels_of(drawn)
        return partial(lbm.gof_test, drawn.matrix, labels=labels, resamples=199, **self.options)

    @measured_in("distance from 0.05")
    def track_level_error(self, shape):
        trials = repeats(min(1000, 2 * 10**7 // math.prod(shape)))
        options = {"alpha": ALPHA, "resamples": 19, **self.options}
        study = lbm.simulate_test(self.model, shape, None, trials, **options)
        return at_least(*errors.of_level(study.pvalues <= ALPHA, ALPHA))


class Warnings(Timed):
    """Log-normal data, whose heavy tails make the p-value doubtful."""

    params, param_names = (shapes(LARGE),), ("shape",)

    @staticmethod
    def count(A, labels):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            lbm.gof_test(A, labels=labels, workers=1)
        return sum(each.category is lbm.ReliabilityWarning for each in caught)

    @warm
    def setup(self, shape):
        drawn = draw("gaussian", shape)
        A = drawn.matrix * np.random.default_rng(0).lognormal(size=shape)
        return partial(self.count, A, labels_of(drawn))

    @measured_in("warnings")
    def track_wrong_warnings(self, shape):
        """Heavy tails must raise exactly one, and the reference models none."""
        clean = (draw(family, shape) for family in races.FAMILIES)
        return abs(self.result - 1) + sum(self.count(d.matrix, labels_of(d)) for d in clean)


class MissingCells(Job):
    """A quarter of the cells are missing, at rates that differ by row and by column."""

    params = shapes((400, 300)), ["poisson"]

    @staticmethod
    def incomplete(shape, family, seed):
        drawn, rng = draw(family, shape, seed), np.random.default_rng([1, seed])
        rates = 0.5625 * np.sqrt(np.outer(*map(rng.random, shape)))
        return np.where(rng.random(shape) < rates, np.nan, drawn.matrix), labels_of(drawn)

    @warm
    def setup(self, shape, family):
        A, _ = self.incomplete(shape, family, 0)
        return partial(lbm.select_clusters, A, nan_policy="omit", workers=1)

    @measured_in("distance from 0.05")
    def track_level_error(self, shape, family):
        test = partial(lbm.gof_test, alpha=ALPHA, nan_policy="omit", workers=1)
        trials = repeats(min(500, 3 * 10**7 // math.prod(shape)))
        matrices = (self.incomplete(shape, family, seed) for seed in range(trials))
        rejected = [test(A, labels=labels).rejected for A, labels in matrices]
        return at_least(*errors.of_level(rejected, ALPHA))


class Spectral(Job):
    params = shapes(LARGE), cases("gaussian", "bernoulli")

    @warm
    def setup(self, shape, family):
        self.test = partial(lbm.gof_test, n_clusters=(4, 3), clusterer="spectral", workers=1)
        return partial(self.test, draw(family, shape).matrix)

    @measured_in("1 - adjusted Rand index")
    def track_label_error(self, shape, family):
        """At contrast 0.2, where the structure is weak."""
        model, trials = lbm.reference_model(family, 0.2), repeats(10**7 // math.prod(shape))
        samples = (model.sample(shape, rng=seed) for seed in range(trials))
        misses = [errors.of_labels(self.test(d.matrix).fit, *labels_of(d)) for d in samples]
        return at_least(0.01, np.mean(misses))


class Sparse(Job):
    """Binary, with about 100 ones in each row, and the spectral clusterer."""

    params, param_names = ([(1000, 800) if QUICK else (20_000, 4000)],), ("shape",)

    @warm
    def setup(self, shape):
        rng, (n, p) = np.random.default_rng(0), shape
        rows, columns = rng.integers(4, size=n), rng.integers(3, size=p)
        i, j = rng.integers([[n], [p]], size=(2, round(100 * n / TABLE.mean())))
        kept = rng.random(i.size) < TABLE[rows[i], columns[j]]
        self.A = sparse.csr_array((np.ones(kept.sum()), (i[kept], j[kept])), shape).sign()
        return partial(lbm.gof_test, self.A, (4, 3), clusterer="spectral", workers=1)

    @measured_in("error")
    def track_statistic_error(self, shape):
        exact = errors.binary_statistic(self.A, *labels_of(self.result.fit))
        return at_least(STATISTIC_TOLERANCE, errors.relative(self.result.statistic, exact))


class Tall(Job):
    """From 11,586 rows on, Ward works from centroids."""

    params, param_names = ([(12_000, 2 if QUICK else 12)],), ("shape",)

    @warm
    def setup(self, shape):
        self.A = draw("gaussian", shape).matrix
        return partial(lbm.ward, self.A, workers=1)

    @measured_in("error")
    def track_tree_error(self, shape):
        import fastcluster

        exact = fastcluster.linkage_vector(self.A, "ward")
        return at_least(1e-9, errors.of_tree(self.result, exact))


class NothingFits(Timed):
    """Twenty continuous factors, so that the search rejects all of its 900 pairs."""

    params, param_names = (shapes((300, 225)),), ("shape",)

    @warm
    def setup(self, shape):
        rng, (n, p) = np.random.default_rng(0), shape
        self.A = rng.normal(rng.normal(size=(n, 20)) @ rng.normal(size=(20, p)))
        return partial(lbm.select_clusters, self.A, workers=1)

    @measured_in("1 - cosine")
    def track_misfit_error(self, shape):
        """The closest pair's scores against its residual's singular vectors; 1 if a pair fits."""
        if self.result.n_clusters is not None:
            return 1.0
        closest = self.result.closest
        U, _, Vt = np.linalg.svd(peers.residual(self.A, *labels_of(closest.fit)), False)
        cosines = np.abs([U[:, 0] @ closest.row_scores, Vt[0] @ closest.column_scores])
        return at_least(1e-6, errors.relative(cosines, 1))
