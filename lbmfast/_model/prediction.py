"""Assigning new rows to a fit's clusters, by their likelihood."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._data.family import family_of
from .._data.input import as_matrix
from .._data.labelled import LabelledMatrix
from .._data.labels import names_of
from .._data.matrix import Matrix
from .._data.names import Names, positions_of
from .._kernels.compiler.jit import Array
from .._kernels.families._family import Family
from .._kernels.families._registry import FAMILIES, allows
from .._runtime.threads import ThreadPool
from .effects.margins import Margins

# A family describes a plain fit if it gives the blocks' variances to within this factor.
_VARIANCE_FACTOR = 2.0
_NEWTON_STEPS, _LONGEST_STEP = 6, 2.0
# Log-odds that stand for certainty, and how many quantiles stand for a cluster's effects.
_CERTAIN, _TYPICAL = 30.0, 16


class Estimates(Protocol):
    """The fields of a `BlockFit` that prediction reads."""

    @property
    def row_labels(self) -> Array: ...
    @property
    def column_labels(self) -> Array: ...
    @property
    def means(self) -> Array: ...
    @property
    def stds(self) -> Array: ...
    @property
    def counts(self) -> Array: ...
    @property
    def row_effects(self) -> Array | None: ...
    @property
    def column_effects(self) -> Array | None: ...
    @property
    def _typical(self) -> Array | None: ...


class _ClusterLaws(NamedTuple):
    """The law of each column in each row cluster.

    `predictors` are on the link's scale, and `variances` serve real values. Both are (K, p).
    """

    family: Family
    predictors: Array
    variances: Array
    dispersion: float


def likeliest_clusters(matrix: Matrix, fit: Estimates, family_name: str | None) -> Array:
    """The row cluster under which each row of the matrix has the largest posterior probability."""
    family = FAMILIES[family_of(matrix, family_name)] if family_name else _family_like(fit, matrix)
    law, has_effect = _laws_of(fit, family), fit.row_effects is not None
    # A column says nothing about the clusters if it was empty or constant, or its effect infinite.
    informative = np.isfinite(law.predictors).all(axis=0)
    predictors, variances = law.predictors[:, informative], law.variances[:, informative]
    with np.errstate(divide="ignore"):
        priors = np.log(np.bincount(fit.row_labels, minlength=len(predictors)))
    labels = np.empty(matrix.shape[0], np.int64)
    for first, band in Margins(matrix, ThreadPool()).bands():
        band = np.ldexp(band[:, informative], matrix.exponent)
        x, seen = np.nan_to_num(band), ~np.isnan(band)
        if law.family.link.logarithmic:
            scores = [_count_score(x, seen, each, law, has_effect) for each in predictors]
        else:
            scores = [
                _real_score(x, seen, *each, has_effect)
                for each in zip(predictors, variances, strict=True)
            ]
        labels[first : first + len(band)] = np.argmax(np.transpose(scores) + priors, axis=1)
    return labels


def as_rows(rows: Any) -> Any:
    """One row, which may have names, as a matrix. Anything else is left as it is."""
    if getattr(rows, "ndim", 2) != 1 or hasattr(rows, "nnz"):
        return rows
    names = names_of(rows)
    return LabelledMatrix(np.asarray(rows)[None], None, None if names is None else tuple(names))


def in_fitted_columns(rows: Any, column_names: Names, columns: int) -> Matrix:
    """Check a user's new rows, and put their columns in the order of the fit's."""
    matrix = as_matrix(rows, name="rows", nan_policy="omit")
    order = positions_of(column_names, matrix.column_names, "column", "rows")
    if order is not None:
        matrix = as_matrix(matrix.original_values()[:, order], name="rows", nan_policy="omit")
    if matrix.shape[1] != columns:
        raise ValueError(f"rows has {matrix.shape[1]} columns, and the fit {columns}")
    return matrix


def _laws_of(fit: Estimates, family: Family) -> _ClusterLaws:
    """The laws, from the blocks' plain moments and the effects, which is all that every fit holds.

    Column clusters may be in different units, so none borrows a mean or a variance from another.
    """
    counts, plain_means, stds = np.asarray(fit.counts), *np.nan_to_num([fit.means, fit.stds])
    squares, cells = stds**2, counts.sum(axis=0).clip(1)
    overall = (counts * plain_means).sum(axis=0) / cells
    # Each block also holds half a typical cell, so that no value is impossible in it.
    means = (counts * plain_means + overall / 2) / (counts + 0.5)
    least = (counts * ((means - overall) ** 2 + squares)).sum(axis=0) / cells**2
    down = _by_cluster(fit.row_effects, fit.row_labels, len(means))
    across = _by_cluster(fit.column_effects, fit.column_labels, means.shape[1])

    def over_blocks(combine: np.ufunc, figure: Callable[[Array], float]) -> Array:
        return combine.outer([*map(figure, down)], [*map(figure, across)])

    levels, dispersion = family.link.finite(means), 0.0
    if family.link.saturation:
        levels = _logits(family, means, down, across)
    elif family.link.logarithmic:
        levels -= over_blocks(np.add, lambda effects: np.log(np.exp(effects).mean()))
    highest, lowest = (extreme.reduce(fit.means, axis=0) for extreme in (np.fmax, np.fmin))
    is_constant = ~(highest > lowest) & ~stds.any(axis=0)
    if family.dispersion and fit._typical is not None:
        dispersion = fit._typical[1, 0, 0]
    elif family.dispersion:
        dispersion = family.parameters[0].estimate(plain_means, stds, counts)[0, 0]
    levels[:, is_constant] = np.nan
    variances = np.maximum(squares - over_blocks(np.add, np.var), np.maximum(squares / 1e4, least))
    effects, columns = 0.0 if fit.column_effects is None else fit.column_effects, fit.column_labels
    return _ClusterLaws(family, levels[:, columns] + effects, variances[:, columns], dispersion)


def _by_cluster(effects: Array | None, labels: Array, count: int) -> list[Array]:
    """The effects in each cluster. Infinite ones are large, and a cluster without any has a 0."""
    if effects is None:
        return [np.zeros(1)] * count
    known, effects = ~np.isnan(effects), np.nan_to_num(effects, posinf=_CERTAIN, neginf=-_CERTAIN)
    parts = (effects[known & (labels == cluster)] for cluster in range(count))
    return [part if part.size else np.zeros(1) for part in parts]


def _logits(family: Family, means: Array, down: list[Array], across: list[Array]) -> Array:
    """The levels at which typical effects give the blocks' means, by bisection."""
    middles = (np.arange(_TYPICAL) + 0.5) / _TYPICAL
    rows, columns = (
        np.array([np.quantile(part, middles) for part in side]) for side in (down, across)
    )
    effects = rows[:, None, :, None] + columns[None, :, None, :]
    levels = np.zeros(means.shape)
    for step in _CERTAIN / 2.0 ** np.arange(1, 16):
        fitted = family.link.inverse(levels[:, :, None, None] + effects).mean(axis=(2, 3))
        levels += np.where(fitted < means, step, -step)
    return levels


