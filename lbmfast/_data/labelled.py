"""A matrix together with the names of its rows and columns."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False, repr=False)
class LabelledMatrix:
    """A matrix with names, accepted wherever a matrix is.

    Attributes
    ----------
    values : ndarray or scipy.sparse array, shape (n, p)
        The cells. NaN marks a missing one.
    row_names, column_names : tuple of str, or None
        One name for each row or column. None where the source had no names.
    """

    values: Any
    row_names: tuple[str, ...] | None = None
    column_names: tuple[str, ...] | None = None

    def __repr__(self) -> str:
        names = {"row": self.row_names, "column": self.column_names}
        named = "".join(f", {axis} names" for axis, given in names.items() if given is not None)
        shape = " x ".join(map(str, getattr(self.values, "shape", "?")))
        return f"LabelledMatrix({shape}{named})"
