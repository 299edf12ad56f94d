"""Matrices that the user already holds, as the model of a study."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .models import Sample


@dataclass(frozen=True, eq=False, repr=False)
class Stack:
    """Trial i's matrix is ``matrices[i - first]``, which is read only when its turn comes."""

    matrices: Any
    first: int = 0

    def __len__(self) -> int:
        return len(self.matrices)

    def sample(self, trial: int) -> Sample:
        item = self.matrices[trial - self.first]
        if isinstance(item, Exception):
            raise item
        return item if isinstance(item, Sample) else Sample(item, None, None)

    def part(self, first: int, last: int) -> "Stack":
        """Only these matrices, to be sent to another process."""
        start, stop = first - self.first, last - self.first
        if type(self.matrices) in (np.ndarray, np.memmap):
            return Stack(np.asarray(self.matrices[start:stop]), first)
        return Stack(list(map(self._item_or_error, range(start, stop))), first)

    def _item_or_error(self, place: int) -> Any:
        """A matrix that cannot be read fails in its own trial, wherever that runs."""
        try:
            return self.matrices[place]
        except Exception as error:
            return error

    @property
    def shape(self) -> tuple[int, int]:
        """The first matrix's shape. If that is no matrix, its own trial will say so."""
        try:
            n, p = np.shape(self.sample(self.first).matrix)
        except Exception:
            return 1, 1
        return max(n, 1), max(p, 1)


def as_stack(matrices: Any) -> Stack:
    wanted = "matrices must be a 3-D array or a sequence of matrices"
    shape, holds_objects = getattr(matrices, "shape", None), getattr(matrices, "dtype", 0) == "O"
    if shape is not None and len(shape) != 3 and not (len(shape) == 1 and holds_objects):
        raise ValueError(f"{wanted}; got shape {tuple(shape)}")
    is_indexed = hasattr(matrices, "__len__") and hasattr(matrices, "__getitem__")
    if not is_indexed or isinstance(matrices, Mapping | str | bytes):
        raise TypeError(f"{wanted}, such as a list; got {type(matrices).__name__}")
    if not len(matrices):
        raise ValueError("matrices is empty")
    is_series = hasattr(matrices, "iloc")  # It is indexed by its labels.
    return Stack(list(matrices) if is_series else matrices)
