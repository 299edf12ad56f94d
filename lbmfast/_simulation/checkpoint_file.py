"""The layout of a checkpoint on disk. docs/output-files.md describes it."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._kernels.compiler.jit import Array
from .._runtime.atomic import replacing
from .fingerprints import Fingerprint
from .study import Chunk

FORMAT = "lbmfast-checkpoint"
# The version of the layout. What a seed means is versioned by provenance.VERSIONS.
FORMAT_VERSION = 1
_HEADER, _FINGERPRINTS, _NAMES = "header.json", "fingerprints.json", "measures.json"
# What the header has for the model, where the matrices are the user's. No function has this name.
STACK = "stack"


class Saved(NamedTuple):
    """The contents of a checkpoint.

    `header` describes the study, and `chunk` has a row for each of the finished `trials`. A
    few of these have fingerprints, if the study calls a user's function.
    """

    header: dict[str, Any]
    trials: Array
    chunk: Chunk


def is_checkpoint(content: bytes) -> bool:
    return content.startswith(b"PK") and FORMAT.encode() in content


def read_checkpoint(path: Path) -> Saved:
    content = path.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            header = json.loads(_member(archive, _HEADER))
            version = header["format_version"] if header["format"] == FORMAT else 0
            if version == FORMAT_VERSION:
                return _read_body(archive, header)
            if not version > FORMAT_VERSION:
                raise ValueError("it is in another format")
    except Exception as error:  # Damage can surface as almost any error of zip, JSON or NumPy.
        raise ValueError(
            f"{path} is damaged, or is not a checkpoint ({error}). "
            "It is left as it was: move it away to start again."
        ) from error
    raise ValueError(
        f"the checkpoint {path} has format version {version}, and this lbmfast reads up to "
        f"{FORMAT_VERSION}: upgrade lbmfast"
    )


def write_checkpoint(path: Path, saved: Saved) -> None:
    """Replace the file in one step, or raise OSError and leave it as it was."""
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, **saved.header}
    chunk = saved.chunk
    fingerprints = {trial: each._asdict() for trial, each in sorted(chunk.fingerprints.items())}
    arrays = {"trials": saved.trials, "outcomes": chunk.outcomes}
    try:
        with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
            archive.writestr(_HEADER, json.dumps(header, indent=1))
            if fingerprints:
                archive.writestr(_FINGERPRINTS, json.dumps(fingerprints))
            if chunk.measures:
                archive.writestr(_NAMES, json.dumps(list(chunk.measures)))
                arrays["measure_values"] = np.column_stack(list(chunk.measures.values()))
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
    except OSError as error:
        fault = f"cannot write the checkpoint {path}, which is left as it was"
        raise OSError(error.errno, f"{fault}: {error.strerror}") from error


def _read_body(archive: zipfile.ZipFile, header: dict[str, Any]) -> Saved:
    header["seed"] = str(int(header["seed"]))
    header["algorithms"] = {name: int(v) for name, v in header.get("algorithms", {}).items()}
    trials, outcomes = _array(archive, "trials"), _array(archive, "outcomes")
    names = json.loads(_member(archive, _NAMES)) if _NAMES in archive.namelist() else []
    values = _array(archive, "measure_values") if names else np.empty((len(trials), 0))
    selects, by_function = header["study"] == "selection", type(header["model"]) is str
    kind, width = "i" if selects else "f", 4 if selects and by_function else 2
    if (
        (trials.dtype.kind, outcomes.dtype.kind) != ("i", kind)
        or outcomes.shape != (*trials.shape, width + (header["model"] == STACK))
        or (values.dtype.kind, values.shape) != ("f", (*trials.shape, len(names)))
        or trials.ndim != 1
        or np.any(np.diff(trials, prepend=-1) <= 0)
    ):
        raise ValueError("its arrays do not agree")
    has_fingerprints = _FINGERPRINTS in archive.namelist()
    stored = json.loads(_member(archive, _FINGERPRINTS)) if has_fingerprints else {}
    fingerprints = {int(trial): Fingerprint(**fields) for trial, fields in stored.items()}
    measures = dict(zip(map(str, names), values.T, strict=True))
    return Saved(header, trials, Chunk(outcomes, measures, fingerprints=fingerprints))


def _array(archive: zipfile.ZipFile, name: str) -> Array:
    return np.load(io.BytesIO(_member(archive, f"{name}.npy")), allow_pickle=False)


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """A member's bytes, which `zipfile` checks against their CRC."""
    if archive.getinfo(name).compress_type != zipfile.ZIP_STORED:
        raise ValueError(f"{name} is compressed")
    return archive.read(name)
