"""Sharing a study's trials out in chunks, and keeping what comes back."""

import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Protocol, cast

import numpy as np

from .._data.options import worker_count
from .._kernels.compiler.jit import Array
from .._runtime.atomic import remove_leftovers
from .._runtime.memory import require_memory, threads_that_fit
from .checkpoint_file import Saved, write_checkpoint
from .provenance import describe
from .trials import Chunk, Study, Worker, run_remotely

_SAVE_SECONDS = 2.0
_POLL_SECONDS = 0.2
# Long enough to hide the cost of handing a chunk over, and short enough to lose little work.
_LOCAL_CHUNK_SECONDS, _REMOTE_CHUNK_SECONDS = 0.1, 0.5


class Backend(Protocol):
    """Where trials run. `chunk_seconds` is how long a chunk of them should take."""

    chunk_seconds: float

    def width(self) -> int:
        """How many chunks can run at once."""

    def submit(self, first: int, last: int) -> Future[Chunk]: ...

    def close(self) -> None: ...


class Ledger:
    """The outcomes so far, and the checkpoint that mirrors them. It may hold extra trials."""

    def __init__(self, study: Study, trials: int, path: Path | None, saved: Saved | None) -> None:
        size = max(trials, int(saved.trials.max(initial=0)) + 1 if saved else 0)
        require_memory(48 * size, f"Keeping the results of {size:,} trials")
        self.study, self.trials, self.path = study, trials, path
        self.outcomes: Array = np.zeros((size, study.outcome_width), study.outcome_type)
        self.done, self.fingerprints = np.zeros(size, bool), saved.fingerprints if saved else {}
        if saved is not None:
            self.outcomes[saved.trials], self.done[saved.trials] = saved.outcomes, True
        self.missing = trials - int(np.count_nonzero(self.done[:trials]))
        self._unsaved, self._saved_at = saved is None, time.monotonic()
        self._header = describe(study) if path else {}

    def record(self, first: int, chunk: Chunk) -> None:
        self._unsaved, last = True, first + len(chunk.outcomes)
        self.outcomes[first:last], self.done[first:last] = chunk.outcomes, True
        self.fingerprints |= chunk.fingerprints
        self.missing -= last - first

    def save(self, *, if_older_than: float = 0.0) -> None:
        if self.path and self._unsaved and time.monotonic() - self._saved_at >= if_older_than:
            finished = np.flatnonzero(self.done), self.outcomes[self.done]
            write_checkpoint(self.path, Saved(self._header, *finished, self.fingerprints))
            self._unsaved, self._saved_at = False, time.monotonic()

    def gaps(self) -> list[tuple[int, int]]:
        """The ranges of trials that are still to run."""
        edges = np.flatnonzero(np.diff(self.done[: self.trials], prepend=True, append=True))
        return [(int(first), int(last)) for first, last in edges.reshape(-1, 2)]

    def finished(self) -> Array:
        """The outcomes of the trials before the first that is missing."""
        gaps = self.gaps()
        return self.outcomes[: gaps[0][0] if gaps else self.trials]


def open_backend(study: Study, trials: int, workers: int | None, executor: Any) -> Backend:
    return _Local(study, trials, workers) if executor is None else _Remote(study, executor, workers)


def run(ledger: Ledger, backend: Backend, progress: bool) -> None:
    """Run the missing trials. However that ends, the finished ones are saved."""
    with ExitStack() as stack:
        if ledger.path:
            remove_leftovers(ledger.path)
        ledger.save()  # A path that cannot be written fails now, not after the first results.
        advance = _progress_bar(ledger, stack) if progress else lambda count: None
        try:
            _drive(ledger, backend, advance)
        finally:
            ledger.save()


def _drive(ledger: Ledger, backend: Backend, advance: Callable[[int], Any]) -> None:
    sizer = _Sizer(ledger, backend.chunk_seconds)
    chunks = sizer.chunks()
    running: dict[Future[Chunk], int] = {}
    # Each chunk that failed, by its first trial. The chunks before it may still finish.
    failures: dict[int, BaseException] = {}
    try:
        while ledger.missing:
            if failures and min(failures) < min(running.values(), default=ledger.trials):
                raise failures[min(failures)]
            sizer.width = backend.width()
            while not failures and len(running) < 2 * sizer.width and (chunk := next(chunks, None)):
                running[backend.submit(*chunk)] = chunk[0]
            finished, _ = wait(running, _POLL_SECONDS, FIRST_COMPLETED)
            if any(future.cancelled() for future in running):  # `wait` does not report these.
                raise RuntimeError("the executor cancelled trials before the run had finished")
            for future in sorted(finished, key=running.__getitem__):
                if (kept := getattr(error := future.exception(), "finished", None)) is not None:
                    first = running.pop(future)
                    failures[first] = cast(BaseException, error)
                    ledger.record(first, kept)
                    continue
                result = future.result()
                ledger.record(running.pop(future), result)
                sizer.observe(len(result.outcomes), result.seconds)
                advance(len(result.outcomes))
            ledger.save(if_older_than=_SAVE_SECONDS)
    finally:
        for future, first in running.items():
            if not future.cancel() and future.done() and future.exception() is None:
                ledger.record(first, future.result())


