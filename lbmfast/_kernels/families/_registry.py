"""Every family, under the code by which kernels know it: its place in `FAMILY_NAMES`.

A matrix's family can be inferred inside a kernel, so kernels choose among families as they run.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from ..compiler.jit import Pointer, inner, kernel
from ..storage.dense import Summary
from . import FAMILY_NAMES
from ._family import Family

FAMILIES: tuple[Family, ...] = tuple(
    import_module(f".{name.replace('-', '_')}", __package__).FAMILY for name in FAMILY_NAMES
)
# In place of a code: take the family from the values.
INFER = -1

_SUPPORTS = np.array([family.support for family in FAMILIES], np.float64)
_OWN_VARIANCE = tuple(family.has_own_variance for family in FAMILIES)
_NARROWEST_FIRST = tuple(
    sorted(
        (code for code, family in enumerate(FAMILIES) if family.inferred),
        key=lambda code: (not _SUPPORTS[code, 2], _SUPPORTS[code, 1] - _SUPPORTS[code, 0]),
    )
)


def by_code(field: str, code: int = 0, wrap: Any = lambda own: own) -> Callable[..., Any]:
    """A function ``(family, *arguments)`` for kernels, which calls that family's `field`."""
    own = wrap(getattr(FAMILIES[code], field))

    def last(family: int, *arguments: Any) -> Any:
        if family != code:
            raise ValueError("unknown family")
        return own(*arguments)

    if code == len(FAMILIES) - 1:
        return inner(last)
    later = by_code(field, code + 1, wrap)

    def choose(family: int, *arguments: Any) -> Any:
        return own(*arguments) if family == code else later(family, *arguments)

    return inner(choose)


def _over_blocks(score: Callable[..., float]) -> Callable[..., Any]:
    """With the family chosen outside it, this loop runs on vectors."""

    def each(means: Pointer, variances: Pointer, least_variance: float, count: int) -> None:
        for i in range(count):
            means[i] = score(means[i], variances[i], least_variance)

    return inner(each)


# It overwrites the means.
block_scores = by_code("block_score", wrap=_over_blocks)
cell_score = by_code("cell_score")
score_unit = by_code("score_unit")
block_evidence = by_code("block_evidence")
posterior = by_code("posterior")


@inner
def has_own_variance(family: int) -> bool:
    return _OWN_VARIANCE[family]


@kernel
def allows(family: int, summary: Summary) -> bool:
    """Whether values with this summary lie in the family's support."""
    low, high = _SUPPORTS[family, 0], _SUPPORTS[family, 1]
    integral, largest_total = _SUPPORTS[family, 2] > 0, _SUPPORTS[family, 3]
    within = low <= summary.low and summary.high <= high and not summary.total > largest_total
    return within and (summary.integral or not integral)


@kernel
def infer_family(summary: Summary) -> int:
    """The narrowest family that allows the values. The widest allows any."""
    for family in _NARROWEST_FIRST:
        if allows(family, summary):
            break
    return family
