"""One round of weighted k-means, which improves the labels of a matrix with effects."""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, inner, kernel
from ..simd.vectors import address

MOST_POLISHING_ROUNDS = 12
# A fit counts as better only by more than this share of its size and of a point's mean square, so
# that rounding decides nothing.
_MARGIN = 1e-9


class Moves(NamedTuple):
    """Scratch space: `centres` is (2, features, K), `targets` (points,), and `fits` (K,)."""

    centres: Array
    targets: Array
    fits: Array


def allocate_moves(points: int, K: int, features: int) -> Moves:
    return Moves(np.empty((2, features, K)), np.empty(points, np.int64), np.empty(K))


@inner
def can_move(has_effects: bool, other_clusters: int) -> bool:
    """Against one cluster, a side's effects leave it sums of 0, and rounding would decide."""
    return other_clusters > 1 or not has_effects


@inner
def _find_centres(labels: Array, sums: Array, weights: Array, K: int, F: int, out: Array) -> None:
    """Set ``out[0]`` to the clusters' centres, and ``out[1]`` to half their squares."""
    for f in range(F):
        centres, totals = address(out[0], f), address(out[1], f)
        for k in range(K):
            centres[k] = totals[k] = 0.0
    for i in range(labels.size):
        for f in range(F):
            out[0, f, labels[i]] += sums[i, f]
            out[1, f, labels[i]] += weights[i, f]
    for f in range(F):
        centres, totals = address(out[0], f), address(out[1], f)
        for k in range(K):
            centres[k] /= totals[k] if totals[k] > 0 else 1.0
            totals[k] = centres[k] ** 2 / 2


@inner
def _keep_every_cluster(labels: Array, observed: Array, K: int, room: Moves) -> None:
    """Call off the moves out of any cluster that they would leave without data."""
    sizes, called_off = room.fits, True
    while called_off:
        for k in range(K):
            sizes[k] = 0.0
        for i in range(labels.size):
            sizes[room.targets[i]] += observed[i] > 0
        called_off = False
        for i in range(labels.size):
            if room.targets[i] != labels[i] and sizes[labels[i]] == 0:
                room.targets[i], called_off = labels[i], True


@inner
def _is_better(fit: float, other: float, typical: float) -> bool:
    return fit - other > _MARGIN * (abs(other) + typical)


@kernel
def reassign(
    labels: Array, observed: Array, sums: Array, weights: Array, sizes: tuple[int, int], room: Moves
) -> bool:
    """Move each point ``sums / weights`` to the nearest of K centres. Returns whether any moved.

    `sizes` are K and the number of features. Every cluster keeps a point with `observed` cells.
    """
    (K, F), fits, typical, moved = sizes, address(room.fits, 0), 0.0, False
    _find_centres(labels, sums, weights, K, F, room.centres)
    for i in range(labels.size):
        for f in range(F):
            typical += sums[i, f] ** 2 / (weights[i, f] * labels.size) if weights[i, f] > 0 else 0.0
    for i in range(labels.size):
        for k in range(K):
            fits[k] = 0.0
        for f in range(F):
            centres, halves = address(room.centres[0], f), address(room.centres[1], f)
            own, weight = sums[i, f], weights[i, f]
            for k in range(K):
                fits[k] += own * centres[k] - weight * halves[k]
        best = 0
        for k in range(K):
            best = k if _is_better(fits[k], fits[best], typical) else best
        room.targets[i] = best if _is_better(fits[best], fits[labels[i]], typical) else labels[i]
    _keep_every_cluster(labels, observed, K, room)
    for i in range(labels.size):
        moved, labels[i] = moved or labels[i] != room.targets[i], room.targets[i]
    return moved
