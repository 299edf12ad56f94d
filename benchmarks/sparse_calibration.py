"""Measure the test's level and power on networks and sparse matrices, for docs/choosing.md.

Run ``python -m benchmarks.sparse_calibration``. It prints Markdown tables of percentages. Each run
draws a fresh seed, and prints it for ``--seed``. The library draws nothing here: hubs multiply
the probability of an edge, whereas its model adds to the log-odds.
"""

import argparse
import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import lbmfast as lbm

from .tables import print_header, print_row

ALPHA, RESAMPLES, NODES, COMMUNITIES, SHAPE = 0.05, 199, 300, 3, (400, 300)


def edges(rng, means):
    return rng.random(means.shape) < means


def counts(rng, means):
    return rng.poisson(means)


def overdispersed(rng, means):
    return rng.negative_binomial(1.5, 1.5 / (1.5 + 1.5 * means))


def weights(rng, means):
    return edges(rng, means) * rng.gamma(2.0, size=means.shape)


def hubs(rng, size):
    """Pareto effects, from 1 to 8."""
    return np.minimum(1 + rng.pareto(2.5, size), 8)


class Kind(NamedTuple):
    """`degree` is the mean number of entries in a row. The power is for the `faint` contrast."""

    name: str
    degree: float
    faint: float
    network: str | None = "undirected"
    has_hubs: bool = False
    cells: Callable = edges

    def draw(self, rng, contrast):
        """Cells whose row and column have the same label have `contrast` times the others' mean."""
        shape = (NODES, NODES) if self.network else SHAPE
        labels = [rng.integers(COMMUNITIES, size=size) for size in shape]
        effects = [hubs(rng, size) if self.has_hubs else np.ones(size) for size in shape]
        labels[1] = labels[0] if self.network else labels[1]
        effects[1] = effects[0] if self.network == "undirected" else effects[1]
        means = np.where(np.equal.outer(*labels), contrast, 1.0) * np.outer(*effects)
        A = self.cells(rng, means * self.degree / means.sum(axis=1).mean()).astype(float)
        return (np.triu(A, 1) + np.triu(A, 1).T if self.network == "undirected" else A), labels

    def test(self, A, rng):
        effects = "both" if self.has_hubs else None
        options = {"alpha": ALPHA, "resamples": RESAMPLES, "workers": 1, "rng": rng.integers(2**63)}
        return partial(lbm.gof_test, A, network=self.network, effects=effects, **options)


FAINT = {5: 7.0, 10: 3.6, 20: 2.4, 60: 1.6}
KINDS = (
    *(Kind("Undirected", degree, faint) for degree, faint in FAINT.items()),
    *(Kind("Undirected, hubs", degree, faint, has_hubs=True) for degree, faint in FAINT.items()),
    *(Kind("Directed", degree, FAINT[degree], "directed") for degree in (5, 60)),
    *(Kind("Directed, hubs", degree, FAINT[degree], "directed", True) for degree in (5, 60)),
    Kind("Counts", 10, 3.6, cells=counts),
    Kind("Counts, hubs", 10, 3.6, has_hubs=True, cells=counts),
    Kind("Overdispersed counts, hubs", 20, 2.4, has_hubs=True, cells=overdispersed),
    Kind("Real weights", 20, 2.8, cells=weights),
    Kind("Real weights, hubs", 20, 2.6, has_hubs=True, cells=weights),
    Kind("Binary matrix", 6, 5.0, None),
    Kind("Binary matrix, effects", 6, 5.0, None, True),
    Kind("Count matrix, effects", 6, 5.0, None, True, counts),
    Kind("Overdispersed matrix, effects", 30, 2.0, None, True, overdispersed),
)


def level(kind, rng):
    """The true pair, with the variational clusterer's labels, at twice the faint contrast."""
    test = kind.test(kind.draw(rng, 2 * kind.faint)[0], rng)
    auto = test((COMMUNITIES,) * 2, clusterer="variational", calibration="auto")
    return test(labels=(auto.fit.row_labels, auto.fit.column_labels)).rejected, auto.rejected


def power(kind, rng):
    """The true labels, with two clusters merged."""
    A, labels = kind.draw(rng, kind.faint)
    test = partial(kind.test(A, rng), labels=[side.clip(1) for side in labels])
    return test(calibration="permutation", resamples=39).rejected, test(calibration="auto").rejected


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--level-trials", type=int, default=400, metavar="COUNT")
    parser.add_argument("--power-trials", type=int, default=100, metavar="COUNT")
    parser.add_argument("--only", default="", metavar="TEXT", help="kinds with this in their name")
    parser.add_argument("--seed", type=int, default=np.random.default_rng().integers(10**9))
    options = parser.parse_args()
    warnings.simplefilter("ignore", lbm.ReliabilityWarning)
    print(f"alpha {ALPHA}, seed {options.seed}")
    tables = [
        (level, options.level_trials, "Tracy-Widom", 0.05),
        (power, options.power_trials, "Permutation", 0.5),
    ]
    for table, (trial, trials, other, share) in enumerate(tables):
        if trials < 1:
            continue
        error = 100 * math.sqrt(share * (1 - share) / trials)
        print(
            f"\nThe {trial.__name__}: {trials} trials, standard error {error:.1f} at {share:.0%}.\n"
        )
        print_header("Data", "Mean degree", other, "Auto")
        for index, kind in enumerate(KINDS):
            if options.only in kind.name:
                rngs = np.random.default_rng([options.seed, table, index]).spawn(trials)
                shares = np.mean([trial(kind, rng) for rng in rngs], axis=0)
                print_row(kind.name, str(kind.degree), *(f"{100 * x:.1f}" for x in shares))


if __name__ == "__main__":
    main()
