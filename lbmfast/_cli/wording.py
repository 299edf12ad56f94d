"""The library's messages in the command line's terms: flags, and places counted from 1."""

import re
import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from .._runtime.messages import MatrixName, Option, Part, Position, parts_of
from .text import counted

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_OPTIONS = "alpha|calibration|clusterer|criterion|family|max_clusters|nan_policy|resamples|workers"
_LIBRARY = re.compile(
    rf"""
    \((?:{_QUOTED})\)                                   # a row's or column's name, left as it is
    | \b(?P<option>{_OPTIONS})=["']?(?P<value>[\w.+-]*\w)["']?
    | \b(?P<bare>max_clusters|n_clusters|nan_policy|(?<=Lower\ )workers|^contrast)\b
    | \b(?P<axis>row|column)\ (?P<index>\d+)
    | \bA(?=\ has\ |\ must\ |\ needs\ )
    """,
    re.VERBOSE,
)
_READER = re.compile(
    rf"\b[a-z_]+=(?:{_QUOTED}|[\w.+-]*) \((--[a-z-]+(?: (?:{_QUOTED}|[^\s)]+))?)\)"
)


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def worded(source: Part | BaseException) -> str:
    """A message, or an error's or a warning's, with each of its parts in the command's terms."""
    return "".join(map(_worded_part, parts_of(source)))


def _worded_part(part: Part) -> str:
    match part:
        case Option(name, value) if value is ... or value is True:
            return flag(name)
        case Option(name, value):
            values = value if isinstance(value, tuple | list) else [value]
            return " ".join([flag(name), *(shlex.quote(str(each)) for each in values)])
        case Position(axis, index):
            return f"{axis} {index + 1}"
        case MatrixName():
            return "the matrix"
    return str(part)


def from_reader(message: str) -> str:
    """The reader spells an option both ways, as in ``skip=2 (--skip 2)``. Keep the flag."""
    return _READER.sub(r"\1", message)


def from_library(message: str, path: object = None) -> str:
    """`path` is left as it is, even if it looks like an option: alpha=0.05.npz."""
    if path is None:
        return _LIBRARY.sub(_reworded, message)
    parts = re.split(rf"(?<!\S){re.escape(str(path))}(?=[\s,])", message)
    return str(path).join(map(from_library, parts))


def _reworded(match: re.Match[str]) -> str:
    if match["option"]:
        return f"{flag(match['option'])} {match['value']}"
    if match["bare"]:
        return flag(match["bare"].replace("n_clusters", "clusters"))
    if match["axis"]:
        return f"{match['axis']} {int(match['index']) + 1}"
    return "the matrix" if match[0] == "A" else match[0]


@contextmanager
def library_messages(path: object = None) -> Iterator[list[str]]:
    """Reword the block's errors, and give a list that holds its warnings once it has ended."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            yield messages
        except ValueError as error:
            raise ValueError(from_library(str(error), path)) from error
        except MemoryError as error:
            raise MemoryError(from_library(str(error))) from error
    messages += dict.fromkeys(from_library(str(warning.message)) for warning in caught)


def check_clusters(pair: tuple[int, int], shape: tuple[int, int], kind: str = "") -> None:
    """The library's check of ``n_clusters``, in terms of K and H."""
    for letter, count, size, axis in zip("KH", pair, shape, ("row", "column"), strict=True):
        if count > size:
            raise ValueError(
                f"{letter} is {count}, but the matrix has only {counted(size, axis)}{kind}"
            )
