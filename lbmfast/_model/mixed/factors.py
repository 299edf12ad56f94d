"""The factor model of a table's standard scores: the continuum that rivals its latent classes."""

import numpy as np

from ..._kernels.compiler.jit import Array
from .points import leading_vectors

_ROUNDS, _LEAST_NOISE = 5, 0.01


def factor_means(scores: Array, visible: Array, rank: int) -> Array:
    """Each cell's posterior mean, given the `visible` ones of the (n, p) centred scores.

    EM starts from the principal components. Every column has a noise variance of its own.
    """
    values, seen = np.where(visible, scores, 0.0), visible.astype(float)
    loadings = values.T @ leading_vectors(values.T, rank)[1].T / len(values) ** 0.5
    rank = loadings.shape[1]
    identity, shape = np.eye(rank), (-1, rank, rank)
    noise = np.maximum(1 - np.sum(loadings**2, axis=1), _LEAST_NOISE)
    for _ in range(_ROUNDS):
        weighted = loadings / noise[:, None]
        covariances = np.linalg.inv(identity + (seen @ _outer(weighted, loadings)).reshape(shape))
        factors = np.einsum("nij,nj->ni", covariances, values @ weighted)
        predicted = factors @ loadings.T
        seconds = seen.T @ (_outer(factors, factors) + covariances.reshape(len(seen), -1))
        crossed = values.T @ factors
        loadings = np.linalg.solve(seconds.reshape(shape) + identity, crossed[:, :, None])[:, :, 0]
        left = np.sum(values**2, axis=0) - np.sum(loadings * crossed, axis=1)
        noise = np.maximum(left / seen.sum(axis=0).clip(1), _LEAST_NOISE)
    return predicted


def _outer(left: Array, right: Array) -> Array:
    """The outer product of each pair of rows, flat."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
