"""The stability of an analysis's clusters, as a section of its report."""

from collections import Counter
from typing import Protocol

from .._kernels.compiler.jit import Array
from .._model.fit import BlockFit
from .blocks import MOST_CLUSTERS, sides_of
from .document import Section, Table
from .text import counted


class Resampled(Protocol):
    """A `Stability`."""

    @property
    def row_clusters(self) -> Array: ...
    @property
    def column_clusters(self) -> Array: ...
    @property
    def n_clusters(self) -> Array: ...


def of_stability(stability: Resampled, fit: BlockFit) -> Section:
    pairs = Counter(map(tuple, stability.n_clusters.tolist())).most_common(3)
    answers = ", ".join(f"{pair} in {count}" for pair, count in pairs)
    meaning = (
        f"The analysis was repeated on {counted(len(stability.n_clusters), 'subsample')}. The "
        f"commonest answers were {answers}. A cluster's Jaccard index is 1 if it always comes back "
        "whole. Above 0.75 it is stable, and below 0.5 it should not be trusted."
    )
    sides = zip(sides_of(fit), (stability.row_clusters, stability.column_clusters), strict=False)
    tables = [
        Table([[f"{axis} cluster", *range(len(shown))], ["Jaccard index", *shown]])
        for axis, indices in sides
        if (shown := [f"{index:.2f}" for index in indices[:MOST_CLUSTERS]])
    ]
    return Section("Stability", [meaning, *tables])
