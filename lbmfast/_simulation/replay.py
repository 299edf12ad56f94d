"""Knowing a user's function by what it does: a few stored trials are run again.

That sees whatever changes those trials, be it the code, an input file or a library.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels.compiler.jit import Array
from .checkpoint_file import Saved
from .fingerprints import FINGERPRINTED_TRIALS, Fingerprint
from .study import Chunk

# So many trials are always replayed. More follow for so long, if the checkpoint has them.
_FEWEST_TRIALS, _SECONDS = 3, 1.0
# A function is refused only once it has given the same new answers in so many more replays.
_CONFIRMATIONS = 4
# Between releases and CPUs, T is the same to about a hundredth of this.
_STATISTIC_TOLERANCE = 1e-4
# Measures are compared relatively, except so close to 0.
_MEASURE_TOLERANCE = 1e-12

RunTrial = Callable[[int], Chunk]


class Difference(NamedTuple):
    """`function` is the argument that made it, if that is known. `repeats` says that the function
    agrees with itself, and so differs from the one that made the checkpoint.
    """

    trial: int
    function: str | None
    what: str
    repeats: bool = True


class _Trial(NamedTuple):
    outcome: Array | None
    fingerprint: Fingerprint | None
    measures: dict[str, float]


def _trial_in(chunk: Chunk, place: int, trial: int) -> _Trial:
    measures = {name: values[place] for name, values in chunk.measures.items()}
    return _Trial(chunk.outcomes[place], chunk.fingerprints.get(trial), measures)


def replay(saved: Saved, run: RunTrial, has_outcomes: bool) -> Difference | None:
    """The first difference from the stored trials. Without `has_outcomes`, those are ignored.

    Trials that were stored without a fingerprint get one, if all is the same.
    """

    def again(trial: int) -> _Trial:
        return _trial_in(run(trial), 0, trial)

    stored, replayed, deadline = {}, {}, np.inf
    for place in _places_to_replay(saved):
        trial = int(saved.trials[place])
        stored[trial] = _trial_in(saved.chunk, place, trial)
        if not has_outcomes:
            stored[trial] = stored[trial]._replace(outcome=None)
        replayed[trial] = again(trial)
        if len(replayed) == _FEWEST_TRIALS:
            deadline = time.monotonic() + _SECONDS
        if time.monotonic() > deadline:
            break
    if (found := _first_difference(stored, replayed)) is None:
        new = {trial: each.fingerprint for trial, each in replayed.items() if each.fingerprint}
        saved.chunk.fingerprints = new | saved.chunk.fingerprints
        return None
    for _ in range(_CONFIRMATIONS):
        doubt = _first_difference(replayed, {trial: again(trial) for trial in replayed})
        # A clusterer that is random does not excuse a model that has changed.
        if doubt and (found.function != "model" or doubt.function == "model"):
            return doubt._replace(repeats=False)
    return found


def _places_to_replay(saved: Saved) -> list[int]:
    """The first trials, and those where each measure is least and greatest.

    A measure that is seldom true could otherwise be changed unseen.
    """
    first = range(min(FINGERPRINTED_TRIALS, saved.trials.size))
    measures = [np.nan_to_num(values) for values in saved.chunk.measures.values() if values.size]
    extremes = [int(find(values)) for values in measures for find in (np.argmax, np.argmin)]
    return list(dict.fromkeys([*first[:1], *extremes, *first]))


def _first_difference(before: dict[int, _Trial], after: dict[int, _Trial]) -> Difference | None:
    """A difference in what the model draws comes first, since it explains any other."""
    found = [each for trial in before if (each := _difference(trial, before[trial], after[trial]))]
    return min(found, key=lambda each: each.function != "model", default=None)


def _difference(trial: int, before: _Trial, after: _Trial) -> Difference | None:
    old, new = before.fingerprint, after.fingerprint
    if old and new and not old.has_matrix_of(new):
        return Difference(trial, "model", "different matrices")
    if old and new and old.true_labels != new.true_labels:
        return Difference(trial, "model", "different true labels")
    if before.outcome is None or after.outcome is None:
        return None
    if old and new and old.fitted_labels != new.fitted_labels:
        return Difference(trial, "clusterer", "different labels")
    if not _agree(before.outcome, after.outcome):
        return Difference(trial, None, "different outcomes")
    for name in before.measures | after.measures:
        values = before.measures.get(name, np.nan), after.measures.get(name, np.nan)
        if not np.isclose(*values, _STATISTIC_TOLERANCE, _MEASURE_TOLERANCE, equal_nan=True):
            return Difference(trial, "measure", f"different values of {name!r}")
    return None


def _agree(old: Array, new: Array) -> bool:
    """A selection's outcome is its cluster numbers. A test's p-value follows from its T."""
    if old.dtype.kind == "i":
        return np.array_equal(old, new)
    return bool(np.isclose(old[0], new[0], _STATISTIC_TOLERANCE, _STATISTIC_TOLERANCE, True))
