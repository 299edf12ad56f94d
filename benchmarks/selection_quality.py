"""Measure how often the evidence and `analyze` are right: the figures of docs/clusterers.md.

Run ``python -m benchmarks.selection_quality [--quick] [--seed N] [PART ...]``. The seed is fresh
unless it is given. `mites`, `classic3` and `expression` read the folder that LBMFAST_DATA names.
"""

import argparse
import gzip
import math
import os
import tracemalloc
import warnings
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np

import lbmfast as lbm

from . import graph_tool_peer
from .races import seconds
from .spectral_quality import FAMILIES, GRID
from .tables import print_header, print_row

SHAPE = (200, 150)
# The cells' law, given their means on the scale on which effects add up.
LAWS = {
    "Gaussian": lambda rng, m: rng.normal(m),
    "exponential": lambda rng, m: rng.exponential(np.exp(m)),
    "log-normal": lambda rng, m: rng.lognormal(m),
    "Student's t, 2 degrees": lambda rng, m: m + rng.standard_t(2, m.shape),
    "Cauchy": lambda rng, m: m + rng.standard_cauchy(m.shape) / 2,
    "binary": lambda rng, m: rng.random(m.shape) < 1 / (1 + np.exp(-2 * m)),
    "Poisson": lambda rng, m: rng.poisson(5 * np.exp(m)),
    "negative binomial": lambda rng, m: rng.poisson(rng.gamma(2, 2.5 * np.exp(m))),
    "ratings": lambda rng, m: np.clip(np.round(rng.normal(3 + m)), 1, 5),
}


def share(hits):
    """A share and its standard error."""
    mean = np.mean(hits)
    return f"{mean:.3f} ± {math.sqrt(mean * (1 - mean) / np.size(hits)):.3f}"


