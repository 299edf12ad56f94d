"""Refusing a job that cannot fit in memory, before it starts."""

import ctypes
import os
from contextlib import suppress
from pathlib import Path

from .cgroups import free_memory
from .messages import Message

_NEVER_CHECKED = 2**26


def _field(path: str, name: str) -> int:
    """The number after `name` in one of the kernel's text files."""
    words = Path(path).read_text().split()
    return int(words[words.index(name) + 1])


def _physical() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _physical_on_windows() -> int:
    """From a MEMORYSTATUSEX: eight 64-bit words, which begin with its size and the total.

    What is left to commit is no limit, since the page file grows on demand.
    """
    status = (ctypes.c_uint64 * 8)(64)
    if not ctypes.windll.kernel32.GlobalMemoryStatusEx(status):  # type: ignore[attr-defined]
        raise OSError("GlobalMemoryStatusEx failed")
    return int(status[1])


def _unused() -> int:
    return 1024 * (_field("/proc/meminfo", "MemAvailable:") + _field("/proc/meminfo", "SwapFree:"))


def _address_space() -> int:
    return _field("/proc/self/limits", "space") - 1024 * _field("/proc/self/status", "VmSize:")


def available_memory() -> float:
    """The least of the limits that this system makes known, in bytes."""
    limits = [free_memory()]
    for source in (_physical, _physical_on_windows, _unused, _address_space):
        with suppress(OSError, ValueError, AttributeError):  # Absent here, or unlimited.
            limits.append(source())
    return min(limits)


def fits_in_memory(size: float) -> bool:
    return size <= _NEVER_CHECKED or size <= available_memory()


def require_memory(size: float, job: str, advice: str = "") -> None:
    """Raise MemoryError, with the sizes, unless `size` more bytes are available."""
    if not fits_in_memory(size):
        sizes = (
            f"{job} needs {size / 2**30:,.2f} GiB of memory, and "
            f"{available_memory() / 2**30:,.2f} GiB is available."
        )
        raise MemoryError(Message(sizes, " " if advice else "", advice))


def threads_that_fit(wanted: int, size: float, job: str) -> int:
    """As many of the wanted threads as have room for `size` bytes each. There must be one."""
    require_memory(size, job)
    return wanted if fits_in_memory(wanted * size) else max(1, int(available_memory() // size))
