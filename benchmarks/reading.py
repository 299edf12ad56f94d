"""Time `read_matrix` against pandas and SciPy: ``python -m benchmarks.reading``."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import io, sparse

import lbmfast as lbm

DISTINCT_CELLS = 500_000  # Formatting takes longer than reading, and no parser remembers so many.
ROUNDS = 3


def binary(rng, shape):
    return rng.integers(2, size=shape)


def counts(rng, shape):
    return rng.poisson(20, shape)


def gaussian(rng, shape):
    return rng.normal(size=shape)


def gaussian_with_missing_cells(rng, shape):
    return np.where(rng.random(shape) < 0.05, np.nan, rng.normal(size=shape))


# The cells in words, the table's shape, how to draw the cells, and how to write one.
TABLES = [
    ("0 or 1", (2000, 2000), binary, "%d"),
    ("Counts", (2000, 2000), counts, "%d"),
    ("6 digits", (2000, 2000), gaussian, "%.6g"),
    ("6 digits, 5% `NA`", (2000, 2000), gaussian_with_missing_cells, "%.6g"),
    ("17 digits", (2000, 2000), gaussian, "%r"),
    ("6 digits", (200_000, 10), gaussian, "%.6g"),
    ("6 digits", (50, 20_000), gaussian, "%.6g"),
    ("6 digits", (300, 225), gaussian, "%.6g"),
    ("6 digits", (30, 20), gaussian, "%.6g"),
]


def write_table(path, shape, draw, form):
    """Write a CSV file with row and column names."""
    n, p = shape
    cells = draw(np.random.default_rng(0), (min(n, DISTINCT_CELLS // p), p)).tolist()
    rows = [(",".join([form] * p) % tuple(row)).replace("nan", "NA") for row in cells]
    with open(path, "w") as file:
        print("", *(f"c{j}" for j in range(p)), sep=",", file=file)
        file.writelines(f"r{i},{rows[i % len(rows)]}\n" for i in range(n))


def by_lbmfast(path):
    return lbm.read_matrix(path).values


def by_pandas(path):
    return pd.read_csv(path, index_col=0).to_numpy(float)


def write_entries(long_path, market_path, side=2000, entries=500_000):
    """Write one sparse matrix as a long table and in Matrix Market's format."""
    rng = np.random.default_rng(0)
    rows, columns = np.divmod(rng.choice(side**2, entries, replace=False), side)
    values = rng.integers(1, 6, entries)
    frame = pd.DataFrame({"user": rows, "item": columns, "value": values})
    frame.astype(str).radd(["u", "i", ""]).to_csv(long_path, index=False)
    io.mmwrite(market_path, sparse.coo_array((values, (rows, columns))))


def long_by_pandas(path):
    frame = pd.read_csv(path)
    return sparse.csr_array((frame.value, (frame.user.factorize()[0], frame.item.factorize()[0])))


def write_edges(path, nodes=100_000, edges=1_000_000):
    """Write an undirected network of numbered nodes, with each edge once."""
    rng = np.random.default_rng(0)
    ends = np.unique(np.sort(rng.integers(nodes, size=(edges, 2))), axis=0)
    ends = rng.permutation(ends[ends[:, 0] < ends[:, 1]])
    pd.DataFrame(ends).to_csv(path, sep=" ", header=False, index=False)


def edges_by_pandas(path):
    ends = pd.read_csv(path, sep=" ", header=None).to_numpy()
    numbers, nodes = pd.factorize(ends.ravel(), sort=True)
    half = sparse.csr_array((np.ones(len(ends)), numbers.reshape(-1, 2).T), (len(nodes),) * 2)
    return half + half.T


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


def report(name, shape, ours, theirs):
    ours, theirs = race([ours, theirs])
    times = f"{1000 * ours:,.1f} ms | {1000 * theirs:,.1f} ms"
    print(f"| {name} | {shape[0]:,} x {shape[1]:,} | {times} | {ours / theirs:.1f} |")


def main():
    print("| Cells | Shape | lbmfast | pandas or SciPy | Ratio |\n" + "|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, shape, draw, form in TABLES:
            write_table(path, shape, draw, form)
            report(name, shape, partial(by_lbmfast, path), partial(by_pandas, path))
        market = Path(folder, "matrix.mtx")
        write_entries(path, market)
        report(
            "Long table, 500,000 lines",
            (2000, 2000),
            lambda: lbm.read_matrix(path, long=True).values.data,
            lambda: long_by_pandas(path).data,
        )
        for name in "counts", "fractions":
            report(
                f"Matrix Market, 500,000 {name}",
                (2000, 2000),
                lambda: by_lbmfast(market).data,
                lambda: io.mmread(market, spmatrix=False).tocsr().data,
            )
            io.mmwrite(market, io.mmread(market, spmatrix=False) / 7)
        write_edges(path)
        report(
            "Undirected edge list, a million lines",
            (100_000, 100_000),
            lambda: lbm.read_matrix(path, network="undirected").values.indices,
            lambda: edges_by_pandas(path).indices,
        )


if __name__ == "__main__":
    main()
