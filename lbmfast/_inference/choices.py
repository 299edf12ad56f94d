"""One comparison that picks a matrix's transform, family and effects: see `candidates.py`."""

import math
import operator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._clustering.memberships import Partition
from .._clustering.variational.fitter import Variational
from .._data.family import family_of
from .._data.matrix import Matrix
from .._data.summaries import submatrix, summary_of
from .._data.transforms import Transform, in_steps, named_transform
from .._kernels.families import FAMILY_NAMES
from .._kernels.families._registry import FAMILIES, allows
from .._model.blocks import measure_blocks
from .._model.dependence import scaled_axes
from .._model.effects.fit import SIDES, Sides
from .._model.effects.margins import LARGEST_DENSE
from .._runtime.messages import Message, Option
from .._runtime.threads import ThreadPool
from .candidates import Law, Scorer, SummaryCells

_GAUSSIAN, _BERNOULLI = FAMILY_NAMES.index("gaussian"), FAMILY_NAMES.index("bernoulli")
# With this share of zeros, and less than this evidence for each row and column, the zeros and the
# other values are also tried apart. Either part is taken if it doubles the evidence.
_MANY_ZEROS, _STRONG = 1 / 3, 2.0
_COUNTS = FAMILY_NAMES.index("poisson"), FAMILY_NAMES.index("negative-binomial")


class Choice(NamedTuple):
    """The winner. The `rival` is the best law of another family, which lags by `lead` a cell."""

    law: Law
    sides: Sides
    is_centred: bool = False
    rival: Law | None = None
    lead: float = 0.0

    @property
    def effects(self) -> str | None:
        return next(name for name, sides in SIDES.items() if sides == self.sides)

    def transform_for(self, matrix: Matrix) -> Transform | None:
        """Ranks were taken in the summary, and are taken again in the whole matrix."""
        transform = self.law.transform
        is_ranks = transform is not None and transform.name == "ranks"
        return named_transform(matrix, "ranks") if is_ranks else transform


def choose(
    matrix: Matrix, family: str | None, effects: str | None, transform: str | None, pool: ThreadPool
) -> Choice:
    """Settle the family if it is None, and the effects and the transform if they are "auto"."""
    summary = submatrix(matrix, *summary_of(matrix), dense=True)
    steps = in_steps(matrix)
    laws = _laws(matrix, summary, family, transform, steps)
    choice = _compare(laws, SummaryCells(summary, steps, pool), effects, family == "poisson")
    if (family, transform) == (None, "auto") and _has_many_zeros(matrix, summary):
        choice = _for_many_zeros(choice, summary, effects, pool)
    if effects != "auto" or choice.law.is_transformed:
        return choice
    # Centred rows or columns have lost a degree of freedom, which the test must know.
    rows, columns = map(operator.or_, choice.sides, _centred_sides(matrix))
    return choice._replace(sides=(rows, columns), is_centred=(rows, columns) != choice.sides)


def _compare(
    laws: list[Law], cells: SummaryCells, effects: str | None, is_poisson: bool = False
) -> Choice:
    scorers = [Scorer(law, cells) for law in laws]
    if effects == "auto":
        rankings = [_ranking(scorers, SIDES[name], cells) for name in (None, "both")]
        best = [ranking[0][1] for ranking in rankings]
        if is_poisson:  # Whatever the user says, a dispersion must not pass for effects.
            best = [Scorer(replace(each.law, family=_COUNTS[1]), cells) for each in best]
        sides = _best_sides(*best)
        (score, first), *rest = rankings[any(sides)]
    else:
        sides = SIDES[effects]
        (score, first), *rest = _ranking(scorers, sides, cells)
    law = first.law
    if law.heavy_tails and not any(sides):  # Without effects, ranks tame the tails just as well.
        law = next(filter(_has_ranks, laws), law)
    for other_score, other in rest:
        if other.law.family != law.family:
            lead = (score - other_score) / cells.count
            return Choice(law, sides, rival=other.law, lead=lead)
    return Choice(law, sides)


def _has_many_zeros(matrix: Matrix, summary: Matrix) -> bool:
    """A larger matrix does not count, since its summary cannot tell how strong its blocks are."""
    values = summary.values
    if math.prod(matrix.shape) > LARGEST_DENSE or matrix.summary.low < 0:
        return False
    return bool(
        np.mean(values == 0) >= _MANY_ZEROS
        and np.any((values > 0) & (values < summary.summary.high))
    )


def _for_many_zeros(
    whole: Choice, summary: Matrix, effects: str | None, pool: ThreadPool
) -> Choice:
    """The choice for the whole, or else a model of where the zeros lie, or of the other values.

    Noise in either part can hide blocks in the other. These models see different data, so they are
    compared by the evidence for their blocks.
    """

    def evidence(choice: Choice) -> float:
        transform = choice.law.transform
        matrix = transform.apply(summary) if transform else summary
        return Variational(matrix, choice.law.family, choice.sides, pool, any_unit=True).pilot()[1]

    if (found := evidence(whole)) > _STRONG * sum(summary.shape):
        return whole
    best, most = whole, 2 * found + math.log(summary.values.size)
    parts = [(_BERNOULLI, "presence")]
    ties = np.unique(summary.values[summary.values > 0], return_counts=True)[1]
    if 2 * ties.max() <= ties.sum():  # A normal law would find blocks of the commonest value.
        parts.append((_GAUSSIAN, "positive log"))
    for family, name in parts:
        cells = SummaryCells(Transform(name).apply(summary), None, pool)
        part = Choice(Law(family, Transform(name)), _compare([Law(family)], cells, effects).sides)
        if (found := evidence(part)) > most:
            best, most = part, found
    return best


