"""Calling a user's measure, and checking what it returns."""

import numbers
from typing import Any

import numpy as np

from .models import Sample
from .sources import raised_by
from .study import Measure

# The name of a number that comes without one.
UNNAMED = "measure"
# The plain types come first, since a check against an abstract one takes ten times as long.
_NUMBERS = (float, int, np.bool_, numbers.Real)


def measured(measure: Measure, sample: Sample, result: object) -> dict[str, float]:
    try:
        value = measure(sample, result)
    except Exception as error:
        raise raised_by("measure", error) from error
    items = value.items() if hasattr(value, "items") else ((UNNAMED, value),)
    return {name: _as_number(name, number) for name, number in items}


def _as_number(name: Any, value: Any) -> float:
    if not isinstance(name, str):
        raise TypeError(f"the measure's numbers must have strings as names; got {name!r}")
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = np.nan if np.ma.is_masked(value) else value.item()
    if not isinstance(value, _NUMBERS):
        place = "" if name == UNNAMED else f" for {name!r}"
        raise TypeError(
            "the measure must return a number, or a dict of numbers; "
            f"got {type(value).__name__}{place}"
        )
    return float(value)
