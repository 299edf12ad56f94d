"""Running the missing trials of some studies, and keeping what comes back."""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from typing import Any

from .._runtime.atomic import remove_leftovers
from .backends import Backend
from .ledger import Ledger
from .schedule import Piece, Schedule
from .study import Chunk

_SAVE_SECONDS = 2.0
_POLL_SECONDS = 0.2


def run(ledgers: list[Ledger], backend: Backend, progress: bool) -> None:
    """Run the missing trials. However that ends, the finished ones are saved."""
    with ExitStack() as stack:
        for ledger in ledgers:
            if ledger.path:
                remove_leftovers(ledger.path)
        # A path that cannot be written fails now, not after the first results.
        if new := next((ledger for ledger in ledgers if ledger.is_new), None):
            new.write()
        advance = _progress_bar(ledgers, stack) if progress else lambda count: None
        try:
            _drive(ledgers, backend, advance)
        finally:
            for ledger in ledgers:
                ledger.save()


def _drive(ledgers: list[Ledger], backend: Backend, advance: Callable[[int], Any]) -> None:
    schedule = Schedule(ledgers, backend.task_seconds)
    running: dict[Future[list[Chunk]], list[Piece]] = {}
    # Each error, by its study and its piece's first trial. The pieces before it may still finish.
    failures: dict[tuple[int, int], BaseException] = {}

    def record(task: list[Piece], chunks: list[Chunk]) -> None:
        for piece, chunk in zip(task, chunks, strict=False):
            ledgers[piece.index].record(piece.first, chunk)
            advance(len(chunk.outcomes))

    try:
        while any(ledger.missing for ledger in ledgers):
            if failures and all(min(failures) < task[0][:2] for task in running.values()):
                raise failures[min(failures)]
            width = backend.width()
            while not failures and len(running) < 2 * width and (task := schedule.next_task(width)):
                running[backend.submit(task)] = task
            finished, _ = wait(running, _POLL_SECONDS, FIRST_COMPLETED)
            if any(future.cancelled() for future in running):  # `wait` does not report these.
                raise RuntimeError("the executor cancelled trials before the run had finished")
            for future in sorted(finished, key=lambda each: running[each][0][:2]):
                task, error = running.pop(future), future.exception()
                if error is not None and "finished" in vars(error):
                    record(task, chunks := vars(error).pop("finished"))
                    failures[task[len(chunks) - 1][:2]] = error
                    continue
                record(task, future.result())
                for piece, chunk in zip(task, future.result(), strict=True):
                    schedule.observe(piece, chunk.seconds)
            for ledger in ledgers:
                ledger.save(if_older_than=_SAVE_SECONDS)
    finally:
        for future, task in running.items():
            if not future.cancel() and future.done() and future.exception() is None:
                record(task, future.result())


def _progress_bar(ledgers: list[Ledger], stack: ExitStack) -> Callable[[int], Any]:
    from tqdm.auto import tqdm

    total, missing = sum(each.trials for each in ledgers), sum(each.missing for each in ledgers)
    bar = tqdm(total=total, initial=total - missing, unit=ledgers[0].study.unit, leave=None)
    return stack.enter_context(bar).update
