"""The two searches over cluster numbers: by the test, and by a score."""

from collections.abc import Iterator

from .._clustering.clusterers import Clusterer
from .._data.labels import Labels
from .._kernels.rules import Pair, finer_pair
from .._model.blocks import Blocks
from .._model.model import Model
from .pipeline import Pipeline
from .trails import PvalueTrail, ScoreTrail


def search_by_test(pipeline: Pipeline, trail: PvalueTrail) -> Pair | None:
    """Test (1, 1), (1, 2), (2, 1), (1, 3) ... and return the first pair that is not rejected."""
    model = pipeline.model
    partitions = _Partitions(model, pipeline.clusterer(), pipeline.limits)
    for pair in pipeline.pairs():
        trail.announce(pair)
        outcome = pipeline.test_blocks(partitions.blocks(pair))
        trail.record(outcome)
        if not outcome.rejected:
            return pair
    return None


def search_by_score(pipeline: Pipeline, trail: ScoreTrail) -> Pair:
    """Score the pairs by the ICL or the evidence, and return the best."""
    model, limits, clusterer = pipeline.model, pipeline.limits, pipeline.clusterer()
    by_icl = pipeline.settings.criterion == "icl"
    if by_icl and model.has_additive_icl and clusterer.trees is not None:
        trail.scores = model.icl_of_cuts(clusterer.trees, model.blocks(clusterer.labels(*limits)))
        trail.best_labels = clusterer.labels(*trail.best_pair)
    elif pipeline.is_variational and not by_icl:
        for pair, evidence in pipeline.mixture.search(limits):
            trail.announce(pair)
            trail.record(pair, evidence)
    else:
        for pair in _candidates(pipeline):
            trail.announce(pair)
            labels = clusterer.labels(*pair)
            trail.record(pair, _score(pipeline, labels), labels)
    return trail.best_pair


def best_labels(pipeline: Pipeline, trail: ScoreTrail) -> Labels:
    """The variational clusterer's search for evidence needs no labels, so it records none."""
    return trail.best_labels or pipeline.mixture.labels(*trail.best_pair)


def _candidates(pipeline: Pipeline) -> Iterator[Pair]:
    """All pairs, or those that the variational clusterer visits."""
    if pipeline.is_variational:
        return (pair for pair, _ in pipeline.mixture.search(pipeline.limits))
    return pipeline.pairs()


def _score(pipeline: Pipeline, labels: Labels) -> float:
    """The mixed family's ICL is exact, and so is the evidence of certain labels."""
    if pipeline.settings.criterion == "icl" and not pipeline.mixed:
        return pipeline.model.icl(pipeline.model.blocks(labels))
    return pipeline.mixture.evidence_of(labels)


class _Partitions:
    """The blocks of each pair. The cuts of a tree are nested, so one pass serves many pairs."""

    def __init__(self, model: Model, clusterer: Clusterer, limits: Pair) -> None:
        self.model, self.clusterer, self.limits = model, clusterer, limits
        self.finer: Blocks | None = None

    def blocks(self, pair: Pair) -> Blocks:
        finer = finer_pair(*pair, self.limits)
        if self.clusterer.trees is not None and (self.finer is None or self.finer.pair != finer):
            self.finer = self.model.blocks(self.clusterer.labels(*finer))
        return self.model.blocks(self.clusterer.labels(*pair), self.finer)
