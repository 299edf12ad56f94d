"""The laws of a table's columns, as sufficient statistics with conjugate priors.

Two kinds of law serve all the variables. A group of *tallies* has a Dirichlet prior: a variable's
categories, or a negative binomial count and its size. A real value's score is normal, with a
normal-gamma prior. The log-likelihood of a row is linear in its statistics, so one matrix product
gives it for every row in every cluster.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._kernels.compiler.jit import Array
from ..._runtime.memory import require_memory
from .scales import LEAST_VARIANCE, Scales, fit_scales, moments
from .table import VariableMatrix, categories_of, indicators

# The prior of a variance is worth this many rows, and that of categories this many for each.
_VARIANCE_ROWS, _CATEGORY_ROWS = 2.0, 0.5
# The shares of irrelevant variables, of which the likeliest is taken.
_IRRELEVANT = np.array([[0.5], [0.9], [0.99]])
# A value is a spike if it has this share of a column's cells, and this many times the third
# commonest value's.
_SPIKE_SHARE, _SPIKE_HEIGHT = 0.1, 4
# A score is far from a cluster at this many of its standard deviations.
_FENCE = 2.0
# A negative binomial law with this much more variance than Poisson's stands for Poisson's.
_LEAST_EXCESS = 1e-3


@dataclass(frozen=True, eq=False)
class Coding:
    """How a row of a table becomes its statistics.

    `categories` has an array for each categorical column, from `categories_of`. `sizes` are the
    negative binomial sizes of the counts. `spikes` and `scales` belong to the other columns. A
    spike is a value, such as a detection limit, that has a probability of its own. It is NaN in a
    column that has none. Scores are clipped to `least` and `most`.
    """

    categories: tuple[NDArray[np.int64], ...]
    sizes: NDArray[np.float64]
    spikes: NDArray[np.float64]
    scales: Scales
    least: NDArray[np.float64]
    most: NDArray[np.float64]

    def statistics(self, table: VariableMatrix) -> tuple[list[Array], Array]:
        """The groups of tallies, counts first, and the scores. Each has a column for each row."""
        counts, reals = table.columns[table.of_kind("count")], table.columns[_reals(table)]
        tallies = [
            np.nan_to_num([x, size + 0 * x]) for x, size in zip(counts, self.sizes, strict=True)
        ]
        tallies += map(indicators, table.columns[table.categorical], self.categories)
        on_spike = reals == self.spikes[:, None]
        for j in np.flatnonzero(~np.isnan(self.spikes)):
            tallies.append(np.array([on_spike[j], ~on_spike[j] & ~np.isnan(reals[j])], np.float64))
        scores = self.scales.scores(np.where(on_spike, np.nan, reals))
        return tallies, scores.clip(self.least[:, None], self.most[:, None])


def stacked(tallies: list[Array], scores: Array) -> Array:
    """All the statistics: the tallies, 1 for each score that is there, the scores, their squares
    and a last row of ones.
    """
    count = sum(map(len, tallies)) + 3 * len(scores) + 1
    require_memory(8 * count * scores.shape[1], "The statistics of the table's variables")
    filled = np.nan_to_num(scores)
    return np.vstack([*tallies, ~np.isnan(scores), filled, filled**2, np.ones(scores.shape[1])])


class Laws:
    """The laws of one table. Their shapes, such as a skew, are fitted within pilot clusters.

    `owners` has the column of each statistic but the last. Methods take the (K, statistics) `sums`
    of each cluster's rows.
    """

    def __init__(self, table: VariableMatrix, pilot: Array) -> None:
        self.coding = _fit_coding(table, pilot)
        tallies, scores = self.coding.statistics(table)
        self.statistics = stacked(tallies, scores)
        lengths = np.array([*map(len, tallies)], np.intp)
        self._starts, self._groups = (
            lengths.cumsum() - lengths,
            np.arange(lengths.size).repeat(lengths),
        )
        reals, count = _reals(table), self.coding.sizes.size
        tallied = table.of_kind("count"), table.categorical, reals[~np.isnan(self.coding.spikes)]
        self.owners = np.append(np.concatenate(tallied)[self._groups], np.tile(reals, 3))
        priors = [*map(_count_prior, tallies[:count]), *map(_category_prior, tallies[count:])]
        self._prior = np.concatenate([np.zeros(0), *priors]) + 1e-9
        counts, _, variances = moments(scores, pilot)
        pooled = np.sum(counts * variances, axis=1) / np.maximum(counts.sum(axis=1), 1)
        self._variances = np.maximum(pooled, LEAST_VARIANCE)

    def coefficients(self, sums: Array) -> Array:
        """Times the statistics, they give each row's log-probability jointly with each cluster."""
        tallies = sums[:, : self._prior.size] + self._prior
        shares = tallies / self._totals(tallies)[:, self._groups]
        counts, means, squares = self._normal_posterior(sums)
        precisions = (counts + _VARIANCE_ROWS) / squares
        slopes = means * precisions
        constants = 0.5 * (np.log(precisions) - means * slopes)
        return np.hstack(
            [np.log(shares), constants, slopes, -0.5 * precisions, np.log(sums[:, -1:] + 0.5)]
        )

    def log_marginal(self, sums: Array) -> float:
        """The log-probability of the table and its labels, with the parameters integrated out.

        It is given less that of one cluster. Some share of the variables may have the same law in
        all clusters, so that many irrelevant ones cannot hide the few that differ.
        """
        from scipy.special import gammaln

        K, sizes = len(sums), sums[:, -1]
        of_labels = gammaln(sizes + 1).sum() + gammaln(K) - gammaln(sizes.sum() + K)
        whole = sums.sum(axis=0, keepdims=True)
        own, shared = self._log_marginals(sums), self._log_marginals(whole)
        if_all_differ = np.sum(own - shared)
        # The priors of tallies are centred on the shared law, which must therefore cost nothing.
        # Otherwise a cluster of one row, which has that law for free, would count as evidence.
        shares = self._prior / self._totals(self._prior[None])[0, self._groups]
        shared[: self._starts.size] = self._totals(whole[:, : shares.size] * np.log(shares))[0]
        if_some = np.logaddexp(own - shared + np.log1p(-_IRRELEVANT), np.log(_IRRELEVANT))
        return float(of_labels + max(if_all_differ, if_some.sum(axis=1).max()))

    def _log_marginals(self, sums: Array) -> Array:
        """One for each group of tallies and each score, up to a constant."""
        from scipy.special import gammaln

        def log_beta(tallies: Array) -> Array:
            return np.sum(self._totals(gammaln(tallies)) - gammaln(self._totals(tallies)), axis=0)

        prior = self._prior
        tallied = log_beta(sums[:, : prior.size] + prior) - len(sums) * log_beta(prior[None])
        counts, _, squares = self._normal_posterior(sums)
        shapes, first = (counts + _VARIANCE_ROWS) / 2, _VARIANCE_ROWS / 2
        normal = gammaln(shapes) - shapes * np.log(squares) - np.log1p(counts / self._variances) / 2
        normal -= gammaln(first) - first * np.log(_VARIANCE_ROWS * self._variances)
        return np.append(tallied, normal.sum(axis=0))

    def _totals(self, tallies: Array) -> Array:
        return np.add.reduceat(tallies, self._starts, axis=1)

    def _normal_posterior(self, sums: Array) -> tuple[Array, Array, Array]:
        """The counts, means and sums of squares. A priori, the means spread as the column does."""
        parts = sums[:, self._prior.size : -1].reshape(len(sums), 3, -1)
        counts, firsts, seconds = parts[:, 0], parts[:, 1], parts[:, 2]
        means = firsts / (counts + self._variances)
        return counts, means, seconds - means * firsts + _VARIANCE_ROWS * self._variances


