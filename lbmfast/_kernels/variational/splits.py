"""Ways to split a cluster in two.

A split of one side is tried on its items' sums, without reading the matrix. That cannot see a
pattern which cancels within each cluster of the other side, as a chequerboard does. The residual's
top singular vectors can, and they split a row cluster and a column cluster at once.
"""

import math

import numpy as np

from ..compiler.jit import Pointer, inner
from ..families._registry import posterior
from ..simd.padded import add_multiple, copy, dot, fill
from ..simd.vectors import LANES, address, advanced, load, sqrt, store, where
from ..spectral.keys import scrambled
from .bound import (
    block_sums,
    blocks_evidence,
    count_evidence,
    read_prior,
    sizes_evidence,
    write_rule,
)
from .fits import (
    CHANGES,
    CLUSTERS,
    LABELS,
    MOMENTS,
    PART,
    PART_SUMS,
    PRIOR,
    RESIDUALS,
    RULE,
    SCRATCH,
    TOTALS,
    VECTORS,
    FitLayout,
    Problem,
    propagate,
    side_of,
)
from .memberships import Side, add_up, likeliest, update_members
from .statistics import COUNT, FIRST, SECOND, add_weighted

_DIRECTION_STEPS, _TRIAL_ROUNDS, _MOST_POWER_STEPS = 4, 3, 10


@inner
def split(
    problem: Problem, layout: FitLayout, fit: Pointer, axis: int, cluster: int, shares: Pointer
) -> None:
    """Move a share of each item's membership of a cluster to a new last one."""
    fit[CLUSTERS + axis] += 1
    side, other = side_of(layout, fit, axis), side_of(layout, fit, 1 - axis)
    changes, count = address(layout.work, CHANGES), layout.law.statistics
    old, new = cluster * side.width, (side.clusters - 1) * side.width
    fill(changes, 0.0, side.clusters * side.width)
    for i in range(side.width):
        moved = side.members[old + i] * shares[i] if i < side.size else 0.0
        changes[old + i], changes[new + i], side.members[new + i] = -moved, moved, moved
        side.members[old + i] -= moved
    fill(advanced(other.sums, (other.features - count) * other.width), 0.0, count * other.width)
    propagate(problem, layout, fit, axis, changes)


@inner
def best_split(layout: FitLayout, fit: Pointer, axis: int, shares: Pointer) -> tuple[int, float]:
    """The cluster that gains most by a split while all else is held, and about how much.

    Overwrites `shares`, for `split`. They are halves if no cluster holds two different items.
    """
    side, work = side_of(layout, fit, axis), layout.work
    labels, rule, kept = address(work, LABELS), address(work, RULE), address(work, MOMENTS)
    likeliest(side, labels)
    best, most = 0, -np.inf
    for k in range(side.clusters):
        part = _gather(side, labels, k, address(work, PART), address(work, PART_SUMS))
        gain = _try_halves(layout, advanced(fit, PRIOR), part) if part.size > 1 else -np.inf
        if gain > most:
            best, most = k, gain
            copy(rule, kept, 2 * (side.features + 1))
    if most == -np.inf:
        fill(shares, 0.5, side.width)
        return best, most
    halves = Side(side.size, side.width, 2, side.features, address(work, PART), side.sums)
    update_members(halves, kept, address(work, CHANGES), address(work, SCRATCH), 0.0)
    copy(halves.members, shares, side.width)
    more = count_evidence(side.clusters + 1, side.size) - count_evidence(side.clusters, side.size)
    return best, most + more


@inner
def _gather(side: Side, labels: Pointer, cluster: int, members: Pointer, sums: Pointer) -> Side:
    """The items with a label, as a side of their own with one cluster."""
    size = 0
    for i in range(side.size):
        members[size] = i
        size += labels[i] == cluster
    width = (size + LANES - 1) & -LANES
    for f in range(side.features):
        for t in range(width):
            sums[f * width + t] = side.sums[f * side.width + int(members[t])] if t < size else 0.0
    for t in range(width):
        members[t] = t < size
    return Side(size, width, 1, side.features, members, sums)


