"""What the compiled pipeline asks of a clusterer.

A *fitter* is a named tuple of buffers. It serves one matrix after another, and `implements` the
two functions below.
"""

from typing import Protocol

from .compiler.jit import Array
from .storage.dense import Dense
from .ward.tree import Tree


class Fitter(Protocol):
    @property
    def trees(self) -> tuple[Tree, Tree] | None:
        """The row and column trees, if the labels are their cuts and so are nested."""


def start_fitting(fitter: Fitter, cells: Dense, family: int) -> None:
    """Take in a dense matrix without missing cells, and forget the one before."""
    raise TypeError("only kernels can call this")


def fit_labels(fitter: Fitter, K: int, H: int, rows: Array, columns: Array) -> None:
    """Overwrite the int64 labels with exactly K and H clusters, numbered by first appearance.

    They depend on the matrix and on the pair alone, and not on the pairs asked for before.
    """
    raise TypeError("only kernels can call this")
