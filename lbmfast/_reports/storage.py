"""Saving a result to a file or a folder."""

import os
from codecs import BOM_UTF8
from collections.abc import Callable, Container, Mapping
from pathlib import Path
from typing import Any

from . import files
from .protocols import Result
from .records import Record, record_of
from .tables import FILES, FURTHER_FILES, further_tables, tables

RECORD = "result.json"


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a path; got {type(path).__name__}")
    return Path(os.path.expanduser(path))


def save(result: Result, path: str | os.PathLike[str]) -> None:
    further = further_tables(result)

    def all_tables() -> dict[str, files.Columns]:
        return dict(zip(FILES, tables(result), strict=True)) | further

    write_result(path, record_of(result), RECORD, all_tables)
    remove_earlier_tables(as_path(path), further)


def remove_earlier_tables(folder: Path, written: Container[str]) -> None:
    """An earlier result's would pass for this one's. A user's own file of such a name stays."""
    for name, heading in FURTHER_FILES.items():
        is_earlier = name not in written and (folder / name).is_file()
        if is_earlier and (folder / name).read_bytes().removeprefix(BOM_UTF8).startswith(heading):
            (folder / name).unlink()


def write_result(
    path: str | os.PathLike[str],
    record: Record,
    name: str,
    get_tables: Callable[[], Mapping[str, files.Columns]],
) -> None:
    """A file gets the record. A folder gets it under `name`, beside the tables."""
    place = as_path(path)
    if place.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        files.write_folder(place, get_tables(), name, record)
    else:
        files.write_json(place, record)
