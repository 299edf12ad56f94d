"""A network as the variational fit sees it: sparse, without its diagonal, and with exposures.

Degree correction is Karrer and Newman's: a pair is Poisson, with an exposure that is the product of
its nodes' degrees. Weights that vary more than that law allows count for less, as in a
quasi-likelihood. Positive real weights on a sparse network are fitted in the same way. Other real
weights are Gaussian, and lose their nodes' means if there are effects.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._data.family import family_code
from ..._data.matrix import Matrix
from ..._kernels.compiler.jit import Array
from ..._kernels.families._registry import FAMILIES
from ..._kernels.networks.state import LEAST_VARIANCE, Pairs
from ..._kernels.variational.bound import BlockLaw
from ..._runtime.memory import require_memory

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BINARY, _COUNTS, _REAL = map(family_code, ("bernoulli", "poisson", "gaussian"))
_DEGREE_ROUNDS = 10
# Exposures that move by less than this, in squared standard errors, are not worth new fits.
_SLIGHT = 0.05
# Tails are heavy if the dispersion is this many times the median weight.
_HEAVY = 4.0
# Weights that blocks fit exactly are given this share of their squares as noise.
_LEAST_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Edges:
    """The pairs of distinct nodes that have a weight other than 0, and those that are `missing`."""

    weights: "csr_array"
    missing: "csr_array"
    directed: bool

    @classmethod
    def of(cls, matrix: Matrix, directed: bool) -> "Edges":
        from scipy.sparse import csr_array

        starts, columns, values, n = matrix.nonzero_cells()
        require_memory(100 * values.size, f"A fit to {values.size:,} edges")
        rows = np.repeat(np.arange(n, dtype=np.int32), np.diff(starts))
        absent, between = np.isnan(values), rows != columns
        weights, missing = (
            csr_array((np.nan_to_num(values[at], nan=1), (rows[at], columns[at])), (n, n))
            for at in (between & ~absent, between & absent)
        )
        return cls(weights, missing, directed)

    @property
    def nodes(self) -> int:
        return self.weights.shape[0]

    @property
    def observed(self) -> int:
        """The ordered pairs that are not missing."""
        return self.nodes * (self.nodes - 1) - self.missing.nnz

    @property
    def are_few(self) -> bool:
        return 2 * self.weights.nnz <= self.observed

    def seen(self) -> Array:
        """A dense mask of the pairs that are not missing."""
        return (self.missing.toarray() == 0) & ~np.eye(self.nodes, dtype=bool)

    def sides(self, matrix: "csr_array") -> list["csr_array"]:
        """The pairs that go out of each node and, if they are others, those that come in."""
        return [matrix, matrix.T.tocsr()] if self.directed else [matrix]

    def canonical_order(self) -> Array:
        """The nodes by falling degree. Ties fall to the neighbours' degrees, and so on outwards."""
        keys = [np.ones(self.nodes)]
        for step in range(4):
            matrix = self.weights.T if step % 2 else self.weights
            keys.append(abs(matrix) @ keys[-1] + keys[-1])
            keys[-1] /= 2.0 ** math.frexp(keys[-1].max())[1]
        return np.lexsort(-np.array(keys[::-1]))

    def reordered(self, order: Array) -> "Edges":
        weights, missing = (
            m[order][:, order].sorted_indices() for m in (self.weights, self.missing)
        )
        return Edges(weights, missing, self.directed)