@inner
def _try_halves(layout: FitLayout, prior: Pointer, whole: Side) -> float:
    """The gain of two clusters over one. RULE is left holding the rule that tells them apart."""
    law, work, features = layout.law, layout.work, whole.features
    totals, rule, one = address(work, TOTALS), address(work, RULE), whole.clusters
    add_up(whole, totals)
    before = blocks_evidence(law, prior, totals, one, features) + sizes_evidence(
        totals, one, features
    )
    halves = Side(whole.size, whole.width, 2, features, whole.members, whole.sums)
    scores = advanced(whole.members, whole.width)
    if not _main_direction(layout, prior, whole, scores):
        return -np.inf
    for t in range(whole.width):
        scores[t] = t < whole.size and scores[t] > 0
        halves.members[t] -= scores[t]
    add_up(halves, totals)
    for _ in range(_TRIAL_ROUNDS):
        write_rule(law, prior, totals, halves.clusters, features, rule)
        entropy = update_members(halves, rule, address(work, CHANGES), address(work, SCRATCH), 0.0)
        add_up(halves, totals)
    after = blocks_evidence(law, prior, totals, halves.clusters, features) + entropy
    return after + sizes_evidence(totals, halves.clusters, features) - before


@inner
def _main_direction(layout: FitLayout, prior_at: Pointer, part: Side, scores: Pointer) -> bool:
    """Overwrite `scores` with the first principal component of the items' standardised sums.

    TOTALS must hold the part's. Returns whether the items differ at all.
    """
    law, width, rows = layout.law, part.width, 0
    totals, residuals = address(layout.work, TOTALS), address(layout.work, RESIDUALS)
    kinds = 1 if law.pooled else law.statistics - 1
    for f in range(0, part.features, law.statistics):
        count, first, second = block_sums(law, advanced(totals, f))
        variance = posterior(law.family, read_prior(prior_at), count, first, second).variance
        mean, square = (first / count, second / count) if count > 1e-9 else (0.0, 0.0)
        for i in range(0, width, LANES):
            cells = load(part.sums, (f + COUNT) * width + i)
            scale = where(cells > 1e-9, 1.0 / sqrt(cells * variance), 0.0)
            excess = load(part.sums, (f + FIRST) * width + i) - cells * mean
            store(residuals, rows * width + i, excess * scale)
            if kinds > 1:
                spread = load(part.sums, (f + SECOND) * width + i) - cells * square
                spread = (spread - 2 * mean * excess) * scale
                store(residuals, (rows + 1) * width + i, spread * (1 / math.sqrt(2 * variance)))
        rows += kinds
    loadings, largest, most = address(layout.work, SCRATCH), 0, 0.0
    for r in range(rows):
        squares = dot(advanced(residuals, r * width), advanced(residuals, r * width), width)
        if squares > most:
            largest, most = r, squares
    if not most > 1e-9:
        return False
    copy(advanced(residuals, largest * width), scores, width)
    for _ in range(_DIRECTION_STEPS if rows > 1 else 0):
        for r in range(rows):
            loadings[r] = dot(advanced(residuals, r * width), scores, width) / most
        fill(scores, 0.0, width)
        for r in range(rows):
            add_multiple(scores, loadings[r], advanced(residuals, r * width), width)
    return True


@inner
def joint_split(
    problem: Problem, layout: FitLayout, fit: Pointer, shares: tuple[Pointer, Pointer]
) -> tuple[int, int]:
    """The row and column clusters that carry most of the residual's top singular vectors.

    Overwrites each side's `shares` with the vector's signs.
    """
    work, widths = layout.work, layout.widths
    labels = address(work, LABELS), advanced(address(work, LABELS), widths[0])
    scales = address(work, VECTORS), advanced(address(work, VECTORS), widths[0])
    _standardise(layout, fit, labels, scales)
    start, right = address(work, PART), shares[1]
    for j in range(widths[1]):
        right[j] = (scrambled(np.uint64(j)) >> np.uint64(40)) / 2**23 - 1 if scales[1][j] else 0.0
    for _ in range(_MOST_POWER_STEPS):
        length = math.sqrt(dot(right, right, widths[1]))
        for j in range(widths[1]):
            start[j] = right[j] = right[j] / length if length else 0.0
        for axis in range(2):
            _multiply(problem, layout, fit, axis, labels, scales, shares)
        value = dot(start, right, widths[1])
        if not value**2 < 0.995 * dot(right, right, widths[1]) or problem.stop[0]:
            break
        # The unwanted eigenvalues lie between 0 and about this one, so a shift shrinks them all.
        add_multiple(right, -0.4 * value, start, widths[1])
    # The vectors can mix several blocks' patterns, so each side's choice narrows the other's.
    row = _keep_heaviest(layout, side_of(layout, fit, np.int64(0)), labels[0], shares[0])
    _multiply(problem, layout, fit, np.int64(1), labels, scales, shares)
    column = _keep_heaviest(layout, side_of(layout, fit, np.int64(1)), labels[1], shares[1])
    _multiply(problem, layout, fit, np.int64(0), labels, scales, shares)
    _multiply(problem, layout, fit, np.int64(1), labels, scales, shares)
    for axis in range(2):
        for i in range(layout.shape[axis]):
            shares[axis][i] = shares[axis][i] > 0
    return row, column


