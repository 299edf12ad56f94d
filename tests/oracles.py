"""Slow, obvious versions of what the package computes. Nothing here imports it."""

import numpy as np
from scipy import stats

from tests.ward_oracles import unfused_linkage


def first_appearance(labels):
    seen = {}
    return np.array([seen.setdefault(label, len(seen)) for label in labels])


def cut(tree, clusters):
    """Apply the first merges of a linkage matrix, until `clusters` remain."""
    n = len(tree) + 1
    nodes = np.arange(n)
    for step, (a, b) in enumerate(tree[: n - clusters, :2]):
        nodes[(nodes == a) | (nodes == b)] = n + step
    return first_appearance(nodes)


def ward_labels(A, K, H):
    return cut(unfused_linkage(A), K), cut(unfused_linkage(A.T), H)


def blocks(A, rows, columns):
    """Each block's number, index and observed values."""
    for k in np.unique(rows):
        for h in np.unique(columns):
            index = np.ix_(rows == k, columns == h)
            yield (k, h), index, A[index][~np.isnan(A[index])]


def moments(A, rows, columns):
    counts, means, stds = np.full((3, rows.max() + 1, columns.max() + 1), np.nan)
    for at, _, values in blocks(A, rows, columns):
        counts[at] = values.size
        if values.size:
            deviations = values - values[0]
            means[at], stds[at] = values[0] + deviations.mean(), deviations.std()
    return counts, means, stds


def sinkhorn(mask):
    """Weights on the observed cells whose rows each sum to p, and whose columns to n."""
    weights, (n, p) = mask.astype(float), mask.shape
    for _ in range(500):
        weights *= p / weights.sum(axis=1, keepdims=True)
        weights *= n / weights.sum(axis=0, keepdims=True)
    return weights


def residual(A, rows, columns):
    Z, (_, means, stds) = np.zeros(A.shape), moments(A, rows, columns)
    for at, index, _ in blocks(A, rows, columns):
        if stds[at] > 0:
            Z[index] = (A[index] - means[at]) / stds[at]
    return np.nan_to_num(Z) * np.sqrt(sinkhorn(~np.isnan(A))) if np.isnan(A).any() else Z


def statistic_of(Z):
    n, p = Z.shape
    a = (n**0.5 + p**0.5) ** 2
    b = (n**0.5 + p**0.5) * (n**-0.5 + p**-0.5) ** (1 / 3)
    return (np.linalg.svd(Z, compute_uv=False)[0] ** 2 - a) / b


def statistic(A, rows, columns):
    return statistic_of(residual(A, rows, columns))


def pairs(K, H):
    return sorted(((k, h) for k in range(1, K + 1) for h in range(1, H + 1)), key=sum)


def icl(A, rows, columns, family):
    cells, result = np.count_nonzero(~np.isnan(A)), 0.0
    for labels in (rows, columns):
        sizes = np.bincount(labels)
        result += np.sum(sizes * np.log(sizes / labels.size))
        result -= (sizes.size - 1) / 2 * np.log(labels.size)
    for _, _, x in blocks(A, rows, columns):
        result -= np.log(cells) * (1.0 if family == "gaussian" else 0.5)
        if x.size == 0:
            continue
        if family == "bernoulli":
            result += stats.bernoulli.logpmf(x, x.mean()).sum()
        elif family == "poisson":
            result += stats.poisson.logpmf(x, x.mean()).sum()
        elif np.ptp(x) > 0:
            result += stats.norm.logpdf(x, x.mean(), x.std()).sum()
        else:
            result -= x.size / 2 * (np.log(2 * np.pi * np.nanvar(A) / cells) + 1)
    return result


def pairwise_complete(X):
    """Condensed distances over the features that both rows have, scaled up to all features."""
    i, j = np.triu_indices(len(X), 1)
    return np.sqrt(np.nanmean((X[i] - X[j]) ** 2, axis=1) * X.shape[1])
