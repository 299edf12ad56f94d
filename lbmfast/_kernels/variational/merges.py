"""Joining two clusters, which undoes an early split that later ones have made needless."""

import math

import numpy as np

from ..compiler.jit import Pointer, inner
from ..simd.padded import add_multiple, copy
from ..simd.vectors import LANES, address, advanced, bits, load
from .bound import BlockLaw, blocks_evidence, count_evidence, size_evidence
from .fits import CLUSTERS, PRIOR, RULE, SCRATCH, TOTALS, FitLayout, side_of
from .memberships import Side, add_up


@inner
def best_merge(layout: FitLayout, fit: Pointer, axis: int, spared: int) -> tuple[int, int, float]:
    """The two clusters, in order, whose union has the largest bound, and the change in that.

    The cluster `spared` is left out. The change is minus infinity if there are no two.
    """
    side, prior = side_of(layout, fit, axis), advanced(fit, PRIOR)
    totals, union = address(layout.work, TOTALS), address(layout.work, RULE)
    alone, stride = address(layout.work, SCRATCH), side.features + 1
    add_up(side, totals)
    for k in range(side.clusters):
        alone[k] = _cluster_evidence(layout.law, prior, advanced(totals, k * stride), side.features)
    first, second, most = 0, 0, -np.inf
    for b in range(side.clusters):
        for a in range(b):
            if a == spared or b == spared:
                continue
            for f in range(stride):
                union[f] = totals[a * stride + f] + totals[b * stride + f]
            gain = _cluster_evidence(layout.law, prior, union, side.features) - alone[a] - alone[b]
            if gain > most:  # The entropy can only lower it.
                gain -= _entropy_between(side, a, b)
            if gain > most:
                first, second, most = a, b, gain
    if most > -np.inf:
        most += count_evidence(side.clusters - 1, side.size)
        most -= count_evidence(side.clusters, side.size)
    return first, second, most


@inner
def _cluster_evidence(law: BlockLaw, prior: Pointer, totals: Pointer, features: int) -> float:
    blocks = blocks_evidence(law, prior, totals, np.int64(1), features)
    return blocks + size_evidence(totals[features])


@inner
def _entropy_between(side: Side, a: int, b: int) -> float:
    of_a, of_b = advanced(side.members, a * side.width), advanced(side.members, b * side.width)
    result = 0.0
    for start in range(0, side.width, LANES):
        if bits(load(of_a, start) * load(of_b, start) > 0.0):
            for i in range(start, start + LANES):
                x, y = of_a[i], of_b[i]
                if min(x, y) > 1e-3:
                    result += x * math.log1p(y / x) + y * math.log1p(x / y)
    return result


@inner
def merge(layout: FitLayout, fit: Pointer, axis: int, first: int, second: int) -> None:
    """Add the second cluster to the first, and give its number to the last."""
    side, other = side_of(layout, fit, axis), side_of(layout, fit, 1 - axis)
    for rows, length in (
        (side.members, side.width),
        (other.sums, layout.law.statistics * other.width),
    ):
        add_multiple(advanced(rows, first * length), 1.0, advanced(rows, second * length), length)
        copy(advanced(rows, (side.clusters - 1) * length), advanced(rows, second * length), length)
    fit[CLUSTERS + axis] -= 1
