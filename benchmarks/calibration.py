"""Measure the level and the power of both calibrations, by kind of data, for docs/choosing.md.

Run ``python -m benchmarks.calibration``. It prints Markdown tables of percentages.
"""

import argparse
import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import lbmfast as lbm

ALPHA, RESAMPLES, FIRST_LOOK = 0.05, 99, 19
TRUE, TOO_FEW = (4, 3), (3, 3)
CLUSTERERS = ("ward", "spectral")


def reference(family, rng, shape, contrast):
    sample = lbm.reference_model(family, contrast).sample(shape, rng=rng)
    return sample.matrix, (sample.row_labels, sample.column_labels)


def holed(family, rng, shape, contrast):
    """Cells go missing at rates from 0 to 90%, and 40% on average, whatever their values."""
    A, labels = reference(family, rng, shape, contrast)
    rates = 0.9 * np.sqrt(np.outer(rng.random(shape[0]), rng.random(shape[1])))
    return np.where(rng.random(shape) < rates, np.nan, A), labels


def patterned(draw_cells, rng, shape, contrast):
    """Cells drawn around the Poisson reference model's means, which run from 1 to 9."""
    labels = rng.integers(TRUE[0], size=shape[0]), rng.integers(TRUE[1], size=shape[1])
    means = lbm.reference_model("poisson", contrast).means[np.ix_(*labels)]
    return draw_cells(rng, means), labels


def rare_ones(rng, means):
    return rng.random(means.shape) < 0.011 * means


def exponential(rng, means):
    return rng.exponential(means)


def negative_binomial(rng, means):
    """The variance is ``mean + 2 * mean**2``."""
    return rng.negative_binomial(0.5, 0.5 / (0.5 + means))


class Kind(NamedTuple):
    name: str
    draw: Callable
    contrast: float  # for the power: low enough that too few clusters can pass
    scale: int = 1  # of both sides


KINDS = (
    Kind("Gaussian", partial(reference, "gaussian"), 0.15),
    Kind("Bernoulli", partial(reference, "bernoulli"), 0.6),
    Kind("Poisson", partial(reference, "poisson"), 0.3),
    Kind("Binary, 5% ones", partial(patterned, rare_ones), 1.0, scale=2),
    Kind("Skewed", partial(patterned, exponential), 0.6),
    Kind("Overdispersed counts", partial(patterned, negative_binomial), 1.0),
    Kind("Gaussian, holed", partial(holed, "gaussian"), 0.2),
    Kind("Bernoulli, holed", partial(holed, "bernoulli"), 0.8),
)


def outcomes(A, rng, **partition):
    """Whether Tracy-Widom rejects, whether permutation does, and whether Tracy-Widom warns."""
    test = partial(lbm.gof_test, A, alpha=ALPHA, nan_policy="omit", workers=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lbm.ReliabilityWarning)
        asymptotic = test(**partition)
    labels = asymptotic.fit.row_labels, asymptotic.fit.column_labels
    permute = partial(test, labels=labels, calibration="permutation", rng=rng.integers(2**63))
    # With one seed, a short run is the start of a long one, and its hits can rule out a rejection.
    hits = round(permute(resamples=FIRST_LOOK).pvalue * (1 + FIRST_LOOK)) - 1
    rejected = (1 + hits) / (1 + RESAMPLES) <= ALPHA and permute(resamples=RESAMPLES).rejected
    warned = any(warning.category is lbm.ReliabilityWarning for warning in caught)
    return asymptotic.rejected, rejected, warned


def level_trial(kind, rng, shape):
    """The true model at contrast 1: its own labels, then each clusterer's."""
    A, labels = kind.draw(rng, shape, 1.0)
    partitions = [{"labels": labels}, *({"n_clusters": TRUE, "clusterer": c} for c in CLUSTERERS)]
    return [outcomes(A, rng, **partition) for partition in partitions]


def power_trial(kind, rng, shape):
    """Each clusterer's labels for too few clusters, then for the true number."""
    A, _ = kind.draw(rng, shape, kind.contrast)
    return [
        outcomes(A, rng, n_clusters=pair, clusterer=clusterer)
        for pair in (TOO_FEW, TRUE)
        for clusterer in CLUSTERERS
    ]


def percentages(trial, kind, trials, shape):
    """One row for each of the outcomes, and one column for each partition."""
    shape = kind.scale * shape[0], kind.scale * shape[1]
    stream = [KINDS.index(kind), trial is power_trial]
    results = [trial(kind, np.random.default_rng([*stream, i]), shape) for i in range(trials)]
    return 100 * np.mean(results, axis=0).T


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def print_head(title, trials, *columns):
    errors = [f"{100 * math.sqrt(p * (1 - p) / trials):.1f}" for p in (ALPHA, 0.5)]
    print(f"\n{title}: {trials} trials, standard error {errors[0]} at 5% and {errors[1]} at 50%.\n")
    print_row(*columns)
    print("|---" * len(columns) + "|")


def joined(shares, digits):
    return " / ".join(f"{share:.{digits}f}" for share in shares)


def level_table(trials, shape):
    title = "Level, with true / Ward / spectral labels"
    print_head(title, trials, "Data", "Tracy-Widom", "Permutation", "Tracy-Widom warns")
    for kind in KINDS:
        asymptotic, permuted, warned = percentages(level_trial, kind, trials, shape)
        print_row(kind.name, joined(asymptotic, 1), joined(permuted, 1), joined(warned, 0))


def power_table(trials, shape):
    names = ("Tracy-Widom", "permutation")
    columns = [f"{pair}: {name}" for pair in (TOO_FEW, TRUE) for name in names]
    print_head("Power, with Ward / spectral labels", trials, "Data", "Contrast", *columns)
    for kind in KINDS:
        rejected = percentages(power_trial, kind, trials, shape)[:2]
        cells = [joined(shares, 0) for half in np.hsplit(rejected, 2) for shares in half]
        print_row(kind.name, f"{kind.contrast:g}", *cells)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shape", type=int, nargs=2, default=(120, 90), metavar=("N", "P"))
    parser.add_argument("--level-trials", type=int, default=400, metavar="COUNT")
    parser.add_argument("--power-trials", type=int, default=150, metavar="COUNT")
    options = parser.parse_args()
    shape = tuple(options.shape)
    print(f"{shape[0]} x {shape[1]}, alpha = {ALPHA}, {RESAMPLES} resamples")
    if options.level_trials > 0:
        level_table(options.level_trials, shape)
    if options.power_trials > 0:
        power_table(options.power_trials, shape)


if __name__ == "__main__":
    main()
