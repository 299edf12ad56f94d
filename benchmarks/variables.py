"""Measure level, power and the choice of K on narrow tables, and how often a gradient is named.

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


def answer(rng, trait):
    cuts = np.sort(rng.uniform(-3, 3, rng.integers(3, 7)))
    return np.digitize(trait + rng.logistic(size=trait.size), cuts)


def measurement(rng, trait):
    noisy = trait + 1.4 * rng.standard_t(8, trait.size)
    return 10 ** rng.uniform(0, 3) * (20 + noisy) ** rng.integers(1, 4)


def yes_or_no(rng, trait):
    return trait + rng.logistic(size=trait.size) > rng.normal()


def events(rng, trait):
    return rng.negative_binomial(8, 8 / (8 + np.exp(1.5 + trait / 3)))


def choice(rng, trait):
    return np.argmax(np.outer(trait, [0.8, -0.8, 0]) + rng.gumbel(size=(trait.size, 3)), axis=1)


def correlated(rng, shape):
    return math.sqrt(0.7) * rng.normal(size=shape[1]) + math.sqrt(0.3) * rng.normal(size=shape)


def ordered_classes(rng, shape):
    K = rng.integers(2, 5)
    return (rng.integers(K, size=shape) - (K - 1) / 2) / math.sqrt((K * K - 1) / 12)


RESPONSES = {
    "Likert": (answer,),
    "Measurements": (measurement,),
    "Every kind": (choice, measurement, answer, events, yes_or_no),
}
# How many factors there are, and how to draw them with a variance of 1.
FACTORS = {
    "One normal factor": (1, lambda rng, shape: rng.normal(size=shape)),
    "One skewed factor": (1, lambda rng, shape: rng.gamma(4, 0.5, shape) - 2),
    "One uniform factor": (1, lambda rng, shape: rng.uniform(-(3**0.5), 3**0.5, shape)),
    "Two normal factors": (2, lambda rng, shape: rng.normal(size=shape)),
    "Two factors that correlate at 0.7": (2, correlated),
    "Two to four classes on one line": (1, ordered_classes),
}
CLASS_LAWS = (rating,), (normal, skewed, heavy), EVERY_KIND


def narrow_shape(rng):
    return rng.integers(200, 1001), rng.integers(8, 11)


def factor_table(count, draw, laws, rng):
    """Each column follows one of the factors, with a loading of about 0.55 to 0.85."""
    n, p = narrow_shape(rng)
    factors, slopes = draw(rng, (count, n)), rng.uniform(1.2, 2.8, p) * rng.choice([-1, 1], p)
    laws = [laws[j % len(laws)] for j in range(p)]
    columns = [law(rng, slopes[j] * factors[j % count]) for j, law in enumerate(laws)]
    return np.column_stack(columns), {j: "nominal" for j, law in enumerate(laws) if law is choice}


def class_table(laws, rng):
    return latent_classes(rng, laws, narrow_shape(rng), rng.integers(2, 7), 0.05)


def print_gradients(name, makers, rng, trials):
    def is_named(table, kinds):
        options = {"family": "mixed", "kinds": kinds, "alpha": 0.5, "resamples": 3, "workers": 1}
        return lbm.analyze(table, **options).gradient

    shares = (np.mean([is_named(*make(rng)) for _ in range(trials)]) for make in makers)
    print_row(name, *(f"{100 * share:.0f}" for share in shares))


def print_shares(name, shape, trial, trials):
    shares = np.mean([trial() for _ in range(trials)], axis=0)
    print_row(name, size(shape), *(f"{100 * share:.1f}" for share in shares))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50)
    parser.add_argument("--seed", type=int, default=np.random.default_rng().integers(2**32))
    parser.add_argument("--only", choices=("tables", "matrices", "gradients"))
    arguments = parser.parse_args()
    rng, trials = np.random.default_rng(arguments.seed), arguments.trials
    error = 100 * math.sqrt(ALPHA * (1 - ALPHA) / trials)
    print(f"Seed {arguments.seed}. A level of 5% has a standard error of {error:.1f} points.\n")
    warnings.simplefilter("ignore", lbm.ReliabilityWarning)
    titles = "Shape", "Level", "Level, likeliest labels", "Power at K - 1"
    if arguments.only in (None, "tables"):
        print_header("Columns", *titles, "`analyze` finds K", text=2)
        for name, design in DESIGNS.items():
            print_shares(name, design[1], partial(of_table, design, rng), trials)
    if arguments.only in (None, "matrices"):
        print_header("Family", *titles, text=2)
        for family in MATRICES:
            trial = partial(of_matrix, family, (1000, 10), rng)
            print_shares(family.capitalize(), (1000, 10), trial, trials)
    if arguments.only in (None, "gradients"):
        print_header("Rows are drawn from", *RESPONSES)
        for name, factors in FACTORS.items():
            makers = [partial(factor_table, *factors, laws) for laws in RESPONSES.values()]
            print_gradients(name, makers, rng, trials)
        makers = [partial(class_table, laws) for laws in CLASS_LAWS]
        print_gradients("Two to six classes with random laws", makers, rng, trials)


if __name__ == "__main__":
    main()
