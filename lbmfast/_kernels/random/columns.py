"""Permuting each variable of a table within each row cluster."""

from ..compiler.jit import Array, kernel
from .streams import Stream


@kernel
def permute_columns(
    features: Array, bounds: Array, rows: Array, ends: Array, stream: Stream, out: Array
) -> None:
    """Overwrite the observed cells of `out` with one permutation of those of `features`.

    Both are (features, n). Variable j has the features ``bounds[j]:bounds[j + 1]``, which move
    together. `rows` lists the rows in which each variable is observed, cluster by cluster, and
    ``ends[j, k]`` is where those of variable j and cluster k end.
    """
    first = 0
    for j in range(len(ends)):
        for last in ends[j]:
            for place in range(first, last):  # The inside-out Fisher-Yates shuffle.
                row = rows[place]
                other = rows[first + int(stream.generator.random() * (place - first + 1))]
                for f in range(bounds[j], bounds[j + 1]):
                    out[f, row] = out[f, other]
                    out[f, other] = features[f, row]
            first = last
