"""Compiled code on disk: one file for each key, which names all that the code depends on.

There is no index, and a file appears whole or not at all, so processes need not agree on
anything. Whatever is missing, damaged or unwritable is compiled again.
"""

import errno
import hashlib
import os
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

from .atomic import replacing

# One release takes a few megabytes on one kind of CPU.
MAX_BYTES = 2**28
MAX_IDLE_SECONDS = 90 * 86400
_SUFFIX = ".kernel"
_CHECKSUM_BYTES = 32


def folder() -> Path:
    """Where the cache is. Raises FileNotFoundError for a user who has no place for one.

    It is never in the package, where pip would leave it behind as a namespace package.
    """
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen).absolute() / "lbmfast-kernels"
    from platformdirs import user_cache_path

    # Without a home, platformdirs raises or returns a path that begins with "~", by version.
    with suppress(RuntimeError, KeyError):
        if (path := user_cache_path("lbmfast", appauthor=False)).is_absolute():
            return path / "kernels"
    raise FileNotFoundError(errno.ENOENT, "this user has no home folder", "~")


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def read(key: str) -> bytes | None:
    """What was written under this key, if it is still whole."""
    try:
        path = folder() / (key + _SUFFIX)
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    if checksum != _checksum(key, content):
        return None
    with suppress(OSError):
        os.utime(path)  # Many file systems do not record reads.
    return content


def write(key: str, content: bytes) -> None:
    """Keep `content`, where that is possible."""
    with suppress(OSError):
        place = folder()
        place.mkdir(parents=True, exist_ok=True)
        _prune_once(place)
        with replacing(place / (key + _SUFFIX)) as file:
            file.write(_checksum(key, content) + content)


def prune(place: Path) -> None:
    """Delete the entries that have long been idle, then the least recently used beyond the size."""
    entries = []
    for path in place.glob(f"*{_SUFFIX}*"):  # And the partial files of killed writers.
        with suppress(OSError):
            status = path.stat()
            entries.append((status.st_mtime, status.st_size, path))
    total, oldest = 0, time.time() - MAX_IDLE_SECONDS
    for used, size, path in sorted(entries, reverse=True):
        total += size
        if total > MAX_BYTES or used < oldest:
            with suppress(OSError):
                path.unlink()


_prune_once = cache(prune)
