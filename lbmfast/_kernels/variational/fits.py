"""A fit in memory, and its refinement by coordinate ascent on the bound.

A fit is one run of float64: a header, and then each side's memberships and sums.
"""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Pointer, inner, kernel
from ..simd.buffers import aligned, padded
from ..simd.padded import copy, fill
from ..simd.vectors import LANES, address, advanced
from .bound import (
    STRENGTH,
    BlockLaw,
    blocks_evidence,
    centre_prior,
    count_evidence,
    size_evidence,
    sizes_evidence,
    tune_prior,
    write_rule,
)
from .memberships import Side, add_up, update_members
from .statistics import Statistics, add_weighted

# Places in the header. The first two hold a number for the rows and one for the columns.
CLUSTERS, ENTROPY, BOUND, PRIOR, HEADER = 0, 2, 4, 5, LANES
# The current fit, and one trial for each kind of split.
FITS = 4
# Regions of scratch space. Each has room for a side's sums, or for a table.
TOTALS, RULE, CHANGES, SCRATCH, LABELS, PART, PART_SUMS, RESIDUALS, VECTORS, MOMENTS = range(10)
SPLITS = 10  # One for each side.
# In a sparse matrix most memberships are uncertain, and would never stop changing a little.
_LEAST_SPARSE_STEP = 1e-3


class FitLayout(NamedTuple):
    """The sizes of a fit, by side, and the scratch space. `room` is the most clusters."""

    law: BlockLaw
    shape: tuple[int, int]
    widths: tuple[int, int]
    room: tuple[int, int]
    work: Array


class Problem(NamedTuple):
    """A matrix's statistics, by axis. Another thread can set ``stop[0]`` to cut the work short."""

    sides: tuple[Statistics, Statistics]
    stop: Array


def buffer_sizes(law: BlockLaw, widths: tuple[int, int], room: tuple[int, int]) -> tuple[int, int]:
    """The length of a fit, and of a region of scratch space."""
    (K, H), count = room, law.statistics
    fit = HEADER + widths[0] * (K + count * H) + widths[1] * (H + count * K)
    table = (max(room) + 4) * (count * max(room) + 1)
    rows = max(widths[0] * max(K, count * H), widths[1] * max(H, count * K))
    return fit, padded(max(table, rows, LANES * (max(widths) + max(room) + 2)))


def allocate(law: BlockLaw, problem: Problem, room: tuple[int, int]) -> tuple[FitLayout, Array]:
    """The layout, and room for FITS fits."""
    rows, columns = problem.sides
    shape, widths = (rows.size, columns.size), (rows.width, columns.width)
    fit, region = buffer_sizes(law, widths, room)
    work = aligned((SPLITS + 2, region), zeroed=False)
    return FitLayout(law, shape, widths, room, work), aligned((FITS, fit), zeroed=False)


@inner
def members_offset(layout: FitLayout, axis: int) -> int:
    (K, H), count = layout.room, layout.law.statistics
    return HEADER + axis * layout.widths[0] * (K + count * H)


@inner
def side_of(layout: FitLayout, fit: Pointer, axis: int) -> Side:
    width, members = layout.widths[axis], advanced(fit, members_offset(layout, axis))
    features = layout.law.statistics * int(fit[CLUSTERS + 1 - axis])
    sums = advanced(members, width * layout.room[axis])
    return Side(layout.shape[axis], width, int(fit[CLUSTERS + axis]), features, members, sums)


@inner
def copy_fit(layout: FitLayout, source: Pointer, out: Pointer) -> None:
    copy(source, out, np.int64(HEADER))
    for axis in range(2):
        old, new = side_of(layout, source, axis), side_of(layout, out, axis)
        copy(old.members, new.members, old.clusters * old.width)
        copy(old.sums, new.sums, old.features * old.width)


@inner
def propagate(
    problem: Problem, layout: FitLayout, fit: Pointer, axis: int, changes: Pointer
) -> None:
    """Bring the other side's sums up to date with changes to this side's memberships."""
    sums, clusters = side_of(layout, fit, 1 - axis).sums, int(fit[CLUSTERS + axis])
    own, other, scratch = (
        problem.sides[1 - axis],
        problem.sides[axis],
        address(layout.work, SCRATCH),
    )
    add_weighted(own, other, changes, clusters, layout.law.statistics, sums, scratch)


