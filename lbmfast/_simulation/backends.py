"""Where trials run: on threads of this process, or on the user's executor."""

import sys
import time
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from typing import Any, Protocol

from .._data.options import worker_count
from .._runtime.memory import threads_that_fit
from .schedule import Piece
from .study import Chunk, Study
from .trials import Worker

# Long enough to hide the cost of handing a task over, and short enough to lose little work.
_LOCAL_TASK_SECONDS, _REMOTE_TASK_SECONDS = 0.1, 0.5
_RECOUNT_SECONDS = 2.0


class Backend(Protocol):
    """`task_seconds` is how long a task should take."""

    task_seconds: float

    def width(self) -> int:
        """How many tasks can run at once."""

    def submit(self, task: list[Piece]) -> Future[list[Chunk]]:
        """A trial's error carries the chunks up to that trial, as `finished`."""

    def close(self) -> None: ...


def open_backend(studies: list[Study], trials: int, workers: int | None, executor: Any) -> Backend:
    return _Local(studies, trials, workers) if executor is None else _Remote(executor, workers)


class _Seat:
    """Runs one task at a time, and keeps its worker for as long as the study stays the same."""

    def __init__(self) -> None:
        self.study: Study | None = None
        self.worker: Worker | None = None
        self.is_cancelled = False

    def run(self, task: list[Piece]) -> list[Chunk]:
        chunks = []
        for _, first, last, study in task:
            if self.worker is None or study is not self.study:
                self.study, self.worker = study, Worker(study)
            if self.is_cancelled:
                raise CancelledError
            try:
                chunks.append(self.worker.run(first, last))
            except Exception as error:
                vars(error)["finished"] = [*chunks, vars(error)["finished"]]
                raise
        return chunks

    def cancel(self) -> None:
        self.is_cancelled = True
        if self.worker is not None:
            self.worker.cancel()


def _run_remotely(task: list[Piece]) -> list[Chunk]:
    return _Seat().run(task)


class _Local:
    """Threads of this process, each with buffers of its own. The caller only waits."""

    task_seconds = _LOCAL_TASK_SECONDS

    def __init__(self, studies: list[Study], trials: int, workers: int | None) -> None:
        wanted, largest = min(worker_count(workers), trials), max(studies, key=Study.memory)
        self.count = threads_that_fit(wanted, largest.memory(), f"A trial of shape {largest.shape}")
        self.seats = [_Seat() for _ in range(self.count)]
        self.idle = list(self.seats)
        self.threads = ThreadPoolExecutor(self.count, "lbmfast")

    def width(self) -> int:
        return self.count

    def submit(self, task: list[Piece]) -> Future[list[Chunk]]:
        return self.threads.submit(self._run, task)

    def _run(self, task: list[Piece]) -> list[Chunk]:
        seat = self.idle.pop()
        try:
            return seat.run(task)
        finally:
            self.idle.append(seat)

    def close(self) -> None:
        for seat in self.seats:
            seat.cancel()
        # A thread that is compiling cannot be stopped, so an interrupted run does not wait.
        self.threads.shutdown(wait=sys.exception() is None, cancel_futures=True)


class _Remote:
    """The user's executor or Dask client, which stays open."""

    task_seconds = _REMOTE_TASK_SECONDS

    def __init__(self, executor: Any, workers: int | None) -> None:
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
        if self.client and self.takes_all and time.monotonic() - self.counted_at > _RECOUNT_SECONDS:
            self.count = max(1, sum(self.client.nthreads().values()))  # Clusters grow and shrink.
            self.counted_at = time.monotonic()
        return self.count

    def submit(self, task: list[Piece]) -> Future[list[Chunk]]:
        sent = [each._replace(study=each.study.for_trials(each.first, each.last)) for each in task]
        return self.executor.submit(_run_remotely, sent)

    def close(self) -> None:
        """Nothing is ours to close."""


def _is_dask_client(value: Any) -> bool:
    return hasattr(value, "get_executor") and hasattr(value, "nthreads")
