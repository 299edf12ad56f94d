"""Measure the figures of the spectral clusterer in docs/clusterers.md.

Run ``python -m benchmarks.spectral_quality [PART ...]``. The parts `votes` and `classic3` read
public data from the folder that the environment variable LBMFAST_DATA names.
"""

import argparse
import os
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import lbmfast as lbm

CLUSTERERS = ("spectral", "ward")
FAMILIES = ("gaussian", "bernoulli", "poisson")
GRID = ((40, 1), (40, 0.5), (120, 0.7), (120, 0.4), (120, 0.2), (200, 0.5), (200, 0.3), (200, 0.1))


def _rand_indices(A: Any, truth: tuple[Any, Any], clusterer: str) -> tuple[float, float]:
    from sklearn.metrics import adjusted_rand_score

    fit = lbm.gof_test(A, (4, 3), clusterer=clusterer, nan_policy="omit", workers=1).fit
    rows, columns = truth
    return adjusted_rand_score(rows, fit.row_labels), adjusted_rand_score(
        columns, fit.column_labels
    )


def _seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    """The least time of several runs."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def recovery() -> None:
    """Adjusted Rand indices at (4, 3), over 200 matrices of 400 x 300."""

    def incomplete(rng: Any, means: Any) -> Any:
        rates = np.sqrt(np.outer(rng.random(400), rng.random(300)))
        return np.where(rng.random(means.shape) < 0.9 * rates, np.nan, rng.normal(means))

    kinds = {
        "Bernoulli, contrast 0.2": lambda rng, m: rng.random(m.shape) < 0.5 + 0.2 * (m - 0.5),
        "Bernoulli, 5% ones": lambda rng, m: rng.random(m.shape) < 0.11 * m,
        "geometric counts": lambda rng, m: rng.geometric(1 / (4 + 2 * m)) - 1,
        "log-normal": lambda rng, m: rng.lognormal(0.6 * m),
        "Student's t, 2 degrees": lambda rng, m: m + rng.standard_t(2, m.shape),
        "Gaussian, 40% missing": incomplete,
    }
    table = lbm.reference_model("bernoulli").means
    for name, draw in kinds.items():
        scores = []
        for seed in range(200):
            rng = np.random.default_rng(seed)
            truth = rng.integers(4, size=400), rng.integers(3, size=300)
            A = draw(rng, table[np.ix_(*truth)])
            scores.append([_rand_indices(A, truth, clusterer) for clusterer in CLUSTERERS])
        for clusterer, (rows, columns) in zip(CLUSTERERS, np.mean(scores, axis=0), strict=True):
            mean = (rows + columns) / 2
            print(f"{name}, {clusterer}: {mean:.3f} (rows {rows:.3f}, columns {columns:.3f})")


def icl() -> None:
    """The share of 100 trials a setting in which the ICL picks (4, 3) out of 900 pairs."""
    for clusterer in CLUSTERERS:
        options: dict[str, Any] = {"criterion": "icl", "clusterer": clusterer, "workers": 1}
        shares = np.empty((len(FAMILIES), len(GRID)))
        for f, s in np.ndindex(shares.shape):
            (n, contrast), seed = GRID[s], f * len(GRID) + s
            model = lbm.reference_model(FAMILIES[f], contrast)
            study = lbm.simulate_selection(model, (n, 3 * n // 4), 100, rng=seed, **options)
            shares[f, s] = study.accuracy
        error = np.sqrt(np.sum(shares * (1 - shares)) / 100) / shares.size
        print(f"{clusterer}: {shares.mean():.3f}, standard error {error:.3f}\n{shares}")


def votes() -> None:
    """Distinct answers for 30 orders of the House votes' rows, with missing votes as 0."""
    A = np.nan_to_num(lbm.read_matrix(_data("house-votes-84.data")).values)
    orders = [np.random.default_rng(seed).permutation(len(A)) for seed in range(30)]
    for clusterer in CLUSTERERS:
        for criterion in ("test", "icl"):
            pairs, partitions = set(), set()
            for order in orders:
                fit = lbm.select_clusters(A[order], criterion=criterion, clusterer=clusterer).fit
                rows = fit.row_labels[np.argsort(order)]
                together = rows[:, None] == rows
                pairs.add(fit.n_clusters)
                partitions.add((together.tobytes(), fit.column_labels.tobytes()))
            print(f"{clusterer}, {criterion}: {len(partitions)} partitions, {len(pairs)} pairs")
            print(" ", *sorted(pairs))


