"""The factor model of a table's standard scores: the continuum that rivals its latent classes."""

import numpy as np

from ..._kernels.compiler.jit import Array
from .points import leading_vectors

_ROUNDS, _LEAST_NOISE = 5, 0.01
# A link is straight a priori, with the weight of this many rows. It bends only within this many
# standard deviations of the mean.
_STRAIGHT_ROWS, _REACH = 150.0, 2.5


def factor_means(scores: Array, visible: Array, rank: int) -> Array:
    """Predict each of the (n, p) centred scores from the other `visible` ones of its row."""
    values, seen = np.where(visible, scores, 0.0), visible.astype(float)
    return _through_links(_linear_means(values, seen, rank), values, seen)


def _linear_means(values: Array, seen: Array, rank: int) -> Array:
    """EM starts from the principal components. Every column has a noise variance of its own."""
    loadings = values.T @ leading_vectors(values.T, rank)[1].T / len(values) ** 0.5
    rank = loadings.shape[1]
    identity, shape = np.eye(rank), (-1, rank, rank)
    noise = np.maximum(1 - np.sum(loadings**2, axis=1), _LEAST_NOISE)
    for done in range(1, _ROUNDS + 1):
        weighted = loadings / noise[:, None]
        information = _outer(weighted, loadings)
        covariances = np.linalg.inv(identity + (seen @ information).reshape(shape))
        factors = np.einsum("nij,nj->ni", covariances, values @ weighted)
        covariances = covariances.reshape(len(seen), -1)
        if done == _ROUNDS:
            break
        seconds, crossed = seen.T @ (_outer(factors, factors) + covariances), values.T @ factors
        loadings = np.linalg.solve(seconds.reshape(shape) + identity, crossed[:, :, None])[:, :, 0]
        left = np.sum(values**2, axis=0) - np.sum(loadings * crossed, axis=1)
        noise = np.maximum(left / seen.sum(axis=0).clip(1), _LEAST_NOISE)
    leverages = seen * (covariances @ information.T)
    return (factors @ loadings.T - leverages * values) / (1 - leverages)


def _through_links(linear: Array, values: Array, seen: Array) -> Array:
    """Add a cubic in each column's linear prediction, by ridge regression on Hermite polynomials.

    Answers and categories level off at the ends of a continuum. Classes follow that, and would
    otherwise win for it alone.
    """
    t = (linear / (linear.std(axis=0) + 1e-12)).clip(-_REACH, _REACH).T
    basis = np.stack([np.ones_like(t), t, (t * t - 1) / 2**0.5, t * (t * t - 3) / 6**0.5], axis=1)
    known = basis * seen.T[:, None]
    grams = known @ basis.transpose(0, 2, 1) + _STRAIGHT_ROWS * np.eye(4)
    bends = np.linalg.solve(grams, known @ (values - linear).T[:, :, None])
    return linear + np.einsum("jd,jdi->ij", bends[:, :, 0], basis)


def _outer(left: Array, right: Array) -> Array:
    """The outer product of each pair of rows, flat."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
