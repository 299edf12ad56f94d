"""Transforms of a matrix's values. A sparse matrix stays sparse."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._kernels.compiler.jit import Array
from .._runtime.messages import MatrixName, Message, Option
from .input import as_matrix, first_cell
from .matrix import Matrix
from .options import as_choice
from .ranks import observed_values, score_table

TRANSFORMS = ("log", "ranks", "presence", "auto")
_NOUNS = {
    "log": "logarithm",
    "ranks": "normal score",
    "presence": "presence",
    "steps": "count",
    "positive log": "logarithm",
}
# The table of normal scores is exact at about this many values, and linear in between.
_KNOTS = 512
# Values are counted in steps if they are this close to them, and none takes more of them.
_OFF_STEP, _MOST_STEPS = 1e-6, 10**7


@dataclass(frozen=True, eq=False)
class Transform:
    """A function of each value, which can be applied to other rows too.

    "log" takes ``log(offset + x / unit)``. "ranks" interpolates the normal `scores` of some
    `values`. "positive log" is the logarithm, with zeros as missing cells.
    "steps" counts how many times `unit` goes into ``x - offset``.
    """

    name: str
    offset: float = 0.0
    values: NDArray[np.float64] | None = None
    scores: NDArray[np.float64] | None = None
    unit: float = 1.0

    @property
    def noun(self) -> str:
        """What a transformed value is called."""
        return _NOUNS[self.name]

    @property
    def description(self) -> str:
        """What each value is replaced by, in a sentence about that value."""
        if self.name == "positive log":
            return "its logarithm (zeros were left out)"
        if self.name == "log" and self.offset:
            return "log(1 + value)" if self.unit == 1 else f"log(1 + value / {self.unit:g})"
        return f"its {self.noun}"

    @property
    def option(self) -> str | None:
        """The value of ``transform``. Steps are only a change of unit, and so count as none."""
        return {"steps": None, "positive log": "log"}.get(self.name, self.name)

    @property
    def is_identity(self) -> bool:
        return self.name == "steps" and (self.offset, self.unit) == (0, 1)

    @property
    def knots(self) -> int:
        """How many numbers were fitted to make it."""
        return 0 if self.values is None else self.values.size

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
            values.data = self.of(values.data)
        else:
            values = self.of(values.toarray() if matrix.is_sparse else values)
        result = as_matrix(values, nan_policy="omit")
        return replace(result, row_names=matrix.row_names, column_names=matrix.column_names)

    def _keeps_zeros(self) -> bool:
        return bool(self.of(np.zeros(1)) == 0)

    def of(self, x: Array) -> Array:
        if self.name == "log":
            return np.log1p(x / self.unit) if self.offset else np.log(x)
        if self.name == "positive log":
            return np.log(np.where(x > 0, x, np.nan))
        if self.name == "steps":
            steps = (x - self.offset) / self.unit + 0.0  # The sum turns -0 into 0.
            return np.where(np.abs(steps - np.rint(steps)) <= _OFF_STEP, np.rint(steps), steps)
        if self.name == "presence":
            return np.abs(np.sign(x))
        assert self.values is not None and self.scores is not None
        return np.where(x == x, np.interp(x, self.values, self.scores), np.nan)

    def undone(self, steps: Array) -> Array:
        """Numbers of steps, in the unit of the values."""
        return steps * self.unit + self.offset


def as_transform(name: object) -> str | None:
    return None if name is None else as_choice(name, "transform", TRANSFORMS)


def named_transform(matrix: Matrix, name: str, *, any_unit: bool = False) -> Transform:
    """The transform, fitted to the matrix.

    With `any_unit`, the logarithm's 1 is the least positive value, so that the unit cannot matter.
    """
    if name == "presence" or (name == "log" and matrix.summary.low > 0):
        return Transform(name)
    if name == "log":
        stored = observed_values(matrix)[0]
        least = math.ldexp(stored[stored > 0].min(), matrix.exponent) if any_unit else 1.0
        return Transform(name, offset=1.0, unit=least)
    values, scores = score_table(matrix)
    values = np.ldexp(values, matrix.exponent)
    places = np.searchsorted(scores, np.linspace(scores[0], scores[-1], _KNOTS // 2))
    kept = np.unique(np.concatenate((places, places - 1, np.flatnonzero(values == 0))).clip(0))
    return Transform(name, values=values[kept], scores=scores[kept])


def in_steps(matrix: Matrix) -> Transform | None:
    """The longest step in which the values can be counted from 0, if there is one.

    Two values are one step apart wherever they lie. They are counted from the lower one, unless the
    higher is 0: a sparse matrix must keep its zeros.
    """
    stored, zeros = observed_values(matrix)
    stored = np.ldexp(np.append(stored, 0.0) if zeros else stored, matrix.exponent)
    low, high = (math.ldexp(x, matrix.exponent) for x in matrix.summary[:2])
    if low == high:
        return Transform("steps") if low in (0, 1) else None
    if np.all((stored == low) | (stored == high)):
        start, unit = (low, high - low) if high else (0.0, low)
        return Transform("steps", offset=start, unit=unit) if unit < math.inf else None
    step = stored[stored > 0].min() if low >= 0 else 0.0
    while step >= high / _MOST_STEPS > 0:  # Euclid's algorithm, on all the values at once.
        steps = stored / step
        rests = np.abs(steps - np.rint(steps))
        if not (rests := rests[rests > _OFF_STEP]).size:
            # Values that lie close together, far from 0, only seem to take one step.
            return Transform("steps", unit=high / round(high / step)) if step < high - low else None
        step *= rests.min()
        step = round(step) if matrix.summary.integral else step
    return None
