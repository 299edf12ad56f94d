"""Measurements that need a process of their own: peak memory and start-up."""

import ctypes
import gc
import multiprocessing
import os
import re
import site
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

from .races import seconds

MEASURES_MEMORY = os.access("/proc/self/clear_refs", os.W_OK)
_NO_HUGE_PAGES = 41  # Linux's PR_SET_THP_DISABLE.
_MAPPING_THRESHOLD = -3  # glibc's M_MMAP_THRESHOLD.
_SIMULATION = "lbm.simulate_selection(lbm.reference_model('gaussian'), (40, 30), 10, rng=0)"
# Arguments to the interpreter.
FIRST_RUNS = {
    "demo": ("-m", "lbmfast", "demo"),
    "simulation": ("-c", f"import lbmfast as lbm; {_SIMULATION}"),
}


def _status(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def extra_memory(call):
    """The bytes by which a call lifts the resident set above its present level. Linux only."""
    gc.collect()
    # Freed memory that the allocator keeps would hide what the call needs.
    libc = ctypes.CDLL(None)
    if trim := getattr(libc, "malloc_trim", None):
        trim(0)
    libc.prctl(_NO_HUGE_PAGES, 1, 0, 0, 0)  # They add up to 4 MiB, by where a buffer falls.
    Path("/proc/self/clear_refs").write_text("5")  # Sets the peak back to the present level.
    level = _status("VmRSS")
    try:
        call()
    finally:
        libc.prctl(_NO_HUGE_PAGES, 0, 0, 0, 0)
    return max(0, _status("VmHWM") - level)


def needed_memory(call):
    """`extra_memory`, whatever gaps earlier work left in the heap. Later calls will be slower.

    A freed buffer stays resident if it lay in such a gap. A new thread starts on a new heap, and
    the allocator is told to give each large buffer a mapping of its own.
    """
    if option := getattr(ctypes.CDLL(None), "mallopt", None):
        option(_MAPPING_THRESHOLD, 2**17)
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(extra_memory, call).result()


def in_fresh_process(function, *args):
    """asv leaves these modules off the path. They go last, after the installed package."""
    context, root = multiprocessing.get_context("spawn"), str(Path(__file__).resolve().parents[1])
    with ProcessPoolExecutor(1, context, site.addsitedir, (root,)) as pool:
        return pool.submit(function, *args).result()


def python(*arguments, **environment):
    """Run this interpreter, which imports the installed package and not the current folder's."""
    command = [sys.executable, "-P", *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")


def cold_seconds(*arguments):
    """The time of an interpreter that finds an empty Numba cache."""
    with tempfile.TemporaryDirectory() as cache:
        return seconds(partial(python, *arguments, NUMBA_CACHE_DIR=cache))


def first_run_seconds(**environment):
    """The times of the demo and then of a simulation, which share a cache that starts empty."""
    with tempfile.TemporaryDirectory() as cache:
        run = partial(python, NUMBA_CACHE_DIR=cache, **environment)
        return {name: seconds(partial(run, *words)) for name, words in FIRST_RUNS.items()}


def house_votes():
    """The interpreter's arguments for the House votes command; None without LBMFAST_DATA."""
    if folder := os.environ.get("LBMFAST_DATA"):
        path = Path(folder, "house-votes-84.data")
        return "-m", "lbmfast", "select", path, "--fill-missing", "0"
    return None
