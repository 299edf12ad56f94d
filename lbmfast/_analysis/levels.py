"""The fits of one matrix at every level of detail, as an `Analysis` hands them out."""

import threading
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._data.transforms import Transform
from .._inference.pipeline import Pipeline
from .._kernels.rules import Pair
from .._model.estimates import block_fit, effects_of
from .._model.fit import BlockFit
from .._runtime.threads import ThreadPool


class Levels:
    """Holds the transformed matrix. A pickle has that and the options, but not the clusterer."""

    def __init__(self, pipeline: Pipeline, transform: Transform | None, finest: Pair) -> None:
        self.matrix = pipeline.model.matrix
        self.settings = replace(pipeline.settings, effects=pipeline.model.effects)
        self.transform, self.finest = transform, finest
        self.pipeline, self._lock = pipeline, threading.Lock()
        pipeline.variational.coarsen_from(finest)

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: getattr(self, name) for name in ("settings", "transform", "finest")}
        return kept | {"matrix": replace(self.matrix)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    @cached_property
    def pipeline(self) -> Pipeline:
        pipeline = Pipeline(self.matrix, self.settings, 0, ThreadPool())
        pipeline.variational.coarsen_from(self.finest)
        return pipeline

    def fit(self, pair: Pair) -> BlockFit:
        with self._lock:  # Fits share their scratch space.
            model, variational, effects = self.pipeline.model, self.pipeline.variational, None
            blocks = model.blocks(variational.labels(*pair))
            if any(model.sides):
                # Effects hardly depend on the dispersion, whose fit would take most of the time.
                held = variational.dispersion
                effects = effects_of(model.margins, blocks, model.family, model.sides, held)
            return self.complete(block_fit(blocks, effects))

    def complete(self, fit: BlockFit) -> BlockFit:
        """Add the memberships, and what `predict` must know of the family and the transform."""
        fit = self.pipeline.with_memberships(fit)
        return replace(fit, _family=self.settings.family, _transform=self.transform)

    def explained(self, fit: BlockFit) -> float:
        """The share of the variation, beyond that of any effects, which lies between the blocks."""
        if fit.n_clusters == (1, 1):
            return 0.0
        if self.settings.effects is not None:
            return self.pipeline.variational.explained(*fit.n_clusters)
        seen = fit.counts > 0
        counts, unit = fit.counts[seen], np.abs([fit.means[seen], fit.stds[seen]]).max() or 1.0
        means, stds = fit.means[seen] / unit, fit.stds[seen] / unit
        between = np.sum(counts * (means - np.average(means, weights=counts)) ** 2)
        return float(between / (between + np.sum(counts * stds**2))) if between else 0.0
