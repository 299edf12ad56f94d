"""Each step of the test, on one core."""

from functools import partial

import numpy as np
from scipy.cluster.hierarchy import linkage

import lbmfast as lbm

from .. import peers
from ..races import draw, null_residual
from . import errors
from .base import (
    FAMILIES,
    LARGE,
    STATISTIC_TOLERANCE,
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


def true_blocks(family, shape):
    drawn = draw(family, shape)
    return drawn.matrix, drawn.row_labels, drawn.column_labels


class Ward(Job):
    params = shapes(LARGE), FAMILIES

    @warm
    def setup(self, shape, family):
        self.A = draw(family, shape).matrix
        return partial(lbm.ward, self.A, workers=1)

    @measured_in("error")
    def track_tree_error(self, shape, family):
        exact = linkage(self.A, "ward")
        return at_least(1e-9 if family == "gaussian" else 0, errors.of_tree(self.result, exact))


class BlockMoments(Timed):
    @warm
    def setup(self, shape, family):
        return partial(lbm.fit_blocks, *true_blocks(family, shape))

    @measured_in("error")
    def track_moment_error(self, shape, family):
        fit = self.result
        blocks = errors.blocks(draw(family, shape).matrix, fit.row_labels, fit.column_labels)
        exact = np.transpose([(cells.mean(), cells.std()) for cells in blocks])
        return at_least(1e-12, errors.relative([fit.means.ravel(), fit.stds.ravel()], exact))


class Standardize(Timed):
    params = shapes(LARGE), ["gaussian"]

    @warm
    def setup(self, shape, family):
        A, rows, columns = true_blocks(family, shape)
        return partial(lbm.standardize, A, lbm.fit_blocks(A, rows, columns), out=np.empty(shape))

    @measured_in("error")
    def track_residual_error(self, shape, family):
        exact = peers.residual(*true_blocks(family, shape))
        return at_least(1e-12, errors.relative(self.result, exact))


class TopSingularValue(Job):
    params = shapes(LARGE), ["gaussian"]

    @warm
    def setup(self, shape, family):
        self.Z = null_residual(family, shape)
        return partial(lbm.top_singular_value, self.Z, workers=1)

    @measured_in("error")
    def track_statistic_error(self, shape, family):
        ours, exact = peers.statistic(np.array([self.result**2, peers.by_eigvalsh(self.Z)]), shape)
        return at_least(STATISTIC_TOLERANCE, errors.relative(ours, exact))


class Icl(Timed):
    params = shapes(LARGE), FAMILIES

    @warm
    def setup(self, shape, family):
        A, rows, columns = true_blocks(family, shape)
        return partial(lbm.icl, A, lbm.fit_blocks(A, rows, columns), family=family)

    @measured_in("error")
    def track_icl_error(self, shape, family):
        exact = errors.icl(*true_blocks(family, shape), family)
        return at_least(1e-9, errors.relative(self.result, exact))


class Sampler(Timed):
    params = shapes(LARGE), FAMILIES

    @warm
    def setup(self, shape, family):
        return partial(lbm.reference_model(family).sample, shape, rng=0)

    @measured_in("standard errors")
    def track_moment_error(self, shape, family):
        """The largest deviation of a block's mean or variance from the model's."""
        model, drawn = lbm.reference_model(family), self.result
        if family == "gaussian":
            variances = model.stds**2
        else:
            variances = model.means * (1 if family == "poisson" else 1 - model.means)
        blocks = errors.blocks(drawn.matrix, drawn.row_labels, drawn.column_labels)
        scores = [
            abs(values.mean() - expected) * np.sqrt(values.size) / values.std()
            for cells, mean, variance in zip(blocks, model.means.flat, variances.flat, strict=True)
            for values, expected in ((cells, mean), ((cells - mean) ** 2, variance))
            if values.std() > 1e-9  # A fair coin's squared deviation is a constant.
        ]
        return at_least(4, np.max(scores))


class Stacks(Timed):
    """The time for each of many small matrices."""

    params, param_names = (cases("top_singular_value", "ward"),), ("step",)

    @warm
    def setup(self, step):
        require("simulate_grid")
        self.trials = repeats(2000)
        self.stack = np.random.default_rng(0).normal(size=(self.trials, 40, 30))
        return partial(getattr(lbm, step), self.stack, workers=1)

    @measured_in("error")
    def track_error(self, step):
        if step == "ward":
            exact = [linkage(A, "ward") for A in self.stack]
            return at_least(1e-9, max(map(errors.of_tree, self.result, exact)))
        return at_least(1e-7, errors.relative(self.result, np.linalg.svdvals(self.stack)[:, 0]))


class TracyWidom(Timed):
    params, param_names = (cases(1, 100_000), cases("sf", "isf")), ("points", "method")

    @warm
    def setup(self, points, method):
        ends = (1e-6, 0.999) if method == "isf" else (-6, 6)
        return partial(getattr(lbm.tracy_widom, method), np.linspace(*ends, points), 1)


@measured_in("error")
def track_tracy_widom_error():
    points = np.linspace(-6, 6, 13)
    exact = [errors.tracy_widom_cdf(s) for s in points]
    return at_least(1e-12, errors.relative(lbm.tracy_widom.cdf(points, 1), exact))