def _family_like(fit: Estimates, matrix: Matrix) -> Family:
    """A family that allows the values and gives the fit's variances, or else has its own."""
    counts, means, stds = fit.counts, np.nan_to_num(fit.means), np.nan_to_num(fit.stds)
    found, allowed = np.vdot(counts, stds**2), []
    for code, family in enumerate(FAMILIES):
        low, high = family.mean_range
        is_in_range = low <= means.min() <= means.max() <= high
        if family.inferred and is_in_range and allows(code, matrix.summary):
            allowed.append(family)
    for family in allowed:
        implied = family.variance and np.vdot(counts, family.variance(means))
        if implied and 1 / _VARIANCE_FACTOR < found / implied < _VARIANCE_FACTOR:
            return family
    return next(family for family in FAMILIES if family.has_own_variance)


def _real_score(x: Array, seen: Array, means: Array, variances: Array, has_effect: bool) -> Array:
    weights, gaps = seen / variances, x - means
    if has_effect:
        gaps -= ((weights * gaps).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300))[:, None]
    return -0.5 * ((weights * gaps**2).sum(axis=1) + seen @ np.log(variances))


def _count_score(
    x: Array, seen: Array, predictors: Array, law: _ClusterLaws, has_effect: bool
) -> Array:
    """The log-likelihood of binary data or counts, at a row's likeliest effect if it has one."""
    damping, odds = law.family.link.saturation + law.dispersion, np.exp(predictors)
    sizes = seen + law.dispersion * x
    if has_effect:
        effects = np.log((x.sum(axis=1) + 1e-9) / (seen @ odds + 1e-9))
        for _ in range(_NEWTON_STEPS if damping else 0):
            rates = np.exp(effects)[:, None] * odds
            fitted = sizes * rates / (1 + damping * rates)
            information = (fitted / (1 + damping * rates)).sum(axis=1) + 1e-12
            effects += np.clip(
                (x - fitted).sum(axis=1) / information, -_LONGEST_STEP, _LONGEST_STEP
            )
        predictors, odds = predictors + effects[:, None], np.exp(effects)[:, None] * odds
    losses = np.log1p(damping * odds) / damping if damping else odds
    return (x * predictors - sizes * losses).sum(axis=1)
