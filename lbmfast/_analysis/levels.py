"""The fits of one matrix at every level of detail, as an `Analysis` hands them out."""

import math
import threading
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._clustering.memberships import Partition
from .._kernels.compiler.jit import Array
from .._kernels.rules import Pair
from .._model.fit import BlockFit
from .._runtime.blas_threads import serial_blas
from .._runtime.threads import ThreadPool
from .kinds import run_search
from .search import Progress, Search


class Levels:
    """A pickle holds the request alone, and repeats the search if it is asked for a fit."""

    def __init__(self, search: Search) -> None:
        self.request, self.search, self._lock = search.request, search, threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {"request": replace(self.request, matrix=replace(self.request.matrix))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    @cached_property
    def search(self) -> Search:
        return run_search(self.request, 0, ThreadPool(), Progress())

    def fit(self, pair: Pair) -> BlockFit:
        with self._lock, serial_blas():  # Fits share their scratch space.
            return self.fit_of(self.search.at(pair))

    def fit_of(self, partition: Partition) -> BlockFit:
        """A fit beside the answer. It keeps only the digits that matter, for a smaller file."""
        fit = self.search.complete(self.search.estimates(partition.labels), partition)
        return replace(
            fit,
            row_effects=_rounded(fit.row_effects),
            column_effects=_rounded(fit.column_effects),
            row_memberships=_rounded(fit.row_memberships),
            column_memberships=_rounded(fit.column_memberships),
        )


def _rounded(figures: Array | None) -> Array | None:
    """To a millionth of the largest."""
    if figures is None:
        return None
    largest = np.abs(figures[np.isfinite(figures)]).max(initial=0.0)
    return figures.round(6 - math.ceil(math.log10(largest))) if 1e-9 < largest < 1e9 else figures
