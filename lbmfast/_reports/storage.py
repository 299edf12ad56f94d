"""Saving a result to a file or a folder."""

import os
from pathlib import Path
from typing import Any

from . import files
from .protocols import Result
from .records import record_of
from .tables import FILES, further_tables, tables

RECORD = "result.json"


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a path; got {type(path).__name__}")
    return Path(os.path.expanduser(path))


def save(result: Result, path: str | os.PathLike[str]) -> None:
    place, record = as_path(path), record_of(result)
    if place.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        named = dict(zip(FILES, tables(result), strict=True)) | further_tables(result)
        files.write_folder(place, named, RECORD, record)
    else:
        files.write_json(place, record)
