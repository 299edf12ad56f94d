"""The library's messages in the command line's terms: flags, and places counted from 1."""

import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from .._reports.text import counted
from .._runtime.messages import MatrixName, Option, Part, Position, Routine, parts_of
from . import console


def flag(option: str) -> str:
    return "--" + option.removeprefix("n_").replace("_", "-")


def worded(source: Part | BaseException) -> str:
    """The text of a message, an error or a warning, in the command's terms."""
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
def collecting_warnings(*, say: bool = False) -> Iterator[list[str]]:
    """Yield a list that collects the block's distinct warnings, in the command's terms.

    With `say`, each is also printed at once, for work that may run for hours.
    """
    messages: list[str] = []

    def collect(message: Warning | str, *details: object, **more: object) -> None:
        if (text := worded(message)) not in messages:
            messages.append(text)
            if say:
                console.warn(text)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = collect
        yield messages


def check_clusters(pair: tuple[int, int], shape: tuple[int, int], kind: str = "") -> None:
    """The library's check of ``n_clusters``, in terms of K and H."""
    for letter, count, size, axis in zip("KH", pair, shape, ("row", "column"), strict=True):
        if count > size:
            raise ValueError(
                f"{letter} is {count}, but the matrix has only {counted(size, axis)}{kind}"
            )
