"""Calling a user's measure, and checking what it returns."""

import numbers
from typing import Any

import numpy as np

from .._data.options import takes_rng
from .models import Sample
from .sources import raised_by
from .study import Measure

# The name of a number that comes without one.
UNNAMED = "measure"
# The plain types come first, since a check against an abstract one takes ten times as long.
_NUMBERS = (float, int, np.bool_, numbers.Real)


class Measurer:
    """A measure that takes `rng` gets a generator of the trial's, which nothing else draws from."""

    def __init__(self, measure: Measure, seed: int) -> None:
        self.measure, self.seed, self.takes_rng = measure, seed, takes_rng(measure)

    def __call__(self, sample: Sample, result: object, trial: int) -> dict[str, float]:
        keywords = {"rng": np.random.default_rng([self.seed, trial, 1])} if self.takes_rng else {}
        try:
            value = self.measure(sample, result, **keywords)
        except Exception as error:
            raise raised_by("measure", error) from error
        items = value.items() if hasattr(value, "items") else ((UNNAMED, value),)
        return {name: _as_number(name, number) for name, number in items}


def _as_number(name: Any, value: Any) -> float:
    if not isinstance(name, str):
        raise TypeError(f"the measure's numbers must have strings as names; got {name!r}")
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, _NUMBERS):
        place = "" if name == UNNAMED else f" for {name!r}"
        raise TypeError(
            "the measure must return a number, or a dict of numbers; "
            f"got {type(value).__name__}{place}"
        )
    return float(value)
