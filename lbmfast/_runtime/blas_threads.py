"""Keeping BLAS on one thread, so that its rounding cannot depend on ``workers``.

Apple's Accelerate, which NumPy's and SciPy's wheels for recent macOS use, is unknown to
threadpoolctl and keeps its own threads. VECLIB_MAXIMUM_THREADS=1, set before Python starts,
does for it what this module does for the others.
"""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .forks import hold_across_forks


@functools.cache
def _libraries() -> tuple[list[Any], list[Any]]:
    """The loaded BLAS libraries with one limit for the process, and those with one a thread."""
    import scipy.linalg  # noqa: F401  SciPy brings its own BLAS, which must be loaded to be found.
    from threadpoolctl import ThreadpoolController

    found = ThreadpoolController().select(user_api="blas").lib_controllers
    local = [library for library in found if _limit_is_local(library)]
    return [library for library in found if library not in local], local


def _limit_is_local(library: Any) -> bool:
    """Whether a limit set in one thread goes unseen in the others. It depends on the build."""
    if library.internal_api == "openblas":
        return library.threading_layer == "openmp"
    before = library.num_threads
    probe = threading.Thread(target=library.set_num_threads, args=(1 if before > 1 else 2,))
    probe.start()
    probe.join()
    unseen = library.num_threads == before
    library.set_num_threads(before)
    return unseen


def _swap_limits(libraries: list[Any], limits: list[int]) -> list[int]:
    """Set new limits, and return the old ones."""
    before = [library.num_threads for library in libraries]
    for library, old, new in zip(libraries, before, limits, strict=True):
        if new != old:
            # Recent threadpoolctl silently ignores all but the first thread that set a limit.
            disown = getattr(library, "clear_controlling_thread", lambda force: None)
            disown(force=True)
            library.set_num_threads(new)
            disown(force=True)
    return before


class _SerialBlas:
    """The first caller in lowers the process's limits, and the last one out restores them."""

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.original: list[int] = []
        self.thread = threading.local()  # Its `users` are those of the current thread.

    def after_fork(self) -> None:
        """Forget the other threads, which do not exist in the child and so will never leave."""
        inherited, self.users = self.users, getattr(self.thread, "users", 0)
        if inherited and not self.users:
            _swap_limits(_libraries()[0], self.original)

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self.lock:
            shared, local = _libraries()
            if self.users == 0:
                self.original = _swap_limits(shared, [1] * len(shared))
            self.users += 1
            self.thread.users = getattr(self.thread, "users", 0) + 1
        own = _swap_limits(local, [1] * len(local))
        try:
            yield
        finally:
            _swap_limits(local, own)
            with self.lock:
                self.users -= 1
                self.thread.users -= 1
                if self.users == 0:
                    _swap_limits(shared, self.original)


serial_blas = _SerialBlas()
hold_across_forks(serial_blas.lock)  # So that a child never finds the limits half changed.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.after_fork)
