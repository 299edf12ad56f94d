"""The library's messages in the command line's terms: flags, and places counted from 1."""

import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._reports.text import counted
from .._runtime.messages import MatrixName, Option, Part, Position, Routine, parts_of
from . import console


def flag(option: str) -> str:
    return "--" + option.removeprefix("n_").replace("_", "-")


def worded(source: Part | BaseException) -> str:
    """A message, or an error's or a warning's, with each of its parts in the command's terms."""
    return "".join(map(_worded_part, parts_of(source)))


def _worded_part(part: Part) -> str:
    match part:
        case Option(name, value) if value is ... or value is True:
            return flag(name)
        case Option(name, False):
            return flag(f"no_{name}")
        case Option(name, str(value)) if value.startswith("-"):  # It would pass for a flag.
            return f"{flag(name)}={shlex.quote(value)}"
        case Option(name, value):
            values = value if isinstance(value, tuple | list) else [value]
            return " ".join([flag(name), *(shlex.quote(str(each)) for each in values)])
        case Position(axis, index):
            return f"{axis} {index + 1}"
        case Routine(_, command):
            return f"lbmfast {command}"
        case MatrixName():
            return "the matrix"
    return str(part)


@contextmanager
def library_messages() -> Iterator[list[str]]:
    """Give a list that holds the block's warnings, in the command's terms, once it has ended."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield messages
    messages += dict.fromkeys(worded(warning.message) for warning in caught)


@contextmanager
def saying_warnings(messages: list[str]) -> Iterator[None]:
    """Say the block's warnings as they come, since it may run for hours, and add them to a list."""

    def say(message: Warning | str, *details: Any, **more: Any) -> None:
        if (text := worded(message)) not in messages:
            messages.append(text)
            console.say(f"Warning: {text}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = say
        yield


def check_clusters(pair: tuple[int, int], shape: tuple[int, int], kind: str = "") -> None:
    """The library's check of ``n_clusters``, in terms of K and H."""
    for letter, count, size, axis in zip("KH", pair, shape, ("row", "column"), strict=True):
        if count > size:
            raise ValueError(
                f"{letter} is {count}, but the matrix has only {counted(size, axis)}{kind}"
            )
