"""Transforms of a matrix's values, and the choice of one. A sparse matrix stays sparse."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._kernels.compiler.jit import Array
from .._kernels.families._registry import FAMILIES, infer_family
from .._runtime.messages import MatrixName, Message, Option
from .input import as_matrix, first_cell
from .matrix import Matrix
from .options import as_choice
from .ranks import observed_values, score_table

TRANSFORMS = ("log", "ranks", "presence", "auto")
# Tails count as heavy above this kurtosis, which is 3 for a normal law.
HEAVY_KURTOSIS = 5.0
_HIGH_SKEWNESS = 1.0
# The table of normal scores is exact at about this many values, and linear in between.
_KNOTS = 512


@dataclass(frozen=True, eq=False)
class Transform:
    """A function of each value, which can be applied to other rows too.

    "log" takes ``log(offset + x)``. "ranks" interpolates the normal `scores` of some `values`.
    """

    name: str
    offset: float = 0.0
    values: NDArray[np.float64] | None = None
    scores: NDArray[np.float64] | None = None

    @property
    def noun(self) -> str:
        """What a transformed value is called."""
        return {"log": "logarithm", "ranks": "normal score", "presence": "presence"}[self.name]

    def apply(self, matrix: Matrix) -> Matrix:
        if self.name == "log" and (
            matrix.summary.low < 0 or matrix.summary.low == self.offset == 0
        ):
            cell = first_cell(matrix, lambda x: x < 0 if self.offset else x <= 0)
            raise ValueError(
                Message(
                    Option("transform", "log"),
                    f" needs values {'of at least' if self.offset else 'above'} 0, but ",
                    MatrixName(),
                    " has a lower one at ",
                    cell,
                    ". ",
                    Option("transform", "ranks"),
                    " takes any.",
                )
            )
        values = matrix.original_values()
        if matrix.is_sparse and (values.nnz == math.prod(matrix.shape) or self._keeps_zeros()):
            values = values.copy()
            values.data = self._of(values.data)
        else:
            values = self._of(values.toarray() if matrix.is_sparse else values)
        result = as_matrix(values, nan_policy="omit")
        return replace(result, row_names=matrix.row_names, column_names=matrix.column_names)

    def _keeps_zeros(self) -> bool:
        return bool(self._of(np.zeros(1)) == 0)

    def _of(self, x: Array) -> Array:
        if self.name == "log":
            return np.log1p(x) if self.offset else np.log(x)
        if self.name == "presence":
            return np.abs(np.sign(x))
        assert self.values is not None and self.scores is not None
        return np.where(x == x, np.interp(x, self.values, self.scores), np.nan)


def as_transform(name: object) -> str | None:
    return None if name is None else as_choice(name, "transform", TRANSFORMS)


def choose_transform(matrix: Matrix, name: object) -> Transform | None:
    """The named transform, or for "auto" the advised one, fitted to the matrix."""
    if (name := as_transform(name)) == "auto":
        name = None if is_discrete(matrix) else advised_transform(matrix)[0]
    if name is None:
        return None
    if name != "ranks":
        return Transform(name, offset=float(name == "log" and matrix.summary.low <= 0))
    values, scores = score_table(matrix)
    values = np.ldexp(values, matrix.exponent)
    places = np.searchsorted(scores, np.linspace(scores[0], scores[-1], _KNOTS // 2))
    kept = np.unique(np.concatenate((places, places - 1, np.flatnonzero(values == 0))).clip(0))
    return Transform(name, values=values[kept], scores=scores[kept])


def is_discrete(matrix: Matrix) -> bool:
    """Whether the values look binary, or like counts.

    Integers are not taken for counts if all exceed a million, or if many equal a smallest value
    above 0, as ratings and readings with a detection limit do.
    """
    low, high = matrix.summary.low, matrix.summary.high
    if FAMILIES[infer_family(matrix.summary)].has_own_variance or low > 1e6:
        return False
    stored = observed_values(matrix)[0]
    return not 0 < low < high or bool(np.count_nonzero(stored == low) < 3 + stored.size / 20)


def is_nearly_binary(matrix: Matrix) -> bool:
    """Whether four in five columns hold nothing above 1, as in a table of traits."""
    return bool(np.mean((matrix.values > 1).sum(axis=0) == 0) >= 0.8)


def is_signed_and_dense(matrix: Matrix) -> bool:
    """Whether the values lie on both sides of 0, as those on an additive scale do."""
    return matrix.summary.low < 0 and not matrix.is_sparse


def advised_transform(matrix: Matrix) -> tuple[str | None, str]:
    """The transform that suits real values, and why, as a clause."""
    stored, zeros = observed_values(matrix)
    skewness, kurtosis = _skewness_and_kurtosis(stored, zeros)
    if skewness > _HIGH_SKEWNESS and matrix.summary.low > 0:
        low, high = np.quantile(stored, [0.01, 0.99])
        if high > 10 * low and abs(_skewness_and_kurtosis(np.log(stored), 0)[0]) < skewness:
            return "log", f"the values are positive and skewed (skewness {skewness:.1f})"
    if not stored.size or np.all((stored == matrix.summary.low) | (stored == matrix.summary.high)):
        return None, "there are at most two different values"
    if kurtosis > HEAVY_KURTOSIS:
        return "ranks", f"the values have heavy tails (kurtosis {kurtosis:,.0f}, where 3 is normal)"
    return None, "the values have no heavy tail"


def _skewness_and_kurtosis(stored: Array, zeros: int) -> tuple[float, float]:
    """Those of the stored values together with the given number of zeros."""
    count = stored.size + zeros
    mean = stored.sum() / count
    unit = max(np.abs(stored - mean).max(initial=0.0), abs(mean) if zeros else 0.0)
    if not unit:
        return 0.0, 0.0
    x, zero = (stored - mean) / unit, -mean / unit if zeros else 0.0
    second, third, fourth = (
        (powers.sum() + zeros * zero**order) / count
        for order, powers in enumerate((x * x, x * x * x, (x * x) ** 2), 2)
    )
    return float(third / second**1.5), float(fourth / second**2)
