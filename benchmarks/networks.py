"""Print quality and speed on networks: ``python -m benchmarks.networks [PART ...]``, on Linux.

The networks are simulated; ``benchmarks.labelled`` has real ones. Times are processor seconds.
"""

import argparse
import math
import resource
import time
import warnings
from functools import partial

import numpy as np
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

import lbmfast as lbm

from . import processes
from .tables import print_header, print_row


def timed(job):
    started = time.process_time()
    return job(), time.process_time() - started


def communities(K, inside):
    """Relative means at which a share `inside` of the edges lies within K equal communities."""
    return np.where(np.eye(K), inside * K, (1 - inside) * K / max(K - 1, 1))


# The network, the nodes, the mean degree, and the blocks' relative means.
DESIGNS = {
    "One block": ("undirected", 300, 8, np.ones((1, 1))),
    "2 communities": ("undirected", 400, 6, communities(2, 0.9)),
    "5 communities": ("undirected", 400, 15, communities(5, 0.7)),
    "12 communities": ("undirected", 600, 30, communities(12, 0.6)),
    "2 communities of 2": (
        "undirected",
        300,
        40,
        np.kron(communities(2, 0.9), communities(2, 0.75)),
    ),
    "Bipartite, 3 a side": ("undirected", 400, 20, np.kron(communities(2, 0), communities(3, 0.8))),
    "Directed cycle of 4": ("directed", 300, 10, np.roll(communities(4, 0.7), 1, axis=1)),
    "Core and periphery": ("undirected", 200, 25, np.array([[2.2, 0.8], [0.8, 0.2]])),
}


def recovery(arguments):
    """The share of true block models for which `analyze` finds the true K."""
    laws = [("bernoulli", 0.0), ("bernoulli", 0.6), ("negative-binomial", 0.0), ("poisson", 0.6)]
    print_header("Blocks", "Nodes", "Degree", "Binary", "With hubs", "Counts", "With hubs")
    gradients = []
    for name, (network, n, degree, means) in DESIGNS.items():
        shares = []
        for family, spread in laws:
            extra = {"dispersion": 1.0} if family == "negative-binomial" else {}
            extra |= {"row_spread": spread, "column_spread": spread, "network": network}
            model = lbm.BlockModel(family, means * degree / n / math.exp(spread**2), **extra)
            results = [
                lbm.analyze(model.sample((n, n), rng=[7, seed]).matrix, network=network, alpha=0.2)
                for seed in range(arguments.trials)
            ]
            shares.append(np.mean([result.n_clusters == means.shape for result in results]))
            gradients += [result.gradient for result in results]
        print_row(name, str(n), str(degree), *map("{:.2f}".format, shares))
    print(f"\n{arguments.trials} networks a cell. Taken for gradients: {np.mean(gradients):.3f}.")


def large_network(n, K=10, degree=20):
    """K communities with hubs, which hold 70% of the edges."""
    rng = np.random.default_rng(n)
    labels, levels = np.sort(rng.integers(K, size=n)), rng.lognormal(0, 0.6, n)
    ends, cumulative = rng.choice(n, n * degree // 2, p=levels / levels.sum()), levels.cumsum()
    bounds = np.r_[0, np.bincount(labels, levels).cumsum()]
    far = np.where(rng.random(ends.size) < 2 / 3, labels[ends], rng.integers(K, size=ends.size))
    others = np.searchsorted(cumulative, rng.uniform(bounds[far], bounds[far + 1])).clip(max=n - 1)
    order = rng.permutation(n)
    A = sparse.csr_array((np.ones(ends.size), (order[ends], order[others])), (n, n))
    return (A + A.T).sign(), labels[np.argsort(order)]


def measure(n):
    """`processes.extra_memory` would turn off huge pages, which a user's call has."""
    lbm.analyze(large_network(3000)[0], workers=1)
    A, labels = large_network(n)
    result, seconds = timed(lambda: lbm.analyze(A, workers=1))
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    index = adjusted_rand_score(labels, result.fit.row_labels)
    return A.nnz // 2, result.n_clusters[0], index, result.test.pvalue, seconds, peak


def scaling(arguments):
    """The whole of `analyze`, test included, for ten times the edges. Memory is the process's."""
    print_header("Nodes", "Edges", "K", "Index", "p", "Seconds", "MiB", text=0)
    times = []
    for n in arguments.nodes // 10, arguments.nodes:
        edges, K, index, pvalue, seconds, peak = processes.in_fresh_process(measure, n)
        figures = f"{index:.2f}", f"{pvalue:.2f}", f"{seconds:.1f}", f"{peak / 2**20:,.0f}"
        print_row(f"{n:,}", f"{edges:,}", str(K), *figures)
        times.append(seconds)
    print(f"\nTime grows {times[1] / times[0]:.1f} times (target 12 at most).")


def trials(arguments):
    """Compiled trials of Lei's test, beside a loop of single calls."""
    print_header("Nodes", "Compiled, ms", "Single calls, ms", text=0)
    model = lbm.BlockModel("bernoulli", [[0.5, 0.2], [0.2, 0.5]], network="undirected")
    options = {"network": "undirected", "workers": 1}
    for n in 40, 200:
        study = partial(lbm.simulate_test, model, (n, n), 2, 200, rng=0, **options)
        drawn = [study().sample(0).matrix] * 20
        lbm.gof_test(drawn[0], 2, **options)
        single = timed(lambda drawn=drawn: [lbm.gof_test(A, 2, **options) for A in drawn])[1]
        print_row(str(n), f"{1e3 * timed(study)[1] / 200:.2f}", f"{1e3 * single / 20:.1f}")


PARTS = {part.__name__: part for part in (recovery, scaling, trials)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--trials", type=int, default=10, help="networks in a cell of recovery")
    parser.add_argument("--nodes", type=int, default=100_000, help="the larger size of scaling")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", lbm.ReliabilityWarning)
    for name in arguments.parts or PARTS:
        PARTS[name](arguments)
        print()
