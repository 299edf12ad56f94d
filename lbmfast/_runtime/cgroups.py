"""The limits that Linux control groups, as of a container or a batch job, put on this process."""

import functools
import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_ROOT, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _folders(controller: str) -> Iterator[Path]:
    """The process's groups and their ancestors, in both versions of the hierarchy."""
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(group.lstrip("/"))
                yield from (_ROOT / controllers / path for path in (own, *own.parents))


def free_memory() -> float:
    """Bytes left under the tightest limit. Cached files can be dropped, and count as free."""
    result = math.inf
    for folder in _folders("memory"):
        for limit, used in (("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss")):
            with suppress(OSError, ValueError):  # Absent, or unlimited.
                words = (folder / "memory.stat").read_text().split()
                taken = int(words[words.index(used) + 1])
                result = min(result, int((folder / limit).read_text()) - taken)
    return result


@functools.cache
def cpu_quota() -> float:
    """The number of cores whose time the process may use, rounded up."""
    result = math.inf
    for folder in _folders("cpu"):
        for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                if quota > 0:
                    result = min(result, math.ceil(quota / period))
    return result
