"""A study's finished trials, and the checkpoint that mirrors them."""

import time
from pathlib import Path

import numpy as np

from .._runtime.memory import require_memory
from .checkpoint_file import Saved, write_checkpoint
from .provenance import describe
from .results import result_of
from .simulated import Simulated
from .study import Chunk, Study


class Ledger:
    """It may hold more trials than are asked for. Skipped trials count as done, but are not saved,
    so that a resumed study tries them again.
    """

    def __init__(self, study: Study, trials: int, path: Path | None, saved: Saved | None) -> None:
        size = max(trials, int(saved.trials.max(initial=0)) + 1 if saved else 0)
        require_memory(48 * size, f"Keeping the results of {size:,} trials")
        self.study, self.trials, self.path = study, trials, path
        self.kept, self.done = Chunk(study.empty_outcomes(size)), np.zeros(size, bool)
        if saved is not None:
            self.kept.put(saved.trials, saved.chunk)
            self.done[saved.trials] = True
        self.missing = trials - int(np.count_nonzero(self.done[:trials]))
        self.is_new, self._unsaved, self._saved_at = saved is None, False, time.monotonic()

    def record(self, first: int, chunk: Chunk) -> None:
        places = slice(first, first + len(chunk.outcomes))
        self.kept.put(places, chunk)
        if first == 0:  # Its order of the measures holds, whichever chunk came back first.
            self.kept.measures = chunk.measures | self.kept.measures
        self.done[places], self._unsaved = True, True
        self.missing -= len(chunk.outcomes)

    def save(self, *, if_older_than: float = 0.0) -> None:
        if self._unsaved and time.monotonic() - self._saved_at >= if_older_than:
            self.write()

    def write(self) -> None:
        if self.path:
            trials = np.flatnonzero(self.done)
            trials = trials[~np.isin(trials, list(self.kept.errors))]
            write_checkpoint(self.path, Saved(describe(self.study), trials, self.kept.at(trials)))
        self._unsaved, self._saved_at = False, time.monotonic()

    def gaps(self) -> list[tuple[int, int]]:
        """The ranges of trials that are still to run."""
        edges = np.flatnonzero(np.diff(self.done[: self.trials], prepend=True, append=True))
        return [(int(first), int(last)) for first, last in edges.reshape(-1, 2)]

    def result(self) -> Simulated:
        """The trials before the first that is missing, in an order that no worker changes."""
        gaps = self.gaps()
        count = gaps[0][0] if gaps else self.trials
        chunk = self.kept.at(slice(count))
        chunk.errors = {
            trial: text for trial, text in sorted(chunk.errors.items()) if trial < count
        }
        chunk.measures = dict(sorted(chunk.measures.items(), key=_rank))
        return result_of(self.study, chunk, self.trials)


def _rank(measure: tuple[str, np.ndarray]) -> tuple[int, str]:
    """Trial 0's measures keep their order. The others follow by their first trial and name."""
    name, values = measure
    first = int(np.argmax(np.append(values == values, True)))
    return first, name if first else ""
