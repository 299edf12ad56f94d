"""Each job beside its peers. One table feeds asv and the printed report."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from threadpoolctl import threadpool_limits

import lbmfast as lbm

from . import peers

FAMILIES = ("gaussian", "poisson", "bernoulli")


@dataclass
class Race:
    """Our call and the peers' calls. Each does the same `count` units of work."""

    ours: Callable
    peers: list[Callable]
    count: int = 1

    def run(self, rounds):
        """Warm seconds per unit, ours and the fastest peer's, as medians of alternating rounds."""
        with threadpool_limits(1):
            self.ours()
            rival = fastest(self.peers, lambda peer: peer())
            times = [(seconds(self.ours), seconds(rival)) for _ in range(rounds)]
        ours, peer = map(statistics.median, zip(*times, strict=True))
        return ours / self.count, peer / self.count


def seconds(call):
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def fastest(candidates, use):
    if len(candidates) == 1:
        return candidates[0]
    return min(candidates, key=lambda each: min(seconds(partial(use, each)) for _ in range(3)))


def draw(family, shape, seed=0):
    return lbm.reference_model(family).sample(shape, rng=seed)


def null_residual(family, shape, seed=0):
    drawn = draw(family, shape, seed)
    fit = lbm.fit_blocks(drawn.matrix, drawn.row_labels, drawn.column_labels)
    return lbm.standardize(drawn.matrix, fit)


def _trials(shape, cells):
    return max(2, cells // (shape[0] * shape[1]))


def ward(family, shape):
    A = draw(family, shape).matrix
    return Race(partial(lbm.ward, A, workers=1), [partial(peer, A) for peer in peers.ward_peers()])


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
    A = draw(family, shape).matrix
    rivals = [partial(peers.select_clusters, A, solve) for solve in peers.EIGENSOLVERS]
    return Race(partial(lbm.select_clusters, A, workers=1), rivals)


def spectral_test(family, shape):
    A = draw(family, shape).matrix
    rivals = [partial(peers.gof_test, A, (4, 3), solve) for solve in peers.EIGENSOLVERS]
    return Race(partial(lbm.gof_test, A, (4, 3), clusterer="spectral", workers=1), rivals)


def _simulation(model, call, trials, analyse):
    """Both sides get the same trials, and the peer the eigensolver that is faster on the first."""
    result = call(trials)
    matrices = [result.sample(i).matrix for i in range(trials)]
    with threadpool_limits(1):
        solve = fastest(peers.EIGENSOLVERS, lambda solve: analyse(matrices[0], solve=solve))
    rival = partial(peers.simulate, model, matrices, partial(analyse, solve=solve))
    return Race(partial(call, trials), [rival], trials)


def simulate_selection(family, shape):
    model = lbm.reference_model(family)
    call = partial(lbm.simulate_selection, model, shape, rng=0, workers=1)
    return _simulation(model, call, min(1000, _trials(shape, 12 * 10**6)), peers.select_clusters)


def simulate_test(family, shape):
    model = lbm.reference_model(family)
    call = partial(lbm.simulate_test, model, shape, (4, 3), rng=0, workers=1)
    analyse = partial(peers.gof_test, n_clusters=(4, 3))
    return _simulation(model, call, min(1000, _trials(shape, 10**7)), analyse)


def two_core_simulation(family, shape):
    trials = _trials(shape, 2 * 10**7 if shape[0] < 100 else 5 * 10**7)
    call = partial(lbm.simulate_selection, lbm.reference_model(family), shape, trials, rng=0)
    return Race(partial(call, workers=2), [partial(call, workers=1)], trials)


def two_core_selection(family, shape):
    call = partial(lbm.select_clusters, draw(family, shape).matrix)
    return Race(partial(call, workers=2), [partial(call, workers=1)])


# Job, shape, and the target ratio: one for each family, or one for the families' mean time.
TABLE = {
    "ward": (ward, (1200, 900), (5, 10, 20)),
    "top_singular_value": (top_singular_value, (1200, 900), 3),
    "select_clusters": (select_clusters, (1200, 900), (10, 15, 25)),
    "simulate_selection, small": (simulate_selection, (40, 30), 40),
    "simulate_selection, large": (simulate_selection, (400, 300), 25),
    "simulate_test": (simulate_test, (900, 675), 12),
    "two cores, small simulation": (two_core_simulation, (40, 30), 1.85),
    "two cores, large simulation": (two_core_simulation, (400, 300), 1.85),
    "two cores, select_clusters": (two_core_selection, (3000, 2250), 1.6),
    "spectral gof_test": (spectral_test, (3000, 2250), (40, None, None)),
}
