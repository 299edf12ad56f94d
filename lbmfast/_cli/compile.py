"""The compile command: fill the cache ahead of time, in several processes."""

import argparse
import multiprocessing
import random
import signal
import tempfile
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import nullcontext
from pathlib import Path

from filelock import FileLock

from .._data.options import worker_count
from .._kernels.compiler import dispatch
from .._runtime import compile_cache
from .._runtime.atomic import require_writable
from .._runtime.memory import threads_that_fit
from . import console, warm_up

_PROCESS_BYTES = 2**30
# Beyond this many, processes only wait for the kernels that they all need.
_MOST_PROCESSES = 16


def compile_all(arguments: argparse.Namespace) -> None:
    try:
        folder = compile_cache.folder()
        folder.mkdir(parents=True, exist_ok=True)
        require_writable(folder)
    except OSError as error:
        advice = "Set NUMBA_CACHE_DIR to a folder that you can write to."
        raise ValueError(f"cannot write to {error.filename}: {error.strerror}. {advice}") from error
    wanted = min(worker_count(arguments.workers), _MOST_PROCESSES)
    calls = list(warm_up.calls())
    random.Random(0).shuffle(calls)  # Neighbours need the same kernels, and would take turns.
    console.say("Compiling every kernel, which takes a minute or two.")
    _share(calls, threads_that_fit(wanted, _PROCESS_BYTES, "Compiling"))
    console.show(f"The kernels for this CPU are in {folder}")


def _share(calls: list[warm_up.Call], processes: int) -> None:
    """Perform the calls in processes, since Numba compiles in one thread at a time."""
    others, context = multiprocessing.active_children(), multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as locks,
        ProcessPoolExecutor(processes, context, _prepare, (Path(locks),)) as pool,
        console.working("Compiling") as relabel,
    ):
        try:
            futures = [pool.submit(warm_up.perform, call) for call in calls]
            for done, future in enumerate(as_completed(futures), 1):
                future.result()
                relabel(f"Compiling: {done} of {len(calls)} calls")
        except BaseException:  # Otherwise the pool would first finish its work.
            for process in set(multiprocessing.active_children()) - set(others):
                process.terminate()
            raise


def _prepare(locks: Path) -> None:
    """Leave Ctrl-C to the parent, and wait for a kernel that another process is compiling."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    dispatch.hooks.claim = lambda key: FileLock(locks / key) if key else nullcontext()
