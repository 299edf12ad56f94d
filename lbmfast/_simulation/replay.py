"""Knowing a user's function by what it does: some stored trials are run again.

That sees whatever changes those trials, be it the code, an input file or a library.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._kernels.compiler.jit import Array
from .checkpoint_file import Saved
from .study import Chunk

# So many trials see 99% of the edits that alter one trial in fifty. Slow ones stop after so long.
_MOST_TRIALS, _SECONDS = 256, 1.0
# A function is refused only once it has given the same new answers in so many more replays.
_CONFIRMATIONS = 4
# Between releases and CPUs, T is the same to about a hundredth of this.
_STATISTIC_TOLERANCE = 1e-4
# Measures are compared relatively, except so close to 0.
_MEASURE_TOLERANCE = 1e-12

RunTrials = Callable[[Array], Chunk]  # From the trials' numbers.


class Difference(NamedTuple):
    """`function` is the argument that made it, if that is known. `repeats` says that the function
    agrees with itself, and so differs from the one that made the checkpoint.
    """

    trial: int
    function: str | None
    what: str
    repeats: bool = True


def replay(saved: Saved, run: RunTrials, has_outcomes: bool) -> Difference | None:
    """The first difference from the stored trials. Without `has_outcomes`, those are ignored.

    Trials that were stored without a fingerprint get one, if all is the same.
    """
    places = _places_to_replay(saved)
    replayed = _run_in_time(run, saved.trials[places], saved.chunk.outcomes[places])
    places = places[: len(replayed.outcomes)]
    trials, stored = saved.trials[places], saved.chunk.at(places)
    if (found := _first_difference(trials, stored, replayed, has_outcomes)) is None:
        saved.chunk.fingerprints = replayed.fingerprints | saved.chunk.fingerprints
        return None
    for _ in range(_CONFIRMATIONS):
        doubt = _first_difference(trials, replayed, run(trials), has_outcomes=True)
        # A clusterer that is random does not excuse a model that has changed.
        if doubt and (found.function != "model" or doubt.function == "model"):
            return doubt._replace(repeats=False)
    return found


def _places_to_replay(saved: Saved) -> Array:
    """The first trials, and those where each measure is least and greatest.

    A measure that is seldom true could otherwise be changed unseen.
    """
    first = range(min(_MOST_TRIALS, saved.trials.size))
    measures = [np.nan_to_num(values) for values in saved.chunk.measures.values() if values.size]
    extremes = [int(find(values)) for values in measures for find in (np.argmax, np.argmin)]
    return np.array(list(dict.fromkeys([*first[:1], *extremes, *first])), np.int64)


def _run_in_time(run: RunTrials, trials: Array, room: Array) -> Chunk:
    """As many of the trials as time allows, in rounds that double. The first may have to compile,
    and is not timed. `room` is overwritten with the outcomes.
    """
    chunk, count, deadline = Chunk(room), 0, math.inf
    while count < trials.size and time.monotonic() < deadline:
        places = slice(count, count := max(2, 2 * count))
        chunk.put(places, run(trials[places]))
        deadline = min(deadline, time.monotonic() + _SECONDS)
    return chunk.at(slice(count))


def _first_difference(
    trials: Array, before: Chunk, after: Chunk, has_outcomes: bool
) -> Difference | None:
    """A difference in an earlier step comes first, since it explains any in the later ones."""
    known = sorted(before.fingerprints.keys() & after.fingerprints.keys())
    pairs = [(trial, before.fingerprints[trial], after.fingerprints[trial]) for trial in known]
    for trial, old, new in pairs:
        if not old.has_matrix_of(new):
            return Difference(trial, "model", "different matrices")
        if old.true_labels != new.true_labels:
            return Difference(trial, "model", "different true labels")
    if not has_outcomes:
        return None
    for trial, old, new in pairs:
        if old.fitted_labels != new.fitted_labels:
            return Difference(trial, "clusterer", "different labels")
    if not (same := _agree(before.outcomes, after.outcomes)).all():
        return Difference(int(trials[~same][0]), None, "different outcomes")
    for name in before.measures | after.measures:
        values = before.measures.get(name, np.nan), after.measures.get(name, np.nan)
        same = np.isclose(*values, _STATISTIC_TOLERANCE, _MEASURE_TOLERANCE, equal_nan=True)
        if not same.all():
            return Difference(int(trials[~same][0]), "measure", f"different values of {name!r}")
    return None


def _agree(old: Array, new: Array) -> Array:
    """A selection's outcome is its cluster numbers. A test's p-value follows from its T."""
    if old.dtype.kind == "i":
        return np.all(old == new, axis=1)
    return np.isclose(old[:, 0], new[:, 0], _STATISTIC_TOLERANCE, _STATISTIC_TOLERANCE, True)
