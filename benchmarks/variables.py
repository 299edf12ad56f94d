"""Measure level and power with fitted labels on narrow tables, and how often K is found.

Run ``python -m benchmarks.variables``. It prints the Markdown tables of docs/variables.md. Each run
draws a fresh seed, and prints it for ``--seed``.
"""

import argparse
import math
import warnings
from functools import partial

import numpy as np

import lbmfast as lbm

from .tables import print_header, print_row, size

ALPHA = 0.05
OPTIONS = {"alpha": ALPHA, "resamples": 39, "workers": 1}


def nominal(rng, labels, levels=4):
    shares = rng.dirichlet(np.full(levels, 0.8), labels.max() + 1)
    return (rng.random((labels.size, 1)) > shares.cumsum(axis=1)[labels, :-1]).sum(axis=1)


def binary(rng, labels):
    return rng.random(labels.size) < rng.uniform(0.1, 0.9, labels.max() + 1)[labels]


def normal(rng, labels):
    K = labels.max() + 1
    return rng.normal(rng.normal(0, 1, K)[labels], rng.uniform(0.7, 1.4, K)[labels])


def rating(rng, labels):
    return np.digitize(normal(rng, labels), [-1.5, -0.5, 0.5, 1.5])


def skewed(rng, labels):
    return rng.gamma(3, np.exp(rng.normal(0, 0.6, labels.max() + 1))[labels]) * 1000


def count(rng, labels):
    return rng.poisson(np.exp(rng.normal(1.5, 0.5, labels.max() + 1))[labels])


def heavy(rng, labels):
    return rng.standard_t(4, labels.size) + rng.normal(0, 1.2, labels.max() + 1)[labels]


KINDS = {nominal: "nominal", binary: "nominal", rating: "ordinal", count: "count"}
EVERY_KIND = nominal, normal, rating, count, binary, skewed
# Each design's laws of the columns in turn, its shape, its K and its share of missing cells.
DESIGNS = {
    "Four categories": ((nominal,), (1500, 8), 3, 0.0),
    "Binary": ((binary,), (2000, 8), 3, 0.0),
    "Normal": ((normal,), (300, 8), 3, 0.0),
    "Student's t": ((heavy,), (300, 8), 3, 0.0),
    "Every kind": (EVERY_KIND, (600, 8), 3, 0.0),
    "Every kind, a fifth missing": (EVERY_KIND, (400, 24), 4, 0.2),
    "Every kind, wide": (EVERY_KIND, (80, 120), 3, 0.0),
}


def latent_classes(rng, laws, shape, K, missing):
    """A table whose columns are independent within each of K classes, and its ``kinds``."""
    labels = rng.choice(K, shape[0], p=rng.dirichlet(np.full(K, 10)))
    laws = [laws[j % len(laws)] for j in range(shape[1])]
    table = np.column_stack([law(rng, labels) for law in laws]).astype(float)
    table[rng.random(shape) < missing] = np.nan
    return table, {j: KINDS.get(law, "real") for j, law in enumerate(laws)}


def of_table(design, rng):
    (table, kinds), K = latent_classes(rng, *design), design[2]
    options = OPTIONS | {"kinds": kinds, "rng": rng}
    test = partial(lbm.gof_test, table, nan_policy="omit", **options)
    true = test((K, 1))
    likeliest = test(labels=(true.fit.row_labels, true.fit.column_labels))
    found = lbm.analyze(table, **options).n_clusters[0]
    return true.rejected, likeliest.rejected, test((K - 1, 1)).rejected, found == K


def of_matrix(family, shape, rng):
    matrix = lbm.BlockModel(family, *MATRICES[family]).sample(shape, rng=rng).matrix
    test = partial(lbm.gof_test, matrix, calibration="auto", rng=rng, **OPTIONS)
    true = test((2, 2), clusterer="variational")
    likeliest = test(labels=(true.fit.row_labels, true.fit.column_labels))
    return true.rejected, likeliest.rejected, test((1, 2), clusterer="variational").rejected


MATRICES = {
    "bernoulli": ([[0.25, 0.7], [0.7, 0.3]],),
    "poisson": ([[1.0, 2.5], [2.0, 1.2]],),
    "gaussian": ([[0.0, 1.0], [0.8, 0.2]], [[1.0, 1.0], [1.0, 1.0]]),
}


def print_shares(name, shape, trial, trials):
    shares = np.mean([trial() for _ in range(trials)], axis=0)
    print_row(name, size(shape), *(f"{100 * share:.1f}" for share in shares))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50)
    parser.add_argument("--seed", type=int, default=np.random.default_rng().integers(2**32))
    parser.add_argument("--only", choices=("tables", "matrices"))
    arguments = parser.parse_args()
    rng, trials = np.random.default_rng(arguments.seed), arguments.trials
    error = 100 * math.sqrt(ALPHA * (1 - ALPHA) / trials)
    print(f"Seed {arguments.seed}. A level of 5% has a standard error of {error:.1f} points.\n")
    warnings.simplefilter("ignore", lbm.ReliabilityWarning)
    titles = "Shape", "Level", "Level, likeliest labels", "Power at K - 1"
    if arguments.only != "matrices":
        print_header("Columns", *titles, "`analyze` finds K", text=2)
        for name, design in DESIGNS.items():
            print_shares(name, design[1], partial(of_table, design, rng), trials)
    if arguments.only != "tables":
        print_header("Family", *titles, text=2)
        for family in MATRICES:
            trial = partial(of_matrix, family, (1000, 10), rng)
            print_shares(family.capitalize(), (1000, 10), trial, trials)


if __name__ == "__main__":
    main()
