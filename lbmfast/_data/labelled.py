"""A matrix together with the names of its rows and columns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._runtime.memory import require_memory


@dataclass(frozen=True, eq=False, repr=False)
class LabelledMatrix:
    """A matrix with names, accepted wherever a matrix is.

    Attributes
    ----------
    values : ndarray or scipy.sparse array, shape (n, p)
        The cells. NaN marks a missing one.
    row_names, column_names : tuple of str, or None
        One name for each row or column. None where the source had no names.
    kinds : tuple of str, or None
        For a table of variables, what each column is: "nominal", "ordinal", "count" or "real".
    levels : tuple, or None
        For a table of variables, the words behind each column's codes: the cell ``values[i, j]``
        stands for ``levels[j][int(values[i, j])]``. A column of plain numbers has None.
    shape : (int, int)
    T : LabelledMatrix
        The transpose, which shares the cells. It has no `kinds` or `levels`.

    Notes
    -----
    ``numpy.asarray`` gives the cells. It makes a dense copy of sparse ones.
    """

    values: Any
    row_names: tuple[str, ...] | None = None
    column_names: tuple[str, ...] | None = None
    kinds: tuple[str, ...] | None = None
    levels: tuple[tuple[str, ...] | None, ...] | None = None
    _network: str | None = field(default=None, kw_only=True)  # "undirected" or "directed"

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.values)

    @property
    def T(self) -> "LabelledMatrix":
        turned = self.values.T if hasattr(self.values, "T") else np.transpose(self.values)
        return LabelledMatrix(turned, self.column_names, self.row_names, _network=self._network)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if not hasattr(self.values, "toarray"):
            return np.array(self.values, dtype, copy=copy)
        if copy is False:
            raise ValueError("a sparse matrix cannot become an array without a copy")
        rows, columns = self.shape
        require_memory(self.values.dtype.itemsize * rows * columns, "A dense copy of the matrix")
        return np.asarray(self.values.toarray(), dtype)

    def __repr__(self) -> str:
        names = {"row": self.row_names, "column": self.column_names}
        named = "".join(f", {axis} names" for axis, given in names.items() if given is not None)
        named += "" if self.kinds is None else ", kinds"
        shape = " x ".join(map(str, getattr(self.values, "shape", "?")))
        return f"LabelledMatrix({shape}{named})"
