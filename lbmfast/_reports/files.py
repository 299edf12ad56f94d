"""Writing tables as CSV, and records as JSON."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .. import __version__
from .._runtime.atomic import remove_leftovers, replacing
from .encoding import plain

FORMAT_VERSION = 1

Columns = Mapping[str, Iterable[Any]]

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"-\d+(\.\d+)?")


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """A file that replaces `path` in one step, and whose errors name `path`."""
    try:
        remove_leftovers(path)
        with replacing(path) as file:
            yield file
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}") from error


def columns_of(rows: Sequence[Mapping[str, Any]]) -> Columns:
    return {name: [row[name] for row in rows] for name in rows[0]}


def write_csv(path: Path, table: Columns) -> None:
    """Write columns under their names. None and NaN are empty cells."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(table)
    columns = (x.tolist() if isinstance(x, np.ndarray) else x for x in table.values())
    writer.writerows(zip(*(map(_cell, column) for column in columns), strict=True))
    text = buffer.getvalue()
    with writing(path) as file:
        # Excel reads UTF-8 only after a byte-order mark, which some other readers stumble on.
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace"))


def _cell(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    if not (isinstance(value, float) and math.isinf(value)):
        value = str(value) if isinstance(value, tuple) else plain(value)
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value


def header(command: str | None) -> dict[str, Any]:
    """The fields with which every JSON record begins."""
    return {"format_version": FORMAT_VERSION, "lbmfast_version": __version__, "command": command}


def json_text(record: Mapping[str, Any]) -> str:
    """Strict JSON in ASCII, with one line for each field."""
    fields = (
        f"  {json.dumps(name)}: {json.dumps(plain(value), allow_nan=False)}"
        for name, value in record.items()
    )
    return "{\n" + ",\n".join(fields) + "\n}"


def write_json(path: Path, record: Mapping[str, Any]) -> None:
    with writing(path) as file:
        file.write(json_text(record).encode() + b"\n")


def write_folder(
    folder: Path, tables: Mapping[str, Columns], name: str, record: Mapping[str, Any]
) -> None:
    """Write tables by their files' names, and then the record that `name` is for."""
    folder.resolve().mkdir(parents=True, exist_ok=True)
    for file, table in tables.items():
        write_csv(folder / file, table)
    write_json(folder / name, record)
