"""Opening a saved result, whichever release wrote it."""

import dataclasses
import json
import os
import typing
from typing import Any

import numpy as np

from ._analysis.result import Analysis
from ._inference.results import GofResult, Selection
from ._model.fit import BlockFit
from ._reports import files
from ._reports.call import Call
from ._reports.encoding import restored
from ._reports.records import FITS, NAMES, Record
from ._reports.storage import RECORD, as_path
from ._simulation.checkpoint_file import is_checkpoint
from ._simulation.loading import is_simulation, simulation_of
from ._simulation.simulated import RECORD as SIMULATION

# Each class of result, and a field that only its records have.
_CLASSES: dict[type, str] = {Analysis: "finest", Selection: "closest", GofResult: "statistic"}
_PAIRS = ("n_clusters", "max_clusters")


def load(path: str | os.PathLike[str]) -> Any:
    """Open a saved result, whichever release wrote it.

    Parameters
    ----------
    path : path
        A file that a result's ``save`` wrote, or the folder or the JSON file that a command's
        ``--out`` wrote. Of a folder's ``result.json`` and ``simulation.json``, the first is taken.

    Returns
    -------
    GofResult, Selection, Analysis, SimulatedTests, SimulatedSelections or SimulatedGrid

    Examples
    --------
    >>> import lbmfast as lbm
    >>> A = lbm.reference_model("gaussian").sample((200, 150), rng=0).matrix
    >>> lbm.select_clusters(A).save("blocks.json")
    >>> lbm.load("blocks.json")
    Selection(n_clusters=(4, 3), 19 pairs tried)
    """
    place = as_path(path)
    if place.is_dir():
        has_only_study = (place / SIMULATION).exists() and not (place / RECORD).exists()
        place /= SIMULATION if has_only_study else RECORD
    content = place.read_bytes()
    if is_checkpoint(content):
        raise ValueError(
            f"{place} is a study's checkpoint, and not a saved result. To get its trials, repeat "
            "the call of simulate_test or simulate_selection with this file as its checkpoint."
        )
    try:
        record = json.loads(content)
        if (version := record["format_version"]) <= files.FORMAT_VERSION:
            return simulation_of(record) if is_simulation(record) else result_of(record)
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{place} is damaged, or is not a saved result: {cause}") from error
    except RecursionError:
        raise ValueError(f"{place} is not a saved result: it is nested too deeply") from None
    raise ValueError(f"{place} has format_version {version}: upgrade lbmfast")


def result_of(record: Record) -> Any:
    """Raises ValueError, TypeError or a LookupError if this is no whole record of a result."""
    kind = next((kind for kind, field in _CLASSES.items() if field in record), None)
    if kind is None:
        raise ValueError("it holds no test, selection or analysis")
    if "exact" not in record.get("closest", record):
        _upgrade(record)
    known = {field.name for field in dataclasses.fields(Call)} & record.keys()
    call = restored({name: record[name] for name in known}, Call)
    call.options.update({name: tuple(v) for name in _PAIRS if (v := call.options.get(name))})
    stored, hints = record | record.get("exact", {}), typing.get_type_hints(BlockFit)
    shared = {name: restored(stored[name], hints[name]) for name in NAMES} | {"_call": call}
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
        elif hints[name] == FITS:
            own = {key: shared[key] for key in (*NAMES, "shape")}  # These fits stand nowhere else.
            values[name] = tuple(_built(BlockFit, fit, own) for fit in exactly.get(name, ()))
        elif name in exactly or name in record:
            values[name] = restored(exactly.get(name, record.get(name)), hints[name])
    built = kind(**values)
    _check(built, shared["shape"])
    if not isinstance(built, BlockFit):
        return built
    # One fit may stand in several fields. Given labels can make two fits of the same pair.
    return shared.setdefault(str([built.row_labels.tolist(), built.column_labels.tolist()]), built)


def _check(part: Any, shape: tuple[int, ...]) -> None:
    """A fit's labels will index its tables, in compiled code too."""
    for side, (axis, size) in enumerate(zip(("row", "column"), shape, strict=True)):
        for name, value in vars(part).items():
            if name.lstrip("_").startswith(axis) and value is not None and len(value) != size:
                raise ValueError(f"its {name} do not agree with its shape")
        if isinstance(part, BlockFit):
            if any(other.n_clusters != part.n_clusters for other in part._trimmed):
                raise ValueError("its fits with and without outliers do not agree")
            if not part.means.shape == part.stds.shape == part.counts.shape == part.n_clusters:
                raise ValueError("its block tables do not have the shape of n_clusters")
            labels, count = getattr(part, f"{axis}_labels"), part.n_clusters[side]
            if labels.ndim != 1 or not np.array_equal(np.unique(labels), np.arange(count)):
                raise ValueError(f"its {axis}_labels do not agree with n_clusters")
    if not isinstance(part, BlockFit | Selection) and part.fit is None:
        raise ValueError("it has no fit")
