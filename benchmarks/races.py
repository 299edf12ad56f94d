"""Each job beside its peers. One table feeds asv and the printed report."""

import os
import statistics
import time
from collections.abc import Callable
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import lbmfast as lbm

from . import calibration, peers

FAMILIES = ("gaussian", "poisson", "bernoulli")


@dataclass
class Race:
    """Our call and the peers' calls. Each does `count` units of work, or `peer_count`."""

    ours: Callable
    peers: list[Callable]
    count: int = 1
    on_one_core: bool = True
    peer_count: int | None = None

    def run(self, rounds, duration=0.0, prepare=lambda: None):
        """Warm seconds per unit, ours and the fastest peer's, as medians of alternating rounds.

        Short rounds go on for at least `duration` seconds, so that a brief disturbance is outvoted.
        `prepare` runs before each round, and its time does not count.
        """
        with threadpool_limits(1), one_core() if self.on_one_core else nullcontext():
            self.ours()
            rival = fastest(self.peers, lambda peer: peer())
            times = []
            while len(times) < rounds or duration > 0:
                prepare()
                times.append((seconds(self.ours), seconds(rival)))
                duration -= sum(times[-1])
        ours, peer = map(statistics.median, zip(*times, strict=True))
        return ours / self.count, peer / (self.peer_count or self.count)


@contextmanager
def one_core():
    """Trials run in a thread, which could land on a core that is faster or slower just then."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def seconds(call):
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def fastest(candidates, use):
    if len(candidates) == 1:
        return candidates[0]

    def least(each):
        first = seconds(partial(use, each))
        return min([first, *(seconds(partial(use, each)) for _ in range(2 * (first < 0.5)))])

    return min(candidates, key=least)


def draw(family, shape, seed=0):
    return lbm.reference_model(family).sample(shape, rng=seed)


def null_residual(family, shape, seed=0):
    drawn = draw(family, shape, seed)
    fit = lbm.fit_blocks(drawn.matrix, drawn.row_labels, drawn.column_labels)
    return lbm.standardize(drawn.matrix, fit)


def _trials(shape, cells, least=2):
    return max(least, cells // (shape[0] * shape[1]))


def ward(family, shape):
    A = draw(family, shape).matrix
    return Race(partial(lbm.ward, A, workers=1), [partial(peer, A) for peer in peers.ward_peers()])


def tall_ward(family, shape):
    A = draw(family, shape).matrix
    return Race(partial(lbm.ward, A, workers=1), [partial(peers.ward_by_centroids, A)])


def small_linkage(family, shape, calls=200):
    A = draw(family, shape).matrix

    def repeated(linkage):
        return lambda: [linkage(A, "ward") for _ in range(calls)]

    return Race(repeated(lbm.compat.linkage), [repeated(peers.linkage)], calls)


def linkage(method, metric, family, shape):
    A = draw(family, shape).matrix
    rivals = [partial(peer, A, method, metric) for peer in peers.linkage_peers()]
    return Race(partial(lbm.compat.linkage, A, method, metric), rivals)


def patched_clustering(method, family, shape):
    from sklearn.cluster import AgglomerativeClustering

    fit = partial(AgglomerativeClustering(4, linkage=method).fit, draw(family, shape).matrix)

    def patched():
        with lbm.compat.patch():
            fit()

    return Race(patched, [fit])


def top_triplet(matrix, dtype, family, shape):
    """`compat.svds` beside the faster of SciPy's two solvers, with the same arguments."""
    A = matrix(family, shape).astype(dtype)
    solvers = [partial(peers.svds, A, 1, solver=name, rng=0) for name in ("arpack", "propack")]
    solvers[1] = partial(solvers[1], maxiter=300)  # By default it gives up after ten steps.
    return Race(partial(lbm.compat.svds, A, 1), solvers)


def with_signal(family, shape):
    return draw(family, shape).matrix


def quantiles(family, shape):
    from TracyWidom import TracyWidom

    p = np.random.default_rng(0).random(shape)
    return Race(partial(lbm.compat.TracyWidom(1).cdfinv, p), [partial(TracyWidom(1).cdfinv, p)])


def stack_of_top_values(family, shape, count=2000):
    stack = np.array([null_residual(family, shape, seed) for seed in range(count)])
    ours = partial(lbm.top_singular_value, stack, workers=1)
    return Race(ours, [lambda: np.linalg.eigvalsh(stack.mT @ stack)[:, -1]], count)


def stack_of_trees(family, shape, count=2000):
    stack = np.array([draw(family, shape, seed).matrix for seed in range(count)])
    rivals = [lambda peer=peer: [peer(A) for A in stack] for peer in peers.ward_peers()]
    return Race(partial(lbm.ward, stack, workers=1), rivals, count)