class _Sizer:
    """Chunk sizes that follow the measured speed, and shrink so that workers finish together."""

    def __init__(self, ledger: Ledger, seconds: float) -> None:
        self.gaps, self.unassigned, self.seconds = ledger.gaps(), ledger.missing, seconds
        self.size, self.width = ledger.study.quick_trials, 1

    def observe(self, count: int, seconds: float) -> None:
        self.size = max(1, min(16 * count, int(count * self.seconds / max(seconds, 1e-9))))

    def chunks(self) -> Iterator[tuple[int, int]]:
        for first, last in self.gaps:
            while first < last:
                share = max(-(-self.unassigned // (2 * self.width - 1)), self.size // 32)
                size = min(self.size, share, last - first)
                self.unassigned -= size
                yield first, first + size
                first += size


class _Local:
    """Threads of this process, each with buffers of its own. The caller only waits."""

    chunk_seconds = _LOCAL_CHUNK_SECONDS

    def __init__(self, study: Study, trials: int, workers: int | None) -> None:
        wanted = min(worker_count(workers), trials)
        self.count = threads_that_fit(wanted, study.memory(), f"A trial of shape {study.shape}")
        self.workers = [Worker(study) for _ in range(self.count)]
        self.idle = list(self.workers)
        self.threads = ThreadPoolExecutor(self.count, "lbmfast")

    def width(self) -> int:
        return self.count

    def submit(self, first: int, last: int) -> Future[Chunk]:
        return self.threads.submit(self._run, first, last)

    def _run(self, first: int, last: int) -> Chunk:
        worker = self.idle.pop()
        try:
            return worker.run(first, last)
        finally:
            self.idle.append(worker)

    def close(self) -> None:
        for worker in self.workers:
            worker.cancel()
        # A thread that is compiling cannot be stopped, so an interrupted run does not wait.
        self.threads.shutdown(wait=sys.exception() is None, cancel_futures=True)


class _Remote:
    """The user's executor or Dask client, which stays open."""

    chunk_seconds = _REMOTE_CHUNK_SECONDS

    def __init__(self, study: Study, executor: Any, workers: int | None) -> None:
        self.study = study
        self.count, self.counted_at = worker_count(workers), -float("inf")
        self.takes_all = workers in (None, -1)
        # What `client.get_executor()` returns keeps its client in `_client`.
        owners = (executor, getattr(executor, "_client", None))
        self.client = next((owner for owner in owners if _is_dask_client(owner)), None)
        self._require_open()
        if isinstance(executor, Executor):
            self.executor = executor
            if self.takes_all:
                self.count = getattr(executor, "_max_workers", self.count)
        elif _is_dask_client(executor):
            self.executor = executor.get_executor(pure=False)
        else:
            raise TypeError(
                "executor must be a concurrent.futures.Executor or a dask.distributed.Client; "
                f"got {type(executor).__name__}"
            )

    def _require_open(self) -> None:
        if getattr(self.client, "status", None) in ("closing", "closed"):
            raise RuntimeError("the executor's Dask client is closed; connect a new Client")

    def width(self) -> int:
        self._require_open()
        if self.client and self.takes_all and time.monotonic() - self.counted_at > _SAVE_SECONDS:
            self.count = max(1, sum(self.client.nthreads().values()))  # Clusters grow and shrink.
            self.counted_at = time.monotonic()
        return self.count

    def submit(self, first: int, last: int) -> Future[Chunk]:
        return self.executor.submit(run_remotely, self.study, first, last)

    def close(self) -> None:
        """Nothing is ours to close."""


def _is_dask_client(value: Any) -> bool:
    return hasattr(value, "get_executor") and hasattr(value, "nthreads")


def _progress_bar(ledger: Ledger, stack: ExitStack) -> Callable[[int], Any]:
    from tqdm.auto import tqdm

    bar = tqdm(
        total=ledger.trials, initial=ledger.trials - ledger.missing, unit="trial", leave=None
    )
    return stack.enter_context(bar).update
