"""Checkpoint files. docs/monte-carlo.md gives the format."""

import functools
import hashlib
import io
import json
import os
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from .._kernels.machine.jit import Array
from .._runtime.atomic import replacing
from .trials import Study

FORMAT = "lbmfast-checkpoint"
# A change to the random streams or to the samplers changes what a seed means, and so is a new
# version as much as a change to the layout is.
FORMAT_VERSION = 1


def as_path(checkpoint: Any) -> Path:
    if not isinstance(checkpoint, str | os.PathLike):
        raise TypeError(f"checkpoint must be a path; got {type(checkpoint).__name__}")
    return Path(checkpoint)


def describe(study: Study) -> dict[str, Any]:
    """What must be the same for a run to continue another, as plain JSON values."""
    model, settings = study.model, study.settings
    description = {
        "study": "selection" if study.selects else "test",
        "model": {
            "family": model.family,
            "means": model.means.tolist(),
            "stds": None if model.stds is None else model.stds.tolist(),
            "row_weights": model.row_weights.tolist(),
            "column_weights": model.column_weights.tolist(),
        },
        "shape": list(study.shape),
        "seed": str(study.seed),  # Many JSON readers would round a 128-bit number.
        "alpha": settings.alpha,
        "clusterer": _name_of(settings.clusterer),
        "calibration": settings.calibration,
        "resamples": settings.resamples if settings.permutes else None,
    }
    if not study.selects:
        return description | {"n_clusters": study.n_clusters and list(study.n_clusters)}
    return description | {
        "criterion": settings.criterion,
        "max_clusters": list(study.limits),
        "family": settings.family,
    }


def _name_of(clusterer: Any) -> str:
    if isinstance(clusterer, str):
        return clusterer
    if isinstance(clusterer, functools.partial):
        given = [*enumerate(clusterer.args), *sorted(clusterer.keywords.items())]
        shown = (f"{key}={_fingerprint(value)}" for key, value in given)
        return f"{_name_of(clusterer.func)}({', '.join(shown)})"
    named = clusterer if hasattr(clusterer, "__qualname__") else type(clusterer)
    return f"{named.__module__}.{named.__qualname__}"


def _fingerprint(value: Any) -> str:
    """Text that follows an argument's value, and is the same in every process."""
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"array{value.shape}:{hashlib.sha256(value.tobytes()).hexdigest()[:16]}"
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def save(path: Path, study: Study, outcomes: Array, done: Array) -> None:
    """Replace the file in one step, or raise OSError and leave it as it was."""
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, **describe(study)}
    try:
        with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
            archive.writestr("header.json", json.dumps(header, indent=1))
            for name, array in (("trials", np.flatnonzero(done)), ("outcomes", outcomes[done])):
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
    except OSError as error:
        message = f"cannot write the checkpoint {path}, which is left as it was: {error.strerror}"
        raise OSError(error.errno, message) from error


class Saved:
    """The contents of a checkpoint: its header, and the numbers and outcomes of finished trials."""

    def __init__(self, path: Path) -> None:
        self.path, content = path, path.read_bytes()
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
        self.trials, self.outcomes = (
            np.load(io.BytesIO(_member(archive, name)), allow_pickle=False)
            for name in ("trials.npy", "outcomes.npy")
        )
        kind = "i" if self.header["study"] == "selection" else "f"
        if (
            (self.trials.dtype.kind, self.outcomes.dtype.kind) != ("i", kind)
            or self.outcomes.shape != (*self.trials.shape, 2)
            or self.trials.ndim != 1
            or np.any(np.diff(self.trials, prepend=-1) <= 0)
        ):
            raise ValueError("its arrays do not agree")

    def require_same(self, study: Study) -> None:
        for name, value in describe(study).items():
            if (stored := self.header.get(name)) != value:
                detail = "" if name == "model" else f": it has {stored}, and this run has {value}"
                raise ValueError(
                    f"the checkpoint {self.path} is from a run with another {name}{detail}. "
                    "It is left as it was: repeat that run's arguments, or use another file."
                )


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """A member's bytes, which `zipfile` checks against their CRC."""
    if archive.getinfo(name).compress_type != zipfile.ZIP_STORED:
        raise ValueError(f"{name} is compressed")
    return archive.read(name)
