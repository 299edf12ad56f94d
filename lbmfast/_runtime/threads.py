"""Threads for one call: how many, how they share work, and how they stop."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, Self, TypeVar

from .cgroups import cpu_quota

Item = TypeVar("Item")
Result = TypeVar("Result")


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return int(min(len(os.sched_getaffinity(0)), cpu_quota()))
    return os.cpu_count() or 1


class Flag:
    """A `threading.Event` without `wait`. Making a real one takes 3% of a small call."""

    _is_set = False

    def set(self) -> None:
        self._is_set = True

    def is_set(self) -> bool:
        return self._is_set


class ThreadPool:
    """The calling thread and its helpers, which start when first needed and end with the call.

    No thread outlives a call, so a fork finds none. Work is cut into pieces that take a fraction
    of a second and that do not depend on the pool's size. The caller notices Ctrl-C between
    pieces, and the helpers then see `cancelled`.
    """

    def __init__(self, size: int = 1, cancelled: Flag | None = None) -> None:
        self.size = size
        self.cancelled = cancelled or Flag()
        self._executor: ThreadPoolExecutor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type | None, *details: object) -> None:
        if self._executor is not None:
            if error_type is not None:
                self.cancelled.set()
            self._executor.shutdown(cancel_futures=True)

    def alone(self) -> "ThreadPool":
        """A pool of one, for use inside a piece of this pool's work."""
        return ThreadPool(1, self.cancelled)

    def check(self) -> None:
        if self.cancelled.is_set():
            raise CancelledError

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Apply a function to every item. The caller takes the first; calls may be nested."""
        tasks = list(enumerate(items))
        if len(tasks) == 1:
            self.check()
            return [function(tasks[0][1])]
        results: list[Any] = [None] * len(tasks)
        rest = iter(tasks[1:])

        def drain(queue: Iterable[tuple[int, Item]]) -> None:
            for index, item in queue:
                self.check()
                results[index] = function(item)

        helpers = []
        if self.size > 1 and len(tasks) > 1:
            self._executor = self._executor or ThreadPoolExecutor(self.size - 1, "lbmfast")
            helpers = [self._executor.submit(drain, rest) for _ in tasks[1 : self.size]]
        drain(tasks[:1])
        drain(rest)
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return results


def spans(count: int, length: int) -> list[tuple[int, int]]:
    """``range(count)`` in consecutive pieces of at most `length`, as (first, last)."""
    return [(first, min(first + length, count)) for first in range(0, count, length)]
