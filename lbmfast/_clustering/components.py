"""The leading components of a matrix less its effects, and how many stand above the noise."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._kernels.compiler.jit import Array
from .._kernels.families import FAMILY_NAMES
from .._kernels.families._registry import FAMILIES
from .._kernels.rules import tracy_widom_scaling
from .._model.effects.fit import Sides, fit_effects
from .._model.effects.margins import Margins

# Subspace iteration carries this many spare vectors, for this many rounds.
_SPARE, _ROUNDS = 6, 3
# A component stands above the noise if it passes this quantile of the Tracy-Widom law: the 0.998.
_ABOVE_NOISE = 3.0
# Outliers are this share of real values at each end, or counts of so many times their mean.
_TAIL, _FAR_ABOVE = 0.005, 5
# Heavy tails would hide components from the count, so it draws in more values.
_FENCE = 1.5
_FEW_COUNTS = 10


@dataclass(frozen=True, eq=False)
class Residuals:
    """The matrix ``values - left @ right.T``. It is not formed, so `values` may be sparse."""

    values: Any
    left: Array
    right: Array

    @classmethod
    def dense(cls, values: Array) -> "Residuals":
        return cls(values, np.zeros((len(values), 0)), np.zeros((values.shape[1], 0)))

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    @property
    def T(self) -> "Residuals":
        return Residuals(self.values.T, self.right, self.left)

    def __matmul__(self, vectors: Array) -> Array:
        return self.values @ vectors - self.left @ (self.right.T @ vectors)

    def squared_norms(self) -> Array:
        """Those of the rows."""
        if isinstance(self.values, np.ndarray):
            squares = np.einsum("ij,ij->i", self.values, self.values)
        else:
            squares = self.values.power(2).sum(axis=1)
        fitted = self.left @ (self.right.T @ self.right) - 2 * (self.values @ self.right)
        return np.maximum(squares + np.sum(self.left * fitted, axis=1), 0.0)

    def scaled(self, rows: Array, columns: Array) -> "Residuals":
        values = self.values * rows[:, None] * columns
        values = values if isinstance(values, np.ndarray) else values.tocsr()
        return Residuals(values, self.left * rows[:, None], self.right * columns[:, None])


class Components(NamedTuple):
    """Singular vectors, as the columns of `rows` and `columns`, and the falling singular values."""

    rows: Array
    values: Array
    columns: Array


def winsorised(cells: Margins, fence: float = 0.0) -> Margins:
    """Real values, with the furthest at each end drawn in.

    With a `fence`, so are all that lie that many interdecile ranges beyond the outer deciles.
    """
    if not cells.stored.size or np.isnan(cells.stored).all():
        return cells
    low, first, ninth, high = np.nanquantile(cells.stored, [_TAIL, 0.1, 0.9, 1 - _TAIL])
    if reach := fence * (ninth - first):
        low, high = max(low, first - reach), min(high, ninth + reach)
    return cells.with_stored(cells.stored.clip(low, high)) if low < high else cells


def residuals_of(cells: Margins, family: int, sides: Sides) -> Residuals:
    """The cells less their means under one block with these effects. A missing cell is 0.

    In a sparse matrix, odds are taken for probabilities.
    """
    fit = fit_effects(cells, family, sides, rough=True)
    if not cells.matrix.is_sparse:
        return Residuals.dense(cells.without_nan(cells.stored - fit.cell_means(0, len(fit.rows))))
    rows, columns = fit.rows + fit.levels[0, 0], fit.columns
    if fit.family.link.logarithmic:
        left, right = np.exp(rows)[:, None], np.exp(columns)[:, None]
    else:
        left, right = np.c_[rows, np.ones_like(rows)], np.c_[np.ones_like(columns), columns]
    if cells.matrix.summary.missing:
        fitted = np.sum(left[cells.indices[0]] * right[cells.indices[1]], axis=1)
        cells = cells.with_stored(np.where(np.isnan(cells.stored), fitted, cells.stored))
    return Residuals(cells.matrix.values, left, right)


def leading_components(matrix: Residuals, count: int) -> Components:
    """Up to `count` components, by subspace iteration on the shorter side.

    The start is a fixed one, dealt out by the columns' norms, so that it follows the content.
    """
    n, p = matrix.shape
    if n < p:
        return Components(*leading_components(matrix.T, count)[::-1])
    basis = np.eye(p)
    if count + _SPARE < p:
        norms = matrix.T.squared_norms()
        places = np.argsort(np.argsort(np.round(norms / (norms.max() or 1.0), 12), kind="stable"))
        basis = np.random.default_rng(0).standard_normal((p, count + _SPARE))[places]
        for _ in range(_ROUNDS):
            basis = np.linalg.qr(matrix.T @ (matrix @ basis))[0]
    scores = matrix @ basis
    squares, turn = np.linalg.eigh(scores.T @ scores)
    values, turn = np.sqrt(squares[::-1][:count].clip(0)), turn[:, ::-1][:, :count]
    return Components(
        scores @ turn / np.maximum(values, 1e-9 * values[0] or 1.0), values, basis @ turn
    )


def rank_of_cells(cells: Margins, family: int, sides: Sides, most: int) -> int:
    """`rank_of` the cells less their effects, once outliers are tamed and the noise is even."""
    if cells.matrix.summary.low == cells.matrix.summary.high:
        return 0
    if FAMILIES[family].has_own_variance:
        return rank_of(residuals_of(winsorised(cells, _FENCE), family, sides), most)
    family = FAMILY_NAMES.index("poisson") if FAMILIES[family].dispersion else family
    (n, p), mean = cells.matrix.shape, cells.sums[0].sum() / cells.observed or 1.0
    # Each row's and each column's level, as if it had a few more average counts.
    rows, columns = (
        (sums + _FEW_COUNTS) / (mean * counts + _FEW_COUNTS) if has_effects else np.ones(size)
        for sums, counts, has_effects, size in zip(
            cells.sums, cells.matrix.observed, sides, (n, p), strict=True
        )
    )
    expected = mean * rows[cells.indices[0]] * columns[cells.indices[1]]
    cells = cells.with_stored(np.minimum(cells.stored, 2 + _FAR_ABOVE * expected))
    return rank_of(residuals_of(cells, family, sides).scaled(rows**-0.5, columns**-0.5), most)


def rank_of(matrix: Residuals, most: int) -> int:
    """The number of components above the noise, up to `most`.

    Noise that is stronger in some rows or columns would pass for components. So all are first
    scaled by their size, and then by the noise that the leading components leave in them.
    """
    matrix = matrix.scaled(_evening(matrix.squared_norms()), _evening(matrix.T.squared_norms()))
    found = leading_components(matrix, most)
    rank, scales = _above_noise(matrix, found.values), []
    for side, vectors in (matrix, found.rows), (matrix.T, found.columns):
        squares = vectors[:, :rank] ** 2
        noise = (side.squared_norms() - squares @ found.values[:rank] ** 2).clip(0)
        # A row that has a component to itself keeps no noise to be measured by.
        scales.append(_evening(noise / (1 - squares.sum(axis=1)).clip(0.1)))
    matrix = matrix.scaled(*scales)
    return _above_noise(matrix, leading_components(matrix, most).values)


def _evening(squares: Array) -> Array:
    """Factors that even out these sums of squares, without blowing up the smallest."""
    return 1 / np.sqrt(squares / (squares.mean() or 1.0) + 0.1)


def _above_noise(matrix: Residuals, values: Array) -> int:
    """The last component that is too large for the noise which is left beside it and after it."""
    (n, p), total = matrix.shape, matrix.squared_norms().sum()
    for rank in range(min(values.size, 2 * min(n, p) // 3), 0, -1):
        rows, columns = n - rank + 1, p - rank + 1
        centre, scale = tracy_widom_scaling(rows, columns)
        rest = total - np.sum(values[:rank] ** 2) + 1e-12 * total
        variance = rest / max(rows * columns - centre, 1.0)
        if values[rank - 1] ** 2 > max(variance * (centre + _ABOVE_NOISE * scale), 1e-10 * total):
            return rank
    return 0
