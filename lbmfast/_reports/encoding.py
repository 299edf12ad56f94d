"""Values as strict JSON: plainly, for any reader, and exactly, for `load`.

A plain value has null for NaN and the infinities, and text for a name of any special type. An
exact value has ``{"type": ..., "value": ...}`` in those places. Nothing in a file names code to
run or a class to import: classes come from the annotations of the result's fields.
"""

import dataclasses
import datetime
import decimal
import math
import types
import typing
import uuid
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._runtime.warn import outside_level


def plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.names:
        return [plain(dict(zip(value.dtype.names, row, strict=True))) for row in value.tolist()]
    if isinstance(value, np.ndarray):
        finite = np.isfinite(value)
        return (value if finite.all() else np.ma.array(value, mask=~finite)).tolist()
    if isinstance(value, np.number | np.bool_):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def is_plain(value: Any) -> bool:
    """Whether `restored` gets the value back from its plain form."""
    if isinstance(value, np.ndarray):
        columns = [value[name] for name in value.dtype.names] if value.dtype.names else [value]
        return not any(np.isinf(column).any() for column in columns)
    if isinstance(value, tuple):
        return all(isinstance(item, str | int | None) for item in value)
    return not (isinstance(value, float) and math.isinf(value))


def members(value: Any) -> dict[str, Any] | None:
    """The fields of a dataclass or a named tuple, or None for any other value.

    A field with ``metadata={"saved": False}`` is left out.
    """
    if dataclasses.is_dataclass(value):
        saved = (field for field in dataclasses.fields(value) if field.metadata.get("saved", True))
        return {field.name: getattr(value, field.name) for field in saved}
    return value._asdict() if hasattr(value, "_asdict") else None


def _pandas() -> Any:
    import pandas

    return pandas


def _in_zone(kind: Callable[[str], Any]) -> Callable[[Any], Any]:
    def rebuild(value: Any) -> Any:
        import zoneinfo

        moment, zone = kind(value[0]), value[1]
        return moment.astimezone(zoneinfo.ZoneInfo(zone)) if zone else moment

    return rebuild


def _with_zone(moment: Any) -> list[Any]:
    zone = moment.tzinfo
    return [moment.isoformat(), getattr(zone, "key", None) or getattr(zone, "zone", None)]


# For each type of name, by the type's own: how to take a value apart, and how to rebuild it.
_TYPES: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "float": (repr, float),
    "complex": (repr, complex),
    "bytes": (bytes.hex, bytes.fromhex),
    "tuple": (list, tuple),
    "frozenset": (list, frozenset),
    "Decimal": (str, decimal.Decimal),
    "UUID": (str, uuid.UUID),
    "date": (str, datetime.date.fromisoformat),
    "time": (str, datetime.time.fromisoformat),
    "datetime": (_with_zone, _in_zone(datetime.datetime.fromisoformat)),
    "timedelta": (lambda x: [x.days, x.seconds, x.microseconds], lambda x: datetime.timedelta(*x)),
    "datetime64": (str, np.datetime64),
    "timedelta64": (lambda x: [x.view("i8"), str(x.dtype)], lambda x: np.int64(x[0]).view(x[1])),
    "Timestamp": (_with_zone, _in_zone(lambda x: _pandas().Timestamp(x))),
    "Timedelta": (str, lambda x: _pandas().Timedelta(x)),
    "Period": (lambda x: [x.ordinal, x.freqstr], lambda x: _pandas().Period(None, x[1], x[0])),
    "Interval": (lambda x: [x.left, x.right, x.closed], lambda x: _pandas().Interval(*x)),
    "NAType": (str, lambda x: _pandas().NA),
    "NaTType": (str, lambda x: _pandas().NaT),
}


def exact(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if is_plain(value):
            return plain(value)
        if names := value.dtype.names:
            return [{name: exact(row[name]) for name in names} for row in value]
        return exact(value.tolist())
    if isinstance(value, np.number | np.bool_) and not isinstance(value, np.timedelta64):
        value = value.item()
    if isinstance(value, str | int | None) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, list):
        return [exact(item) for item in value]
    if type(value).__module__.startswith("lbmfast.") and (fields := members(value)) is not None:
        return {name: exact(item) for name, item in fields.items()}
    if (kind := "tuple" if isinstance(value, tuple) else type(value).__name__) in _TYPES:
        return {"type": kind, "value": exact(_TYPES[kind][0](value))}
    warnings.warn(f"Names of the type {kind} are saved as text.", stacklevel=outside_level())
    return str(value)


def _untagged(stored: Any) -> Any:
    if isinstance(stored, list):
        return [_untagged(item) for item in stored]
    if not isinstance(stored, dict):
        return stored
    if stored.keys() == {"type", "value"}:
        return _TYPES[stored["type"]][1](_untagged(stored["value"]))
    return {name: _untagged(item) for name, item in stored.items()}


def restored(stored: Any, annotation: Any) -> Any:
    """The value of a field with this annotation, from its plain or its exact form."""
    return _as_annotated(_untagged(stored), annotation)


def _as_annotated(value: Any, annotation: Any) -> Any:
    origin, arguments = typing.get_origin(annotation) or annotation, typing.get_args(annotation)
    if hasattr(origin, "__value__"):  # An alias made by `type`, as NDArray is from NumPy 2.5 on.
        return _as_annotated(value, origin.__value__[arguments] if arguments else origin.__value__)
    if origin in (types.UnionType, typing.Union):
        optional = value is None and type(None) in arguments
        return None if optional else _as_annotated(value, arguments[0])
    if origin is np.ndarray:
        return _array(value, typing.get_args(arguments[1])[0])
    if origin in (tuple, list):
        kinds = arguments[:1] * len(value) if origin is list or ... in arguments else arguments
        return origin(_as_annotated(*pair) for pair in zip(value, kinds, strict=True))
    if dataclasses.is_dataclass(origin) or hasattr(origin, "_fields"):
        hints = typing.get_type_hints(origin)
        known = hints.keys() & value.keys()
        return origin(**{name: _as_annotated(value[name], hints[name]) for name in known})
    if origin is float:
        return math.nan if value is None else float(value)
    if origin in (int, bool, str) and not isinstance(value, origin):
        raise TypeError(f"{value!r} stands where a {origin.__name__} belongs")
    return value


def _array(value: list[Any], dtype: Any) -> Any:
    if value and isinstance(value[0], dict):
        columns = {name: _array([row[name] for row in value], Any) for name in value[0]}
        layout = [(name, column.dtype) for name, column in columns.items()]
        return np.array(list(zip(*columns.values(), strict=True)), layout)
    array = np.array(value)
    if array.dtype.kind not in "biu":
        array = array.astype(np.float64)  # Null becomes NaN.
    return array if dtype is Any else array.astype(dtype, casting="same_kind")
