"""Ward's tree, slowly, with either rounding of its update. Nothing here imports the package."""

import functools
from fractions import Fraction

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist, squareform


def plain_update(dx, dy, height, nx, ny, ni):
    t = 1.0 / (nx + ny + ni)
    return np.sqrt((ni + nx) * t * dx * dx + (ni + ny) * t * dy * dy - ni * t * height * height)


@np.vectorize(otypes=[float])
def exact_fma(a, b, c):
    return float(Fraction(a) * Fraction(b) + Fraction(c))


def fused_update(dx, dy, height, nx, ny, ni):
    """As SciPy's wheel for Apple Silicon computes it."""
    t = 1.0 / (nx + ny + ni)
    parts = exact_fma((ni + nx) * t * dx, dx, (ni + ny) * t * dy * dy)
    return np.sqrt(exact_fma(-ni * t * height, height, parts))


def fused_average(dx, dy, height, nx, ny, ni):
    return exact_fma(nx, dx, ny * dy) / (nx + ny)


def replay(y, update):
    """The nearest-neighbour chain with SciPy's rules for ties, on observations or distances."""
    D = squareform(pdist(y) if np.ndim(y) == 2 else np.asarray(y, float))
    np.fill_diagonal(D, np.inf)
    sizes, chain, merges = np.ones(len(D)), [], []
    while len(merges) < len(D) - 1:
        chain = chain or [np.flatnonzero(sizes)[0]]
        row = np.where(sizes > 0, D[chain[-1]], np.inf)
        if len(chain) == 1 or row[chain[-2]] > row.min():
            chain.append(row.argmin())
            continue
        a, b = sorted((chain.pop(), chain.pop()))
        rest = np.setdiff1d(np.flatnonzero(sizes), (a, b))
        to_both = update(D[a, rest], D[b, rest], D[a, b], sizes[a], sizes[b], sizes[rest])
        D[b, rest] = D[rest, b] = to_both
        sizes[a], sizes[b] = 0, sizes[a] + sizes[b]
        merges.append((a, b, D[a, b]))
    nodes, rows = np.arange(len(D)), []
    for a, b, height in sorted(merges, key=lambda merge: merge[2]):
        members = (nodes == nodes[a]) | (nodes == nodes[b])
        rows.append((*sorted(nodes[[a, b]]), height, members.sum()))
        nodes[members] = len(D) + len(rows) - 1
    return np.array(rows, float)


@functools.cache
def scipy_is_unfused():
    X = np.random.default_rng(0).normal(size=(40, 3))
    return np.array_equal(hierarchy.linkage(X, "ward"), replay(X, plain_update))


def unfused_linkage(y):
    """The tree that `ward` gives on every CPU: SciPy's own, unless this SciPy rounds otherwise."""
    return hierarchy.linkage(y, "ward") if scipy_is_unfused() else replay(y, plain_update)
