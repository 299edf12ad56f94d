"""Keeping a file to one run at a time."""

import errno
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .warn import outside_level


@contextmanager
def locked(path: Path, noun: str) -> Iterator[None]:
    """Hold the lock of `path`, or raise BlockingIOError. `noun` is what messages call the file.

    The lock is the operating system's, on a hidden file beside `path`, so it ends with the process
    however that dies. filelock keeps forked children from inheriting it.

    The hidden file stays. If it were removed, a run that had just opened it could lock the old
    file while a third run locked a new one, and on NFS neither could tell.
    """
    from filelock import FileLock, Timeout

    real = Path(os.path.realpath(path))
    marker = real.with_name(f".{real.name}.lock")
    # A soft lock, which is a file's mere presence, could outlive a killed run.
    lock = FileLock(marker, blocking=False, fallback_to_soft=False)
    try:
        # Where nothing can be written, nothing can be lost, and a finished file can still be read.
        if os.access(real.parent, os.W_OK):
            lock.acquire()
    except Timeout:
        raise BlockingIOError(
            errno.EAGAIN,
            f"the {noun} {path} is in use by another run, which may be paused. "
            "Let that run end, or use another file.",
        ) from None
    except OSError as error:
        message = f"The {noun} {path} cannot be locked ({error.strerror}): give it to one run only."
        warnings.warn(message, stacklevel=outside_level())
    try:
        yield
    finally:
        lock.release()
