"""A result as a JSON record. docs/output-files.md lists the fields.

Every field of the result's dataclass is written, so a new one needs no entry here. A private
field, and one whose plain form would lose something, is kept under ``exact``.
"""

import typing
from typing import Any

from .._model.fit import BlockFit
from .encoding import exact, is_plain, members, plain
from .files import header
from .protocols import Result

Record = dict[str, Any]

# All the fits of one result are of one matrix, so its names are written once, at the top.
NAMES = ("row_names", "column_names")
_WHERE_NOTHING_FITS = ("n_clusters", "row_labels", "column_labels", "means", "stds", "counts")
FITS = tuple[BlockFit, ...]


def record_of(result: Result) -> Record:
    result = result._for_saving()
    fit, call = result._test.fit, vars(result._call)
    names = {name: getattr(fit, name) for name in NAMES}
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
        elif isinstance(value, BlockFit) or hasattr(value, "_test"):
            record[name] = _fields(value)
        elif hints[name] == FITS:
            exactly[name] = [_fields(fit) for fit in value]
        elif name not in (*NAMES, "_call"):
            if not name.startswith("_"):
                record[name] = plain(value)
            if name not in record or not is_plain(value):
                exactly[name] = exact(value)
    return record | ({"exact": exactly} if exactly else {})