def top_singular_value(family, shape):
    """Several matrices, since the work depends on the gap between the top two values.

    Each peer solver gets the loosest tolerance that is accurate enough on all of them.
    """
    residuals = [null_residual(family, shape, seed) for seed in range(8)]

    def each(solve):
        return lambda: [solve(Z) for Z in residuals]

    rivals = [each(solve) for solve in peers.loosest_svds(residuals)]
    return Race(each(partial(lbm.top_singular_value, workers=1)), rivals, len(residuals))


def select_clusters(family, shape):
    """One call for each matrix. Small ones come in numbers, as in a user's own loop."""
    matrices = [draw(family, shape, seed).matrix for seed in range(_trials(shape, 10**5, least=1))]

    def each(select):
        return lambda: [select(A) for A in matrices]

    rivals = [each(partial(peers.select_clusters, solve=solve)) for solve in peers.EIGENSOLVERS]
    return Race(each(partial(lbm.select_clusters, workers=1)), rivals, len(matrices))


def spectral_test(family, shape):
    A = draw(family, shape).matrix
    rivals = [partial(peers.gof_test, A, (4, 3), solve) for solve in peers.EIGENSOLVERS]
    return Race(partial(lbm.gof_test, A, (4, 3), clusterer="spectral", workers=1), rivals)


def _simulation(sample, call, trials, analyse):
    """Both sides get the same trials, and the peer the eigensolver that is faster on the first."""
    result = call(trials)
    matrices = [result.sample(i).matrix for i in range(trials)]
    with threadpool_limits(1):
        solve = fastest(peers.EIGENSOLVERS, lambda solve: analyse(matrices[0], solve=solve))
    rival = partial(peers.simulate, sample, matrices, partial(analyse, solve=solve))
    return Race(partial(call, trials), [rival], trials)


def simulate_selection(family, shape, *, own_function=False, cells=12 * 10**6, **options):
    """Trials of so many `cells` in all. With far fewer, a study's set-up would show in each."""
    model = lbm.reference_model(family)
    sample = partial(peers.sample, model)
    source = sample if own_function else model
    call = partial(lbm.simulate_selection, source, shape, rng=0, workers=1, **options)
    return _simulation(sample, call, min(1000, _trials(shape, cells)), peers.select_clusters)


def variational_selection(family, shape):
    options = {"clusterer": "variational", "criterion": "evidence"}
    return simulate_selection(family, shape, cells=10**6, **options)


def simulate_test(family, shape):
    model = lbm.reference_model(family)
    call = partial(lbm.simulate_test, model, shape, (4, 3), rng=0, workers=1)
    analyse = partial(peers.gof_test, n_clusters=(4, 3))
    trials = min(1000, _trials(shape, 10**7))
    return _simulation(partial(peers.sample, model), call, trials, analyse)


def select_many(family, shape, count=2000, peer_count=100):
    """The peer's time for each matrix is taken from the first few."""
    stack = np.array([draw(family, shape, seed).matrix for seed in range(count)])

    def each(solve):
        return lambda: [peers.select_clusters(A, solve=solve) for A in stack[:peer_count]]

    ours = partial(lbm.select_clusters_many, stack, workers=1)
    return Race(ours, list(map(each, peers.EIGENSOLVERS)), count, peer_count=peer_count)


def trials_with(family, shape, **options):
    """The peer is our own study with the default options."""
    model, trials = lbm.reference_model(family), 2000
    call = partial(lbm.simulate_test, model, shape, (4, 3), trials, rng=0, workers=1)
    return Race(partial(call, **options), [call], trials)


def trials_with_missing_cells(family, shape):
    """A stack that lacks a tenth of its cells, against the whole stack."""
    stack = np.array([draw(family, shape, seed).matrix for seed in range(2000)])
    lacking = np.where(np.random.default_rng(0).random(stack.shape) < 0.1, np.nan, stack)
    call = partial(lbm.gof_test_many, n_clusters=(4, 3), nan_policy="omit", workers=1)
    return Race(partial(call, lacking), [partial(call, stack)], len(stack))


def two_core_simulation(family, shape):
    trials = _trials(shape, 2 * 10**7 if shape[0] < 100 else 5 * 10**7)
    call = partial(lbm.simulate_selection, lbm.reference_model(family), shape, trials, rng=0)
    return Race(partial(call, workers=2), [partial(call, workers=1)], trials, on_one_core=False)


def two_core_selection(family, shape):
    call = partial(lbm.select_clusters, draw(family, shape).matrix)
    return Race(partial(call, workers=2), [partial(call, workers=1)], on_one_core=False)


