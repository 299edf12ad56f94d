"""Measure the calibrations' level and power, by kind of data, for docs/choosing.md.

Run ``python -m benchmarks.calibration``. It prints Markdown tables of percentages. Each run draws
a fresh seed, and prints it for ``--seed``.
"""

import argparse
import math
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import lbmfast as lbm

from .tables import print_header, print_row, shape_of, size

TRUE, TOO_FEW = (4, 3), (3, 3)
ALPHA, RESAMPLES, SPREAD = 0.05, 199, 0.7


def reference(family, rng, shape, contrast):
    return lbm.reference_model(family, contrast).sample(shape, rng=rng).matrix


def incomplete(family, rng, shape, contrast):
    """Cells go missing at rates from 0 to 90%, and 40% on average, whatever their values."""
    rates = 0.9 * np.sqrt(np.outer(rng.random(shape[0]), rng.random(shape[1])))
    return np.where(rng.random(shape) < rates, np.nan, reference(family, rng, shape, contrast))


def patched(rng, shape, contrast):
    A = reference("gaussian", rng, shape, contrast)
    A[: int(0.6 * shape[0]), : int(0.55 * shape[1])] = np.nan
    return A


def patterned(draw_cells, rng, shape, contrast):
    """Cells drawn around the Poisson reference model's means, which run from 1 to 9."""
    labels = rng.integers(TRUE[0], size=shape[0]), rng.integers(TRUE[1], size=shape[1])
    return draw_cells(rng, lbm.reference_model("poisson", contrast).means[np.ix_(*labels)])


def with_effects(family, rng, shape, contrast):
    dispersed = family == "negative-binomial"
    base = lbm.reference_model("poisson" if dispersed else family, contrast)
    extra = {
        "row_spread": SPREAD,
        "column_spread": SPREAD,
        "dispersion": 0.5 if dispersed else None,
    }
    return lbm.BlockModel(family, base.means, base.stds, **extra).sample(shape, rng=rng).matrix


rare_ones = partial(patterned, lambda rng, m: rng.random(m.shape) < 0.011 * m)
exponential = partial(patterned, lambda rng, m: rng.exponential(m))
overdispersed = partial(patterned, lambda rng, m: rng.negative_binomial(0.5, 0.5 / (0.5 + m)))
log_normal = partial(patterned, lambda rng, m: m * rng.lognormal(size=m.shape))
student = partial(patterned, lambda rng, m: m / 2 + rng.standard_t(2, m.shape))
ratings = partial(patterned, lambda rng, m: 1 + rng.binomial(4, m / 10))


class Kind(NamedTuple):
    name: str
    draw: Callable
    contrast: float  # for the power: low enough that too few clusters can pass
    shape: tuple[int, int] | None = None
    options: dict | None = None


def effects_kind(name, family, contrast, shape=None):
    options = {"family": family, "effects": "both"}
    return Kind(name, partial(with_effects, family), contrast, shape, options)


KINDS = (
    Kind("Gaussian", partial(reference, "gaussian"), 0.15),
    Kind("Bernoulli", partial(reference, "bernoulli"), 0.6),
    Kind("Poisson", partial(reference, "poisson"), 0.3),
    Kind("Binary, 5% ones", rare_ones, 1.25, (240, 180)),
    Kind("Exponential", exponential, 0.6),
    Kind("Overdispersed counts", overdispersed, 0.9),
    Kind("Log-normal", log_normal, 0.6),
    Kind("Student's t", student, 0.45),
    Kind("Ratings", ratings, 0.3),
    Kind("Gaussian, missing cells", partial(incomplete, "gaussian"), 0.2),
    Kind("Bernoulli, missing cells", partial(incomplete, "bernoulli"), 0.8),
    Kind("Gaussian, missing patch", patched, 0.18),
    effects_kind("Gaussian, effects", "gaussian", 0.15),
    effects_kind("Bernoulli, effects", "bernoulli", 0.9),
    effects_kind("Poisson, effects", "poisson", 0.27),
    effects_kind("Negative binomial, effects", "negative-binomial", 0.55),
    effects_kind("Gaussian, effects, tall", "gaussian", 0.25, (600, 12)),
    effects_kind("Bernoulli, effects, tall", "bernoulli", 1.2, (600, 12)),
    effects_kind("Poisson, effects, tall", "poisson", 0.5, (600, 12)),
)


