"""The compiled pipeline for networks: its buffers for one size, and its run on a batch."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._calibration.outcome import log_pvalues_of
from .._clustering.networks.data import swept_family
from .._data.family import family_code
from .._kernels.batches import Job
from .._kernels.blocks.workspace import allocate_workspace
from .._kernels.compiler.jit import Array
from .._kernels.families._registry import FAMILIES, INFER
from .._kernels.networks import trials
from .._kernels.networks.state import PRIOR_FIELDS, Pairs, allocate_state
from .._kernels.random.sampling import Batch
from .._kernels.rules import tracy_widom_scaling
from .._kernels.simd.buffers import aligned
from .._kernels.storage.dense import FLOAT32, Dense, Storage, allocate_dense
from .._kernels.ward.fitter import _allocate_space
from .._kernels.ward.screen import screen_memory
from .._kernels.ward.square import square_shape
from .._kernels.ward.tree import allocate_tree
from .._model.networks import lei_eigenvalue, lei_statistic
from .._tracy_widom.law import upper_quantile
from .compiled import can_compile
from .settings import Settings


def can_compile_networks(settings: Settings, *, clusters: bool) -> bool:
    """Whether kernels have every option. The clusterer matters only if the call `clusters`."""
    has_steps = settings.criterion == "test" and (settings.clusterer == "ward" or not clusters)
    as_table = replace(settings, network=None)
    return bool(settings.network) and has_steps and can_compile(as_table, clusters=clusters)


class CompiledNetworks:
    """One thread's buffers, for networks of n nodes with up to K clusters.

    Each method returns two columns of results for a batch, and whether each row is valid: the other
    networks need the general route. Setting ``stop[0]`` ends it early, and makes its results void.
    """

    def __init__(self, n: int, K: int, settings: Settings, stop: Array) -> None:
        self.n, self.K, self.alpha = n, K, settings.alpha
        self.directed = settings.network == "directed"
        self.family = INFER if settings.family is None else family_code(settings.family)
        single = Batch(aligned((1, n, n)), *np.zeros((2, 1, n), np.int64))
        blocks = allocate_workspace(_room_for(single.values[0]), K, K, stop)
        rest = np.zeros(n, np.int64), np.zeros((1, 3)), np.zeros(1, bool), self.directed
        self.space = trials.NetworkSpace(blocks, single, *rest)

    def test(self, batch: Batch, K: int | None) -> tuple[Array, Array]:
        """Statistics and p-values, for K clusters or else for the batch's own labels."""
        job, out = self._job(batch)
        if K is None:
            trials.run_network_tests(self.space, batch, job, out)
        else:
            trials.run_network_searches(self.space, self._fitter, (K, K + 1), math.inf, job, out)
        (a, b), eigenvalues = tracy_widom_scaling(self.n, self.n), np.nan_to_num(out[:, 0])
        T = (eigenvalues - a) / b if self.directed else lei_statistic(eigenvalues, self.n)
        return np.c_[T, np.exp(log_pvalues_of(T, 2 - self.directed))], job.done

    def select(self, batch: Batch) -> tuple[Array, Array]:
        """The first pairs that are accepted, or zeros."""
        (job, out), (a, b) = self._job(batch), tracy_widom_scaling(self.n, self.n)
        T = upper_quantile(self.alpha / (2 - self.directed))
        critical = a + b * T if self.directed else lei_eigenvalue(T, self.n)
        trials.run_network_searches(self.space, self._fitter, (1, self.K + 1), critical, job, out)
        return out[:, [1, 1]].astype(np.int64), job.done

    def _job(self, batch: Batch) -> tuple[Job, Array]:
        count = len(batch.values)
        return Job(batch.values, self.family, np.zeros(count, bool)), np.zeros((count, 2))

    @cached_property
    def _fitter(self) -> trials.NodeFitter:
        n, sides = self.n, 1 + self.directed
        block = aligned((screen_memory(n, sides * n, False),), np.uint8, zeroed=False)
        space = _allocate_space(n, sides * n, False, aligned(square_shape(n), zeroed=False), block)
        edges = np.empty(2 * sides * n * n, np.int32), np.empty(2 * sides * n * n)
        two, three = (
            Pairs(np.empty((sides * statistics, n + 1), np.int64), *edges, np.ones((sides, n)))
            for statistics in (2, 3)
        )
        members, prior = np.zeros((n, self.K)), np.zeros(PRIOR_FIELDS)
        states = allocate_state(two, members, prior), allocate_state(three, members, prior)
        swept = np.array([swept_family(code) for code in range(len(FAMILIES))])
        profiles = _room_for(aligned((n, sides * n)))
        return trials.NodeFitter(
            profiles, space, allocate_tree(n), (two, three), states, prior, swept
        )


def _room_for(values: Array) -> Dense:
    return allocate_dense(values, Storage(FLOAT32, 0.0, 1.0, 0.0))
