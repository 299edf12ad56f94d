"""How far a result is from a slow, plain computation. Nothing here imports lbmfast."""

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import aslinearoperator

from .. import peers


def relative(ours, exact):
    """The largest error: relative above 1, and absolute below."""
    return np.max(np.abs(np.subtract(ours, exact)) / np.maximum(1, np.abs(exact)))


def of_tree(ours, exact):
    """The heights' largest error, plus the share of merges that join other clusters."""
    differs = (np.sort(ours[:, :2]) != np.sort(exact[:, :2])).any(axis=1)
    return relative(ours[:, 2], exact[:, 2]) + differs.mean()


def of_level(rejected, alpha):
    """The rejection rate's distance from alpha, and the two standard errors that chance allows."""
    return 2 * np.sqrt(alpha * (1 - alpha) / len(rejected)), abs(np.mean(rejected) - alpha)


def of_partition(truth, labels):
    """One less the adjusted Rand index."""
    from sklearn.metrics import adjusted_rand_score

    return 1 - adjusted_rand_score(truth, labels)


def of_labels(fit, rows, columns):
    return (of_partition(rows, fit.row_labels) + of_partition(columns, fit.column_labels)) / 2


def statistic(A, rows, columns):
    return peers.statistic(peers.by_eigvalsh(peers.residual(A, rows, columns)), A.shape)


def binary_statistic(A, rows, columns):
    """T for a sparse binary matrix, whose residual is a sparse matrix less one of low rank."""
    R, C = (np.eye(labels.max() + 1)[labels] for labels in (rows, columns))
    means = R.T @ (A @ C) / np.outer(R.sum(0), C.sum(0))
    weights, ones = 1 / np.sqrt(means * (1 - means)), A.tocoo()
    scaled = sparse.csr_array((weights[rows[ones.row], columns[ones.col]], ones.coords), A.shape)
    Z = aslinearoperator(scaled) - aslinearoperator(R @ (means * weights)) @ aslinearoperator(C.T)
    return peers.statistic(peers.by_svds(Z, tol=1e-5), A.shape)


def blocks(A, rows, columns):
    """The cells of each block, row cluster by row cluster."""
    K, H = rows.max() + 1, columns.max() + 1
    return (A[np.ix_(rows == k, columns == h)] for k, h in np.ndindex(K, H))


def icl(A, rows, columns, family):
    def log_likelihood(cells):
        mean = cells.mean()
        if family == "gaussian":
            return -cells.size / 2 * np.log(2 * np.pi * np.e * cells.var())
        if family == "poisson":
            return np.sum(special.xlogy(cells, mean) - mean - special.gammaln(cells + 1))
        return -cells.size * (special.entr(mean) + special.entr(1 - mean))

    penalty = np.log(A.size) * (1 if family == "gaussian" else 0.5)
    score = sum(log_likelihood(cells) - penalty for cells in blocks(A, rows, columns))
    for labels in (rows, columns):
        sizes = np.bincount(labels)
        score += sizes @ np.log(sizes / labels.size) - (sizes.size - 1) / 2 * np.log(labels.size)
    return score


def tracy_widom_cdf(s):
    """F1(s), as the Fredholm determinant of Ai(s + x + y) on the positive half-line."""
    nodes, weights = np.polynomial.legendre.leggauss(80)
    x, roots = 10 * (nodes + 1), np.sqrt(10 * weights)
    kernel = special.airy(s + x[:, None] + x)[0]
    return np.linalg.det(np.eye(x.size) - roots[:, None] * kernel * roots)
