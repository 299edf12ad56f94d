"""The values of a grid's arguments: what tables call each, and what its checkpoints do."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .models import BlockModel, describe_model
from .provenance import name_of

_LONGEST_FILE_STEM = 80


class Value(NamedTuple):
    """`label` stands for the value in tables. `key` stays the same when the grid gains others."""

    value: Any
    label: Any
    key: str


def as_axes(grid: Any) -> dict[str, list[Value]]:
    if not isinstance(grid, Mapping) or not all(isinstance(name, str) for name in grid):
        raise TypeError(
            'grid must map the names of arguments to lists, as in {"shape": [(40, 30), (80, 60)]}'
        )
    if not grid:
        raise ValueError("grid is empty: give it an argument with a list of values")
    return {name: _as_axis(f"grid[{name!r}]", values) for name, values in grid.items()}


def _as_axis(name: str, values: Any) -> list[Value]:
    if isinstance(values, Mapping):
        axis = [_labelled(value, _plain(label)) for label, value in values.items()]
    elif isinstance(values, Iterable) and not isinstance(values, str | bytes):
        axis = _unnamed(list(values))
    else:
        kind = type(values).__name__
        raise TypeError(f"{name} must be a list, or a dict of named values; got {kind}")
    if not axis:
        raise ValueError(f"{name} has no values")
    if len({value.key for value in axis}) < len(axis):
        raise ValueError(f"{name} has the same value twice")
    return axis


def _labelled(value: Any, label: Any) -> Value:
    label = label if _is_simple(label) else str(label)
    return Value(value, label, repr(label))


def _unnamed(values: list[Any]) -> list[Value]:
    """A number, a word or a pair is its own label. Another object is known by its name, if that
    tells it from the rest, and otherwise by its place in the list.
    """
    names = [name_of(value) if callable(value) else None for value in values]
    axis, seen = [], Counter[str]()
    for place, (value, name) in enumerate(zip(values, names, strict=True)):
        if _is_simple(_plain(value)):
            axis.append(_labelled(value, _plain(value)))
            continue
        is_named = name is not None and names.count(name) == 1
        label = re.sub(r"^[\w.<>]*\.", "", str(name)) if is_named else place
        key = json.dumps(describe_model(value)) if isinstance(value, BlockModel) else str(name)
        seen[key] += 1
        axis.append(Value(value, label, f"{key} {seen[key]}"))
    return axis


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim < 2):
        value = value.tolist()
    is_flat = isinstance(value, list | tuple) and all(map(np.isscalar, value))
    return tuple(map(_plain, value)) if is_flat else value


def _is_simple(value: Any) -> bool:
    parts = value if isinstance(value, tuple) else (value,)
    return all(isinstance(part, int | float | str | None) for part in parts)


def cell_text(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={label}" for name, label in labels.items())


def file_name(cell: Mapping[str, Value]) -> str:
    """The name of a cell's checkpoint: its simple labels to be read, and a digest of its keys."""
    named = sorted(cell.items())
    digest = hashlib.sha256(json.dumps([(name, x.key) for name, x in named]).encode()).hexdigest()
    words = " ".join(f"{name} {x.label}" for name, x in named if x.key == repr(x.label))
    stem = "-".join(re.findall(r"[A-Za-z0-9_.]+", words))[:_LONGEST_FILE_STEM]
    return f"{stem or 'cell'}-{digest[:12]}.npz"
