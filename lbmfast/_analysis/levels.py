"""The fits of one matrix at every level of detail, as an `Analysis` hands them out."""

import threading
from dataclasses import replace
from functools import cached_property
from typing import Any

from .._clustering.memberships import Partition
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
        return self.search.complete(self.search.estimates(partition.labels), partition)
