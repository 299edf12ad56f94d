"""The path of fits that grows from one block, a split at a time.

The fit for a pair is the end of the path that may not pass that pair. Paths under different limits
agree for as long as both allow their steps, so a pair has one fit, whatever was asked before.

Faint blocks can lead the path to a poor optimum. Each pair's fit then competes with a second start.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cached_property
from typing import Any

import numpy as np

from ..._kernels.compiler.jit import Array
from ..._kernels.rules import Pair
from ..._kernels.variational import fits as kernels
from ..._kernels.variational.bound import DISPERSION, Likelihood
from ..._kernels.variational.fits import BOUND, CLUSTERS, HEADER, PRIOR, Problem
from ..._kernels.variational.growth import grow, polish
from ..._runtime.memory import require_memory
from ..._runtime.threads import ThreadPool
from .cells import Cells
from .tables import BlockTable

# A pilot fit has at most so many clusters on a side, whatever pair is asked for. One that reaches
# the first limit may only lack clusters, and can go on to the second.
PILOT, LONG_PILOT = 8, 20
# The search ends at a step that brings no better bound. Where the evidence is weak, below this for
# each line, or the clusters are more than so many, a gain can take two steps, and it gets both.
_WEAK, _MANY = 1.0, 10
# Steps from a weak peak to the pairs that are tried too, and those that a second start can reach.
_BESIDE = (-1, 0), (0, -1), (1, -1), (-1, 1), (1, 0), (0, 1)
_BEYOND = (1, 1), (2, 1), (1, 2)
# Fits are kept up to this many bytes. One that was dropped can be found again.
_MOST_KEPT = 2**28
# Below this much work, a step ends before Ctrl-C is missed.
_BRIEF = 2**22

Starts = Callable[[int, int], tuple[Array, Array]]


class Fit:
    """`members` holds the (K, n) and the (H, p) memberships. `header` is as in the kernels."""

    def __init__(self, header: Array, members: tuple[Array, Array]) -> None:
        self.header, self.members = header, members
        self.pair, self.bound = (len(members[0]), len(members[1])), float(header[BOUND])

    @cached_property
    def labels(self) -> tuple[Array, Array]:
        """Each line's likeliest cluster."""
        return self.members[0].argmax(axis=0), self.members[1].argmax(axis=0)

    @cached_property
    def is_full(self) -> bool:
        """Whether every cluster is the likeliest of some line."""
        rows, columns = map(np.bincount, self.labels)
        return (np.count_nonzero(rows), np.count_nonzero(columns)) == self.pair


