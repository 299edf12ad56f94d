"""Making a fork safe while another thread is inside the package.

A child inherits every lock, but not the thread that would release it. So a fork waits until no
other thread holds a registered lock or is importing a module for the package.
"""

import _imp

# These take locks of their own before a fork, and the last hook to be registered runs first. They
# are imported here so that they never hold those locks while we wait.
import concurrent.futures.thread  # noqa: F401
import functools
import logging  # noqa: F401
import os
import sys
import threading
import time
from contextlib import ExitStack
from types import FrameType

# The other thread may itself be waiting for the one that forks, so the wait must end.
_LONGEST_WAIT_SECONDS, _RETRY_SECONDS = 120.0, 0.02
_IMPORT_MACHINERY = ("importlib._bootstrap", "_frozen_importlib")
_locks: "list[threading.Lock | threading.RLock]" = []
_forking = threading.local()  # Its `held` releases what the current thread took for its fork.


def hold_across_forks(lock: "threading.Lock | threading.RLock") -> None:
    """Make every fork wait for this lock, and release it on both sides afterwards."""
    _locks.append(lock)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "lbmfast"


def _is_importing(frame: FrameType | None) -> bool:
    """Whether a stack is inside the import of one of our modules, or one that our code began."""
    in_import = False
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        in_import |= module in _IMPORT_MACHINERY
        if _is_ours(module) and (
            in_import or (frame.f_code.co_name == "<module>" and module != "lbmfast.__main__")
        ):
            return True
        frame = frame.f_back
    return False


def _take_locks(held: ExitStack) -> bool:
    """Take every lock, and return whether it is now safe to fork."""
    locks = list(_locks)
    for lock in locks:
        if not lock.acquire(timeout=_RETRY_SECONDS):
            return False
        held.callback(lock.release)
    _imp.acquire_lock()  # No import can begin while it is held.
    held.callback(_imp.release_lock)
    stacks = sys._current_frames()
    del stacks[threading.get_ident()]
    return locks == _locks and not any(map(_is_importing, stacks.values()))


def _before_fork() -> None:
    _forking.held, deadline = ExitStack(), time.monotonic() + _LONGEST_WAIT_SECONDS
    while not _take_locks(_forking.held) and time.monotonic() < deadline:
        _forking.held.close()  # The thread that we wait for may need these locks to finish.
        time.sleep(_RETRY_SECONDS / 10)


def _after_fork() -> None:
    _forking.held.close()


def _unlock_cached_properties() -> None:
    """In Python 3.11, a `cached_property` holds one lock for all instances while it computes."""
    modules = [module for name, module in list(sys.modules.items()) if _is_ours(name) and module]
    values = [value for module in modules for value in vars(module).values()]
    for owner in {value for value in values if isinstance(value, type)}:
        for member in vars(owner).values():
            if isinstance(member, functools.cached_property):
                vars(member)["lock"] = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork
    )
    if sys.version_info < (3, 12):
        os.register_at_fork(after_in_child=_unlock_cached_properties)
