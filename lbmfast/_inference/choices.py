"""One comparison that picks a matrix's transform, family and effects.

Each candidate is scored by the logarithm of the probability that it gives to the cells of a summary
of the matrix, less the usual penalties for what was fitted. A real value stands for the interval
that rounds to it, so that scores agree across families and transforms, and ignore the unit.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._clustering.components import leading_components
from .._clustering.memberships import Partition
from .._clustering.overview import Points, profiles
from .._clustering.variational.fitter import Variational
from .._clustering.variational.path import PILOT
from .._data.family import family_of
from .._data.labels import Labels
from .._data.matrix import Matrix
from .._data.summaries import submatrix, summary_of
from .._data.transforms import Transform, in_steps, named_transform
from .._kernels.compiler.jit import Array
from .._kernels.families import FAMILY_NAMES
from .._kernels.families._registry import FAMILIES, allows
from .._model.blocks import measure_blocks
from .._model.dependence import scaled_axes
from .._model.effects.fit import SIDES, Effects, Sides, fit_effects
from .._model.effects.margins import Margins
from .._runtime.messages import Message, Option
from .._runtime.threads import ThreadPool

_GAUSSIAN, _BERNOULLI = FAMILY_NAMES.index("gaussian"), FAMILY_NAMES.index("bernoulli")
_COUNTS = FAMILY_NAMES.index("poisson"), FAMILY_NAMES.index("negative-binomial")


@dataclass(frozen=True, eq=False)
class Law:
    """A family on transformed values. With `heavy_tails`, the noise is Student's t, not normal.

    The clusterer and the test allow for such noise by themselves, once the effects are out.
    """

    family: int
    transform: Transform | None = None
    heavy_tails: bool = False

    @property
    def is_transformed(self) -> bool:
        return self.transform is not None and self.transform.option is not None


class Choice(NamedTuple):
    """The winner, and the best other law with its lag in log-likelihood for each cell."""

    law: Law
    sides: Sides
    is_centred: bool
    rival: Law | None
    lead: float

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
    cells = _Cells(summary, steps, pool)
    scorers = [_Scorer(law, cells) for law in laws]
    if effects != "auto":
        first, *rest = _ranking(scorers, SIDES[effects], cells)
        sides, centred = SIDES[effects], False
    else:
        rankings = [_ranking(scorers, SIDES[e], cells) for e in (None, "both")]
        best = [ranking[0][1] for ranking in rankings]
        if family == "poisson":  # Whatever the user says, a dispersion must not pass for effects.
            best = [_Scorer(replace(each.law, family=_COUNTS[1]), cells) for each in best]
        sides = _best_sides(*best)
        first, *rest = rankings[any(sides)]
        # Centred rows or columns have lost a degree of freedom, which the test must know.
        scaled = _centred_sides(matrix, first[1].law)
        centred = any(now > before for now, before in zip(scaled, sides, strict=True))
        sides = sides[0] or scaled[0], sides[1] or scaled[1]
    law = first[1].law
    if law.heavy_tails and not any(sides):  # Without effects, ranks tame the tails just as well.
        law = next(filter(_has_ranks, laws), law)
    for score, other in rest:
        if other.law.family != law.family:
            return Choice(law, sides, centred, other.law, (first[0] - score) / cells.count)
    return Choice(law, sides, centred, None, 0.0)


def chosen_transform(matrix: Matrix, name: str | None) -> Transform | None:
    """The named transform, or for "auto" the one that `choose` picks."""
    if name != "auto":
        return None if name is None else named_transform(matrix, name)
    choice = choose(matrix, None, "auto", name, ThreadPool())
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
    code = family_of(matrix, family)
    if family and code != _GAUSSIAN:
        return [Law(code)]
    laws = []
    if not family and steps and (name == "auto" or steps.is_identity):
        counted = None if steps.is_identity else steps
        if steps.of(np.array(math.ldexp(matrix.summary.high, matrix.exponent))) <= 1:
            return [Law(_BERNOULLI, counted)]
        laws = [Law(each, counted) for each in _COUNTS]
    laws += [Law(_GAUSSIAN), Law(_GAUSSIAN, heavy_tails=True)]
    if name == "auto" and summary.summary.low < summary.summary.high:
        if matrix.summary.low >= 0:
            laws.append(Law(_GAUSSIAN, named_transform(matrix, "log", any_unit=True)))
        laws.append(Law(_GAUSSIAN, named_transform(summary, "ranks")))
    return laws


class _Cells:
    """The summary's cells, and for each distinct value the bounds between it and the next."""

    def __init__(self, summary: Matrix, steps: Transform | None, pool: ThreadPool) -> None:
        self.summary, self.pool, values = summary, pool, summary.original_values()
        self.seen = ~np.isnan(values)
        self.count = int(self.seen.sum())
        distinct, self.places = np.unique(values[self.seen], return_inverse=True)
        below, above = distinct[:-1], distinct[1:]
        half = np.minimum(above / 2 - below / 2, steps.unit / 2 if steps else np.inf)
        self.bounds = above - half, below + half

    def intervals(self, transform: Transform | None) -> tuple[Array, Array]:
        """Each cell's ends, after the transform. Those of the extreme values are infinite."""
        starts, ends = (transform.of(x) if transform else x for x in self.bounds)
        return np.append(-np.inf, starts)[self.places], np.append(ends, np.inf)[self.places]

    def rough_labels(self, sides: Sides) -> Labels:
        """Clusters that owe nothing to any law: those of the ranks' leading components."""
        scores = named_transform(self.summary, "ranks").apply(self.summary)
        views = (profiles(Margins(scores, self.pool), _GAUSSIAN, sides, axis) for axis in range(2))
        rows, columns = (
            Points(side.rows * side.values, cells > 0, False, self.pool).rough_labels(
                min(PILOT, math.isqrt(np.count_nonzero(cells)))
            )
            for side, cells in zip(
                (leading_components(view, PILOT) for view in views), scores.observed, strict=True
            )
        )
        return rows, columns


