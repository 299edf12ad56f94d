"""A result as a JSON record, and back. docs/command-line.md lists the fields.

Every field of the result's dataclass is written, so a new one needs no entry here. A private
field, and one whose plain form would lose something, is kept under ``exact``.
"""

import dataclasses
import typing
from typing import Any

import numpy as np

from .._analysis.analysis import Analysis
from .._inference.results import BlockFit, GofResult, Selection
from .call import Call
from .encoding import exact, is_plain, members, plain, restored
from .files import header
from .tables import test_of

Record = dict[str, Any]

# All the fits of one result are of one matrix, so its names are written once, at the top.
_NAMES = ("row_names", "column_names")
_WHERE_NOTHING_FITS = ("n_clusters", "row_labels", "column_labels", "means", "stds", "counts")
_PAIRS = ("n_clusters", "max_clusters")
_FITS = tuple[BlockFit, ...]
# Each class of result, and a field that only its records have.
_CLASSES: dict[type, str] = {Analysis: "finest", Selection: "closest", GofResult: "statistic"}


def record_of(result: Any) -> Record:
    result = result._for_saving() if isinstance(result, Analysis) else result
    fit, call = test_of(result).fit, vars(result._call)
    names = {name: getattr(fit, name) for name in _NAMES}
    shape = len(fit.row_labels), len(fit.column_labels)
    record = header(call["command"]) | plain(call | {"shape": shape} | names) | _fields(result)
    for name, value in names.items():
        if not is_plain(value):
            record.setdefault("exact", {})[name] = exact(value)
    for name in ("row_order", "column_order"):
        record[name] = result.fit and plain(getattr(result.fit, name))
    return record


def _fields(source: Any) -> Record:
    """The fields of a result or a fit. Those of a result's `fit` stand among its own."""
    record: Record = {}
    exactly: Record = {}
    hints = typing.get_type_hints(type(source))
    for name, value in (members(source) or {}).items():
        if name == "fit":
            inner = dict.fromkeys(_WHERE_NOTHING_FITS) if value is None else _fields(value)
            exactly |= {"fit": inner.pop("exact")} if "exact" in inner else {}
            record = inner | record
        elif isinstance(value, BlockFit | GofResult):
            record[name] = _fields(value)
        elif hints[name] == _FITS:
            exactly[name] = [_fields(fit) for fit in value]
        elif name not in (*_NAMES, "_call"):
            if not name.startswith("_"):
                record[name] = plain(value)
            if name not in record or not is_plain(value):
                exactly[name] = exact(value)
    return record | ({"exact": exactly} if exactly else {})


def result_of(record: Record) -> Any:
    """Raises ValueError, TypeError or a LookupError if this is no whole record of a result."""
    kind = next((kind for kind, field in _CLASSES.items() if field in record), None)
    if kind is None:
        raise ValueError("it holds no test, selection or analysis")
    if "exact" not in record:
        _upgrade(record)
    known = {field.name for field in dataclasses.fields(Call)} & record.keys()
    call = restored({name: record[name] for name in known}, Call)
    call.options.update({name: tuple(v) for name in _PAIRS if (v := call.options.get(name))})
    stored, hints = record | record.get("exact", {}), typing.get_type_hints(BlockFit)
    shared = {name: restored(stored[name], hints[name]) for name in _NAMES} | {"_call": call}
    return _built(kind, record, shared | {"shape": tuple(record["shape"])})


def _upgrade(record: Record) -> None:
    """Add what 0.1.0 and 0.1.1 left implicit: the calibration, and what a fit knows of its test."""
    test = record.get("closest", record)
    test.setdefault("calibration", record["options"]["calibration"])
    if test["rejected"]:
        keys = {"_row_keys": test["row_scores"], "_column_keys": test["column_scores"]}
        test["exact"] = record["exact"] = {"fit": {"_rejected": True, **keys}}


def _built(kind: type, record: Record, shared: dict[str, Any]) -> Any:
    """A field that an earlier release did not write keeps its default."""
    exactly, values = record.get("exact", {}), {}
    hints = typing.get_type_hints(kind)
    for name in (field.name for field in dataclasses.fields(kind)):
        if name in shared:
            values[name] = shared[name]
        elif name == "fit":
            inner = record | {"exact": exactly.get("fit", {})}
            values[name] = record["n_clusters"] and _built(BlockFit, inner, shared)
        elif hints[name] in (BlockFit, GofResult):
            values[name] = _built(hints[name], record[name], shared)
        elif hints[name] == _FITS:
            values[name] = tuple(_built(BlockFit, fit, shared) for fit in exactly[name])
        elif name in exactly or name in record:
            values[name] = restored(exactly.get(name, record.get(name)), hints[name])
    built = kind(**values)
    _check(built, shared["shape"])
    # A result holds one fit for a pair, perhaps in several fields.
    return shared.setdefault(str(built.n_clusters), built) if kind is BlockFit else built


def _check(part: Any, shape: tuple[int, ...]) -> None:
    """A fit's labels will index its tables, in compiled code too."""
    for side, (axis, size) in enumerate(zip(("row", "column"), shape, strict=True)):
        for name, value in vars(part).items():
            if name.lstrip("_").startswith(axis) and value is not None and len(value) != size:
                raise ValueError(f"its {name} do not agree with its shape")
        if isinstance(part, BlockFit):
            if not part.means.shape == part.stds.shape == part.counts.shape == part.n_clusters:
                raise ValueError("its block tables do not have the shape of n_clusters")
            labels, count = getattr(part, f"{axis}_labels"), part.n_clusters[side]
            if labels.ndim != 1 or not np.array_equal(np.unique(labels), np.arange(count)):
                raise ValueError(f"its {axis}_labels do not agree with n_clusters")
    if not isinstance(part, BlockFit | Selection) and part.fit is None:
        raise ValueError("it has no fit")