@inner
def measure_bound(layout: FitLayout, fit: Pointer, tune: bool) -> float:
    """Set and return the fit's bound. TOTALS is left holding those of the rows."""
    rows, columns = side_of(layout, fit, np.int64(0)), side_of(layout, fit, np.int64(1))
    totals, prior = address(layout.work, TOTALS), advanced(fit, PRIOR)
    add_up(rows, totals)
    if tune:
        result = tune_prior(layout.law, prior, totals, rows.clusters, rows.features)
    else:
        result = blocks_evidence(layout.law, prior, totals, rows.clusters, rows.features)
    result += sizes_evidence(totals, rows.clusters, rows.features)
    sizes = address(layout.work, RULE)
    add_up(Side(columns.size, columns.width, columns.clusters, 0, *columns[4:]), sizes)
    for h in range(columns.clusters):
        result += size_evidence(sizes[h])
    for axis in range(2):
        result += fit[ENTROPY + axis] + count_evidence(
            int(fit[CLUSTERS + axis]), layout.shape[axis]
        )
    fit[BOUND] = result
    return result


@inner
def refine(problem: Problem, layout: FitLayout, fit: Pointer, rounds: int, rival: float) -> None:
    """Update the rows and the columns in turn, for up to `rounds`, and set the bound.

    It ends early once a round's gain is small beside the distance to the `rival` bound that it is
    to be compared with. The threshold is higher while it lies below the rival.
    """
    work, law, prior = layout.work, layout.law, advanced(fit, PRIOR)
    totals, rule, changes = address(work, TOTALS), address(work, RULE), address(work, CHANGES)
    scratch = address(work, SCRATCH)
    step = _LEAST_SPARSE_STEP if problem.sides[0].starts.size else 0.0
    # Each item that is not moved leaves an error in the bound, of a fraction of that step.
    least = max(0.005, max(1e-5, step / 5) * (layout.shape[0] + layout.shape[1]))
    bound, settled = -np.inf, False
    for done in range(1, rounds + 1):
        # A round that may be the last moves every item, so that its bound is exact.
        tune = settled or done == rounds or done % 6 == 0
        for axis in range(2):
            side = side_of(layout, fit, axis)
            if side.clusters == 1:
                fit[ENTROPY + axis] = 0.0
                continue
            if axis or done == 1:
                add_up(side, totals)
            write_rule(law, prior, totals, side.clusters, side.features, rule)
            fit[ENTROPY + axis] = update_members(
                side, rule, changes, scratch, 0.0 if tune else step
            )
            propagate(problem, layout, fit, axis, changes)
        before, bound = bound, measure_bound(layout, fit, tune)
        settled = not bound - before > max(least, (bound - rival) / 300, (rival - bound) / 60)
        if (settled and tune) or problem.stop[0]:
            break


@inner
def sum_afresh(problem: Problem, layout: FitLayout, fit: Pointer) -> None:
    """Compute both sides' sums from the memberships."""
    for axis in range(2):
        other = side_of(layout, fit, 1 - axis)
        fill(other.sums, 0.0, other.features * other.width)
        propagate(problem, layout, fit, axis, side_of(layout, fit, axis).members)


@kernel
def score_fit(problem: Problem, layout: FitLayout, fits: Array) -> None:
    """Choose the prior for the first fit's memberships as they stand, and set its bound.

    A prior of strength 0 is first centred on the fit's one block.
    """
    fit, before = address(fits, 0), -np.inf
    sum_afresh(problem, layout, fit)
    if fit[PRIOR + STRENGTH] == 0:
        totals = address(layout.work, TOTALS)
        add_up(side_of(layout, fit, np.int64(0)), totals)
        centre_prior(layout.law, totals, advanced(fit, PRIOR))
    while measure_bound(layout, fit, bool(1)) > before + 0.02:
        before = fit[BOUND]
