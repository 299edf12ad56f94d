"""Cutting the missing trials of some studies into tasks of about equal length."""

import math
from collections import deque
from typing import NamedTuple

from .ledger import Ledger
from .study import Study

# One task holds the first trials of at most so many studies, whose speed is not known.
_UNTIMED_IN_A_TASK = 8
# A task holds at most this many times the trials by which their study has been timed.
_GROWTH = 16


class Piece(NamedTuple):
    """Trials ``first:last`` of the study that stands at `index`."""

    index: int  # type: ignore[assignment]
    first: int
    last: int
    study: Study


class _Queue:
    """One study's trials that no task has, and the `seconds` that a trial takes."""

    def __init__(self, index: int, ledger: Ledger) -> None:
        self.index, self.study = index, ledger.study
        self.gaps, self.count = deque(ledger.gaps()), ledger.missing
        self.seconds, self.timed, self.is_started = math.inf, 0, False

    def take(self, most: int) -> list[Piece]:
        pieces, self.is_started = [], True
        while most and self.gaps:
            first, end = self.gaps.popleft()
            last = min(first + most, end)
            if last < end:
                self.gaps.appendleft((last, end))
            pieces.append(Piece(self.index, first, last, self.study))
            most, self.count = most - (last - first), self.count - (last - first)
        return pieces


class Schedule:
    """Tasks follow the measured speeds, and shrink at the end so that workers finish together.

    Small studies share a task, since handing one to a cluster takes as long as many small trials.
    """

    def __init__(self, ledgers: list[Ledger], seconds: float) -> None:
        self._queues = [_Queue(*each) for each in enumerate(ledgers)]
        self._waiting, self._seconds = self._queues, seconds

    def observe(self, piece: Piece, seconds: float) -> None:
        """Laying out buffers makes a short piece seem slow, so that can only lower the estimate."""
        queue, count = self._queues[piece.index], piece.last - piece.first
        each = max(seconds, 1e-9) / count
        if each < queue.seconds or seconds > self._seconds / 4:
            queue.seconds = each
        queue.timed += count

    def next_task(self, width: int) -> list[Piece]:
        """A task for one of `width` workers. It is empty once all trials have been given out."""
        waiting = self._waiting = [queue for queue in self._waiting if queue.count]
        share = sum(queue.count * queue.seconds for queue in waiting) / (2 * width - 1)
        task: list[Piece] = []
        left = whole = min(self._seconds, max(1.001 * share, self._seconds / 32))
        untimed = min(_UNTIMED_IN_A_TASK, -(-len(waiting) // (2 * width)))
        # While a study's first trials are being timed, the others go ahead.
        for queue in [each for each in waiting if each.timed or not each.is_started] or waiting[:1]:
            if queue.timed:
                most = min(
                    left / queue.seconds, _GROWTH * queue.timed, queue.study.most_trials_sent
                )
                count = min(max(int(most), not task), queue.count)
                left -= count * queue.seconds
            else:
                count, left = queue.study.quick_trials, left - whole / untimed
            task += queue.take(count) if count else []
            if not count or left < 0.99 * whole / _UNTIMED_IN_A_TASK:
                break
        return task