def chosen_transform(
    matrix: Matrix, name: str | None, family: str | None = None
) -> Transform | None:
    """The named transform, or for "auto" the one that `choose` picks. It leaves no cell out."""
    if name != "auto":
        return None if name is None else named_transform(matrix, name)
    choice = choose(matrix, family, "auto", name, ThreadPool())
    if choice.law.transform and choice.law.transform.name == "positive log":
        return chosen_transform(matrix, name, "gaussian")
    return choice.transform_for(matrix) if choice.law.is_transformed else None


def _laws(
    matrix: Matrix, summary: Matrix, family: str | None, name: str | None, steps: Transform | None
) -> list[Law]:
    """The candidates that the values and the user allow, with the simplest first."""
    if name not in (None, "auto"):
        transform = named_transform(matrix, name)
        transformed = transform.apply(matrix)
        if family and not allows(code := FAMILY_NAMES.index(family), transformed.summary):
            needs = f" needs {FAMILIES[code].values}, which "
            given = Option("transform", name), " does not give"
            raise ValueError(Message(Option("family", family), needs, *given))
        return [Law(family_of(transformed, family), transform)]
    counted = steps if steps and name == "auto" and not steps.is_identity else None
    ends = np.ldexp(matrix.summary[:2], matrix.exponent)
    is_binary = steps is not None and steps.of(ends).max() <= 1
    code = family_of(matrix, family)
    if family and code != _GAUSSIAN:
        return [Law(code, None if is_binary else counted)]
    laws = []
    if not family and steps and (counted or steps.is_identity):
        if is_binary:
            return [Law(_BERNOULLI, counted)]
        laws = [Law(each, counted) for each in _COUNTS]
    laws += [Law(_GAUSSIAN), Law(_GAUSSIAN, heavy_tails=True)]
    if name == "auto" and summary.summary.low < summary.summary.high:
        if matrix.summary.low >= 0:
            laws.append(Law(_GAUSSIAN, named_transform(matrix, "log", any_unit=True)))
        laws.append(Law(_GAUSSIAN, named_transform(summary, "ranks")))
    return laws


def _ranking(
    scorers: list[Scorer], sides: Sides, cells: SummaryCells
) -> list[tuple[float, Scorer]]:
    """The laws with their scores, from the best down, on clusters that all of them share.

    Effects add up on a scale of their own, which ranks would bend. So the two go together only if
    the user asks for ranks.
    """
    if any(sides) and len(scorers) > 1:
        scorers = [each for each in scorers if not _has_ranks(each.law)]
    if len(scorers) == 1:
        return [(0.0, scorers[0])]
    labels = cells.rough_labels(sides)
    return sorted(((each.score(labels, sides), each) for each in scorers), key=lambda x: -x[0])


def _has_ranks(law: Law) -> bool:
    return law.transform is not None and law.transform.name == "ranks"


def _best_sides(plain: Scorer, with_effects: Scorer) -> Sides:
    """Whether the rows' levels are told better by clusters or by effects, and the columns' too.

    A side may take its clusters from a pilot fit without effects, or from one with them.
    """
    pilots = plain.pilot(SIDES[None]), with_effects.pilot(SIDES["both"])
    shape, known = plain.cells.summary.effective_shape, {}
    scores: dict[Sides, float] = {}

    def score(scorer: Scorer, origins: Sides, sides: Sides) -> float:
        if (key := (scorer, origins, sides)) not in known:
            labels = pilots[origins[0]].labels[0], pilots[origins[1]].labels[1]
            known[key] = scorer.score(labels, sides)
        return known[key]

    for sides in SIDES.values():
        if (sides[0] and shape[1] < 2) or (sides[1] and shape[0] < 2):
            continue
        scorer = with_effects if any(sides) else plain
        for origins in {sides, SIDES["both"]}:
            total = whole = score(scorer, origins, sides)
            for axis in range(2):
                total += _label_term(pilots[origins[axis]], axis)
                if sides[axis]:
                    gain = whole - score(
                        scorer, origins, (sides[0] and axis == 1, sides[1] and axis == 0)
                    )
                    free = shape[axis] - pilots[origins[axis]].pair[axis]
                    total -= _effects_penalty(gain, free, plain.cells.count)
            scores[sides] = max(total, scores.get(sides, -math.inf))
    return max(scores, key=scores.__getitem__)


def _label_term(partition: Partition, axis: int) -> float:
    """What turns the likelihood at the likeliest labels into that summed over all labels."""
    labels, memberships = partition.labels[axis], partition.memberships[axis]
    assert memberships is not None
    shares, sure = memberships.mean(axis=0)[labels], memberships[np.arange(labels.size), labels]
    return float(np.sum(np.log(shares / np.maximum(sure, shares))))


def _effects_penalty(gain: float, count: int, cells: int) -> float:
    """What is lost of the effects' `gain` in log-likelihood when they are normal random effects."""
    spread = max(2 * gain / max(count, 1), 1.0)
    return count * math.log(spread) / 2 + max(gain, 0.0) / spread + math.log(cells) / 2


def _centred_sides(matrix: Matrix) -> Sides:
    one = np.zeros(matrix.shape[0], np.int64), np.zeros(matrix.shape[1], np.int64)
    axes = [
        axis for axis, shared, _ in scaled_axes(measure_blocks(matrix, one)) if shared != "norm"
    ]
    return 0 in axes, 1 in axes
