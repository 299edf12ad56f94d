"""The rows, or the columns, of a dense matrix as points to cluster."""

from typing import NamedTuple

from ..compiler.jit import Array, inner, kernel
from ..simd.vectors import address


class Observations(NamedTuple):
    """The rows or the columns of `values`: `size` points in `features` dimensions."""

    values: Array
    by_columns: bool
    size: int
    features: int


@inner
def observations(values: Array, by_columns: bool) -> Observations:
    n, p = values.shape
    return Observations(values, by_columns, p if by_columns else n, n if by_columns else p)


@inner
def strides(points: Observations) -> tuple[int, int]:
    """Feature f of observation i is value number ``i * strides[0] + f * strides[1]``."""
    return (1, points.size) if points.by_columns else (points.features, 1)


@kernel
def central_observation(points: Observations) -> int:
    """The most central of three observations, so that one outlier is never the centre."""
    start, (across, along) = address(points.values, 0), strides(points)
    a, b, c = 0, points.size // 2, points.size - 1
    ab = ac = bc = 0.0
    for f in range(0, points.features * along, along):
        x, y, z = start[a * across + f], start[b * across + f], start[c * across + f]
        ab, ac, bc = ab + abs(x - y), ac + abs(x - z), bc + abs(y - z)
    return a if bc >= ab and bc >= ac else b if ac >= ab else c


@kernel
def has_inexact_distance(points: Observations) -> bool:
    """Whether the squared distance of one of a few pairs is rounded in float64.

    If so, the heights need not be SciPy's to the bit, and routes with other arithmetic may serve.
    """
    start, (across, along) = address(points.values, 0), strides(points)
    for i in range(1, points.size, 1 + points.size // 4):
        result = 0.0
        for f in range(i * across, i * across + points.features * along, along):
            gap = start[f] - start[f - across]
            spread, square = gap * (2.0**26 + 1), gap * gap
            before, result = result, result + square
            # Veltkamp's split keeps 27 bits of the gap. With more, its square has over 53.
            if (
                spread - (spread - gap) != gap
                or result - before != square
                or result - square != before
            ):
                return True
    return False
