"""Checkpoint files. docs/monte-carlo.md gives the format."""

import io
import itertools
import json
import os
import warnings
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from .._kernels.compiler.jit import Array
from .._runtime.atomic import replacing
from .._runtime.messages import Message, Option, Part
from .._runtime.warn import ReliabilityWarning, outside_level
from .identity import Identity, identify
from .provenance import algorithms_of, callables_of, describe
from .trials import Study

FORMAT = "lbmfast-checkpoint"
# The version of the layout. What a seed means is versioned by provenance.VERSIONS.
FORMAT_VERSION = 1
_CALLABLES = "callables.json"


def as_path(checkpoint: Any) -> Path:
    if not isinstance(checkpoint, str | os.PathLike):
        raise TypeError(f"checkpoint must be a path; got {type(checkpoint).__name__}")
    return Path(checkpoint)


class Saved:
    """The contents of a checkpoint: its header, and the numbers and outcomes of finished trials."""

    def __init__(self, path: Path) -> None:
        content = path.read_bytes()
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                self.header = json.loads(_member(archive, "header.json"))
                version = self.header["format_version"] if self.header["format"] == FORMAT else 0
                if version == FORMAT_VERSION:
                    self._read_body(archive)
                elif not version > FORMAT_VERSION:
                    raise ValueError("it is in another format")
        except Exception as error:  # Damage can surface as almost any error of zip, JSON or NumPy.
            raise ValueError(
                f"{path} is damaged, or is not a checkpoint ({error}). "
                "It is left as it was: move it away to start again."
            ) from error
        if version != FORMAT_VERSION:
            raise ValueError(
                f"the checkpoint {path} has format version {version}, and this lbmfast reads up to "
                f"{FORMAT_VERSION}: upgrade lbmfast"
            )

    def _read_body(self, archive: zipfile.ZipFile) -> None:
        self.seed = int(self.header["seed"])
        self.algorithms = {k: int(v) for k, v in self.header.get("algorithms", {}).items()}
        stored = (
            json.loads(_member(archive, _CALLABLES)) if _CALLABLES in archive.namelist() else {}
        )
        self.identities = {name: Identity(**fields) for name, fields in stored.items()}
        self.trials, self.outcomes = (
            np.load(io.BytesIO(_member(archive, name)), allow_pickle=False)
            for name in ("trials.npy", "outcomes.npy")
        )
        selects, by_function = (
            self.header["study"] == "selection",
            type(self.header["model"]) is str,
        )
        kind, width = "i" if selects else "f", 4 if selects and by_function else 2
        if (
            (self.trials.dtype.kind, self.outcomes.dtype.kind) != ("i", kind)
            or self.outcomes.shape != (*self.trials.shape, width)
            or self.trials.ndim != 1
            or np.any(np.diff(self.trials, prepend=-1) <= 0)
        ):
            raise ValueError("its arrays do not agree")


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """A member's bytes, which `zipfile` checks against their CRC."""
    if archive.getinfo(name).compress_type != zipfile.ZIP_STORED:
        raise ValueError(f"{name} is compressed")
    return archive.read(name)


class Checkpoint:
    """The file of one study, which is described as it is before the first trial."""

    def __init__(self, path: Path, study: Study) -> None:
        self.path, self.description, self.algorithms = path, describe(study), algorithms_of(study)
        self.callables = callables_of(study)
        self.identities = {name: identify(value) for name, value in self.callables.items()}

    def resume(self, saved: Saved, trials: int) -> bool:
        """Whether to use the saved trials. Raises ValueError if they are another study's."""
        for name, value in self.description.items():
            if name in self.identities and name in saved.identities:
                continue
            if (stored := saved.header.get(name)) != value:
                detail = "" if name == "model" else f": it has {stored}, and this run has {value}"
                raise self._refusal(name if name in ("study", "model") else Option(name), detail)
        for name in self.identities:
            self._check_callable(name, saved.identities.get(name))
        return self._check_algorithms(saved, trials)

    def _refusal(self, *difference: Part) -> ValueError:
        opening = f"the checkpoint {self.path} is from a run with another "
        advice = ". It is left as it was: repeat that run's arguments, or use another file."
        return ValueError(Message(opening, *difference, advice))

    def _check_callable(self, name: str, stored: Identity | None) -> None:
        reason = "it records only the name"
        if stored is not None:
            different, doubtful = stored.compare(self.identities[name])
            if different:
                raise self._refusal(f"{name}, which differs in {_some(different)}")
            self.identities[name].changing += stored.changing
            if not doubtful:
                return
            reason = f"{_some(doubtful)} cannot be compared"
        _warn(
            f"The checkpoint {self.path} continues, but cannot tell whether the {name} is the same "
            f"as before: {reason}. If it has changed, use another file."
        )

    def _check_algorithms(self, saved: Saved, trials: int) -> bool:
        """Trials of an earlier algorithm can be read, but new ones are never added to them."""
        stored = {name: saved.algorithms.get(name, 1) for name in self.algorithms}
        changed = [name for name in stored if stored[name] != self.algorithms[name]]
        if not changed:
            return True
        fact = f"checkpoint {self.path} has trials from another version of the {_some(changed)}"
        if np.count_nonzero(saved.trials < trials) == trials:
            _warn(f"The {fact}. They are returned as they are; a new run would give others.")
            return True
        if any(stored[name] > self.algorithms[name] for name in changed):
            raise ValueError(f"the {fact}. It is left as it was: upgrade lbmfast to continue it.")
        names = (f"{self.path.stem}.old-{n}{self.path.suffix}" for n in itertools.count(1))
        copy = next(path for path in map(self.path.with_name, names) if not path.exists())
        _warn(f"The {fact}, so they are run again from the same seed. The old ones are in {copy}.")
        with replacing(copy) as file:
            file.write(self.path.read_bytes())
        return False

    def note_changes(self) -> None:
        """Learn what trials alter in the user's functions, which is then no ground for refusal."""
        for name, value in self.callables.items():
            self.identities[name].note_changes(identify(value))

    def save(self, outcomes: Array, done: Array) -> None:
        """Replace the file in one step, or raise OSError and leave it as it was."""
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, **self.description}
        header["algorithms"] = self.algorithms
        try:
            with replacing(self.path) as file, zipfile.ZipFile(file, "w") as archive:
                archive.writestr("header.json", json.dumps(header, indent=1))
                if identities := {name: asdict(one) for name, one in self.identities.items()}:
                    archive.writestr(_CALLABLES, json.dumps(identities))
                for name, array in (("trials", np.flatnonzero(done)), ("outcomes", outcomes[done])):
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, array, allow_pickle=False)
        except OSError as error:
            fault = f"cannot write the checkpoint {self.path}, which is left as it was"
            raise OSError(error.errno, f"{fault}: {error.strerror}") from error


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def _warn(message: str) -> None:
    warnings.warn(message, ReliabilityWarning, stacklevel=outside_level())
