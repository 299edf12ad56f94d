"""The calls whose results and checkpoints are kept as each release wrote them.

To add a release's files, install that release and run this file with their folder as its argument.
"""

import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import lbmfast as lbm

COUNTS = lbm.BlockModel(
    "negative-binomial", [[2, 12], [12, 3]], dispersion=0.2, row_spread=0.4, column_spread=0.4
)
STORED_TRIALS = 6


def counts():
    return COUNTS.sample((24, 16), rng=0).matrix


def skewed():
    return np.exp(4 * lbm.reference_model("gaussian").sample((24, 16), rng=1).matrix)


def dated():
    values = lbm.reference_model("gaussian").sample((12, 8), rng=2).matrix
    values[0, :3] = np.nan
    days = pd.date_range("2020-01-01", periods=12, tz="Europe/Paris")
    return pd.DataFrame(values, days, pd.MultiIndex.from_product([["a", "é"], range(4)]))


# For each saved result: its matrix, and the call on it.
RESULTS = {
    "test-effects": (
        counts,
        partial(lbm.gof_test, n_clusters=(2, 2), effects="both", family="negative-binomial"),
    ),
    "test-rejected": (counts, partial(lbm.gof_test, n_clusters=(1, 1), calibration="auto", rng=3)),
    "test-names": (dated, partial(lbm.gof_test, n_clusters=(2, 2), nan_policy="omit")),
    "selection-evidence": (
        skewed,
        partial(lbm.select_clusters, criterion="evidence", clusterer="variational"),
    ),
    "selection-nothing": (skewed, partial(lbm.select_clusters, max_clusters=(1, 2))),
    "analysis-counts": (counts, partial(lbm.analyze, effects="both")),
    "analysis-log": (skewed, partial(lbm.analyze, transform="log")),
    "analysis-overview": (skewed, partial(lbm.analyze, transform="ranks", max_clusters=(3, 2))),
}


def stripes(shape, rng, contrast=1.0):
    rows, columns = np.arange(shape[0]) % 2, np.arange(shape[1]) % 2
    noise = rng.gamma(4.0, 0.25, shape)
    return lbm.Sample(noise + contrast * np.equal.outer(rows, columns), rows, columns)


def by_means(values, pair):
    ranks = (np.argsort(np.argsort(values.mean(axis=1 - axis))) for axis in (0, 1))
    return [rank * count // rank.size for rank, count in zip(ranks, pair, strict=True)]


POISSON = lbm.reference_model("poisson", 0.7)
# For each checkpoint: its study, which still needs `trials`.
STUDIES = {
    "test-function": partial(lbm.simulate_test, stripes, (20, 15), (2, 2)),
    "selection-function": partial(lbm.simulate_selection, stripes, (20, 15)),
    "test-clusterer": partial(lbm.simulate_test, POISSON, (20, 15), (2, 2), clusterer=by_means),
    "test-permutation": partial(
        lbm.simulate_test, POISSON, (20, 15), (4, 3), calibration="permutation", resamples=99
    ),
    "test-auto": partial(lbm.simulate_test, stripes, (30, 26), None, calibration="auto"),
    "test-effects": partial(
        lbm.simulate_test, COUNTS, (20, 15), None, effects="both", family="negative-binomial"
    ),
    "selection-icl": partial(lbm.simulate_selection, POISSON, (20, 15), criterion="icl"),
}

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    warnings.simplefilter("ignore")
    for name, (matrix, call) in RESULTS.items():
        call(matrix()).save(folder / f"{name}.json")
    for name, study in STUDIES.items():
        study(trials=STORED_TRIALS, rng=5, checkpoint=folder / f"{name}.npz")
    np.savetxt(folder / "counts.csv", counts(), "%d", ",")
    command = "select counts.csv --transform log --criterion icl --out command"
    subprocess.run([sys.executable, "-m", "lbmfast", *command.split()], cwd=folder, check=True)