def grid(rng, trials):
    """The share that finds (4, 3), over eight sizes and contrasts of each reference model."""
    peer = graph_tool_peer.is_installed()
    print_header("Family", "variational, evidence", "spectral ICL", "graph-tool")
    ways = [("variational", "evidence", (30, 30)), ("spectral", "icl", (8, 8))]
    hits = np.zeros((len(FAMILIES), len(GRID), len(ways), trials))
    for family, found in zip(FAMILIES, hits, strict=True):
        theirs = []
        for (n, contrast), rows in zip(GRID, found, strict=True):
            model = lbm.reference_model(family, contrast=contrast)
            for trial in range(trials):
                A = model.sample((n, 3 * n // 4), rng=rng).matrix
                for row, (clusterer, criterion, limits) in zip(rows, ways, strict=True):
                    options = {"clusterer": clusterer, "criterion": criterion, "family": family}
                    chosen = lbm.select_clusters(A, max_clusters=limits, workers=1, **options)
                    row[trial] = chosen.n_clusters == (4, 3)
                if peer and family == "bernoulli" and trial < trials // 10:
                    labels = graph_tool_peer.fit(A, degree_corrected=False)[:2]
                    theirs.append([len(set(side)) for side in labels] == [4, 3])
        print_row(family, *map(_grid_share, found.swapaxes(0, 1)), share(theirs) if theirs else "")
    print_row("all", *map(_grid_share, hits.reshape(-1, len(ways), trials).swapaxes(0, 1)), "")


def _untested(A):
    """The test has no part in the answer, so it gets as few resamples as it can."""
    return lbm.analyze(A, alpha=0.5, resamples=1, workers=1)


def _grid_share(hits):
    """The settings are fixed, so only the variation within each counts towards the error."""
    return f"{hits.mean():.3f} ± {math.sqrt(hits.var(axis=1).mean() / hits.size):.3f}"


def _draw(rng, law, levels, spread=0.0, shape=SHAPE):
    rows, columns = (
        rng.permutation(n) % count for n, count in zip(shape, levels.shape, strict=True)
    )
    effects = rng.normal(0, spread, (shape[0], 1)) + rng.normal(0, spread, shape[1])
    return LAWS[law](rng, levels[rows][:, columns] + effects)


def _random_levels(rng, K, H):
    """Levels of -0.5, 0 and 0.5, in which no two rows or columns are nearly parallel."""
    while True:
        levels = rng.integers(-1, 2, (K, H)) / 2
        if all(
            np.std(side[a] - side[b]) > 0.25
            for side in (levels, levels.T)
            for a in range(len(side))
            for b in range(a)
        ):
            return levels


def laws(rng, trials):
    """The share in which `analyze` gives the true pair, at 200 x 150. Effects have spread 0.7."""
    reference = 1.5 * (lbm.reference_model("bernoulli").means - 0.5)
    cases = {
        "(4, 3)": lambda: (reference, 0.0),
        "(2, 2) to (6, 6)": lambda: (_random_levels(rng, *[rng.integers(2, 7)] * 2), 0.0),
        "(4, 3), effects": lambda: (reference, 0.7),
        "noise": lambda: (np.zeros((1, 1)), 0.0),
        "effects alone": lambda: (np.zeros((1, 1)), 0.7),
    }
    print_header("Cells", *cases)
    for law in LAWS:
        hits = [
            [
                _untested(_draw(rng, law, levels, spread)).n_clusters == levels.shape
                for levels, spread in (case() for _ in range(trials))
            ]
            for case in cases.values()
        ]
        print_row(law, *map(share, hits))


def no_effects(rng, trials):
    """The share of the reference models to which ``effects="auto"`` adds none."""
    print_header("Family", *(f"n = {n}, contrast {contrast}" for n, contrast in GRID))
    for family in FAMILIES:
        cells = []
        for n, contrast in GRID:
            draw = partial(lbm.reference_model(family, contrast=contrast).sample, (n, 3 * n // 4))
            results = (lbm.analyze(draw(rng=rng).matrix, workers=1) for _ in range(trials))
            cells.append(share([result.effects is None for result in results]))
        print_row(family, *cells)


def gradients(rng, trials):
    """The share that `gradient` flags, at 120 x 90. Half of the matrices have effects."""
    shape, reference = (120, 90), 1.5 * (lbm.reference_model("bernoulli").means - 0.5)

    def blocks(levels):
        rows, columns = (rng.integers(k, size=n) for n, k in zip(shape, levels.shape, strict=True))
        return levels[rows][:, columns]

    def factors(draw, rank):
        return sum(np.outer(draw(shape[0]), draw(shape[1])) for _ in range(rank)) / rank**0.5

    def gaps():
        return rng.random((shape[0], 1)) - rng.random(shape[1])

    cases = {
        "One factor": lambda: 0.5 * factors(rng.standard_normal, 1),
        "One uniform factor": lambda: 1.5 * factors(partial(rng.uniform, -1, 1), 1),
        "Two uniform factors": lambda: 1.5 * factors(partial(rng.uniform, -1, 1), 2),
        "A circle": lambda: 0.7 * np.cos(2 * np.pi * gaps()),
        "Niches along a line": lambda: 2 * np.exp(-((gaps() / 0.3) ** 2)) - 1,
        "(4, 3) blocks": lambda: blocks(reference),
        "Faint (4, 3) blocks": lambda: blocks(reference / 2),
        "(2, 2) to (6, 6) blocks": lambda: blocks(_random_levels(rng, *[rng.integers(2, 7)] * 2)),
        "(7, 7) to (12, 12) blocks": lambda: blocks(rng.normal(0, 0.7, rng.integers(7, 13, 2))),
    }
    print_header("Means", "Flagged")
    for name, means in cases.items():
        flags = []
        for _, law in zip(range(trials), cycle(LAWS.values())):
            effects = rng.integers(2) * (rng.normal(0, 0.5, (120, 1)) + rng.normal(0, 0.5, 90))
            flags.append(_untested(law(rng, means() + effects)).gradient)
        print_row(name, share(flags))


def mites(rng, trials):
    """The sites' adjusted Rand index against the whole answer, with each site dropped in turn."""
    from sklearn.metrics import adjusted_rand_score

    A = np.asarray(lbm.read_matrix(_data("mite.txt")))
    whole = lbm.analyze(A, workers=1).fit.row_labels
    parts = (lbm.analyze(np.delete(A, i, 0), workers=1).fit.row_labels for i in range(len(A)))
    indices = [adjusted_rand_score(np.delete(whole, i), part) for i, part in enumerate(parts)]
    print(f"Median {np.median(indices):.2f} (target 0.8), least {min(indices):.2f}")


def growth(rng, trials):
    """Time and memory for ten times the cells. Rows mix six sources of overdispersed counts."""
    print_header("Shape", "Seconds", "MiB", "Ten times: seconds", "MiB", "Ratio of times", "Of MiB")
    for turned in False, True:
        figures = []
        for n in 4_500, 45_000:
            means = rng.dirichlet([0.3] * 6, n) @ rng.lognormal(1, 1, (6, 19))
            A = rng.poisson(means * rng.lognormal(0, 0.5, (n, 1)) * rng.gamma(5, 0.2, means.shape))
            call = partial(lbm.analyze, A.T.copy() if turned else A, workers=1)
            time = min(seconds(call) for _ in range(2))
            tracemalloc.start()
            call()
            figures += [time, tracemalloc.get_traced_memory()[1] / 2**20]
            tracemalloc.stop()
        figures += [figures[2] / figures[0], figures[3] / figures[1]]
        print_row("19 x 4,500" if turned else "4,500 x 19", *map("{:.1f}".format, figures))


def classic3(rng, trials):
    """The documents' adjusted Rand index."""
    from scipy.io import loadmat
    from sklearn.metrics import adjusted_rand_score

    data = loadmat(_data("classic3.mat"))
    result, score = lbm.analyze(data["A"]), partial(adjusted_rand_score, data["labels"].ravel())
    print(result)
    print(f"{score(result.fit.row_labels):.3f}; at (3, 3), {score(result.at(3, 3).row_labels):.3f}")


def expression(rng, trials):
    """The samples' adjusted Rand index, and the same where both sides get the number of classes."""
    from sklearn.metrics import adjusted_rand_score

    print_header("Study", "Chosen pair", "Chosen", "Given", text=2)
    scores = []
    for file in sorted(_data("expression").glob("*.gz")):
        with gzip.open(file, "rt") as lines:
            rows = [line.rstrip().split("\t")[1:] for line in lines]
        classes, result = rows[0], lbm.analyze(np.array(rows[1:], float))
        fits = result.fit, result.at(*[len(set(classes))] * 2)
        scores.append([adjusted_rand_score(classes, fit.column_labels) for fit in fits])
        print_row(
            file.name.split(".")[0], str(result.n_clusters), *(f"{s:.2f}" for s in scores[-1])
        )
    errors = np.std(scores, axis=0, ddof=1) / math.sqrt(len(scores))
    print_row("mean", "", *map("{:.2f} ± {:.2f}".format, np.mean(scores, axis=0), errors))


def speed(rng, trials):
    """Seconds on one core: `analyze`, warm, and graph-tool's ``minimize_blockmodel_dl``."""
    from scipy.io import loadmat

    small = [lbm.reference_model("bernoulli").sample(SHAPE, rng=rng).matrix for _ in range(10)]
    cases = {"Bernoulli 200 x 150": (small, False, 30)}
    if "LBMFAST_DATA" in os.environ:
        cases["Classic3"] = [loadmat(_data("classic3.mat"))["A"]], True, 15
    print_header("Matrix", "analyze", "graph-tool", "Ratio", "Target")
    for name, (matrices, degree_corrected, target) in cases.items():
        lbm.analyze(matrices[0], workers=1)
        calls = [partial(lbm.analyze, A, workers=1) for A in matrices]
        ours = np.median([np.mean([seconds(call) for call in calls]) for _ in range(5)])
        theirs = math.nan
        if graph_tool_peer.is_installed():
            fit = partial(graph_tool_peer.fit, degree_corrected=degree_corrected)
            theirs = np.mean([fit(A)[2] for A in matrices])
        print_row(name, f"{ours:.3g}", f"{theirs:.3g}", f"{theirs / ours:.3g}", str(target))


def _data(name):
    if "LBMFAST_DATA" not in os.environ:
        raise SystemExit(f"Set LBMFAST_DATA to the folder that holds {name}.")
    return Path(os.environ["LBMFAST_DATA"], name)


def main():
    from threadpoolctl import threadpool_limits

    simulated, real = (grid, laws, no_effects, gradients, growth), (mites, classic3, expression)
    parts = {part.__name__: part for part in (*simulated, *real, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    parser.add_argument("--quick", action="store_true", help="8 matrices for each share")
    parser.add_argument("--trials", type=int, default=100, help="matrices for each share")
    parser.add_argument("--seed", type=int, default=np.random.SeedSequence().entropy % 10**9)
    options = parser.parse_args()
    if unknown := [name for name in options.parts if name not in parts]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(parts)}")
    warnings.simplefilter("ignore", lbm.ReliabilityWarning)
    print(f"Seed {options.seed}")
    for name in options.parts or parts:
        print(f"\n{name}: {parts[name].__doc__}\n", flush=True)
        with threadpool_limits(1):
            parts[name](np.random.default_rng(options.seed), 8 if options.quick else options.trials)


if __name__ == "__main__":
    main()
