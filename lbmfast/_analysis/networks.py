"""How `analyze` sees that a matrix is a network, and the search for its nodes' clusters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._clustering.components import Residuals
from .._clustering.memberships import Partition
from .._clustering.networks.components import NetworkComponents
from .._data.containers import declared_network
from .._data.family import family_code
from .._data.input import as_matrix
from .._data.labels import Labels
from .._data.matrix import Matrix
from .._data.networks import NETWORKS
from .._data.options import as_choice
from .._data.squares import kind_of_square
from .._data.transforms import Transform, named_transform
from .._data.variables import has_categories
from .._inference.pipeline import Pipeline
from .._inference.settings import Settings
from .._kernels.compiler.jit import Array
from .._kernels.families import FAMILY_NAMES
from .._kernels.rules import Pair
from .._model.effects.margins import Margins
from .._model.fit import BlockFit
from .._reports.analysis import MOST_COMPONENTS
from .._runtime.messages import Message, Option
from .._runtime.threads import ThreadPool
from .markers import matrix_markers
from .search import Request, Search

# A last cluster adds little if it brings less than this share of the evidence, and less than one
# unit for each node of an average cluster. The overview then has the first share that is enough.
_LITTLE, _ENOUGH = 0.03, 0.8
# A search that ends at a limit of this many clusters, or more, gets an overview too.
_DOZENS = 16
_SEEN = {
    "undirected": "An undirected network: the matrix is symmetric.",
    "directed": "A directed network: the rows and the columns have the same names.",
}
_EFFECTS = {
    True: "Degree correction: nodes differ in degree in a way that clusters do not explain.",
    False: "No degree correction: within clusters, nodes do not differ in degree beyond chance.",
}
_FAMILIES = {
    "bernoulli": "the edges have no weights",
    "poisson": "the weights are counts, and within blocks vary no more than their mean",
    "negative-binomial": "the weights are counts, and within blocks vary more than their mean",
    "gaussian": "the weights are real numbers",
}


class Seen(NamedTuple):
    """The value of ``network``, a sentence on why it was picked, and why no p-value holds."""

    network: str | None = None
    reasons: tuple[str, ...] = ()
    caveat: Message | None = None


def see_network(A: Any, asked: Any, n_clusters: Any, labels: Any) -> Seen:
    """Settle ``network="auto"``. A call that gives the two sides unlike clusters means a table."""
    if asked is None or as_choice(asked, "network", ("auto", *NETWORKS)) != "auto":
        return Seen(asked)
    if declared := declared_network(A):
        article = "An" if declared == "undirected" else "A"
        return Seen(declared, (f"{article} {declared} network: the input is such a graph.",))
    try:
        n, p = A.shape if hasattr(A, "shape") else np.shape(A)
        kind = n == p and not has_categories(A) and kind_of_square(as_matrix(A, nan_policy="omit"))
    except (TypeError, ValueError):  # The checks of a table will name the fault.
        return Seen()
    if not kind or (kind in NETWORKS and (_has_two_sides(n_clusters) or _has_two_sides(labels))):
        return Seen()
    if kind in NETWORKS:
        return Seen(kind, (_SEEN[kind],))
    caveat = Message(
        f"The matrix seems to hold {kind}, which all come from the same observations and so depend "
        "on each other. No p-value holds: read the clusters as a description, or analyse the "
        "observations themselves. If each pair was observed by itself, use ",
        Option("network", "undirected"),
        ".",
    )
    return Seen(None, (f"No network: the matrix is symmetric, but holds {kind}.",), caveat)


def _has_two_sides(given: Any) -> bool:
    is_pair = isinstance(given, tuple | list | np.ndarray) and len(given) == 2
    return is_pair and all(x is not None for x in given) and not np.array_equal(*given)


def network_search(request: Request, key: int, pool: ThreadPool) -> Search:
    """Heavy-tailed weights are searched with and without logarithms, and the evidence decides."""
    matrix, settings, asked = request.matrix, request.settings, request.transform
    transform = None if asked in (None, "auto") else named_transform(matrix, str(asked))
    pipeline = _pipeline(transform.apply(matrix) if transform else matrix, settings, key, pool)
    allows_log = settings.family in (None, "gaussian") and matrix.summary.low >= 0
    if asked == "auto" and allows_log and pipeline.nodes.has_heavy_tails:
        log = named_transform(matrix, "log", any_unit=True)
        rival = _pipeline(log.apply(matrix), settings, key, pool)
        if _most_evidence(rival) > _most_evidence(pipeline):
            transform, pipeline = log, rival
    return _NetworkSearch(request, pipeline, transform, _reasons(request, pipeline, transform))


def _pipeline(matrix: Matrix, settings: Settings, key: int, pool: ThreadPool) -> Pipeline:
    """With its effects settled, and its family."""
    pipeline = Pipeline(matrix, settings, key, pool)
    family = settings.family or FAMILY_NAMES[pipeline.model.family]
    if settings.family is None and family == "poisson" and pipeline.nodes.dispersion > 1:
        family = "negative-binomial"
    pipeline.settings = replace(settings, family=family)
    pipeline.model = replace(pipeline.model, family=family_code(family))
    return pipeline


def _most_evidence(pipeline: Pipeline) -> float:
    return max(evidence for _, evidence in pipeline.nodes.search(pipeline.limits))


def _reasons(request: Request, pipeline: Pipeline, transform: Transform | None) -> tuple[str, ...]:
    reasons, family = [], str(pipeline.settings.family)
    if request.transform == "auto" and transform:
        reasons.append("Logarithms: a few edges have most of the weight, and would hide the rest.")
    if request.settings.family is None:
        reasons.append(f"{family.capitalize()} family: {_FAMILIES[family]}.")
    if request.settings.effects == "auto":
        reasons.append(_EFFECTS[any(pipeline.model.sides)])
    return tuple(reasons)


@dataclass(eq=False)
class _NetworkSearch(Search):
    def run(self, show: Callable[[str], None]) -> None:
        for pair, evidence in self.pipeline.nodes.search(self.pipeline.limits):
            self.trail[pair] = evidence
            show(f"Fitted {pair}")
        best, (labels, _) = max(self.trail, key=self.trail.__getitem__), self.request.labels
        self.finest = self.at(best)
        K = self.request.numbers[0] or self._enough_clusters(best[0])
        if labels is not None:
            self.answer = Partition((labels, labels), (None, None))
        else:
            self.answer = self.finest if best[0] == K else self.at((K, K))
        self.is_overview = self.request.numbers[0] is None and best[0] > K

    def at(self, pair: Pair) -> Partition:
        self.pipeline.settings.checked_pair(pair, self.request.matrix.effective_shape)
        nodes = self.pipeline.nodes
        return Partition(nodes.labels(*pair), nodes.memberships(*pair))

    def is_gradient(self) -> bool:
        return self._rank > 0 and self._components.beat_blocks(self._rank)

    def rank(self) -> int:
        return self._rank

    def markers(self, labels: Labels) -> Array:
        """The nodes that a cluster sends to and, if the network is directed, receives from."""
        weights, none = self.pipeline.nodes.weights(), np.zeros((labels[0].size, 0))
        views = [Residuals(side, none, none) for side in weights]
        return matrix_markers(Margins(self.request.matrix, self.pipeline.model.pool), views, labels)

    def explained(self, fit: BlockFit) -> float:
        """The blocks' means say too little where there are effects, or where signs cancel."""
        if any(self.pipeline.model.sides) or self.pipeline.model.matrix.summary.low < 0:
            return self.pipeline.nodes.explained(fit.row_labels)
        return super().explained(fit)

    def _enough_clusters(self, best: int) -> int:
        evidence, n = np.array([*self.trail.values()])[:best], self.request.matrix.shape[0]
        gain = evidence[-1] - evidence[:-1].max(initial=0.0)
        is_cut_short = best == self.pipeline.limits[0] >= _DOZENS
        if best == 1 or not (is_cut_short or gain < min(_LITTLE * evidence[-1], n / best)):
            return best
        return int(np.argmax(evidence >= _ENOUGH * evidence[-1])) + 1

    @cached_property
    def _rank(self) -> int:
        return self._components.rank(MOST_COMPONENTS)

    @cached_property
    def _components(self) -> NetworkComponents:
        return self.pipeline.nodes.components(self.finest.pair[0])
