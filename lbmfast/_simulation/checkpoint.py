"""Deciding whether a checkpoint's trials belong to the study in hand."""

import itertools
import warnings
from pathlib import Path

import numpy as np

from .._clustering.clusterers import CLUSTERERS
from .._runtime.atomic import replacing
from .._runtime.messages import Message, Option, Part
from .._runtime.warn import ReliabilityWarning, outside_level
from .checkpoint_file import STACK, Saved
from .provenance import describe, never_resampled
from .replay import RunTrials, replay
from .sources import source_of
from .study import Study


def can_resume(path: Path, saved: Saved, study: Study, trials: int, run: RunTrials) -> bool:
    """Whether to use the saved trials. Raises ValueError if they are another study's.

    The trials of an earlier algorithm can be read, but new ones are never added to them.
    """
    description = describe(study)
    versions, stored_versions = description.pop("algorithms"), saved.header["algorithms"]
    for name, value in description.items():
        stored = saved.header.get(name)
        was_function = isinstance(stored, str) and stored not in (*CLUSTERERS, STACK)
        if stored != value and not (name in study.functions and was_function):
            detail = "" if name == "model" else f": it has {stored}, and this run has {value}"
            raise _refusal(path, name if name in ("study", "model") else Option(name), detail)
    if study.is_stack:
        _check_matrices(path, saved, study, trials)
    changed = [name for name in versions if stored_versions.get(name, 1) != versions[name]]
    if changed == ["auto calibration"] and never_resampled(study, saved.chunk.outcomes):
        changed = []
    if study.functions:
        _check_functions(path, saved, study, run, has_outcomes=not changed)
    if not changed:
        return True
    fact = f"checkpoint {path} has trials from another version of the {', '.join(changed)}"
    if np.count_nonzero(saved.trials < trials) == trials:
        _warn(f"The {fact}. They are returned as they are; a new run would give others.")
        return True
    if any(stored_versions.get(name, 1) > versions[name] for name in changed):
        raise ValueError(f"the {fact}. It is left as it was: upgrade lbmfast to continue it.")
    names = (f"{path.stem}.old-{n}{path.suffix}" for n in itertools.count(1))
    copy = next(other for other in map(path.with_name, names) if not other.exists())
    _warn(f"The {fact}, so they are run again from the same seed. The old ones are in {copy}.")
    with replacing(copy) as file:
        file.write(path.read_bytes())
    return False


def _check_matrices(path: Path, saved: Saved, study: Study, count: int) -> None:
    """Each stored trial's matrix is read again, a batch at a time."""
    if (end := int(saved.trials.max(initial=-1)) + 1) > count:
        raise _refusal(path, f"stack: it has matrix {end - 1}, and this run has only {count}")
    source, first, drawn = source_of(study), 0, None
    for trial, checksum in zip(saved.trials.tolist(), saved.chunk.outcomes[:, -1], strict=True):
        if drawn is None or trial >= first + len(drawn.true_pairs):
            first, drawn = trial, source.draw(trial, end)
        if not drawn.true_pairs or drawn.checksum(trial - first) != checksum:
            raise _refusal(path, f"stack: matrix {trial} differs") from drawn.error


def _check_functions(
    path: Path, saved: Saved, study: Study, run: RunTrials, *, has_outcomes: bool
) -> None:
    """`has_outcomes` says that this version should give the stored outcomes again."""
    functions = " or ".join(study.functions)
    is_renamed = any(saved.header[name] != describe(study)[name] for name in study.functions)
    has_fingerprints = bool(saved.chunk.fingerprints) or not saved.trials.size
    if not (has_outcomes or has_fingerprints):
        if is_renamed:
            raise _refusal(path, functions)
        _doubt(path, functions, "it records only the name")
    elif found := replay(saved, run, has_outcomes):
        culprit = found.function if found.function in study.functions else functions
        if found.repeats:
            raise _refusal(
                path, f"{culprit}: the two runs give {found.what} in trial {found.trial}"
            )
        _doubt(path, culprit, f"two runs of trial {found.trial} give {found.what}")
    elif is_renamed and study.selects and not has_fingerprints:
        _doubt(path, functions, "its name has changed, and only cluster numbers can be compared")


def _refusal(path: Path, *difference: Part) -> ValueError:
    opening = f"the checkpoint {path} is from a run with another "
    advice = ". It is left as it was: repeat that run's arguments, or use another file."
    return ValueError(Message(opening, *difference, advice))


def _doubt(path: Path, function: str, reason: str) -> None:
    _warn(
        f"The checkpoint {path} continues, but cannot tell whether the {function} is the same as "
        f"before: {reason}. If it has changed, use another file."
    )


def _warn(message: str) -> None:
    warnings.warn(message, ReliabilityWarning, stacklevel=outside_level())
