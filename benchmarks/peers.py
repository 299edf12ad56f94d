"""What a careful user writes today with NumPy and SciPy. Nothing here imports lbmfast."""

import itertools
from functools import partial

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.sparse.linalg import svds

CRITICAL_VALUE = 2.023449281380
PAIRS = sorted(itertools.product(range(1, 31), repeat=2), key=sum)


def by_eigvalsh(Z):
    return np.linalg.eigvalsh(Z.T @ Z)[-1]


def by_svds(Z, tol=1e-3, solver="arpack"):
    maxiter = min(*Z.shape, 300) if solver == "propack" else None
    values = svds(
        Z, 1, tol=tol, solver=solver, maxiter=maxiter, rng=0, return_singular_vectors=False
    )
    return values[0] ** 2


EIGENSOLVERS = (by_eigvalsh, by_svds)


def linkage_peers():
    import fastcluster

    return [linkage, fastcluster.linkage]


def ward_peers():
    return [partial(peer, method="ward") for peer in linkage_peers()]


def ward_by_centroids(X):
    import fastcluster

    return fastcluster.linkage_vector(X, "ward")


def statistic(eigenvalue, shape):
    roots = np.sqrt(shape)
    return (eigenvalue - roots.sum() ** 2) / (roots.sum() * (1 / roots).sum() ** (1 / 3))


def loosest_svds(residuals):
    """Each svds solver, at the loosest tolerance that gives every residual's T to 1e-6."""
    exact, found = [statistic(by_eigvalsh(Z), Z.shape) for Z in residuals], []
    for solver in ("arpack", "propack"):
        for tol in 10.0 ** np.arange(-1, -6, -0.25):
            solve = partial(by_svds, tol=tol, solver=solver)
            if all(
                abs(statistic(solve(Z), Z.shape) - T) <= 1e-6 * max(1, abs(T))
                for Z, T in zip(residuals, exact, strict=True)
            ):
                found.append(solve)
                break
    return found


def residual(A, rows, columns):
    R, C = np.eye(rows.max() + 1)[rows], np.eye(columns.max() + 1)[columns]
    counts = np.maximum(np.outer(R.sum(0), C.sum(0)), 1)
    Z = A - (R.T @ A @ C / counts)[:, columns][rows]
    stds = np.sqrt(R.T @ (Z * Z) @ C / counts)
    Z *= np.divide(1, stds, out=np.zeros_like(stds), where=stds > 0)[:, columns][rows]
    return Z


class Cuts:
    """Ward's tree, built once, and each of its cuts, made once.

    With the leaves in the tree's order every node is a slice, so a cut is the one before it with
    one slice relabelled. SciPy's `fcluster` would check and walk the whole tree each time.
    """

    def __init__(self, X):
        self.merges = linkage(np.ascontiguousarray(X), "ward")[:, [0, 1, 3]].astype(int).tolist()
        self.sizes = [1] * len(X) + [size for _, _, size in self.merges]
        self.starts = [0] * len(self.sizes)
        for node in range(len(self.sizes) - 1, len(X) - 1, -1):
            left, right, _ = self.merges[node - len(X)]
            self.starts[left] = self.starts[node]
            self.starts[right] = self.starts[node] + self.sizes[left]
        self.places, self.in_order = np.array(self.starts[: len(X)]), np.zeros(len(X), int)
        self.known = [None, self.in_order.copy()]

    def __getitem__(self, clusters):
        while len(self.known) <= clusters:
            label = len(self.known) - 1
            right = self.merges[-label][1]
            self.in_order[self.starts[right] : self.starts[right] + self.sizes[right]] = label
            self.known.append(self.in_order[self.places])
        return self.known[clusters]


def gof_test(A, n_clusters, solve):
    Z = residual(A, Cuts(A)[n_clusters[0]], Cuts(A.T)[n_clusters[1]])
    return statistic(solve(Z), A.shape)


def select_clusters(A, solve):
    rows, columns = Cuts(A), Cuts(A.T)
    for K, H in PAIRS:
        if statistic(solve(residual(A, rows[K], columns[H])), A.shape) < CRITICAL_VALUE:
            return K, H
    return 0, 0


def sample(model, shape, rng):
    rows, columns = (rng.integers(k, size=n) for k, n in zip(model.means.shape, shape, strict=True))
    means = model.means[:, columns][rows]
    if model.family == "gaussian":
        return means + model.stds[:, columns][rows] * rng.standard_normal(shape)
    draws = rng.random(shape) < means if model.family == "bernoulli" else rng.poisson(means)
    return draws.astype(np.float64)


def simulate(draw, matrices, analyse):
    """Pay for drawing each matrix, and then analyse the one given.

    A rare trial runs through hundreds of pairs, so a fair race needs the same trials on both sides.
    """
    rng = np.random.default_rng(0)
    for A in matrices:
        draw(A.shape, rng)
        analyse(A)
