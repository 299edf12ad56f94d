"""What a fit of the mixed family knows of each variable, in the user's words and units."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._data.names import Names
from ..._data.variables import Levels, coded_like
from ..._kernels.compiler.jit import Array
from .laws import Coding, Laws, stacked
from .scales import extents, moments
from .table import VariableMatrix, checked_table, members_of


@dataclass(frozen=True, eq=False)
class Description:
    """Saved results hold these fields by name, so the names must not change.

    Attributes
    ----------
    counts, means, stds : (p, K)
        Each variable's moments in each row cluster. Those of a variable with levels are of codes.
    tallies
        For each variable, the (K, levels) numbers of rows. None if it has no levels.
    is_reversed : (p,)
        Whether an ordered variable's standard scores fall as its values rise.
    coding, coefficients
        As in `Laws`, for prediction.
    """

    kinds: tuple[str, ...]
    levels: Levels
    counts: NDArray[np.int64]
    means: NDArray[np.float64]
    stds: NDArray[np.float64]
    tallies: tuple[NDArray[np.int64] | None, ...]
    is_reversed: NDArray[np.bool_]
    coding: Coding
    coefficients: NDArray[np.float64]

    def table_like(self, A: Any, column_names: Names, name: str) -> VariableMatrix:
        """Check a user's table, and give it the columns and the codes of the fitted one."""
        names = None if column_names is None else tuple(column_names)
        return checked_table(coded_like(A, self.kinds, self.levels, names, name), "omit", name)

    def predict(self, rows: Any, column_names: Names) -> Array:
        statistics = stacked(*self.coding.statistics(self.table_like(rows, column_names, "rows")))
        return np.argmax(self.coefficients @ statistics, axis=0)


def describe(table: VariableMatrix, labels: Array, scores: Array) -> Description:
    """`scores` are the (n, p) standard scores whose blocks the fit has."""
    members, columns = members_of(labels), table.columns
    least, ranges = extents(columns)
    positions = (columns - least) / ranges
    counts, means, variances = moments(positions, members)
    means, stds = np.where(
        counts > 0, [least + ranges * means, ranges * np.sqrt(variances)], np.nan
    )
    tallies = tuple(
        _tallies(codes, labels, len(words)) if words else None
        for codes, words in zip(columns, table.levels, strict=True)
    )
    is_reversed = (np.nansum(positions * scores.T, axis=1) < 0) & np.not_equal(
        table.kinds, "nominal"
    )
    laws = Laws(table, members)
    coefficients = laws.coefficients(members @ laws.statistics.T)
    summary = counts.astype(np.int64), means, stds, tallies, is_reversed
    return Description(table.kinds, table.levels, *summary, laws.coding, coefficients)


def _tallies(codes: Array, labels: Array, levels: int) -> Array:
    seen, K = ~np.isnan(codes), labels.max() + 1
    cells = labels[seen] * levels + codes[seen].astype(np.int64)
    return np.bincount(cells, minlength=K * levels).reshape(K, levels)
