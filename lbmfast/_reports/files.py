"""Writing tables as CSV, and records as JSON."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._runtime.atomic import replace_all
from .encoding import plain

FORMAT_VERSION = 1

Columns = Mapping[str, Iterable[Any]]

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"-\d+(\.\d+)?")


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Replace all of these files or, on an error, none. The error names the file."""
    try:
        replace_all(contents)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {error.filename}: {error.strerror}") from error


def columns_of(rows: Sequence[Mapping[str, Any]]) -> Columns:
    return {name: [row[name] for row in rows] for name in rows[0]}


def csv_bytes(table: Columns) -> bytes:
    """Columns under their names. None and NaN are empty cells."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(table)
    columns = (x.tolist() if isinstance(x, np.ndarray) else x for x in table.values())
    writer.writerows(zip(*(map(_cell, column) for column in columns), strict=True))
    text = buffer.getvalue()
    # Excel reads UTF-8 only after a byte-order mark, which some other readers stumble on.
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace")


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
    write_files({path: _json_bytes(record)})


def write_folder(
    folder: Path, tables: Mapping[str, Columns], name: str, record: Mapping[str, Any]
) -> None:
    """Write tables by their files' names, and the record under `name`."""
    folder.resolve().mkdir(parents=True, exist_ok=True)
    contents = {folder / file: csv_bytes(table) for file, table in tables.items()}
    write_files(contents | {folder / name: _json_bytes(record)})


def _json_bytes(record: Mapping[str, Any]) -> bytes:
    return json_text(record).encode() + b"\n"
