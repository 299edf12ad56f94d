"""The fits of a network with 1, 2, 3 ... clusters, each grown from the one before by a split.

An early split can cut through a true cluster. So before a fit is kept, it is split once more and
two other clusters are joined, for as long as that raises its bound. After a split that gains
nothing, two are tried at once: the two sides of a bipartite network may divide only together.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._kernels.compiler.jit import Array
from ..._kernels.networks import sweeps
from ..._kernels.networks.evidence import bound_of, merge_gains
from ..._kernels.networks.state import PRIOR_FIELDS, State, allocate_state, count_totals
from ..._kernels.variational.bound import centre_prior
from ..._runtime.memory import require_memory
from ..._runtime.threads import ThreadPool
from .data import NetworkData
from .splits import Splitter

_MOST_EXCHANGES, _SHAKES = 3, 40
# A cluster is distinct from the others if it has more than this share of some node.
_MOSTLY = 0.75
# A pilot has at most this many clusters. It is fitted again while it changes the data. Exposures
# come from its first fit with this share of the evidence.
_PILOT, _MOST_PILOTS, _LEAST_CHANGE, _COARSE = 8, 4, 0.1, 0.8


class Fit(NamedTuple):
    """`members` is (n, K). `prior` and `totals` are as in the kernels' `State`."""

    members: Array
    bound: float
    prior: Array
    totals: Array

    @property
    def K(self) -> int:
        return self.members.shape[1]

    @property
    def labels(self) -> Array:
        return self.members.argmax(axis=1)


