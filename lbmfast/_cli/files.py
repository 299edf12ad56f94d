"""Checking where results will go, and writing them as CSV and JSON."""

import csv
import io
import json
import math
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .. import __version__
from .._runtime.atomic import remove_leftovers, replacing, require_writable

FORMAT_VERSION = 1

Table = Mapping[str, Iterable[Any]]

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"-\d+(\.\d+)?")


def check_targets(targets: Sequence[Path], folder: Path | None, source: str | None) -> None:
    """Refuse files that cannot be written, or that are the input. Nothing is created.

    `folder` will be made if it is missing. Every other folder must exist.
    """
    made = []
    if folder is not None:
        chain = [_real(folder), *_real(folder).parents]
        made = [path for path in chain if not os.path.lexists(path)]
        _check_folder(chain[len(made)], folder)
    for index, target in enumerate(targets):
        real = _real(target)
        if real in map(_real, targets[:index]):
            raise ValueError(f"{target} is named for two results; give each its own file")
        if real in made or (real.exists() and not real.is_file()):
            raise ValueError(f"cannot write {target}: it is a folder or a device, not a file")
        if _is_source(real, source):
            raise ValueError(f"writing {target} would replace the input; choose another place")
        if real.parent not in made:
            _check_folder(real.parent, target)


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _check_folder(folder: Path, target: Path) -> None:
    if not folder.is_dir():
        fault = "is not a folder" if folder.exists() else "does not exist"
        raise ValueError(f"cannot write to {target}: {folder} {fault}")
    try:
        require_writable(folder)
    except OSError as error:
        raise OSError(error.errno, f"cannot write to {target}: {error.strerror}") from error


def _is_source(target: Path, source: str | None) -> bool:
    if source is not None and sys.stdin is not None and source == "-":
        with suppress(OSError, ValueError):  # Standard input may be a file, by redirection.
            return os.path.samestat(os.fstat(sys.stdin.fileno()), target.stat())
    elif source is not None:
        with suppress(OSError):
            return target.samefile(os.path.expanduser(source))
    return False


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """A file that replaces `path` in one step, and whose errors name `path`."""
    try:
        remove_leftovers(path)
        with replacing(path) as file:
            yield file
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}") from error


def columns_of(rows: Sequence[Mapping[str, Any]]) -> Table:
    return {name: [row[name] for row in rows] for name in rows[0]}


def write_csv(path: Path, table: Table) -> None:
    """Write columns under their names. None and NaN are empty cells."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(table)
    writer.writerows(zip(*(map(_cell, _plain(column)) for column in table.values()), strict=True))
    text = buffer.getvalue()
    with writing(path) as file:
        # Excel reads UTF-8 only after a byte-order mark, which some other readers stumble on.
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace"))


def _cell(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value


def header(command: str) -> dict[str, Any]:
    """The fields with which every JSON record begins."""
    return {"format_version": FORMAT_VERSION, "lbmfast_version": __version__, "command": command}


def json_text(record: Mapping[str, Any]) -> str:
    """Strict JSON in ASCII, with one line for each field."""
    fields = (
        f"  {json.dumps(name)}: {json.dumps(_plain(value), allow_nan=False)}"
        for name, value in record.items()
    )
    return "{\n" + ",\n".join(fields) + "\n}"


def write_json(path: Path, record: Mapping[str, Any]) -> None:
    with writing(path) as file:
        file.write(json_text(record).encode() + b"\n")


def _plain(value: Any) -> Any:
    """Python's own types in place of NumPy's, and None in place of NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
