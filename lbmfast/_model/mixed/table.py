"""A checked table of variables, split into its categories and its numbers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._data.input import as_matrix
from ..._data.kinds import number_in
from ..._data.labelled import LabelledMatrix
from ..._data.matrix import Matrix
from ..._data.variables import Kinds, Levels, as_variables
from ..._kernels.compiler.jit import Array
from ..._runtime.memory import require_memory

# A law has at most this many categories. Beyond them, a nominal variable's rarest levels are
# pooled, and an ordinal variable's places in their order are taken as real values.
MOST_CATEGORIES = 50


@dataclass(eq=False)
class VariableMatrix(Matrix):
    """A dense matrix in which a column with `levels` holds their positions."""

    kinds: tuple[str, ...] = ()
    levels: Levels = ()

    @cached_property
    def categorical(self) -> Array:
        """The indices of the columns whose law is categorical."""
        return np.flatnonzero(
            [
                kind == "nominal" or (kind == "ordinal" and len(words or ()) <= MOST_CATEGORIES)
                for kind, words in zip(self.kinds, self.levels, strict=True)
            ]
        )

    def of_kind(self, *kinds: str) -> Array:
        return np.flatnonzero(np.isin(self.kinds, kinds))

    @cached_property
    def columns(self) -> Array:
        """The (p, n) values, in the input's own units."""
        return np.ascontiguousarray(self.original_values().T)


def as_table(
    A: Any, kinds: Kinds = "auto", nan_policy: str = "omit", name: str = "A"
) -> VariableMatrix:
    """Check any table that a user may pass."""
    return checked_table(as_variables(A, kinds, name), nan_policy, name)


def checked_table(coded: LabelledMatrix, nan_policy: str, name: str = "A") -> VariableMatrix:
    """A table that `as_variables` or `coded_like` has coded."""
    assert coded.kinds is not None and coded.levels is not None
    matrix = as_matrix(coded, name=name, nan_policy=nan_policy)
    fields = matrix.values, matrix.summary, matrix.row_names, matrix.column_names, matrix.exponent
    return VariableMatrix(*fields, kinds=coded.kinds, levels=coded.levels)


def table_of(matrix: Matrix, kinds: Kinds) -> VariableMatrix:
    """A matrix of numbers as a table, unless it is one already."""
    if isinstance(matrix, VariableMatrix):
        return matrix
    names = matrix.row_names, matrix.column_names
    return as_table(LabelledMatrix(matrix.original_values(), *names), kinds)


def level_numbers(kind: str, words: tuple[str, ...] | None) -> Array | None:
    """The numbers that an ordinal variable's levels spell, if they all do."""
    numbers = np.array([*map(number_in, words or ())])
    return numbers if kind == "ordinal" and words and not np.isnan(numbers).any() else None


def categories_of(codes: Array) -> Array:
    """For each level of a column, its category in the column's law."""
    counts = np.bincount(codes[~np.isnan(codes)].astype(np.intp), minlength=1)
    if counts.size <= MOST_CATEGORIES:
        return np.arange(counts.size)
    is_common = counts > np.sort(counts)[-MOST_CATEGORIES]
    return np.where(is_common, np.cumsum(is_common), 0)


def indicators(codes: Array, categories: Array) -> Array:
    """A row for each category, with a 1 for each cell that is in it."""
    require_memory(8 * codes.size * (categories.max() + 1), "The indicators of a variable")
    of_cells = np.append(categories, -1)[np.nan_to_num(codes, nan=-1).astype(np.intp)]
    return np.equal.outer(np.arange(categories.max() + 1), of_cells).astype(np.float64)


def members_of(labels: Array) -> Array:
    """The (K, n) memberships that certain labels amount to."""
    return np.equal.outer(np.arange(labels.max() + 1), labels).astype(np.float64)
