"""Giving a result what its report needs to know of the call."""

import numbers
from typing import Any, TypeVar

from .._data.matrix import Matrix
from .._kernels.families import FAMILY_NAMES
from .._kernels.families._registry import infer_family
from .._reports.call import Call
from .._reports.reported import Reported
from .settings import Settings

Result = TypeVar("Result", bound=Reported)


def options_of(settings: Settings, selects: bool) -> dict[str, Any]:
    """The options as a record holds them, with a function's name in its place."""
    options = dict(vars(settings))
    options["kinds"] = {str(column): kind for column, kind in settings.kinds} or "auto"
    if callable(settings.clusterer):
        named = getattr(settings.clusterer, "__qualname__", None)
        options["clusterer"] = named or type(settings.clusterer).__qualname__
    if not selects:
        del options["criterion"], options["max_clusters"]
    return options


def call_of(
    command: str, settings: Settings, matrix: Matrix, rng: Any, warning: str | None = None
) -> Call:
    options = options_of(settings, command != "test")
    seed = int(rng) if isinstance(rng, numbers.Integral) else None
    family = settings.family or FAMILY_NAMES[infer_family(matrix.summary)]
    return Call(command, None, options, seed, (warning,) if warning else (), family)


def remembering(result: Result, call: Call) -> Result:
    """Give this call to a result that is still the package's own, and to the test that it holds."""
    for each in (result, getattr(result, "closest", None), getattr(result, "test", None)):
        if each is not None:
            object.__setattr__(each, "_call", call)
    return result
