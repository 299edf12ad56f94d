"""A grid of small cells on a local Dask cluster, beside the same grid on threads.

Run ``python -m benchmarks.grids`` on an idle machine. Both get the same number of cores.
"""

import statistics
from functools import partial

import lbmfast as lbm

from .races import seconds

WORKERS, ROUNDS = 2, 3


def main():
    from distributed import Client, LocalCluster

    models = {step / 40: lbm.reference_model("poisson", step / 40) for step in range(40)}
    axes = {"model": models, "n_clusters": [(4, 3), (3, 3)]}
    run = partial(lbm.simulate_grid, lbm.simulate_test, axes, shape=(40, 30), trials=1000, rng=0)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=WORKERS, **local) as cluster, Client(cluster) as client:
        ways = {"threads": partial(run, workers=WORKERS), "Dask": partial(run, executor=client)}
        rounds = [[seconds(way) for way in ways.values()] for _ in range(1 + ROUNDS)]
    for name, times in zip(ways, zip(*rounds[1:], strict=True), strict=True):
        print(f"80 cells of 1,000 trials on {name}: {statistics.median(times):.2f} s")


if __name__ == "__main__":
    main()
