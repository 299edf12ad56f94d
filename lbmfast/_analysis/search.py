"""What `analyze` asks of each kind of data: a matrix, a table of variables or a network."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._clustering.memberships import Partition
from .._data.labels import Labels, as_labels
from .._data.matrix import Matrix
from .._data.summaries import submatrix
from .._data.transforms import Transform
from .._inference.pipeline import Pipeline
from .._inference.settings import Settings
from .._kernels.compiler.jit import Array
from .._kernels.rules import Pair
from .._model.fit import BlockFit


@dataclass(frozen=True, eq=False)
class Request:
    """A checked call of `analyze`, with its own copy of the matrix.

    `numbers` and `labels` hold what the user fixed on each side. A side with labels has their
    number too. `reasons` say why the matrix was taken for the kind of data that it is.
    """

    matrix: Matrix
    settings: Settings
    transform: str | None
    numbers: tuple[int | None, int | None] = (None, None)
    labels: tuple[Array | None, Array | None] = (None, None)
    reasons: tuple[str, ...] = ()

    def on_part(self, rows: Array, columns: Array) -> "Request":
        """The same call on some of the rows and columns."""
        matrix = submatrix(self.matrix, rows, columns)
        down, across = (
            None if labels is None else as_labels(labels[kept], kept.size, "labels")
            for labels, kept in zip(self.labels, (rows, columns), strict=True)
        )
        K, H = (
            number and min(number, size) if labels is None else int(labels.max()) + 1
            for number, labels, size in zip(
                self.numbers, (down, across), matrix.effective_shape, strict=True
            )
        )
        return replace(self, matrix=matrix, numbers=(K, H), labels=(down, across))


@dataclass
class Progress:
    """Shows the step in hand, and keeps the search so far for a user who presses Ctrl-C."""

    show: Callable[[str], None] = lambda step: None
    search: "Search | None" = None


@dataclass(eq=False)
class Search(ABC):
    """The model that suits a request, and its fits. Nothing here depends on the seed.

    Attributes
    ----------
    pipeline, transform
        The model that was picked. The pipeline holds the transformed matrix, and the test's seed.
    reasons
        A sentence for each thing that was picked, and not given.
    trail
        The evidence of each pair that `run` has fitted so far.
    finest, answer, is_overview
        `run` sets these. The answer is an overview if it stands in for a finest fit whose many
        clusters add little.
    """

    request: Request
    pipeline: Pipeline
    transform: Transform | None = None
    reasons: tuple[str, ...] = ()
    trail: dict[Pair, float] = field(default_factory=dict)
    is_overview: bool = False
    finest: Partition = field(init=False)
    answer: Partition = field(init=False)

    @abstractmethod
    def run(self, show: Callable[[str], None]) -> None:
        """Fill the trail, and find the finest fit and the answer."""

    @abstractmethod
    def at(self, pair: Pair) -> Partition:
        """The partition with exactly these numbers of clusters, whatever was asked before."""

    @abstractmethod
    def is_gradient(self) -> bool:
        """Whether a low-rank model predicts hidden cells better than the finest blocks do."""

    @abstractmethod
    def rank(self) -> int:
        """The number of components above the noise."""

    @abstractmethod
    def markers(self, labels: Labels) -> Array:
        """What sets each cluster apart, as a table of `markers.MARKER`."""

    def evidence_of(self, labels: Labels) -> float:
        """For an answer that is not on the trail."""
        clusterer = self.pipeline.soft_clusterer
        assert clusterer is not None
        return clusterer.evidence_of(labels)

    def estimates(self, labels: Labels) -> BlockFit:
        model = self.pipeline.model
        return model.fit(model.blocks(labels)).estimates()

    def explained(self, fit: BlockFit) -> float:
        """The share of the variation, beyond that of any effects, which lies between the blocks."""
        seen = fit.counts > 0
        counts, unit = fit.counts[seen], np.abs([fit.means[seen], fit.stds[seen]]).max() or 1.0
        means, stds = fit.means[seen] / unit, fit.stds[seen] / unit
        between = np.sum(counts * (means - np.average(means, weights=counts)) ** 2)
        return float(between / (between + np.sum(counts * stds**2))) if between else 0.0

    def complete(self, fit: BlockFit, partition: Partition) -> BlockFit:
        """Add the memberships, and what `predict` must know of the family and the transform."""
        rows, columns = partition.memberships
        fit = replace(fit, row_memberships=rows, column_memberships=columns)
        return replace(fit, _family=self.pipeline.settings.family)._transformed_by(self.transform)