class _Scorer:
    """The summary under one law."""

    def __init__(self, law: Law, cells: _Cells) -> None:
        self.law, self.cells, self.family = law, cells, FAMILIES[law.family]

    @cached_property
    def margins(self) -> Margins:
        summary, transform = self.cells.summary, self.law.transform
        return Margins(transform.apply(summary) if transform else summary, self.cells.pool)

    def pilot(self, sides: Sides) -> Partition:
        fitter = Variational(self.margins.matrix, self.law.family, sides, self.cells.pool)
        pair = fitter.pilot_pair()
        return Partition(fitter.labels(*pair), fitter.memberships(*pair))

    def score(self, labels: Labels, sides: Sides) -> float:
        """The log-likelihood, less the BIC's penalty for all but the effects."""
        self.cells.pool.check()
        blocks, ranks = math.prod(side.max() + 1 for side in labels), self.law.transform
        own = (self.family.dispersion is not None) + (ranks.knots if ranks else 0)
        each = 1 + (self.family.has_own_variance and not self.law.heavy_tails)
        penalty = own * math.log(self.cells.count) + each * blocks * math.log1p(
            self.cells.count / blocks
        )
        return self._log_likelihood(labels, sides) - penalty / 2

    def _log_likelihood(self, labels: Labels, sides: Sides) -> float:
        from scipy.special import log_ndtr

        if not self.family.has_own_variance:
            return self._fit(self.margins, labels, sides).log_likelihood() + self._constant
        means, scales = (self._robust if self.law.heavy_tails else self._normal)(labels, sides)
        low, high = ((end - means) / scales for end in self._intervals)
        # The law is symmetric, and its lower tail is computed more accurately.
        low, high = np.minimum(low, -high), np.minimum(high, -low)
        low, high = map(_log_t_cdf if self.law.heavy_tails else log_ndtr, (low, high))
        return float(np.sum(high + np.log(np.maximum(-np.expm1(low - high), 1e-15))))

    def _fit(self, margins: Margins, labels: Labels, sides: Sides) -> Effects:
        return fit_effects(margins, self.law.family, sides, labels)

    def _normal(self, labels: Labels, sides: Sides) -> tuple[Array, Array]:
        """Each observed cell's mean and standard deviation."""
        fit, n = self._fit(self.margins, labels, sides), len(labels[0])
        scales = fit.spread(np.sqrt(fit.variances), 0, n)
        return fit.cell_means(0, n)[self.cells.seen], scales[self.cells.seen]

    def _robust(self, labels: Labels, sides: Sides) -> tuple[Array, Array]:
        """The same for Student's t, from a fit to winsorised values."""
        values, seen = self.margins.stored, self.cells.seen
        means = np.median(values[seen])
        least = 1e-9 * np.abs(values[seen] - means).max() or 1.0
        for _ in range(2):
            reach = 4 * np.median(np.abs(values - means)[seen]) + least
            clipped = self.margins.with_stored(values.clip(means - reach, means + reach))
            means = self._fit(clipped, labels, sides).cell_means(0, len(values))
        return means[seen], np.median(np.abs(values - means)[seen]) / math.sqrt(2 / 3) + least

    @cached_property
    def _intervals(self) -> tuple[Array, Array]:
        low, high = np.ldexp(
            self.cells.intervals(self.law.transform), -self.margins.matrix.exponent
        )
        return low, high

    @cached_property
    def _constant(self) -> float:
        score = self.family.constant_score
        return score(self.margins.stored.ravel()) if score else 0.0


def _log_t_cdf(x: Array) -> Array:
    """For Student's t with two degrees of freedom."""
    x = x.clip(-1e100, 1e100)
    root = np.sqrt(2 + x * x)
    tail = 1 / (root * (root + np.abs(x)))
    return np.log(np.where(x < 0, tail, 1 - tail))


def _ranking(scorers: list[_Scorer], sides: Sides, cells: _Cells) -> list[tuple[float, _Scorer]]:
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


def _best_sides(plain: _Scorer, with_effects: _Scorer) -> Sides:
    """Whether the rows' levels are told better by clusters or by effects, and the columns' too.

    A side may take its clusters from a pilot fit without effects, or from one with them.
    """
    pilots = plain.pilot(SIDES[None]), with_effects.pilot(SIDES["both"])
    shape, known = plain.cells.summary.effective_shape, {}
    scores: dict[Sides, float] = {}

    def score(scorer: _Scorer, origins: Sides, sides: Sides) -> float:
        if (key := (scorer, origins, sides)) not in known:
            labels = pilots[origins[0]].labels[0], pilots[origins[1]].labels[1]
            known[key] = scorer.score(labels, sides)
        return known[key]

    for sides in SIDES.values():
        if (sides[0] and shape[1] < 2) or (sides[1] and shape[0] < 2):
            continue
        scorer = with_effects if any(sides) else plain
        for origins in {sides, SIDES["both"] if any(sides) else sides}:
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


def _centred_sides(matrix: Matrix, law: Law) -> Sides:
    if law.is_transformed:
        return SIDES[None]
    one = np.zeros(matrix.shape[0], np.int64), np.zeros(matrix.shape[1], np.int64)
    axes = [
        axis for axis, shared, _ in scaled_axes(measure_blocks(matrix, one)) if shared != "norm"
    ]
    return 0 in axes, 1 in axes
