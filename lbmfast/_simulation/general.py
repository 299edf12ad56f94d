"""One trial by the general route: the steps of a single call, without its warnings."""

from .._data.labels import Labels
from .._inference.calls import call_of, remembering
from .._inference.gof import run_test
from .._inference.pipeline import Pipeline
from .._inference.results import GofResult, Selection, gof_result
from .._inference.search import search_by_score, search_by_test
from .._inference.selection import run_selection
from .._inference.trails import PvalueTrail, ScoreTrail
from .._kernels.rules import Pair

# A trial's two outcomes, and its whole result if that was asked for.
Answer = tuple[tuple[float, float], GofResult | Selection | None]


def test(
    pipeline: Pipeline, pair: Pair | None, labels: Labels | None, *, with_result: bool
) -> Answer:
    """Test the `labels` if there are any, and otherwise the `pair`."""
    if labels is None:
        assert pair is not None
        outcome = run_test(pipeline, pair)
    else:
        outcome = pipeline.test_labels(labels)
    if not with_result:
        return (outcome.statistic, outcome.pvalue_and_log()[0]), None
    result = gof_result(outcome) if labels else gof_result(outcome, pipeline.with_memberships)
    call = call_of("test", pipeline.settings, pipeline.model.matrix, None)
    return (result.statistic, result.pvalue), remembering(result, call)


def select(pipeline: Pipeline, *, with_result: bool) -> Answer:
    """The outcomes are the chosen pair, or (0, 0)."""

    def announce(pair: Pair) -> None:
        pipeline.model.pool.check()

    if with_result:
        call = call_of("select", pipeline.settings, pipeline.model.matrix, None)
        selection, _ = run_selection(pipeline, announce, call)
        return selection.n_clusters or (0, 0), remembering(selection, call)
    if pipeline.settings.criterion == "test":
        return search_by_test(pipeline, PvalueTrail(pipeline.limits, announce)) or (0, 0), None
    return search_by_score(pipeline, ScoreTrail(pipeline.limits, announce)), None