@dataclass(frozen=True, eq=False)
class NetworkData:
    """`exposures` is as in `Pairs`. Each pair's log-likelihood is divided by the `dispersion`."""

    edges: Edges
    family: int
    exposures: Array
    dispersion: float = 1.0

    @classmethod
    def of(cls, edges: Edges, family: int, effects: bool) -> "NetworkData":
        exposures, family = np.ones((1 + edges.directed, edges.nodes)), swept_family(family)
        weights, dispersion = edges.weights.data, 1.0
        if family == _REAL and edges.are_few and weights.size and weights.min() > 0:
            family, dispersion = _COUNTS, float(weights @ weights / weights.sum())
        if family == _REAL:
            return cls(_standardised(edges, effects), family, exposures)
        if effects and weights.size:
            family, exposures = _COUNTS, _degrees(edges)
        return cls(edges, family, exposures, dispersion)

    @property
    def are_real(self) -> bool:
        return self.family == _REAL

    @property
    def unit(self) -> float:
        """The weight that a block's mean of 1 stands for. Counts are fitted in whole bursts."""
        return 1.0 if self.are_real else self.dispersion

    @property
    def law(self) -> BlockLaw:
        pooled = self.are_real and self.edges.are_few
        return BlockLaw(self.family, 2 + self.are_real, float(self.edges.nodes), pooled)

    @cached_property
    def pairs(self) -> Pairs:
        edges, weight = self.edges, 1 / self.dispersion
        exposures = self.exposures * math.sqrt(weight * self.unit)
        unseen = edges.missing.multiply(-exposures[0, :, None]).multiply(exposures[-1]).tocsr()
        statistics = [unseen, edges.weights * weight]
        if self.are_real:
            statistics.append(edges.weights.copy())
            statistics[-1].data = (edges.weights.data**2 + LEAST_VARIANCE) * weight
        by_side = zip(*map(edges.sides, statistics), strict=True)
        layers = [layer for side in by_side for layer in side]
        origins = np.cumsum([0] + [layer.nnz for layer in layers[:-1]])
        starts = np.array([layer.indptr for layer in layers], np.int64) + origins[:, None]
        neighbours = np.concatenate([layer.indices for layer in layers], dtype=np.int32)
        return Pairs(starts, neighbours, np.concatenate([x.data for x in layers]), exposures)

    def dispersion_within(self, labels: Array, totals: Array) -> float:
        """How many times the likelihood overstates the evidence, to judge by these blocks.

        For counts that is their variance over their mean. For real weights it is the variance of
        a squared residual over its value under the normal law.
        """
        edges, cells = self.edges, np.maximum(totals[:, :, 0], 1e-300)
        means, stored = self.unit * totals[:, :, 1] / cells, edges.weights.tocoo()
        if self.family == _BINARY or self.law.pooled or not stored.data.any():
            return 1.0
        if self.are_real:
            at = labels[stored.row], labels[stored.col]
            variances = np.maximum(totals[:, :, 2] / cells - means**2, LEAST_VARIANCE)
            squares = (stored.data - means[at]) ** 2 / variances[at]
            return max(float(np.mean(squares**2) - 1) / 2, 1.0)
        if (stored.data == 1).all():
            return 1.0
        (i, j), x = stored.coords, stored.data
        if not edges.are_few:
            i, j = edges.seen().nonzero()
            x = edges.weights.toarray()[i, j]
        fitted = means[labels[i], labels[j]] * self.exposures[0, i] * self.exposures[-1, j]
        # Both have the variance as their mean, and the first is 0 wherever there is no edge.
        squares = (x - fitted) * (x if edges.are_few else x - fitted)
        trust = 1 / (fitted + stored.data.mean())  # Or a few pairs of hubs would decide.
        return float(max(trust @ squares, _LEAST_SHARE * (trust @ x**2)) / (trust @ x))

    @property
    def has_biased_exposures(self) -> bool:
        """Whether degrees may lack much: missing pairs, or a hub's large count with itself."""
        has_gaps = self.edges.missing.nnz or (self.edges.weights.data != 1).any()
        return bool(has_gaps and np.ptp(self.exposures))

    def with_exposures_for(self, labels: Array, totals: Array) -> "NetworkData":
        """With those at which these blocks give each node its degree, unless they differ little."""
        means = self.unit * totals[:, :, 1] / np.maximum(totals[:, :, 0], 1e-9)
        exposures = _exposures(self.edges, labels, means, self.exposures)
        changes = (exposures - self.exposures) ** 2 / np.maximum(self.exposures, 1e-9)
        degree = self.edges.weights.sum() / self.edges.nodes / self.dispersion
        return replace(self, exposures=exposures) if changes.mean() * degree > _SLIGHT else self

    @property
    def has_heavy_tails(self) -> bool:
        """Whether the noise is mostly that of a few weights, far above the usual ones."""
        usual = 1.0 if self.are_real else np.median(np.append(self.edges.weights.data, self.unit))
        return bool(self.dispersion > _HEAVY * usual)

    def explained(self, totals: Array) -> float:
        """The blocks' share of the variation that the effects leave; for counts, of deviance."""
        cells, sums = (totals[:, :, s][totals[:, :, 0] > 1e-9] for s in range(2))
        if self.are_real:
            return float(np.sum(sums**2 / cells) / (totals[:, :, 2].sum() or 1.0))
        from scipy.special import rel_entr

        stored, mean = self.edges.weights.tocoo(), sums.sum() / cells.sum()
        expected = mean * self.exposures[0, stored.row] * self.exposures[-1, stored.col]
        deviance = rel_entr(stored.data / self.unit, expected).sum()
        return float(rel_entr(sums.clip(0), mean * cells).sum() / deviance) if deviance > 0 else 0.0


def swept_family(family: int) -> int:
    """The family that is fitted in this one's stead: Poisson's for all counts."""
    return _COUNTS if FAMILIES[family].dispersion else family


def _degrees(edges: Edges) -> Array:
    """The exposures, with a mean of 1, of a single block."""
    degrees = np.array([side.sum(axis=1) for side in edges.sides(edges.weights)])
    exposures, mean = degrees / degrees.mean(), np.full((1, 1), degrees.mean() / edges.nodes)
    if edges.missing.nnz:
        return _exposures(edges, np.zeros(edges.nodes, np.int64), mean, exposures)
    return exposures


def _exposures(edges: Edges, labels: Array, means: Array, exposures: Array) -> Array:
    """Move the exposures towards those at which these blocks give each node its degree."""
    degrees = np.array([side.sum(axis=1) for side in edges.sides(edges.weights)])
    members, missing = labels[:, None] == np.arange(len(means)), edges.sides(edges.missing)
    for _ in range(_DEGREE_ROUNDS):
        rates = np.empty_like(degrees)
        for side, far in enumerate(exposures[::-1, :, None] * members):
            seen = far.sum(axis=0) - far - missing[side] @ far
            rates[side] = np.sum(seen * (means.T if side else means)[labels], axis=1)
        exposures = np.sqrt(exposures * degrees / np.maximum(rates, 1e-3 * rates.mean() or 1.0))
    return exposures / exposures.mean()


def _standardised(edges: Edges, effects: bool) -> Edges:
    """Weights in units of their spread. Where most pairs have one, all are stored and centred."""
    from scipy.sparse import csr_array

    weights = edges.weights.copy()
    if not edges.are_few:
        seen = edges.seen()
        weights = csr_array(seen, dtype=np.float64)
        weights.data = edges.weights.toarray()[seen]
        weights.data -= weights.data.mean()
    if effects:
        ends = np.repeat(np.arange(edges.nodes), np.diff(weights.indptr)), weights.indices
        sizes = [np.maximum(np.bincount(end, minlength=edges.nodes), 1)[end] for end in ends]
        for _ in range(_DEGREE_ROUNDS):
            levels = (np.bincount(end, weights.data)[end] for end in ends)
            weights.data -= sum(map(np.divide, levels, sizes)) / 2
    weights.data /= math.sqrt(np.sum(weights.data**2) / max(edges.observed, 1)) or 1.0
    return replace(edges, weights=weights)
