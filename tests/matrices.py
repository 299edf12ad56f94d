"""Seeded test matrices."""

import numpy as np

FAMILIES = ("gaussian", "bernoulli", "poisson")
MEANS = np.array([[0.9, 0.1, 0.4], [0.2, 0.7, 0.3], [0.3, 0.2, 0.8], [0.6, 0.9, 0.1]])


def planted(family, shape, seed=0):
    """A matrix with 4 x 3 blocks, and labels in order of first appearance."""
    rng = np.random.default_rng(seed)
    rows, columns = (
        np.concatenate([np.arange(k), rng.integers(k, size=n)])[:n]
        for k, n in zip(MEANS.shape, shape, strict=True)
    )
    means = MEANS[np.ix_(rows, columns)]
    if family == "gaussian":
        return rng.normal(means, 0.1), rows, columns
    values = rng.random(shape) < means if family == "bernoulli" else rng.poisson(10 * means)
    return values.astype(float), rows, columns


def with_missing(A, seed=0, most=0.3):
    """Cells go missing at rates that differ by row and by column."""
    rng = np.random.default_rng(seed)
    kept = np.outer(*(rng.uniform(1 - most, 1, size) for size in A.shape))
    return np.where(rng.random(A.shape) < kept, A, np.nan)


def planted_network(n, probabilities, network="undirected", seed=0):
    """A binary network, and its labels, which take each value in turn."""
    labels = np.arange(n) % len(probabilities)
    A = np.random.default_rng(seed).random((n, n)) < np.array(probabilities)[np.ix_(labels, labels)]
    A = np.triu(A, 1) | np.triu(A if network == "undirected" else A.T, 1).T
    return A.astype(float), labels
