"""The latent class model of a table's rows, fitted by EM for one number of clusters after another.

Each number has two starts: a cut of Ward's tree of the principal components, and the fit before
with one cluster split. They compete on the tree's sample of the rows, and only the winner meets
them all. No step draws a random number.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.compiler.jit import Array
from ..._model.mixed.laws import Laws
from ..._model.mixed.points import Points
from ..._model.mixed.table import VariableMatrix, members_of
from ..._runtime.threads import ThreadPool
from ..overview import silhouette
from .tree import SampledTree

# EM ends when a round gains less than this much log-likelihood for each row: while starts compete,
# when the evidence is wanted, and when the memberships are.
_ROUGH, _CLOSE, _EXACT = 2e-3, 2e-4, 1e-6
# A fit of the sample needs only a few rounds on all the rows to give their evidence.
_MOST_ROUNDS, _FEW_ROUNDS = 300, 6
# Dozens of slices of a long table shift without end, so EM updates about this many memberships.
_MOST_WORK = 2**25


class Classes(NamedTuple):
    """The (K, statistics) `sums` of a fit's clusters, and its bound on the marginal likelihood."""

    sums: Array
    bound: float


class LatentClasses:
    """The fits of one table. The fit for K depends on the table and on K alone."""

    def __init__(self, table: VariableMatrix, points: Points, pool: ThreadPool) -> None:
        self._pool, (eigenvalues, vectors, _, rank) = pool, points.components
        kept = slice(rank + 1)
        self._tree = SampledTree(vectors[kept].T * np.sqrt(eigenvalues[kept]), pool)
        self.sample = self._tree.sample
        self.laws = Laws(table, members_of(self._tree.labels(min(2 * rank + 1, self.sample.size))))
        self._some = np.ascontiguousarray(self.laws.statistics[:, self.sample])
        self._fits = [Classes(self.laws.statistics.sum(axis=1)[None], 0.0)]

    def evidence(self, K: int) -> float:
        """The bound on the marginal likelihood, less that of one cluster."""
        return self._fit(K).bound

    def evidence_of(self, labels: Array) -> float:
        """The same for labels that are taken as certain."""
        return self._scored(self.laws.statistics, members_of(labels)).bound

    def memberships(self, K: int) -> Array:
        """The (K, n) probabilities."""
        statistics = self.laws.statistics
        most = np.clip(_MOST_WORK // (K * statistics.shape[1]), 4 * _FEW_ROUNDS, _MOST_ROUNDS)
        return self._converged(statistics, self._fit(K).sums, _EXACT, most=most)

    def perturbed(self, members: Array, generator: np.random.Generator) -> Array:
        """The memberships under a draw of the laws, by Newton and Raftery's weighted bootstrap.

        The weights have half of the usual variance. With all of it, the test's level is about 7.5%
        for 5% on eight binary or heavy-tailed columns, and with none it falls to 1% on the former.
        """
        statistics = self.laws.statistics
        weights = generator.gamma(2.0, 0.5, statistics.shape[1])
        return self._converged(statistics, members @ statistics.T, _EXACT, weights)

    def memberships_without(self, K: int, hidden: Array) -> Array:
        """Those of the `sample`, in a fit that does not see the (sample, p) hidden cells."""
        some = self._some.copy()
        some[:-1] *= ~hidden.T[self.laws.owners]
        return self._converged(some, self._fit(K).sums, _CLOSE)

    def silhouette(self, K: int) -> float:
        likeliest = self._expected(self._some, self._fit(K).sums)[0].argmax(axis=0)
        used, labels = np.unique(likeliest, return_inverse=True)
        return silhouette(self._tree.points[self.sample], labels) if used.size > 1 else 0.0

    def _fit(self, K: int) -> Classes:
        while len(self._fits) < K:
            self._fits.append(self._after(self._fits[-1]))
        return self._fits[K - 1]

    def _after(self, fit: Classes) -> Classes:
        """The fit with one more cluster."""
        some, whole, K = self._some, self.laws.statistics, len(fit.sums) + 1
        starts = [self._split(self._expected(some, fit.sums)[0])]
        if self.sample.size >= K:
            starts.append(members_of(self._tree.sample_labels(K)))
        rivals = (self._converged(some, start @ some.T, _ROUGH) for start in starts)
        best = max((self._scored(some, members) for members in rivals), key=lambda c: c.bound)
        best = self._scored(some, self._converged(some, best.sums, _CLOSE))
        if some.size == whole.size:
            return best
        return self._scored(whole, self._converged(whole, best.sums, _CLOSE, most=_FEW_ROUNDS))

    def _split(self, members: Array) -> Array:
        """Halve the cluster that is most drawn out, across its longest axis."""
        places = self._tree.points[self.sample].T
        centres = members @ places.T / np.maximum(members.sum(axis=1, keepdims=True), 1e-9)
        gaps = places - centres[:, :, None]
        values, axes = np.linalg.eigh(gaps * members[:, None] @ gaps.transpose(0, 2, 1))
        k = values[:, -1].argmax()
        moved = members[k] * (axes[k, :, -1] @ gaps[k] > 0)
        members[k] -= moved
        return np.vstack([members, moved])

    def _expected(self, statistics: Array, sums: Array) -> tuple[Array, Array]:
        """The E step: the memberships, and each row's log-likelihood."""
        members = self.laws.coefficients(sums) @ statistics
        largest = members.max(axis=0)
        members -= largest
        np.exp(members.clip(-200, out=members), out=members)
        totals = members.sum(axis=0)
        members /= totals
        return members, largest + np.log(totals)

    def _converged(
        self,
        statistics: Array,
        sums: Array,
        tolerance: float,
        weights: Array | float = 1.0,
        most: int = _MOST_ROUNDS,
    ) -> Array:
        before = math.inf
        for _ in range(most):
            self._pool.check()
            members, likelihoods = self._expected(statistics, sums)
            likelihood = float(np.sum(likelihoods * weights)) / likelihoods.size
            if abs(likelihood - before) < tolerance:
                break
            sums, before = (members * weights) @ statistics.T, likelihood
        return members

    def _scored(self, statistics: Array, members: Array) -> Classes:
        """The K! numberings of the clusters are one and the same model."""
        sums, entropy = members @ statistics.T, -float(np.vdot(members, np.log(members + 1e-300)))
        return Classes(sums, self.laws.log_marginal(sums) + entropy + math.lgamma(len(sums) + 1))