def tests_of(A, pair, kind, rng, clusterer, alpha=0.01):
    """The automatic test of a clusterer's labels, and a function for other tests of the same."""
    seed = rng.integers(2**63)
    test = partial(lbm.gof_test, A, nan_policy="omit", rng=seed, workers=1, **kind.options or {})
    auto = test(pair, clusterer=clusterer, calibration="auto", alpha=alpha)
    return auto, partial(test, labels=(auto.fit.row_labels, auto.fit.column_labels))


def level_row(kind, shape, rngs, clusterer):
    rejections, ways = [], Counter()
    for rng in rngs:
        A = kind.draw(rng, shape, 1.0)
        auto, again = tests_of(A, TRUE, kind, rng, clusterer)
        others = [again(calibration=name) for name in ("tracy-widom", "normal-scores")]
        ward = tests_of(A, TRUE, kind, rng, "ward")[0]
        at_alpha = [result.pvalue <= ALPHA for result in (*others, auto, ward)]
        rejections.append([*at_alpha[:3], auto.pvalue <= 0.01, at_alpha[3]])
        ways[auto.calibration] += 1
    return *(f"{100 * share:.1f}" for share in np.mean(rejections, axis=0)), max(ways, key=ways.get)


def power_row(kind, shape, rngs, clusterer):
    rejections = []
    for rng in rngs:
        A = kind.draw(rng, shape, kind.contrast)
        auto, again = tests_of(A, TOO_FEW, kind, rng, clusterer, ALPHA)
        permuted = again(calibration="permutation", resamples=RESAMPLES)
        rejections.append([permuted.pvalue <= ALPHA, auto.pvalue <= ALPHA])
    percent = 100.0 * np.array(rejections)
    error = np.diff(percent).std() / math.sqrt(len(percent))
    return f"{kind.contrast:g}", *(f"{x:.0f}" for x in percent.mean(axis=0)), f"{error:.1f}"


LEVEL = "Tracy-Widom", "Normal scores", "Auto", "Auto at 0.01", "Auto, Ward", "Auto mostly takes"
POWER = "Contrast", "Permutation", "Auto", "Standard error of the difference"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shape", type=shape_of, default=(120, 90), metavar="NxP")
    parser.add_argument("--level-trials", type=int, default=400, metavar="COUNT")
    parser.add_argument("--power-trials", type=int, default=120, metavar="COUNT")
    parser.add_argument("--clusterer", default="variational")
    parser.add_argument("--only", default="", metavar="TEXT", help="kinds with this in their name")
    parser.add_argument("--seed", type=int, default=np.random.default_rng().integers(10**9))
    options = parser.parse_args()
    warnings.simplefilter("ignore", lbm.ReliabilityWarning)
    print(f"{size(options.shape)}, {options.clusterer} labels, alpha {ALPHA}, seed {options.seed}")
    tables = [
        (f"Level at {TRUE}", options.level_trials, LEVEL, level_row),
        (f"Power at {TOO_FEW}", options.power_trials, POWER, power_row),
    ]
    for table, (title, trials, columns, row) in enumerate(tables):
        if trials < 1:
            continue
        errors = (
            f"{100 * math.sqrt(p * (1 - p) / trials):.1f} at {p:.0%}" for p in (0.01, 0.05, 0.5)
        )
        print(f"\n{title}: {trials} trials, standard error {', '.join(errors)}.\n")
        print_header("Data", *columns)
        for index, kind in enumerate(KINDS):
            if options.only in kind.name:
                rngs = np.random.default_rng([options.seed, table, index]).spawn(trials)
                print_row(
                    kind.name, *row(kind, kind.shape or options.shape, rngs, options.clusterer)
                )


if __name__ == "__main__":
    main()