class Path:
    """`start` is the fit with one block."""

    _in_hand: Fit | None  # The fit that the kernels' buffers hold.

    def __init__(self, cells: Cells, family: int, pool: ThreadPool) -> None:
        self.cells, self._pool, (n, p) = cells, pool, cells.values.shape
        self._problem = Problem(cells.statistics(), np.zeros(1, np.int64))
        # Blocks that differ by less than such a prior allows could not be found in any case.
        self._law = Likelihood(family, cells.count, math.sqrt(n * p), cells.pooled)
        self._allocate((8, 8))
        self._header = np.zeros(HEADER)
        self._header[PRIOR + DISPERSION] = cells.dispersion
        self.start = self._scored((np.ones((1, n)), np.ones((1, p))))
        self._header = self.start.header
        self._kept, self._bytes = {(1, 1): self.start}, 0
        self._steps: dict[tuple[Pair, tuple[bool, bool]], Pair] = {}
        self._weak = self.start.bound + _WEAK * (n + p)
        self._second_start: Starts | None = None
        self._winners: dict[Pair, Fit] = {}

    def is_faint(self) -> bool:
        """Whether a pilot finds blocks, but with weak evidence."""
        return self.start.bound < self.pilot().bound < self._weak

    def compete_with(self, second_start: Starts) -> None:
        """From now on, a pair's fit is the better of the path's and one from these labels."""
        self._second_start = second_start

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
        """The path until its bound stops rising and, if the evidence is weak, the pairs beside its
        peak. A fit that leaves a cluster without lines counts as a smaller one, and is passed over.

        `patience` is the number of steps without a better bound that end it.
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

    def known(self) -> list[Fit]:
        """The fits that are at hand, and that give every cluster a line."""
        return [fit for fit in self._kept.values() if fit.is_full]

    def best(self, limits: Pair) -> Fit:
        return max(self.search(limits), key=lambda fit: fit.bound)

    def pilot(self, most: int = PILOT) -> Fit:
        n, p = self._layout.lines
        return self.best((min(most, n), min(most, p)))

    def scored(self, labels: tuple[Array, Array]) -> Fit:
        """The fit that is sure of these labels, under the prior that suits it."""
        rows, columns = (np.eye(side.max() + 1).take(side, axis=1) for side in labels)
        return self._scored((rows, columns))

    def table(self, labels: tuple[Array, Array]) -> BlockTable:
        fit, count, sums = self.scored(labels), self._law.statistics, []
        for axis, (lines, room) in enumerate(
            zip(self._layout.lines, self._layout.room, strict=True)
        ):
            rows = self._rows(axis, room + count * fit.pair[1 - axis])[room:, :lines]
            sums.append(rows.reshape(-1, count, lines) / self.cells.weight)
        return BlockTable(self.cells, labels, sums)

    def _scored(self, members: tuple[Array, Array]) -> Fit:
        self._load(Fit(self._header, members))
        self._run(kernels.score_fit)
        self._in_hand = Fit(self._fits[0, :HEADER].copy(), members)
        return self._in_hand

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
        if self._second_start is None or min(fit.pair) == 1:
            return fit
        if fit.pair not in self._winners:
            self.scored(self._second_start(*fit.pair))
            self._in_hand = None
            self._run(polish)
            self._winners[fit.pair] = max(fit, self._result(), key=lambda f: (f.is_full, f.bound))
        return self._winners[fit.pair]

    def _result(self) -> Fit:
        """A copy of the fit that a kernel has left."""
        header, (n, p) = self._fits[0, :HEADER].copy(), self._layout.lines
        rows, columns = (
            self._rows(0, int(header[CLUSTERS])),
            self._rows(1, int(header[CLUSTERS + 1])),
        )
        self._in_hand = Fit(header, (rows[:, :n].copy(), columns[:, :p].copy()))
        return self._in_hand

    def _allocate(self, room: Pair) -> None:
        widths = self._problem.sides[0].width, self._problem.sides[1].width
        fit, region = kernels.buffer_sizes(self._law, widths, room)
        require_memory(
            8 * (kernels.FITS * fit + 5 * region), f"A variational fit of {room} clusters"
        )
        self._layout, self._fits = kernels.allocate(self._law, self._problem, room)
        self._in_hand = None
        first, second = (kernels.members_offset(self._layout, axis) for axis in range(2))
        self._sides = (
            self._fits[0, first:second].reshape(-1, widths[0]),
            self._fits[0, second:].reshape(-1, widths[1]),
        )

    def _rows(self, axis: int, count: int) -> Array:
        """The first rows of a side of the fit in hand: its memberships, and then its sums."""
        return self._sides[axis][:count]

    def _load(self, fit: Fit) -> None:
        (K, H), room = fit.pair, self._layout.room
        if room[0] < K + 2 or room[1] < H + 2:
            self._allocate((max(room[0], K + 8), max(room[1], H + 8)))
        in_hand, self._in_hand = self._in_hand, None  # A kernel is about to change it.
        if fit is in_hand:
            return
        self._fits[0, :HEADER] = fit.header
        self._fits[0, CLUSTERS : CLUSTERS + 2] = K, H
        for axis, members in enumerate(fit.members):
            rows, lines = self._rows(axis, len(members)), members.shape[1]
            rows[:, :lines], rows[:, lines:] = members, 0

    def _run(self, kernel: Callable[..., None], *options: Any) -> None:
        """A long kernel runs in a thread of its own, so that this one can hear Ctrl-C."""
        self._pool.check()
        arguments = self._problem, self._layout, self._fits, *options
        if self.cells.stored.size + self._fits.size < _BRIEF:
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
