"""Calling kernels again and again with arguments of the same types."""

from collections import Counter
from typing import Any

from numba import typeof


class RepeatedCalls:
    """Numba looks over every buffer's type at each call, which takes as long as a small trial.

    This enters a kernel directly from call number `after` on, so its types must never change.
    Finding the entry costs about 16 of Numba's looks, but only one if an argument holds a
    generator, since Numba then looks in Python.
    """

    def __init__(self, after: int) -> None:
        self._after, self._calls = after, Counter[Any]()
        self._entries: dict[Any, Any] = {}

    def __call__(self, kernel: Any, *arguments: Any) -> Any:
        self._calls[kernel] += 1
        if self._calls[kernel] == self._after:
            self._entries[kernel] = kernel.compile(tuple(map(typeof, arguments)))
        return self._entries.get(kernel, kernel)(*arguments)
