"""Time `read_matrix` against pandas on large CSV files: ``python -m benchmarks.reading``."""

import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import lbmfast as lbm

ROWS, COLUMNS = 5000, 2000
DISTINCT_ROWS = 500  # Formatting takes longer than reading, and no parser remembers so many cells.
ROUNDS = 3


def _with_holes(rng, shape):
    return np.where(rng.random(shape) < 0.05, np.nan, rng.normal(size=shape))


# How to draw the cells, how to write one, and the modes of pandas to compare with.
KINDS = {
    "0 or 1": (lambda rng, shape: rng.integers(2, size=shape), "%d", [None]),
    "Poisson counts, mean 20": (lambda rng, shape: rng.poisson(20, shape), "%d", [None]),
    "Gaussian, 6 digits": (lambda rng, shape: rng.normal(size=shape), "%.6g", [None]),
    "The same, 5% `NA`": (_with_holes, "%.6g", [None]),
    "Gaussian, 17 digits": (lambda rng, shape: rng.normal(size=shape), "%r", [None, "round_trip"]),
}


def write_table(path, draw, form):
    """Write a CSV file with row and column names."""
    cells = draw(np.random.default_rng(0), (DISTINCT_ROWS, COLUMNS)).tolist()
    rows = [(",".join([form] * COLUMNS) % tuple(row)).replace("nan", "NA") for row in cells]
    with open(path, "w") as file:
        print("", *(f"c{j}" for j in range(COLUMNS)), sep=",", file=file)
        file.writelines(f"r{i},{rows[i % DISTINCT_ROWS]}\n" for i in range(ROWS))


def by_lbmfast(path):
    return lbm.read_matrix(path).values


def by_pandas(path, precision):
    import pandas as pd

    options = {"float_precision": precision} if precision else {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The 'float_precision' argument is deprecated")
        return pd.read_csv(path, index_col=0, **options).to_numpy(float)


def without_arrow(path):
    with mock.patch.dict(sys.modules, pyarrow=None):
        return by_lbmfast(path)


def race(readers):
    """Each reader's least CPU time, over all its threads. They take turns, and must agree."""
    seconds, first = np.empty((ROUNDS, len(readers))), None
    for turn, which in np.ndindex(seconds.shape):
        started = time.process_time()
        values = readers[which]()
        seconds[turn, which] = time.process_time() - started
        if turn == 0:
            first = values if first is None else first
            np.testing.assert_allclose(values, first, rtol=1e-11)
        del values
    return seconds.min(axis=0)


def main():
    import scipy.io  # noqa: F401  Loaded under the patch, it would be unloaded with it.

    print("| Cells | File | lbmfast | pandas | Ratio | Without pyarrow |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, (draw, form, modes) in KINDS.items():
            write_table(path, draw, form)
            peers = [partial(by_pandas, path, mode) for mode in modes]
            own = [partial(by_lbmfast, path), partial(without_arrow, path)]
            ours, plain, *theirs = race([*own, *peers])
            for mode, peer in zip(modes, theirs, strict=True):
                label = name if mode is None else f'The same, against `float_precision="{mode}"`'
                size = f"{path.stat().st_size / 1e6:.0f} MB"
                ratios = f"{ours / peer:.1f} | {plain / peer:.1f}"
                print(f"| {label} | {size} | {ours:.2f} s | {peer:.2f} s | {ratios} |")


if __name__ == "__main__":
    main()
