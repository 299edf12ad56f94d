"""Known labels of rows or columns, from a text file."""

import csv
import io
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._data.labelled import LabelledMatrix
from .._io import ReadingLog
from .._io.decoding import normalise
from .._reports.text import counted

_NO_LABEL = ("", "NA", "N/A", "NaN", "nan")


@dataclass(frozen=True)
class KnownLabels:
    """A label for each of the matrix's rows or columns, and a sentence on how they were matched."""

    file: str
    labels: list[str]
    note: str

    def record(self) -> dict[str, Any]:
        """The file, and the label of each cluster. Clusters are numbered by first appearance."""
        return {"file": self.file, "labels": list(dict.fromkeys(self.labels))}


def split_argument(argument: str) -> tuple[str, str | None]:
    """The file and the column of ``FILE`` or ``FILE:COLUMN``."""
    file, _, column = argument.rpartition(":")
    is_whole_name = os.path.exists(os.path.expanduser(argument))
    if is_whole_name or not os.path.isfile(os.path.expanduser(file)):
        return argument, None
    return file, column


def read_classes(argument: str, matrix: LabelledMatrix) -> tuple[str, str, list[str | None]]:
    """The side that a file of classes suits, a title, and the classes. Some may be unknown."""
    file, column = split_argument(argument)
    sides = zip(
        ("row", "column"), (matrix.row_names, matrix.column_names), matrix.shape, strict=True
    )
    faults = []
    for axis, names, size in sides:
        try:
            labels = read_labels(argument, axis, names, size, complete=False).labels
        except ValueError as fault:
            faults.append(str(fault))
            continue
        return axis, column or Path(file).stem, [None if x in _NO_LABEL else x for x in labels]
    raise ValueError("; and ".join(dict.fromkeys(faults)))


def read_labels(
    argument: str, axis: str, names: Sequence[str] | None, size: int, *, complete: bool = True
) -> KnownLabels:
    """Labels in the matrix's order: by name if both have names, and otherwise by position."""
    file, column = split_argument(argument)
    lines = _lines(file, names)
    if lines[0][:3] == [axis, "name", "cluster"]:  # A table that --out wrote.
        lines, column = [line[1:] for line in lines], column or "cluster"
        for line in lines:  # Remove the apostrophe that keeps a name from being a formula.
            line[0] = line[0] if line[0] in (names or ()) else line[0].removeprefix("'")
    if column is None and len(lines[0]) > 2:
        choices = ", ".join(lines[0][1:])
        raise ValueError(f"{file} has several columns; choose one as {file}:COLUMN, of {choices}")
    place, is_titled = -1, column in lines[0]
    if column is not None:
        titles = [*lines[0], *map(str, range(1, len(lines[0]) + 1))]
        if column not in titles:
            raise ValueError(f"{file} has no column {column!r}; it has {', '.join(lines[0])}")
        place = titles.index(column) % len(lines[0])
    names = names and _as_offered(names, {line[0] for line in lines})
    by_name = names is not None and len(lines[0]) > 1 and any(line[0] for line in lines[1:])
    has_header = lines[0][0] not in names if names and by_name else len(lines) > size
    if is_titled or has_header:
        lines = lines[1:]
    labels = [line[place] for line in lines]
    if names and by_name:
        offered = [line[0] for line in lines]
        if not complete and not set(names).isdisjoint(offered):
            offered += sorted(set(names) - set(offered))
            labels += [""] * (len(offered) - len(labels))
        labels = _matched(offered, labels, names, axis, file)
    if len(labels) != size:
        has = f"{file} has {counted(len(labels), 'label')}"
        raise ValueError(f"{has}, but the matrix has {counted(size, axis)}")
    for at, label in enumerate(labels):
        if complete and label in _NO_LABEL:
            name = f" ({names[at]!r})" if names else ""
            raise ValueError(f"{file} has no label for {axis} {at + 1}{name}")
    found = counted(len(set(labels)), f"{axis} cluster")
    matched_by = "name" if by_name else "position"
    return KnownLabels(file, labels, f"Read {found} from {file}, matched by {matched_by}.")


def _as_offered(names: Sequence[str], offered: set[str]) -> Sequence[str]:
    """The reader may have joined several columns of names, of which the file has the first."""
    firsts = [name.partition(" / ")[0] for name in names]
    return max(names, firsts, key=lambda keys: sum(key in offered for key in keys))


def _matched(
    offered: list[str], labels: list[str], names: Sequence[str], axis: str, file: str
) -> list[str]:
    """The label of each name. Unlike the library, this never falls back on positions."""
    if offered == list(names):
        return labels
    found: dict[str, set[str]] = {}
    for name, label in zip(offered, labels, strict=True):
        found.setdefault(name, set()).add(label)
    for name in names:
        if len(found.get(name, ())) != 1:
            fault = "several labels" if name in found else "no label"
            raise ValueError(f"{file} has {fault} for the {axis} {name!r}")
    return [min(found[name]) for name in names]


def _lines(file: str, names: Sequence[str] | None) -> list[list[str]]:
    """The file's lines, split into the same number of fields each."""
    content = Path(os.path.expanduser(file)).read_bytes()
    try:
        text = normalise(content, None, ReadingLog()).decode()
    except ValueError:
        raise ValueError(f"{file} is not text; save the labels as CSV") from None
    written = [line for line in text.splitlines() if line.strip()]
    if not written:
        raise ValueError(f"{file} is empty")
    delimiter = next((mark for mark in "\t,;" if all(mark in line for line in written[-2:])), None)
    # A label may hold a space, so spaces separate fields only after one of the matrix's names.
    if (
        delimiter is None
        and " " in written[-1]
        and next(csv.reader([written[-1][:999]], delimiter=" "))[0] in (names or ())
    ):
        delimiter = " "
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter or "\t", skipinitialspace=True)
        lines = [[field.strip() for field in line] for line in reader if "".join(line).strip()]
    except csv.Error as error:
        raise ValueError(f"{file} cannot be read as a table: {error}") from error
    if lines[1:] and len(lines[0]) == len(lines[1]) - 1:  # R writes no heading over the names.
        lines[0].insert(0, "")
    for line in lines:
        if len(line) != len(lines[0]):
            has = f"{counted(len(line), 'field')} in the line of {line[0]!r}"
            raise ValueError(f"{file} has {has}, and {len(lines[0])} in its first")
    return lines or [[""]]
