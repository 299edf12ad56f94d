"""One step along the path of fits: the best split, and then any trade of a merge for a split."""

import numpy as np

from ..compiler.jit import Array, Pointer, inner, kernel
from ..simd.vectors import address
from .fits import BOUND, CLUSTERS, SPLITS, FitLayout, Problem, copy_fit, refine, sum_afresh
from .merges import best_merge, merge
from .splits import best_split, joint_split, split

# A split is of a row cluster (0), a column cluster (1) or both. Its trial is the fit `1 + kind`.
_JOINT = 2
# Splits are compared after a few rounds, and only the best is refined to the end.
_TRIAL_ROUNDS, MOST_ROUNDS, _NONE = np.int64(3), np.int64(60), np.int64(-1)
_MOST_TRADES = 3
# A merge is tried if it seems to lose less than this, since refinement can only add to it.
_SLACK = 4.0


@kernel
def grow(problem: Problem, layout: FitLayout, fits: Array, growing: tuple[bool, bool]) -> None:
    """Give the first fit one more cluster on a side that is `growing`, or on both.

    Its header and memberships must be set, and the layout have room for two more on each side.
    If a step is the best while both sides are growing, it is also taken when only its own is.
    """
    fit, joint = address(fits, 0), address(fits, 1 + _JOINT)
    sum_afresh(problem, layout, fit)
    allowed, start = (growing[0], growing[1], growing[0] and growing[1]), fit[BOUND]
    for kind in range(3):
        if allowed[kind] or kind == _JOINT:
            _try_split(problem, layout, fit, address(fits, 1 + kind), kind)
    best, promise = _best_kind(fits, allowed, start), joint[BOUND]
    refine(problem, layout, address(fits, 1 + best), MOST_ROUNDS, start)
    all_refined = not fits[1 + best, BOUND] > start
    if all_refined:
        for kind in range(3):
            if kind != best and (allowed[kind] or kind == _JOINT):
                refine(problem, layout, address(fits, 1 + kind), MOST_ROUNDS, start)
        best = _best_kind(fits, allowed, start)
    copy_fit(layout, address(fits, 1 + best), fit)
    # A joint split may be what it takes to find this side's new cluster.
    if best != _JOINT and promise > fit[BOUND]:
        if not all_refined:
            refine(problem, layout, joint, MOST_ROUNDS, start)
        first, second, _ = best_merge(layout, joint, 1 - best, _NONE)
        merge(layout, joint, 1 - best, first, second)
        _keep_if_better(problem, layout, fit, joint)
    for _ in range(_MOST_TRADES if fit[BOUND] > start else 0):
        traded = False
        for axis in range(2):
            traded |= _trade(problem, layout, fit, joint, axis)
        if not traded:
            break


@kernel
def polish(problem: Problem, layout: FitLayout, fits: Array, rounds: int) -> None:
    """Refine the first fit, as `score_fit` has left it, for up to so many rounds."""
    refine(problem, layout, address(fits, 0), rounds, fits[0, BOUND])


@inner
def _try_split(
    problem: Problem, layout: FitLayout, fit: Pointer, trial: Pointer, kind: int
) -> None:
    shares = address(layout.work, SPLITS), address(layout.work, SPLITS + 1)
    copy_fit(layout, fit, trial)
    if kind == _JOINT:
        clusters = joint_split(problem, layout, fit, shares)
    else:
        cluster = best_split(layout, fit, kind, shares[kind])[0]
        clusters = cluster, cluster
    for axis in range(2):
        if kind in (axis, _JOINT):
            split(problem, layout, trial, axis, clusters[axis], shares[axis])
    refine(problem, layout, trial, _TRIAL_ROUNDS, fit[BOUND])


@inner
def _best_kind(fits: Array, allowed: tuple[bool, bool, bool], start: float) -> int:
    """The kind of split that has gained most for each cluster that it adds."""
    best, most = -1, -np.inf
    for kind in range(3):
        if allowed[kind]:
            gain = fits[1 + kind, BOUND] - start
            gain = gain / 2 if kind == _JOINT and gain > 0 else gain
            if best < 0 or gain > most:
                best, most = kind, gain
    return best


@inner
def _trade(problem: Problem, layout: FitLayout, fit: Pointer, trial: Pointer, axis: int) -> bool:
    """Split one cluster and merge two others, if that raises the bound."""
    if fit[CLUSTERS + axis] < 3 or problem.stop[0]:
        return False
    shares = address(layout.work, SPLITS)
    cluster, gain = best_split(layout, fit, axis, shares)
    first, second, loss = best_merge(layout, fit, axis, cluster)
    if not gain + loss > -_SLACK:
        return False
    copy_fit(layout, fit, trial)
    split(problem, layout, trial, axis, cluster, shares)
    merge(layout, trial, axis, first, second)
    return _keep_if_better(problem, layout, fit, trial)


@inner
def _keep_if_better(problem: Problem, layout: FitLayout, fit: Pointer, trial: Pointer) -> bool:
    refine(problem, layout, trial, MOST_ROUNDS, fit[BOUND])
    if not trial[BOUND] > fit[BOUND] + 0.1:
        return False
    copy_fit(layout, trial, fit)
    return True
