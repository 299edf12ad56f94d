"""Checks on scalar arguments."""

import inspect
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._runtime.messages import Message, Option
from .._runtime.threads import usable_cores

# The plain type comes first, since a check against an abstract one takes ten times as long.
_INTEGERS, _REALS, _SEQUENCES = (int, numbers.Integral), (float, numbers.Real), (tuple, Sequence)


def as_integer(value: Any, name: str, *, minimum: int | None = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, _INTEGERS):
        raise TypeError(f"{name} must be an integer; got {value!r}")
    if minimum is not None and int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}; got {value}")
    return int(value)


def worker_count(workers: int | None) -> int:
    """The number of threads that a ``workers`` argument asks for."""
    count = -1 if workers is None else as_integer(workers, "workers", minimum=None)
    if count < 1 and count != -1:
        raise ValueError(f"workers must be positive, or -1 or None for all cores; got {count}")
    return usable_cores() if count == -1 else count


def as_real(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, _REALS):
        raise TypeError(f"{name} must be a real number; got {value!r}")
    return float(value)


def as_level(value: Any, name: str = "alpha") -> float:
    level = as_real(value, name)
    if not 0 < level < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1; got {value}")
    return level


def as_pair(value: Any, name: str) -> tuple[int, int]:
    """Two positive integers, for the rows and the columns."""
    given, value = value, value.tolist() if isinstance(value, np.ndarray) else value
    is_sequence = isinstance(value, _SEQUENCES) and not isinstance(value, str | bytes)
    if not is_sequence or len(value) != 2:
        error = ValueError if is_sequence else TypeError
        raise error(f"{name} must be a pair of integers (rows, columns); got {given!r}")
    return as_integer(value[0], f"{name}[0]"), as_integer(value[1], f"{name}[1]")


def as_cluster_numbers(value: Any, shape: tuple[int, int]) -> tuple[int, int]:
    pair = as_pair(value, "n_clusters")
    for count, size, axis in zip(pair, shape, ("row", "column"), strict=True):
        if count > size:
            cause = f" asks for {count} {axis} clusters, but the matrix has only {size} {axis}s"
            raise ValueError(Message(Option("n_clusters"), cause, " with data"))
    return pair


def as_choice(value: Any, name: str, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        error = ValueError if isinstance(value, str) else TypeError
        raise error(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")
    return value


def takes_rng(function: Callable[..., Any]) -> bool:
    """Whether a user's function has a keyword ``rng`` for which the user has chosen no value."""
    try:
        found = inspect.signature(function).parameters.get("rng")
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return False
    if found is None or found.kind not in (found.POSITIONAL_OR_KEYWORD, found.KEYWORD_ONLY):
        return False
    return found.default is found.empty or found.default is None


def as_generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        message = f"rng must be None, a non-negative seed or a NumPy Generator; got {rng!r}"
        raise type(error)(message) from None
