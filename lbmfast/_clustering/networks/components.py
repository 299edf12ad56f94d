"""The components of a network beyond one block: how many there are, and what they predict."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..._kernels.compiler.jit import Array
from ..._runtime.threads import ThreadPool
from ..components import Residuals
from .data import NetworkData
from .path import Fit, NetworkPath, one_hot
from .splits import regularising_scales, top_eigenpair

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# From this share of edges on, every pair's residual is stored.
_DENSE = 0.1
_SPARE, _ROUNDS, _EDGE_STEPS = 4, 8, 24
# A tenth of the stored pairs is hidden at a time, and further tenths follow until so many were.
_FOLDS, _MOST_FOLDS, _ENOUGH_HIDDEN = 10, 3, 2**13
# The low-rank model must lead by this many standard errors.
_LEAD = 1.0


class NetworkComponents:
    """Those of the weights less one block's means, scaled as for the spectral splits.

    What the blocks of `fit` leave counts as noise.
    """

    def __init__(self, data: NetworkData, fit: Fit, pool: ThreadPool) -> None:
        from scipy.sparse import coo_array

        self.data, self.fit, self.pool, edges = data, fit, pool, data.edges
        sent, received = (regularising_scales(abs(edges.weights).sum(axis)) for axis in (1, 0))
        self._levels = data.exposures[0] * sent, data.exposures[-1] * received
        self._mean = edges.weights.sum() / max(edges.observed, 1)
        self._stored = edges.weights.multiply(sent[:, None]).multiply(received).tocoo()
        if edges.weights.nnz > _DENSE * edges.observed:
            seen, values = edges.seen(), self._stored.toarray()
            values -= self._mean * np.outer(*self._levels)
            self._stored, self._mean = coo_array((values[seen], seen.nonzero()), seen.shape), 0.0
        rows, columns = (at.astype(np.int64) for at in self._stored.coords)
        if not edges.directed:
            rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
        # Both cells of an undirected pair get the same sign, and the same fold.
        pairs, numbers = np.unique(rows * edges.nodes + columns, return_inverse=True)
        self._lots = np.random.default_rng(0).integers(2 * _FOLDS, size=pairs.size)[numbers]
        self._edge = self._edge_of_noise()

    def rank(self, most: int) -> int:
        """How many singular values pass the top one of the noise with random signs.

        The diagonal and the missing pairs get their blocks' means, or they would be components.
        """
        from scipy.sparse import eye_array

        edges, whole = self.data.edges, self._residuals(True, 1.0)
        gaps = (edges.missing + eye_array(edges.nodes)).tocoo()
        gaps.data = self._means(*gaps.coords)
        filled = replace(whole, values=whole.values + gaps)
        least = (1 + max(2 * edges.nodes ** (-2 / 3), 0.02)) * self._edge + 1e-9
        for count in sorted({min(self.fit.K + 1, most), most}):  # K blocks have at most K of them.
            if (rank := int(np.count_nonzero(self._leading(filled, count)[1] > least))) < count:
                break
        return rank

    def beat_blocks(self, rank: int) -> bool:
        """Whether a fit of this rank predicts hidden pairs better than the blocks do."""
        leads, folds = [], min(_MOST_FOLDS, math.ceil(_ENOUGH_HIDDEN * _FOLDS / self._lots.size))
        for fold in range(folds):
            hidden = self._lots // 2 == fold
            visible = self._residuals(~hidden, 1 - 1 / _FOLDS)
            left, values, right = self._leading(visible, rank)
            shrunk = np.sqrt((values**2 - self._edge**2 * (1 - 1 / _FOLDS)).clip(0))
            by_blocks = self._matches(
                *self._by_blocks(visible, self._labels_without(hidden)), hidden
            )
            leads.append(self._matches(left * shrunk, right, hidden) - by_blocks)
        lead = np.concatenate(leads)
        error = math.sqrt(lead @ lead * (2 - self.data.edges.directed))
        return bool(lead.sum() > _LEAD * error)

    def _kept(self, values: Array) -> "csr_array":
        from scipy.sparse import csr_array

        return csr_array((values, self._stored.coords), self._stored.shape)

    def _residuals(self, kept: Array | bool, share: float) -> Residuals:
        """Those of the stored pairs that are kept, which are about this share of them."""
        left, right = self._levels[0][:, None] * self._mean * share, self._levels[1][:, None]
        return Residuals(self._kept(self._stored.data * kept), left, right)

    def _means(self, rows: Array, columns: Array) -> Array:
        """What the fit's blocks expect to be stored for these pairs."""
        labels = self.fit.labels
        left, _ = self._by_blocks(self._residuals(True, 1.0), labels)
        means = left[rows, labels[columns]] + self._mean * self._levels[0][rows]
        return means * self._levels[1][columns]

    def _edge_of_noise(self) -> float:
        """If only edges are stored, each stands for the variance of the zeros around it too."""
        values = self._stored.data
        rest = values - self._means(*self._stored.coords)
        sizes = np.sqrt((values * rest).clip(0)) if self._mean else rest
        noise = self._kept(sizes * (-1) ** self._lots)
        start, turned = np.random.default_rng(0).standard_normal(noise.shape[0]), noise.T
        square, _ = top_eigenpair(lambda x: noise @ (turned @ x), start, _EDGE_STEPS)
        return math.sqrt(max(square, 0.0))

    def _leading(self, matrix: Residuals, count: int) -> tuple[Array, Array, Array]:
        """Singular triplets by subspace iteration, shifted to the middle of the noise."""
        n, turned = matrix.shape[0], matrix.T
        basis = np.random.default_rng(0).standard_normal((n, min(n, count + _SPARE)))
        for _ in range(_ROUNDS):
            self.pool.check()
            basis = np.linalg.qr(turned @ (matrix @ basis) - self._edge**2 / 2 * basis)[0]
        left, values, turn = np.linalg.svd(matrix @ basis, full_matrices=False)
        return left[:, :count], values[:count], basis @ turn[:count].T

    def _labels_without(self, hidden: Array) -> Array:
        """The fit's labels, after Gibbs sweeps that make them forget these pairs."""
        edges, mask = self.data.edges, self._kept(hidden.astype(np.float64))
        rest = edges.weights - edges.weights * mask
        data = replace(self.data, edges=replace(edges, weights=rest, missing=edges.missing + mask))
        return NetworkPath(data, self.pool).shaken(self.fit).labels

    def _by_blocks(self, visible: Residuals, labels: Array) -> tuple[Array, Array]:
        """The two factors of the least-squares fit of these blocks."""
        members = one_hot(labels)
        left, right = (members * level[:, None] for level in self._levels)
        inverses = [np.linalg.pinv(side.T @ side, 1e-8, hermitian=True) for side in (left, right)]
        return left @ (inverses[0] @ (left.T @ (visible @ right)) @ inverses[1]), right

    def _matches(self, left: Array, right: Array, hidden: Array) -> Array:
        """Each hidden pair's part of the product of their residuals with a prediction of norm 1."""
        rows, columns = (at[hidden] for at in self._stored.coords)
        products = self._stored.data[hidden] * np.einsum("ij,ij->i", left[rows], right[columns])
        background = self._mean / _FOLDS * (self._levels[0] @ left) @ (self._levels[1] @ right)
        norm = math.sqrt(max(np.vdot(left.T @ left, right.T @ right), 0.0)) or 1.0
        return (products - background / max(rows.size, 1)) / norm
