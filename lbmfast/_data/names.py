"""Matching the rows or columns of two things by their names."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._kernels.compiler.jit import Array
from .._runtime.warn import ReliabilityWarning, outside_level

Names = Sequence[Any] | None


def positions_of(wanted: Names, offered: Names, axis: str, source: str) -> Array | None:
    """Where each of the matrix's `wanted` names stands among those that `source` has `offered`.

    None says to go by position: the two agree, or one has no names. A default integer index is no
    name. Where the names can neither be matched nor contradict the positions, that is a warning.
    """
    if wanted is None or offered is None or _is_default(offered):
        return None
    wanted, offered = list(map(str, wanted)), list(map(str, offered))
    if wanted == offered:
        return None
    if _is_default(wanted):
        if sorted(wanted) == sorted(offered):
            _warn(f"the index of {source} is out of order, and the matrix's {axis}s have no names")
        return None
    place = {name: at for at, name in enumerate(offered)}
    if len(place) == len(offered) and len(set(wanted)) == len(wanted) and place.keys() >= {*wanted}:
        return np.array([place[name] for name in wanted])
    if len(wanted) != len(offered):
        if absent := [name for name in wanted if name not in place]:
            raise ValueError(f"{source} has nothing for the {axis} {absent[0]!r}")
        raise ValueError(f"{source} cannot be matched to the {axis}s, as a name is repeated")
    known = set(wanted)
    for name, other in zip(wanted, offered, strict=True):
        if name != other and (name in place or other in known):
            cause = "some names differ" if known != place.keys() else "a name is repeated"
            raise ValueError(
                f"{source} has {other!r} where the matrix has the {axis} {name!r}, and the two "
                f"cannot be matched by name, as {cause}. Put them in the same order."
            )
    _warn(f"{source} and the matrix name their {axis}s differently")
    return None


def positions_in_fit(wanted: Names, fitted: Names, axis: str) -> Array | None:
    """`positions_of` for a fit. Its default index, unlike a new series', came from a matrix."""
    if wanted is not None and fitted is not None and _is_default(fitted):
        if not _is_default(wanted) and sorted(map(str, wanted)) == sorted(map(str, fitted)):
            _warn(f"the matrix's index is out of order, and the fit's {axis}s have no names")
        return None
    return positions_of(wanted, fitted, axis, "the fit")


def _is_default(names: Sequence[Any]) -> bool:
    return all(str(name) == str(at) for at, name in enumerate(names))


def _warn(cause: str) -> None:
    message = f"Matched by position, not by name: {cause}."
    warnings.warn(message, ReliabilityWarning, stacklevel=outside_level())
