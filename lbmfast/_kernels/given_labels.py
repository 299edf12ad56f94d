"""Labels that are known beforehand, as a fitter."""

from typing import NamedTuple

from .compiler.jit import Array, implements, kernel
from .fitter import fit_labels


@kernel
def copy_labels(source: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = source[i]


@kernel
def renumber(labels: Array, numbers: Array) -> int:
    """Number the clusters in order of first appearance, in place, and return how many there are.

    `numbers` is scratch space, with an entry for each old label.
    """
    for i in range(labels.size):
        numbers[labels[i]] = -1
    seen = 0
    for i in range(labels.size):
        if numbers[labels[i]] < 0:
            numbers[labels[i]], seen = seen, seen + 1
        labels[i] = numbers[labels[i]]
    return seen


class GivenLabels(NamedTuple):
    """int64 labels, which must lie below the K and H that they are asked for."""

    rows: Array
    columns: Array
    trees: None = None


@implements(fit_labels, GivenLabels)
def _fit_labels(given: GivenLabels, K: int, H: int, rows: Array, columns: Array) -> None:
    copy_labels(given.rows, rows)
    copy_labels(given.columns, columns)
