"""The fits of one matrix at every level of detail, as an `Analysis` hands them out."""

import threading
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._data.matrix import Matrix
from .._data.transforms import Transform
from .._inference.pipeline import LedPipeline
from .._inference.results import BlockFit, GofResult
from .._inference.settings import Settings
from .._inference.workspace import measure_blocks
from .._kernels.rules import Pair
from .._model.blocks import Blocks
from .._runtime.threads import ThreadPool


class Levels:
    """Holds the transformed matrix. Only that and the options are pickled, not the fitter."""

    def __init__(self, pipeline: LedPipeline, transform: Transform | None, finest: Pair) -> None:
        self.matrix: Matrix = pipeline.matrix
        self.settings: Settings = replace(pipeline.settings, effects=pipeline.effects)
        self.transform, self.pipeline, self._lock = transform, pipeline, threading.Lock()
        self.finest = finest
        pipeline.soft_fitter.coarsen_from(finest)

    def __getstate__(self) -> dict[str, Any]:
        return {
            "matrix": replace(self.matrix),
            "settings": self.settings,
            "transform": self.transform,
            "finest": self.finest,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"finest": (1, 1)} | state, _lock=threading.Lock())  # 0.2.0 has none.

    @cached_property
    def pipeline(self) -> LedPipeline:
        pipeline = LedPipeline(self.matrix, self.settings, 0, ThreadPool())
        pipeline.soft_fitter.coarsen_from(self.finest)
        return pipeline

    def test(self, pair: Pair) -> tuple[GofResult, Blocks]:
        result, blocks = self.pipeline.test(pair)
        return replace(result, fit=self._marked(result.fit)), blocks

    def fit(self, pair: Pair) -> BlockFit:
        with self._lock:  # Fits share their scratch space.
            rows, columns = (np.empty(size, np.int64) for size in self.matrix.shape)
            self.pipeline.soft_fitter.fit_labels(*pair, rows, columns)
            blocks, model = measure_blocks(self.matrix, (rows, columns)), self.pipeline.model
            fit = blocks.as_fit()
            if model is not None and any(model.sides):
                # Effects hardly depend on the dispersion, whose fit would take most of the time.
                held = self.pipeline.soft_fitter.dispersion
                down, across = map(model.fit(blocks, held).main_effects, (0, 1))
                fit = replace(fit, row_effects=down, column_effects=across)
            return self._marked(self.pipeline.with_memberships(fit))

    def explained(self, fit: BlockFit) -> float:
        """The share of the variation, beyond that of any effects, which lies between the blocks."""
        if fit.n_clusters == (1, 1):
            return 0.0
        if self.settings.effects is not None:
            return self.pipeline.soft_fitter.explained(*fit.n_clusters)
        seen = fit.counts > 0
        counts, unit = fit.counts[seen], np.abs([fit.means[seen], fit.stds[seen]]).max() or 1.0
        means, stds = fit.means[seen] / unit, fit.stds[seen] / unit
        between = np.sum(counts * (means - np.average(means, weights=counts)) ** 2)
        return float(between / (between + np.sum(counts * stds**2))) if between else 0.0

    def _marked(self, fit: BlockFit) -> BlockFit:
        return replace(fit, _family=self.settings.family, _transform=self.transform)
