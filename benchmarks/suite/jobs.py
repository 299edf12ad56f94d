"""Whole jobs on one matrix, on one core."""

from functools import partial

import lbmfast as lbm

from .. import peers
from ..races import draw
from . import errors
from .base import (
    FAMILIES,
    LARGE,
    STATISTIC_TOLERANCE,
    STORAGES,
    Job,
    at_least,
    measured_in,
    shapes,
    warm,
)


class GivenLabels(Job):
    """So large that threads could share each product."""

    params = shapes((2000, 1500)), STORAGES

    @warm
    def setup(self, shape, family):
        drawn = draw(family, shape)
        self.A, self.labels = drawn.matrix, (drawn.row_labels, drawn.column_labels)
        return partial(lbm.gof_test, self.A, labels=self.labels, workers=1)

    @measured_in("error")
    def track_statistic_error(self, shape, family):
        exact = errors.statistic(self.A, *self.labels)
        return at_least(STATISTIC_TOLERANCE, errors.relative(self.result.statistic, exact))


class SelectByTest(Job):
    params = shapes(LARGE), FAMILIES

    @warm
    def setup(self, shape, family):
        self.A = draw(family, shape).matrix
        return partial(lbm.select_clusters, self.A, workers=1)

    @measured_in("error")
    def track_trail_error(self, shape, family):
        """The largest error in T along the SciPy pipeline's trail, or 1 for another answer."""
        rows, columns, exact = peers.Cuts(self.A), peers.Cuts(self.A.T), []
        for K, H in peers.PAIRS:
            Z = peers.residual(self.A, rows[K], columns[H])
            exact.append(peers.statistic(peers.by_svds(Z, tol=1e-5), shape))
            if exact[-1] < peers.CRITICAL_VALUE:
                break
        if self.result.n_clusters != (K, H):
            return 1.0
        return at_least(STATISTIC_TOLERANCE, errors.relative(self.result.trail["statistic"], exact))


class SelectByIcl(Job):
    params = shapes(LARGE), ["poisson"]

    @warm
    def setup(self, shape, family):
        self.A = draw(family, shape).matrix
        return partial(lbm.select_clusters, self.A, criterion="icl", family=family, workers=1)

    @measured_in("error")
    def track_icl_error(self, shape, family):
        """The trail's best score against the chosen model's ICL, or 1 for another answer."""
        fit = self.result.fit
        if fit.n_clusters != (4, 3):
            return 1.0
        exact = errors.icl(self.A, fit.row_labels, fit.column_labels, family)
        return at_least(1e-9, errors.relative(self.result.trail["icl"].max(), exact))