def _reals(table: VariableMatrix) -> Array:
    return np.setdiff1d(table.of_kind("real", "ordinal"), table.categorical)


def _fit_coding(table: VariableMatrix, pilot: Array) -> Coding:
    categories = tuple(map(categories_of, table.columns[table.categorical]))
    reals = table.columns[_reals(table)]
    spikes = np.array([*map(_spike, reals)], np.float64)
    reals = np.where(reals == spikes[:, None], np.nan, reals)
    scales, sizes = fit_scales(reals, pilot), _sizes(table.columns[table.of_kind("count")], pilot)
    return Coding(categories, sizes, spikes, scales, *_fences(scales.scores(reals), pilot))


def _fences(scores: Array, pilot: Array) -> tuple[Array, Array]:
    """The limits beyond which a score is far from every cluster.

    A normal law would put it in the widest cluster, whatever the rest of its row says.
    """
    _, means, variances = moments(scores, pilot)
    reach = _FENCE * np.sqrt(variances)
    return np.min(means - reach, axis=1), np.max(means + reach, axis=1)


def _spike(column: Array) -> float:
    """A normal law would spend a whole cluster on it."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    third = np.sort(counts)[-3] if counts.size > 2 else 1
    is_spike = counts.max(initial=0) >= max(_SPIKE_SHARE * counts.sum(), _SPIKE_HEIGHT * third)
    return values[counts.argmax()] if is_spike else np.nan


def _sizes(columns: Array, pilot: Array) -> Array:
    """Each column's negative binomial size, by the method of moments within the clusters."""
    counts, means, variances = moments(columns, pilot)
    excess = np.sum(counts * (variances - means), axis=1)
    least = _LEAST_EXCESS * np.sum(counts * means, axis=1)
    return (np.sum(counts * means**2, axis=1) + 1e-9) / (np.maximum(excess, least) + 1e-9)


def _count_prior(tallies: Array) -> Array:
    """It is worth one event, or one row if that is less."""
    means = tallies.mean(axis=1)
    return means / (1 + means[0])


def _category_prior(tallies: Array) -> Array:
    totals = tallies.sum(axis=1)
    return _CATEGORY_ROWS * len(totals) * totals / max(totals.sum(), 1)
