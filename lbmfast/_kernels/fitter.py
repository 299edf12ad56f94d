"""What the pipeline asks of a way to find labels.

A compiled fitter is a named tuple of buffers, which serves one matrix after another and
`implements` the two functions below. A fitter led from Python is made for one matrix, and has
`fit_labels` as a method.
"""

from typing import Any, Protocol

from .compiler.jit import Array
from .storage.dense import Dense
from .ward.tree import Tree


class Fitter(Protocol):
    @property
    def trees(self) -> tuple[Tree, Tree] | None:
        """The row and column trees, if the labels are their cuts and so are nested. Else None."""


def start_fitting(fitter: Any, cells: Dense, family: int) -> None:
    """Take in a dense matrix without holes, and forget the one before."""
    raise TypeError("only kernels can call this")


def fit_labels(fitter: Any, K: int, H: int, rows: Array, columns: Array) -> None:
    """Overwrite the int64 labels with exactly K and H clusters, numbered by first appearance.

    They depend on the matrix and on the pair alone, and not on the pairs asked for before.
    """
    fitter.fit_labels(K, H, rows, columns)
