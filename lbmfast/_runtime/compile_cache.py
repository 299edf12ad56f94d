"""Compiled code on disk: one file for each key, which names all that the code depends on.

There is no index, and a file appears whole or not at all, so processes need not agree on
anything. Whatever is missing, damaged or unwritable is compiled again.
"""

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
    """Where the cache is. Never in the package: pip would leave it behind as a namespace."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen).absolute() / "lbmfast-kernels"
    from platformdirs import user_cache_path

    return user_cache_path("lbmfast", appauthor=False) / "kernels"


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def read(key: str) -> bytes | None:
    """What was written under this key, if it is still whole."""
    path = folder() / (key + _SUFFIX)
    try:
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
    place = folder()
    with suppress(OSError):
        place.mkdir(parents=True, exist_ok=True)
        _prune_once(place)
        with replacing(place / (key + _SUFFIX)) as file:
            file.write(_checksum(key, content) + content)


def prune(place: Path) -> None:
    """Delete the entries that have long been idle, then the least recently used beyond the size."""
    entries = []
    for path in place.glob(f"*{_SUFFIX}*"):  # With what killed writers left.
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
