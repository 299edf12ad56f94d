"""The path of fits that grows from one block, a split at a time.

The fit for a pair is the end of the path that may not pass that pair. Paths under different limits
agree for as long as both allow their steps, so a pair has one fit, whatever was asked before.

Where the evidence is weak, the path can reach a poor optimum. Each pair's fit can then compete
with one from a second start.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cached_property

import numpy as np

from ..._data.labels import Labels
from ..._kernels.compiler.jit import Array
from ..._kernels.rules import Pair
from ..._kernels.variational import fits as kernels
from ..._kernels.variational.bound import DISPERSION, BlockLaw
from ..._kernels.variational.fits import BOUND, CLUSTERS, HEADER, PRIOR, Problem
from ..._kernels.variational.growth import MOST_ROUNDS, grow, polish
from ..._runtime.memory import require_memory
from ..._runtime.threads import ThreadPool
from .data import WorkingData
from .packing import packed_statistics
from .tables import BlockTable

# A pilot fit has at most this many clusters on a side, whatever pair is asked for. One that
# reaches the first limit may only lack clusters, and can go on to the second.
PILOT, LONG_PILOT = 8, 20
# Evidence is weak below this much for each row and column. If it is weak, or K + H exceeds _MANY,
# a gain can take two steps, so the search waits one step longer for it.
_WEAK, _MANY = 1.0, 10
# With weak evidence, the pairs at these offsets from the best are tried too. Those _BEYOND are
# tried only with a second start.
_BESIDE = (-1, 0), (0, -1), (1, -1), (-1, 1), (1, 0), (0, 1)
_BEYOND = (1, 1), (2, 1), (1, 2)
# Fits are kept up to this many bytes. One that was dropped is computed again.
_MOST_KEPT = 2**28
# Below this much work, a step ends before Ctrl-C is missed.
_BRIEF = 2**22

Starts = Callable[[int, int], Labels]


class Fit:
    """`members` holds the (K, n) and the (H, p) memberships. `header` is as in the kernels."""

    def __init__(self, header: Array, members: tuple[Array, Array]) -> None:
        self.header, self.members = header, members
        self.pair, self.bound = (len(members[0]), len(members[1])), float(header[BOUND])

    @cached_property
    def labels(self) -> Labels:
        """The likeliest cluster of each row and each column."""
        return self.members[0].argmax(axis=0), self.members[1].argmax(axis=0)

    @cached_property
    def is_full(self) -> bool:
        """Whether every cluster is the likeliest of some row or column."""
        rows, columns = map(np.bincount, self.labels)
        return (np.count_nonzero(rows), np.count_nonzero(columns)) == self.pair


class FitPath:
    """`start` is the fit with one block. The kernels work on a copy of one fit at a time.

    Labels that are given for the `pilot` spare the walk to one.
    """

    def __init__(self, data: WorkingData, pool: ThreadPool, pilot: Labels | None = None) -> None:
        self.data, self._pool, self._pilot, (n, p) = data, pool, pilot, data.shape
        self._problem = Problem(packed_statistics(data), np.zeros(1, np.int64))
        # Blocks that differ by less than such a prior allows could not be found in any case.
        self._law = BlockLaw(data.family_code, data.statistic_count, math.sqrt(n * p), data.pooled)
        self._allocate((8, 8))
        self._header = np.zeros(HEADER)
        self._header[PRIOR + DISPERSION] = data.dispersion
        self.start = self._scored((np.ones((1, n)), np.ones((1, p))))
        self._header = self.start.header
        self._kept, self._bytes = {(1, 1): self.start}, 0
        self._steps: dict[tuple[Pair, tuple[bool, bool]], Pair] = {}
        self._weak = self.start.bound + _WEAK * (n + p)
        self._second_start: Starts | None = None
        self._most_with_rival = math.inf
        self._winners: dict[Pair, Fit] = {}

    def evidence(self, fit: Fit) -> float:
        return fit.bound - self.start.bound

    def has_weak_blocks(self) -> bool:
        """Whether a pilot finds blocks, but with weak evidence."""
        return self.start.bound < self.pilot().bound < self._weak

    def compete_with(self, second_start: Starts, most: float = math.inf) -> None:
        """From now on, a pair's fit is the better of the path's and one from these labels.

        Pairs with more than `most` clusters on a side keep the path's.
        """
        self._second_start, self._most_with_rival = second_start, most

    def fit(self, pair: Pair) -> Fit:
        """The pair must lie within the matrix's shape."""
        route = [(1, 1)]
        while route[-1] != pair and (step := _step(route[-1], pair)) in self._steps:
            route.append(self._steps[step])
        fit = next(self._kept[known] for known in reversed(route) if known in self._kept)
        while fit.pair != pair:
            fit = self._next(fit, pair)
        return self._winner(fit)

    def search(self, limits: Pair, patience: int = 1) -> Iterator[Fit]:
        """The fits along the path, until `patience` steps in a row bring no better bound.

        If the evidence is weak, the pairs beside the best follow. A fit with an empty cluster
        amounts to a smaller one, and is skipped.
        """
        fit = best = self.start
        yield fit
        idle, weak, seen = 0, self._weak, {fit.pair}
        while fit.pair != limits and idle < patience + (
            best.bound < weak or sum(best.pair) > _MANY
        ):
            before, fit = fit, self._next(fit, limits)
            seen.add(fit.pair)
            winner = self._winner(fit)
            idle = 0 if winner.bound > max(best.bound, before.bound) else idle + 1
            if winner.is_full:
                best = winner if winner.bound > best.bound else best
                yield winner
        if not self.start.bound < best.bound < weak:
            return
        for down, across in _BESIDE + (_BEYOND if self._second_start else ()):
            K, H = pair = best.pair[0] + down, best.pair[1] + across
            within = 0 < K <= limits[0] and 0 < H <= limits[1] and pair not in seen
            if within and (fit := self.fit(pair)).is_full:
                yield fit

    def best(self, limits: Pair) -> Fit:
        return max(self.search(limits), key=lambda fit: fit.bound)

    def pilot(self, limit: int = PILOT) -> Fit:
        """The fit that corrects the data."""
        if self._pilot is not None:
            return self.scored(self._pilot)
        n, p = self.data.shape
        return self.best((min(limit, n), min(limit, p)))

    def refined(self, labels: Labels, rounds: int) -> Fit:
        """The fit that starts from these labels, whatever lies on the path."""
        self.scored(labels)
        self._run(polish, rounds)
        return self._result()

    def scored(self, labels: Labels) -> Fit:
        """The fit whose memberships are exactly these labels, with the best prior for them."""
        rows, columns = (np.eye(side.max() + 1).take(side, axis=1) for side in labels)
        return self._scored((rows, columns))

    def table(self, labels: Labels) -> BlockTable:
        pair, count, sums = self.scored(labels).pair, self._law.statistics, []
        for axis, size in enumerate(self.data.shape):
            rows = self._sides[axis][self._layout.room[axis] :][: count * pair[1 - axis], :size]
            sums.append(rows.reshape(-1, count, size) / self.data.weight)
        return BlockTable(self.data, labels, sums)

    def _scored(self, members: tuple[Array, Array]) -> Fit:
        self._load(Fit(self._header, members))
        self._run(kernels.score_fit)
        return Fit(self._fits[0, :HEADER].copy(), members)

    def _next(self, fit: Fit, limits: Pair) -> Fit:
        step = _step(fit.pair, limits)
        if self._steps.get(step) in self._kept:
            return self._kept[self._steps[step]]
        self._load(fit)
        self._run(grow, step[1])
        grown = self._result()
        self._steps[step], self._kept[grown.pair] = grown.pair, grown
        self._bytes += grown.members[0].nbytes + grown.members[1].nbytes
        if self._bytes > _MOST_KEPT:
            self._kept, self._bytes = {(1, 1): self.start, grown.pair: grown}, 0
        return grown

    def _winner(self, fit: Fit) -> Fit:
        if (
            self._second_start is None
            or min(fit.pair) == 1
            or max(fit.pair) > self._most_with_rival
        ):
            return fit
        if fit.pair not in self._winners:
            rival = self.refined(self._second_start(*fit.pair), int(MOST_ROUNDS))
            rivals = [fit, rival] if rival.pair == fit.pair else [fit]
            self._winners[fit.pair] = max(rivals, key=lambda f: (f.is_full, f.bound))
        return self._winners[fit.pair]

    def _result(self) -> Fit:
        """A copy of the fit that a kernel has left."""
        header, (n, p) = self._fits[0, :HEADER].copy(), self.data.shape
        K, H = int(header[CLUSTERS]), int(header[CLUSTERS + 1])
        return Fit(header, (self._sides[0][:K, :n].copy(), self._sides[1][:H, :p].copy()))

    def _allocate(self, room: Pair) -> None:
        widths = self._problem.sides[0].width, self._problem.sides[1].width
        fit, region = kernels.buffer_sizes(self._law, widths, room)
        require_memory(
            8 * (kernels.FITS * fit + 5 * region), f"A variational fit of {room} clusters"
        )
        self._layout, self._fits = kernels.allocate(self._law, self._problem, room)
        first, second = (kernels.members_offset(self._layout, axis) for axis in range(2))
        # Each side's memberships, and then its sums.
        self._sides = (
            self._fits[0, first:second].reshape(-1, widths[0]),
            self._fits[0, second:].reshape(-1, widths[1]),
        )

    def _load(self, fit: Fit) -> None:
        (K, H), room = fit.pair, self._layout.room
        if room[0] < K + 2 or room[1] < H + 2:
            self._allocate((max(room[0], K + 8), max(room[1], H + 8)))
        self._fits[0, :HEADER] = fit.header
        self._fits[0, CLUSTERS : CLUSTERS + 2] = K, H
        for axis, members in enumerate(fit.members):
            rows, size = self._sides[axis][: len(members)], members.shape[1]
            rows[:, :size], rows[:, size:] = members, 0

    def _run(self, kernel: Callable[..., None], *options: object) -> None:
        """A long kernel runs in a thread of its own, so that this one can respond to Ctrl-C."""
        self._pool.check()
        arguments = self._problem, self._layout, self._fits, *options
        if self.data.cells.stored.size + self._fits.size < _BRIEF:
            return kernel(*arguments)
        with ThreadPoolExecutor(1, "lbmfast") as executor:
            self._problem.stop[0] = 0
            running = executor.submit(kernel, *arguments)
            try:
                while not wait([running], 0.1).done:
                    self._pool.check()
            except BaseException:
                self._problem.stop[0] = 1
                raise
        return running.result()


def _step(pair: Pair, limits: Pair) -> tuple[Pair, tuple[bool, bool]]:
    """Where a step starts, and which sides may grow."""
    return pair, (bool(pair[0] < limits[0]), bool(pair[1] < limits[1]))