class NetworkPath:
    """`start` is the fit with one cluster. A fit depends on the data and on its K alone."""

    def __init__(self, data: NetworkData, pool: ThreadPool) -> None:
        self.data, self._pool, self._law = data, pool, data.law
        self._directed, self._nodes = data.edges.directed, data.edges.nodes
        state = self._state(np.ones((self._nodes, 1)), np.zeros(PRIOR_FIELDS))
        centre_prior(self._law, state.totals[0, 0], state.prior)
        self.start = self._fit_of(state)
        self._fits, self._ahead = [self.start], self.start
        self._settled: dict[int, Fit] = {}

    @classmethod
    def after_pilots(cls, data: NetworkData, pool: ThreadPool) -> "NetworkPath":
        """A path with the dispersion and the exposures that its own pilot fits show."""
        path = cls(data, pool)
        pilot = path.start
        for step in range(_MOST_PILOTS):
            new, blocks = path.data, (pilot.labels, path.hard(pilot.labels).totals)
            dispersion = _rounded(new.dispersion_within(*blocks), data.dispersion, new.dispersion)
            if step and data.has_biased_exposures:
                # Finer clusters would take up the very errors that are to be mended.
                enough = path.start.bound + _COARSE * (pilot.bound - path.start.bound)
                labels = next(fit for fit in path._fits if fit.bound >= enough).labels
                new = new.with_exposures_for(labels, path.hard(labels).totals)
            if dispersion != new.dispersion:
                new = replace(new, dispersion=dispersion)
            if new is path.data and (step or not data.has_biased_exposures):
                break
            path = path if new is path.data else cls(new, pool)
            pilot = path.best(_PILOT)
        return path

    def fit(self, K: int) -> Fit:
        """K must not exceed the number of nodes."""
        while len(self._fits) < K:
            fit = self._ahead if len(self._fits) > 1 else self.grown(self.start)
            if len(self._fits) > 2 and not self._fits[-1].bound > self._fits[-2].bound:
                fit = _better(fit, self.grown(self._fits[-2], 2))
            fit, self._ahead = self._exchanged(fit)
            self._fits.append(fit)
        return self._fits[K - 1]

    def settled(self, K: int) -> Fit:
        """The fit, or a better one that Gibbs sweeps from it lead to."""
        if K not in self._settled:
            fit = self.fit(K)
            if fit.members.max(axis=1).min() < 1:
                rival = self.shaken(fit)
                fit = _better(fit, rival) if rival.bound > self.fit(K - 1).bound else fit
            self._settled[K] = fit
        return self._settled[K]

    def search(self, limit: int, patience: int = 2) -> Iterator[Fit]:
        """The fits up to the limit, until `patience` in a row bring no better bound."""
        best = self.start
        for K in range(1, min(limit, self._nodes) + 1):
            if best.K + patience < K:
                return
            yield (fit := self.fit(K))
            best = _better(best, fit)

    def best(self, limit: int) -> Fit:
        return max(self.search(limit), key=lambda fit: fit.bound)

    def hard(self, labels: Array) -> Fit:
        """The fit with exactly these labels."""
        return self._fit_of(self._state(one_hot(labels), self.start.prior))

    def refined(self, members: Array, prior: Array | None = None) -> Fit:
        """The local optimum that sweeps reach from these memberships."""
        state = self._state(members, self.start.prior if prior is None else prior)
        self._pool.check()
        sweeps.converge(self._law, self.data.pairs, state)
        return self._fit_of(state)

    def shaken(self, fit: Fit) -> Fit:
        """The local optimum near where Gibbs sweeps from a fit end. Their seed is fixed."""
        state, generator = self._state(fit.members, fit.prior), np.random.default_rng(0)
        for _ in range(_SHAKES):
            self._pool.check()
            sweeps.sweep_at_random(self._law, self.data.pairs, state, generator.random(self._nodes))
        return self.refined(state.members[:, : fit.K], fit.prior)

    def grown(self, fit: Fit, splits: int = 1) -> Fit:
        """The fit after the splits that promise most."""
        K, labels = fit.K, fit.labels
        cuts = self._splitter.cuts(labels, K)
        costs = np.array([self._gains_of_undoing(fit, labels + K * cut) for cut in cuts])
        moves, costs = cuts[costs.argmin(axis=0)[labels], np.arange(self._nodes)], costs.min(axis=0)
        parents = np.argsort(costs, kind="stable")[:splits]
        shares = np.where(labels[:, None] == parents, moves[:, None], np.float32(0.5))
        members = np.hstack([fit.members, fit.members[:, parents] * shares])
        members[:, parents] -= members[:, K:]
        return self.refined(members, fit.prior)

    @cached_property
    def _splitter(self) -> Splitter:
        return Splitter(self.data)

    def _exchanged(self, fit: Fit) -> tuple[Fit, Fit]:
        """A fit with as many clusters that no exchange improves, and the one that it grows to.

        Where clusters are faint, the bound prefers an empty one. That is no improvement.
        """
        ahead = self.grown(fit)
        for _ in range(_MOST_EXCHANGES):
            rival = self._joined(ahead)
            if not rival.bound > max(fit.bound, self._fits[-1].bound):
                break
            before, fit = fit, rival
            if fit.bound - before.bound < 10 * sweeps.TOLERANCE * self._nodes:
                break
            ahead = _better(ahead, self.grown(fit))
        return fit, ahead

    def _joined(self, fit: Fit) -> Fit:
        """The fit after the merger that costs least."""
        merges = np.transpose(np.triu_indices(fit.K, 1))
        gains = self._merge_gains(self._state(one_hot(fit.labels, fit.K), fit.prior), merges)
        kept, lost = merges[gains.argmax()]
        members = np.delete(fit.members, lost, axis=1)
        members[:, kept] += fit.members[:, lost]
        return self.refined(members, fit.prior)

    def _gains_of_undoing(self, fit: Fit, halves: Array) -> Array:
        """The gain from joining each half k to half K + k again. It is infinite if one is empty."""
        state = self._state(one_hot(halves, 2 * fit.K), fit.prior)
        gains = self._merge_gains(state, np.arange(2 * fit.K).reshape(2, -1).T)
        return np.where(state.masses[-1, : 2 * fit.K].reshape(2, -1).all(axis=0), gains, np.inf)

    def _merge_gains(self, state: State, merges: Array) -> Array:
        gains = np.empty(len(merges))
        merge_gains(self._law, self._directed, state, np.ascontiguousarray(merges), gains)
        return gains

    def _state(self, members: Array, prior: Array) -> State:
        n, K = members.shape
        require_memory(16 * n * K + 128 * K * K, f"A variational fit of {K:,} clusters")
        state = allocate_state(self.data.pairs, members, prior)
        count_totals(self.data.pairs, state)
        return state

    def _fit_of(self, state: State) -> Fit:
        bound = bound_of(self._law, self._directed, state, True)
        members = state.members[:, : state.K].copy()
        # The bound counts the K! ways to number the clusters, but those of twins are all the same.
        distinct = int(np.count_nonzero(members.max(axis=0) > _MOSTLY))
        bound -= math.lgamma(state.K + 1) - math.lgamma(distinct + 1)
        return Fit(members, bound, state.prior, state.totals)


def _rounded(found: float, *known: float) -> float:
    """The first of the known values that is close to the one found, or else that one."""
    return next((value for value in known if abs(np.log(found / value)) < _LEAST_CHANGE), found)


def _better(fit: Fit, rival: Fit) -> Fit:
    return rival if rival.bound > fit.bound else fit


def one_hot(labels: Array, K: int | None = None) -> Array:
    return labels[:, None] == np.arange(K or labels.max() + 1)
