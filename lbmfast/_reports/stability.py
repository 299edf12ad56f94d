"""The stability of an analysis's clusters, as a section of its report."""

from collections import Counter

from .._kernels.compiler.jit import Array
from .._model.fit import BlockFit
from .blocks import MOST_CLUSTERS, sides_of
from .document import Section, Table
from .text import counted


def of_stability(fit: BlockFit, jaccard: tuple[Array, Array], n_clusters: Array) -> Section:
    """`jaccard` has each side's indices, and `n_clusters` each subsample's answer."""
    pairs = Counter(map(tuple, n_clusters.tolist())).most_common(3)
    answers = ", ".join(f"{pair} in {count}" for pair, count in pairs)
    meaning = (
        f"The analysis was repeated on {counted(len(n_clusters), 'subsample')}. The "
        f"commonest answers were {answers}. A cluster's Jaccard index is 1 if it always comes back "
        "whole. Above 0.75 it is stable, and below 0.5 it should not be trusted."
    )
    tables = [
        Table([[f"{axis} cluster", *range(len(shown))], ["Jaccard index", *shown]])
        for axis, indices in zip(sides_of(fit), jaccard, strict=False)
        if (shown := [f"{index:.2f}" for index in indices[:MOST_CLUSTERS]])
    ]
    return Section("Stability", [meaning, *tables])