def normal_scores_test(family, shape):
    drawn = draw(family, shape)
    labels = drawn.row_labels, drawn.column_labels
    call = partial(lbm.gof_test, drawn.matrix, labels=labels, rng=0, workers=1)
    return Race(partial(call, calibration="normal-scores"), [call])


def automatic_selection(family, shape):
    """Exponential values stand in for the Gaussian family, and 5% ones for the Bernoulli."""
    cells, count = (
        (calibration.rare_ones, 8) if family == "bernoulli" else (calibration.exponential, 1)
    )
    # Several sparse ones, since a pair near the boundary takes most of the resamples.
    matrices = [cells(rng, shape, 1.0) for rng in np.random.default_rng(0).spawn(count)]

    def each(way):
        call = partial(lbm.select_clusters, max_clusters=(6, 6), calibration=way, rng=0, workers=1)
        return lambda: [call(A) for A in matrices]

    return Race(each("auto"), [each("permutation")], count)


@dataclass(frozen=True)
class Row:
    """A job at a shape, with its target ratio for each of FAMILIES: None leaves that one out."""

    job: Callable
    shape: tuple[int, int]
    targets: tuple
    avx2_targets: tuple | None = None
    rounds: int = 3


def for_all(target):
    return (target,) * len(FAMILIES)


LARGE, SMALL = (1200, 900), (40, 30)
TABLE = {
    "ward": Row(ward, LARGE, (15, 25, 35), (10, 15, 20), rounds=5),
    "ward, few features": Row(tall_ward, (5000, 3), (2, None, None)),
    "compat.linkage, small": Row(small_linkage, (50, 4), for_all(1), rounds=7),
    "top_singular_value": Row(top_singular_value, LARGE, for_all(3), for_all(2.5), rounds=5),
    "stack, top_singular_value": Row(stack_of_top_values, SMALL, for_all(1.5)),
    "stack, ward": Row(stack_of_trees, SMALL, for_all(1)),
    **{
        f"compat.linkage, {method}, {metric}": Row(
            partial(linkage, method, metric), LARGE, for_all(5)
        )
        for method in ("average", "complete", "single")
        for metric in ("euclidean", "correlation", "cosine")
    },
    **{
        f"compat.patch, {method}": Row(partial(patched_clustering, method), LARGE, for_all(5))
        for method in ("ward", "average", "single")
    },
    **{
        f"compat.svds, {name}, {dtype}": Row(
            partial(top_triplet, matrix, dtype), LARGE, for_all(1), rounds=7
        )
        for name, matrix in (("noise", null_residual), ("signal", with_signal))
        for dtype in ("float64", "float32")
    },
    "compat.TracyWidom.cdfinv": Row(quantiles, (1000, 1000), (1, None, None)),
    "select_clusters": Row(select_clusters, LARGE, (15, 25, 30), (10, 14, 16)),
    "select_clusters, small": Row(select_clusters, SMALL, for_all(5), rounds=7),
    "simulate_selection, small": Row(simulate_selection, SMALL, for_all(30)),
    "simulate_selection, large": Row(simulate_selection, (400, 300), (20, 50, 45)),
    "simulate_selection, function": Row(
        partial(simulate_selection, own_function=True), SMALL, for_all(15)
    ),
    "simulate_selection, spectral": Row(
        partial(simulate_selection, clusterer="spectral"), SMALL, for_all(5)
    ),
    "simulate_selection, variational, small": Row(variational_selection, SMALL, for_all(2)),
    "simulate_selection, variational, large": Row(variational_selection, (400, 300), for_all(3)),
    "simulate_test": Row(simulate_test, (900, 675), (12, 22, 25)),
    "trials, select_clusters_many": Row(select_many, SMALL, for_all(40), rounds=5),
    "trials, trivial measure": Row(
        partial(trials_with, measure=lambda sample, result: 0.0), SMALL, for_all(0.4), rounds=5
    ),
    "trials, normal scores": Row(
        partial(trials_with, calibration="normal-scores"), SMALL, for_all(0.4), rounds=5
    ),
    "trials, effects": Row(partial(trials_with, effects="both"), SMALL, for_all(0.15), rounds=5),
    "trials, missing cells": Row(trials_with_missing_cells, SMALL, for_all(0.4), rounds=5),
    "gof_test, normal scores": Row(normal_scores_test, LARGE, for_all(0.2), rounds=5),
    "select_clusters, auto": Row(automatic_selection, (200, 150), (10, None, 10), rounds=1),
    "two cores, small simulation": Row(two_core_simulation, SMALL, (1.85, None, None)),
    "two cores, large simulation": Row(two_core_simulation, (400, 300), (1.85, None, None)),
    "two cores, select_clusters": Row(two_core_selection, (3000, 2250), (1.6, None, None)),
    "spectral gof_test": Row(spectral_test, (3000, 2250), (40, None, None), rounds=1),
}
