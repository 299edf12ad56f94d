"""The model and the measure that a simulation's arguments name."""

import json
import os
import runpy
from pathlib import Path
from typing import Any

from .._data.options import as_pair
from .._loading import result_of
from .._reports.files import FORMAT_VERSION
from .._runtime.messages import Message, parts_of
from .._simulation.models import MODEL_FIELDS, PAPER_FAMILIES, BlockModel, reference_model
from .._simulation.study import Measure

_LARGEST_FILE = 2**28


def load(name: str, contrast: float | None) -> tuple[BlockModel, tuple[int, int] | None]:
    """The model, and the shape that its file gives, if any."""
    if name in PAPER_FAMILIES:
        return reference_model(name, 1.0 if contrast is None else contrast), None
    path = Path(os.path.expanduser(name))
    if not path.exists():
        known = ", ".join(PAPER_FAMILIES)
        raise ValueError(f"MODEL must be {known} or a JSON file; there is no {name}")
    if contrast is not None:
        raise ValueError("--contrast is for the reference models; change the file's means instead")
    try:
        content = _read(path)
        shape = None if content.get("shape") is None else as_pair(content["shape"], "shape")
        return (_of_result if "format_version" in content else _of_model)(content), shape
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(Message(f"{name}: ", *parts_of(error))) from error


def load_measure(name: str | None) -> Measure | None:
    """The function that FILE:FUNCTION names. The file is run, as any Python script would be."""
    if name is None:
        return None
    file, _, function = name.rpartition(":")
    if not (file and function.isidentifier()):
        raise ValueError(f"--measure must be FILE:FUNCTION, such as mine.py:largest; got {name}")
    try:
        measure = runpy.run_path(os.path.expanduser(file), run_name=Path(file).stem).get(function)
    except Exception as error:
        raise ValueError(f"--measure cannot run {file}: {type(error).__name__}: {error}") from error
    if not callable(measure):
        raise ValueError(f"--measure needs a function, but {file} has none called {function}")
    return measure


def _read(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        data = file.read(_LARGEST_FILE + 1)
    if len(data) > _LARGEST_FILE:
        raise ValueError(f"a model file may hold at most {_LARGEST_FILE // 2**20} MiB")
    try:
        content = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"a model file is JSON, and this is not ({error})") from error
    if not isinstance(content, dict):
        raise ValueError('a model is a JSON object, such as {"family": "poisson", "means": [[2]]}')
    return content


def _of_model(content: dict[str, Any]) -> BlockModel:
    for name in content:
        if name not in (*MODEL_FIELDS, "shape"):
            raise ValueError(
                f"a model has no {name!r}; it takes {', '.join(MODEL_FIELDS)} and shape"
            )
    _require(content, "family", "means")
    return BlockModel(**{name: content[name] for name in MODEL_FIELDS if name in content})


def _of_result(content: dict[str, Any]) -> BlockModel:
    """What `BlockModel.from_fit` makes of the fit in a result.json."""
    if content["format_version"] != FORMAT_VERSION:
        raise ValueError(f"its format_version is {content['format_version']}: upgrade lbmfast")
    if "closest" in content and content.get("n_clusters") is None:
        raise ValueError("that run accepted nothing; for a model, repeat it with --criterion icl")
    _require(content, "family", "means", "stds", "counts", "row_labels", "column_labels")
    try:
        fit = result_of(content).fit
    except (LookupError, AttributeError) as error:
        raise ValueError(f"the result is damaged ({error!r})") from error
    return BlockModel.from_fit(fit, content["family"])


def _require(content: dict[str, Any], *names: str) -> None:
    for name in names:
        if name not in content:
            raise ValueError(f"a model needs {name!r}, which the file lacks")