@inner
def _keep_heaviest(layout: FitLayout, side: Side, labels: Pointer, vector: Pointer) -> int:
    """The cluster with most of the vector's squares. The vector becomes 0 outside it."""
    masses, heaviest = address(layout.work, SCRATCH), 0
    fill(masses, 0.0, side.clusters)
    for i in range(side.size):
        masses[int(labels[i])] += vector[i] ** 2
    for k in range(side.clusters):
        if masses[k] > masses[heaviest]:
            heaviest = k
    for i in range(side.size):
        vector[i] *= labels[i] == heaviest
    return heaviest


@inner
def _standardise(
    layout: FitLayout,
    fit: Pointer,
    labels: tuple[Pointer, Pointer],
    scales: tuple[Pointer, Pointer],
) -> None:
    """Write the labels, the items' scales, and to MOMENTS each block's mean and 1 / deviation."""
    law, totals, moments = layout.law, address(layout.work, TOTALS), address(layout.work, MOMENTS)
    rows, H, prior = side_of(layout, fit, np.int64(0)), int(fit[CLUSTERS + 1]), advanced(fit, PRIOR)
    add_up(rows, totals)
    for k in range(rows.clusters):
        for h in range(H):
            at = advanced(totals, k * (rows.features + 1) + h * law.statistics)
            count, first, second = block_sums(law, at)
            block = posterior(law.family, read_prior(prior), count, first, second)
            moments[2 * (k * H + h)] = first / count if count > 1e-9 else block.mean
            moments[2 * (k * H + h) + 1] = 1 / math.sqrt(block.variance)
    for axis in range(2):
        side, out = side_of(layout, fit, axis), scales[axis]
        likeliest(side, labels[axis])
        fill(out, 0.0, side.width)
        for f in range(COUNT, side.features, law.statistics):
            add_multiple(out, 1.0, advanced(side.sums, f * side.width), side.width)
        # Adding the mean keeps the vectors from settling on items with little data.
        mean = 0.0
        for i in range(side.size):
            mean += out[i] / side.size
        for i in range(side.width):
            out[i] = 1 / math.sqrt(out[i] + mean) if i < side.size else 0.0


@inner
def _multiply(
    problem: Problem,
    layout: FitLayout,
    fit: Pointer,
    axis: int,
    labels: tuple[Pointer, Pointer],
    scales: tuple[Pointer, Pointer],
    vectors: tuple[Pointer, Pointer],
) -> None:
    """Overwrite an axis's vector with the standardised residual times the other's."""
    own, other, work = problem.sides[axis], problem.sides[1 - axis], layout.work
    weights, sums, moments = (
        address(work, CHANGES),
        address(work, PART_SUMS),
        address(work, MOMENTS),
    )
    clusters, H = int(fit[CLUSTERS + 1 - axis]), int(fit[CLUSTERS + 1])
    fill(weights, 0.0, clusters * other.width)
    fill(sums, 0.0, 2 * clusters * own.width)
    for j in range(other.size):
        at = int(labels[1 - axis][j]) * other.width + j
        weights[at] = vectors[1 - axis][j] * scales[1 - axis][j]
    add_weighted(own, other, weights, clusters, np.int64(2), sums, address(work, SCRATCH))
    along, across = (2, 2 * H) if axis else (2 * H, 2)
    fill(vectors[axis], 0.0, own.width)
    for i in range(own.size):
        result, blocks = 0.0, advanced(moments, int(labels[axis][i]) * along)
        for h in range(clusters):
            cells, first = sums[2 * h * own.width + i], sums[(2 * h + 1) * own.width + i]
            result += (first - blocks[h * across] * cells) * blocks[h * across + 1]
        vectors[axis][i] = result * scales[axis][i]
