"""The order in which clusters are shown: similar ones side by side."""

import numpy as np

from .._kernels.compiler.jit import Array

# The best order of a tree's leaves takes cubic time. Beyond this many, any of its orders serves.
_MOST_LEAVES = 200


def cluster_places(
    means: Array, labels: tuple[Array, Array], sides: tuple[bool, bool]
) -> tuple[Array, Array]:
    """Each row cluster's place from the top, and each column cluster's from the left.

    `sides` have effects, so that only the shape of their clusters' profiles counts. Cluster 0 of
    the rows comes early, and the columns run so that high values lie along the diagonal.
    """
    known = np.isfinite(means)
    table = np.where(known, means, np.mean(means[known]) if known.any() else 0.0)
    table = table / (np.abs(table).max() or 1.0)
    sizes = [np.bincount(labels[axis], minlength=table.shape[axis]) for axis in (0, 1)]
    if any(sides) and table.min() >= 0:  # The effects of counts multiply.
        table = np.log(table + (table.mean() or 1.0) / 20)
    for axis in np.flatnonzero(sides).tolist():
        table = table - np.average(table, 1 - axis, sizes[1 - axis], keepdims=True)
    down = _places(table * np.sqrt(sizes[1]))
    across = _places(table.T * np.sqrt(sizes[0]))
    if down[0] > down[-1]:
        down = down.size - 1 - down
    alignment = (down - down.mean()) @ table @ (across - across.mean())
    turned = alignment < -1e-9 if abs(alignment) > 1e-9 else across[0] > across[-1]
    return down, across.size - 1 - across if turned else across


def _places(profiles: Array) -> Array:
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import pdist

    if len(profiles) <= 2:
        return np.arange(len(profiles))
    best = len(profiles) <= _MOST_LEAVES
    return np.argsort(leaves_list(linkage(pdist(profiles), "average", optimal_ordering=best)))


def plot_order(labels: Array, places: Array, keys: Array | None, effects: Array | None) -> Array:
    """Cluster by cluster, and within each by rising key, or falling effect, or as they stand."""
    within = [keys] if keys is not None else [] if effects is None else [-effects]
    return np.lexsort((*within, places[labels]))