def classic3() -> None:
    """The adjusted Rand index between three row clusters and Classic3's collections."""
    from scipy.io import loadmat
    from sklearn.metrics import adjusted_rand_score

    content = loadmat(_data("classic3.mat"))
    for clusterer, H in (*(("spectral", H) for H in (3, 4, 10, 20)), ("ward", 3)):
        rows = lbm.gof_test(content["A"], (3, H), clusterer=clusterer).fit.row_labels
        print(f"{clusterer}, (3, {H}): {adjusted_rand_score(content['labels'].ravel(), rows):.3f}")


def speed() -> None:
    """Seconds on one core, once the kernels are compiled."""
    from threadpoolctl import threadpool_limits

    from . import peers

    options: dict[str, Any] = {"clusterer": "spectral", "workers": 1}
    model = lbm.reference_model("gaussian")
    A = model.sample((3000, 2250), rng=0).matrix
    with threadpool_limits(1):
        ours = _seconds(lambda: lbm.gof_test(A, (4, 3), **options), 10)
        theirs = _seconds(lambda: peers.gof_test(A, (4, 3), peers.by_svds), 2)
    print(f"gof_test, 3000 x 2250: {ours:.3f} s, SciPy {theirs:.2f} s, ratio {theirs / ours:.0f}")
    for shape in ((40, 30), (400, 300)):
        B = model.sample(shape, rng=0).matrix
        seconds = _seconds(lambda B=B: lbm.select_clusters(B, criterion="icl", **options), 3)
        print(f"ICL of 900 pairs, {shape[0]} x {shape[1]}: {seconds:.2f} s")


def sparse() -> None:
    """A binary 100,000 x 20,000 matrix with ten million ones. Run it alone for its peak memory."""
    import resource

    from scipy.sparse import csr_array
    from sklearn.metrics import adjusted_rand_score

    rng, (n, p) = np.random.default_rng(0), (100_000, 20_000)
    rows, columns = rng.integers(4, size=n), rng.integers(3, size=p)
    table = lbm.reference_model("bernoulli").means
    cells = np.sort(rng.integers(n * p, size=round(1.01e7 / table.mean())))
    cells = cells[np.diff(cells, prepend=-1) > 0]
    cells = cells[rng.random(cells.size) < table[rows[cells // p], columns[cells % p]]]
    A = csr_array((np.ones(cells.size), (cells // p, cells % p)), (n, p))
    del cells
    lbm.gof_test(A[:2000], (4, 3), clusterer="spectral")
    started = time.perf_counter()
    fit = lbm.gof_test(A, (4, 3), clusterer="spectral", workers=1).fit
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # Linux counts in KiB.
    scores = [
        adjusted_rand_score(rows, fit.row_labels),
        adjusted_rand_score(columns, fit.column_labels),
    ]
    print(
        f"{A.nnz:,} ones: {seconds:.1f} s, peak {peak:.2f} GiB, Rand indices {np.round(scores, 3)}"
    )


def _data(name: str) -> Path:
    if "LBMFAST_DATA" not in os.environ:
        raise SystemExit(f"Set LBMFAST_DATA to the folder that holds {name}.")
    return Path(os.environ["LBMFAST_DATA"], name)


def main() -> None:
    parts = {part.__name__: part for part in (sparse, speed, recovery, icl, votes, classic3)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    names = parser.parse_args().parts or list(parts)
    if unknown := [name for name in names if name not in parts]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(parts)}")
    warnings.simplefilter("ignore", lbm.ReliabilityWarning)
    for name in names:
        print(f"\n{name}: {parts[name].__doc__}", flush=True)
        parts[name]()


if __name__ == "__main__":
    main()
