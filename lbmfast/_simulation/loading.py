"""A study or a grid from the JSON record that its `save`, or a command, wrote."""

import dataclasses
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._data.kinds import check_kinds
from .._data.options import as_integer, as_level, as_pair
from .._inference.settings import Settings
from .._reports.encoding import restored
from .checkpoint_file import STACK
from .grid_result import SimulatedGrid
from .models import BlockModel
from .rates import Row
from .results import result_of
from .simulated import Simulated
from .stacks import Stack
from .study import Chunk, Study


class _Unsaved:
    """Stands in for the user's function or stack, of which a file has only the name."""

    def __init__(self, name: str) -> None:
        self.__module__, _, self.__qualname__ = name.partition(".")

    def __call__(self, *arguments: Any) -> NoReturn:
        raise ValueError(
            "a saved study holds no function and no stack, so it cannot give its matrices. "
            "Repeat the call, with this study's seed as rng."
        )

    __getitem__ = __call__


def is_simulation(record: Row) -> bool:
    return str(record.get("command")).startswith("simulate ")


def simulation_of(record: Row) -> Simulated | SimulatedGrid:
    """Raises ValueError, TypeError or a LookupError if this is no whole record of one."""
    if record["command"] != "simulate grid":
        return _study_of(record)
    names, studies = list(record["cells"][0]), list(map(_study_of, record["studies"]))
    values = restored(record["exact"]["cells"], Any)
    if len(values) != len(studies):
        raise ValueError("its cells and its studies do not agree")
    labels = [dict(zip(names, cell, strict=True)) for cell in values]
    return SimulatedGrid(studies, as_integer(record["seed"], "seed", minimum=0), labels)


def _study_of(record: Row) -> Simulated:
    selects, given = record["command"] == "simulate select", record["model"]
    model: Any = BlockModel(**given) if isinstance(given, dict) else _Unsaved(given)
    pair = None if selects else record["n_clusters"]
    study = Study(
        Stack(model) if given == STACK else model,
        as_pair(record["shape"] or (1, 1), "shape"),
        _settings_of(record["options"]),
        selects,
        pair and as_pair(pair, "n_clusters"),
        on_error=record["options"].get("on_error", "raise"),
        seed=as_integer(record["seed"], "seed", minimum=0),
    )
    count = as_integer(record["trials"], "trials", minimum=0)
    columns: list[NDArray[Any]]
    if selects:
        names = ("n_clusters", "true_n_clusters")[: 1 + study.stores_true_pairs]
        columns = [np.array(record[name], np.int64).reshape(count, 2) for name in names]
    else:
        columns = [_numbers(record[name], count) for name in ("statistics", "pvalues")]
    stored = record.get("measures", {})
    values = record.get("exact", {}).get("measures", stored.values())
    measures = {name: _numbers(each, count) for name, each in zip(stored, values, strict=True)}
    errors = dict(zip(record.get("failed", ()), map(str, record.get("errors", ())), strict=True))
    if not all(type(trial) is int and 0 <= trial < count for trial in errors):
        raise ValueError("its failed trials are not among its trials")
    wanted = as_integer(record.get("trials_wanted", count), "trials_wanted", minimum=0)
    return result_of(study, Chunk(np.column_stack(columns), measures, errors), wanted)


def _numbers(stored: Any, count: int) -> NDArray[np.float64]:
    return restored(stored, NDArray[np.float64]).reshape(count)


def _settings_of(options: Row) -> Settings:
    """Earlier releases recorded neither `nan_policy` nor `kinds`."""
    known = {field.name for field in dataclasses.fields(Settings)} & options.keys()
    kinds = options.get("kinds", "auto")
    checked: Row = {
        "alpha": as_level(options["alpha"]),
        "resamples": as_integer(options["resamples"], "resamples"),
        "kinds": tuple((column, kinds[column]) for column in check_kinds(kinds)),
    }
    given: Row = {"nan_policy": "raise"} | {name: options[name] for name in known}
    return Settings(**given | checked)
