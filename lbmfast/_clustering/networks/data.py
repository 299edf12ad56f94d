"""A network as the variational fit sees it: sparse, without its diagonal, and with exposures.

Degree correction is Karrer and Newman's: a pair is Poisson, with an exposure that is the product of
its nodes' degrees. Weights that vary more than that law allows count for less, as in a
quasi-likelihood. Real weights on a sparse network are fitted in the same way, with a count for each
sign. Other real weights are Gaussian, and lose their nodes' means if there are effects.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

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

    @cached_property
    def signs(self) -> list["csr_array"]:
        """The sizes of the weights of each sign that occurs, the larger in total first."""
        if not (self.weights.data < 0).any():
            return [self.weights]
        parts = self.weights.maximum(0), (-self.weights).maximum(0)
        return sorted((part for part in parts if part.nnz), key=lambda part: -part.sum())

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
        if family == _REAL and not edges.are_few:
            return cls(_standardised(edges, effects), family, exposures)
        data, sizes = cls(edges, _COUNTS if effects else family, exposures), abs(edges.weights.data)
        if family == _REAL:
            dispersion = float(sizes @ sizes / sizes.sum()) if sizes.size else 1.0
            data = replace(data, family=_COUNTS, dispersion=dispersion)
        return replace(data, exposures=data._exposures_of_one_block()) if effects else data

    @property
    def are_real(self) -> bool:
        return self.family == _REAL

    @property
    def layers(self) -> list["csr_array"]:
        """The values that have blocks of their own."""
        return [self.edges.weights] if self.are_real else self.edges.signs

    @cached_property
    def values(self) -> "csr_array":
        """Their sum, in which counts have lost their signs."""
        return sum(self.layers[1:], self.layers[0])

    @cached_property
    def degrees(self) -> Array:
        return np.array([side.sum(axis=1) for side in self.edges.sides(self.values)])

    def block_sums(self, totals: Array) -> Array:
        """Those of the `values`, among a fit's totals."""
        return totals[:, :, 1 : 1 + len(self.layers)].sum(axis=2)

    @property
    def unit(self) -> float:
        """The weight that a block's mean of 1 stands for. Counts are fitted in whole bursts."""
        return 1.0 if self.are_real else self.dispersion

    @property
    def law(self) -> BlockLaw:
        return BlockLaw(self.family, 2 + self.are_real, float(self.edges.nodes), False)

    @cached_property
    def pairs(self) -> Pairs:
        edges, weight = self.edges, 1 / self.dispersion
        exposures = self.exposures * math.sqrt(weight * self.unit)
        unseen = edges.missing.multiply(-exposures[0, :, None]).multiply(exposures[-1]).tocsr()
        statistics = [unseen, *(layer * weight for layer in self.layers)]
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
        if self.family == _BINARY or not self.values.data.any():
            return 1.0
        if not self.are_real and (self.values.data == 1).all():
            return 1.0
        (i, j), x, fitted = self._fitted_pairs(labels, totals)
        if self.are_real:
            squares = totals[:, :, 2] / np.maximum(totals[:, :, 0], 1e-300)
            variances = np.maximum(squares[labels[i], labels[j]] - fitted**2, LEAST_VARIANCE)
            return max(float(np.mean(((x - fitted) ** 2 / variances) ** 2) - 1) / 2, 1.0)
        # Both have the variance as their mean, and the first is 0 wherever there is no edge.
        squares = (x - fitted) * (x if self.edges.are_few else x - fitted)
        trust = 1 / (fitted + self.values.data.mean())  # Or a few pairs of hubs would decide.
        return float(max(trust @ squares, _LEAST_SHARE * (trust @ x**2)) / (trust @ x))

    def _fitted_pairs(self, labels: Array, totals: Array) -> tuple[Any, Array, Array]:
        """The places, values and means of the edges or, if those are many, of all the pairs."""
        at = self.values.tocoo().coords if self.edges.are_few else self.edges.seen().nonzero()
        values = self.values.data if self.edges.are_few else self.values.toarray()[at]
        return at, values, self._means(labels, totals, *at)

    def _means(self, labels: Array, totals: Array, i: Array, j: Array) -> Array:
        means = self._block_means(totals)[labels[i], labels[j]]
        return means * self.exposures[0, i] * self.exposures[-1, j]

    def _block_means(self, totals: Array) -> Array:
        return self.unit * self.block_sums(totals) / np.maximum(totals[:, :, 0], 1e-9)

    @property
    def has_biased_exposures(self) -> bool:
        """Whether degrees may lack much: missing pairs, or a hub's large count with itself."""
        has_gaps = self.edges.missing.nnz or (self.values.data != 1).any()
        return bool(has_gaps and np.ptp(self.exposures))

    def with_exposures_for(self, labels: Array, totals: Array) -> "NetworkData":
        """With those at which these blocks give each node its degree, unless they differ little."""
        exposures = self._exposures(labels, self._block_means(totals), self.exposures)
        changes = (exposures - self.exposures) ** 2 / np.maximum(self.exposures, 1e-9)
        degree = self.degrees.mean() / self.dispersion
        return replace(self, exposures=exposures) if changes.mean() * degree > _SLIGHT else self

    def _exposures_of_one_block(self) -> Array:
        """They have a mean of 1."""
        n, degree = self.edges.nodes, self.degrees.mean()
        exposures = self.degrees / degree if degree else self.exposures
        if degree and self.edges.missing.nnz:
            return self._exposures(np.zeros(n, np.int64), np.full((1, 1), degree / n), exposures)
        return exposures

    def _exposures(self, labels: Array, means: Array, exposures: Array) -> Array:
        """Move the exposures towards those at which these blocks give each node its degree."""
        members = labels[:, None] == np.arange(len(means))
        missing = self.edges.sides(self.edges.missing)
        for _ in range(_DEGREE_ROUNDS):
            rates = np.empty_like(exposures)
            for side, far in enumerate(exposures[::-1, :, None] * members):
                seen = far.sum(axis=0) - far - missing[side] @ far
                rates[side] = np.sum(seen * (means.T if side else means)[labels], axis=1)
            rates = np.maximum(rates, 1e-3 * rates.mean() or 1.0)
            exposures = np.sqrt(exposures * self.degrees / rates)
        return exposures / exposures.mean()

    @property
    def has_heavy_tails(self) -> bool:
        """Whether the noise is mostly that of a few weights, far above the usual ones."""
        usual = 1.0 if self.are_real else np.median(np.append(self.values.data, self.unit))
        return bool(self.dispersion > _HEAVY * usual)

    def explained(self, totals: Array) -> float:
        """The blocks' share of the variation that the effects leave; for counts, of deviance."""
        from scipy.special import rel_entr

        cells, *statistics = totals[totals[:, :, 0] > 1e-9].T
        if self.are_real:
            return float(np.sum(statistics[0] ** 2 / cells) / (statistics[1].sum() or 1.0))
        between = deviance = 0.0
        for layer, sums in zip(self.layers, statistics, strict=True):
            stored, mean = layer.tocoo(), sums.sum() / cells.sum()
            expected = mean * self.exposures[0, stored.row] * self.exposures[-1, stored.col]
            deviance += rel_entr(stored.data / self.unit, expected).sum()
            between += rel_entr(sums.clip(0), mean * cells).sum()
        return float(between / deviance) if deviance > 0 else 0.0


def swept_family(family: int) -> int:
    """The family that is fitted in this one's stead: Poisson's for all counts."""
    return _COUNTS if FAMILIES[family].dispersion else family


def _standardised(edges: Edges, effects: bool) -> Edges:
    """Every pair's weight, centred and in units of their spread."""
    from scipy.sparse import csr_array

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
