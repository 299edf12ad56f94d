"""Noticing where a p-value or a choice is not to be trusted."""

import math
import warnings
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from .._data.family import family_of
from .._data.matrix import Matrix, row_spans
from .._kernels.families import FAMILY_NAMES
from .._kernels.families._registry import FAMILIES
from .._kernels.rules import goal_for
from .._kernels.spectrum.residual import dense_excess
from .._kernels.spectrum.row_products import allocate_row_buffers
from .._kernels.spectrum.sparse_residual import stored_excess
from .._kernels.storage.dense import is_two_valued
from .._runtime.messages import Message, Option, Part
from .._runtime.threads import ThreadPool
from .._runtime.warn import ReliabilityWarning, outside_level
from .blocks import Blocks
from .dependence import is_symmetric, scaled_axes
from .settings import Settings

_LARGEST_SHIFT = 1.0
_FEWEST_CELLS = 10
_WORST_KURTOSIS_WITH_EFFECTS = 20.0
# A family plainly does not suit blocks whose variance is this many times off what it implies.
# With effects the test itself rests on the family, and far less is too much.
_WORST_DISPERSION, _WORST_WITH_EFFECTS = 4.0, 1.5


def warn_if_doubtful(
    blocks: Blocks, settings: Settings, pool: ThreadPool, *, clustered: bool = True
) -> str | None:
    """Raise and return one warning with every cause. The blocks are the tested or chosen ones."""
    doubts: list[Part] = [*_dependence(blocks)]
    adjustment = blocks.adjustment
    if settings.calibration == "tracy-widom":
        doubts += _asymptotic_law(adjustment.residual if adjustment else blocks, settings, pool)
    if adjustment and settings.calibration == "permutation":
        doubts += _dragged_effects(adjustment.residual, pool)
    if adjustment and not adjustment.rejected:
        doubts += _tested_part(blocks, adjustment.residual)
    scores = settings.criterion != "test"
    uses_family = scores or adjustment or (clustered and settings.clusterer == "spectral")
    if settings.family is None and uses_family:
        doubts += _inferred_family(blocks)
    if scores:
        doubts += _edge_of_search(blocks, settings)
    if not doubts:
        return None
    message = Message.joined(" ", doubts)
    warnings.warn(message, ReliabilityWarning, stacklevel=outside_level())
    return message


def _dependence(blocks: Blocks) -> Iterator[Message]:
    opening = "The test assumes independent cells, but "
    if is_symmetric(blocks):
        yield Message(
            f"{opening}the matrix is symmetric, so each value counts twice. True models are then "
            "rejected too often, under any calibration: read the blocks as a description."
        )
    for axis, figures, shift in scaled_axes(blocks):
        if (
            figures in ("sum", "median")
            and blocks.adjustment
            and blocks.adjustment.effects.sides[axis]
        ):
            continue
        yield Message(
            f"{opening}the {('rows', 'columns')[axis]} have the same {figures}, as after centring "
            f"or scaling. At this shape that raises T by about {shift:.2g}, under any calibration. "
            "Test the values as they were before, with ",
            Option("effects", ("rows", "columns")[axis]),
            " in place of centring.",
        )


def _asymptotic_law(blocks: Blocks, settings: Settings, pool: ThreadPool) -> Iterator[Message]:
    if not (causes := _doubts(blocks, pool)):
        return
    advice: list[Part] = ["Use ", Option("calibration", "auto")]
    advice += [", which is quick and holds here, or ", Option("calibration", "permutation")]
    if settings.clusterer == "ward":
        advice += [", and ", Option("clusterer", "spectral"), " unless the clusters are known"]
    if settings.criterion != "test":
        advice.append("; the choice does not depend on the p-value")
    doubt = f"The Tracy-Widom p-value at {blocks.counts.shape} is doubtful: {'; '.join(causes)}. "
    yield Message(doubt, *advice, ".")


def _dragged_effects(residual: Blocks, pool: ThreadPool) -> Iterator[Message]:
    if (kurtosis := excess_kurtosis(residual, pool)) > _WORST_KURTOSIS_WITH_EFFECTS:
        yield Message(
            f"The residuals have outliers (excess kurtosis {kurtosis:.3g}), which drag their "
            "lines' effects with them, so permutation rejects too often. Use ",
            Option("calibration", "auto"),
            ".",
        )


def _tested_part(blocks: Blocks, residual: Blocks) -> Iterator[Message]:
    n, p = residual.matrix.shape
    if (n, p) != blocks.matrix.shape:
        yield Message(
            f"The test covers only the {n:,} rows and {p:,} columns with the most entries, since "
            "the residual of a model with effects is dense. ",
            Option("calibration", "tracy-widom"),
            " tests them all, at 16 bytes a cell.",
        )


def _inferred_family(blocks: Blocks) -> Iterator[Message]:
    code, tables = family_of(blocks.matrix, None), blocks.standardizer.tables
    if (variance := FAMILIES[code].variance) is None:
        return
    implied = variance(tables.means)
    freedom = np.where((implied > 0) & (blocks.counts > 1), blocks.counts - 1, 0)
    if freedom.sum() < _FEWEST_CELLS or not tables.stds.any():
        return
    ratios = blocks.counts * tables.stds**2 / np.where(freedom > 0, implied, np.inf)
    dispersion, worst = ratios.sum() / freedom.sum(), _WORST_DISPERSION
    if blocks.adjustment:
        dispersion, worst = blocks.adjustment.variance, _WORST_WITH_EFFECTS
    if not 1 / worst < dispersion < worst:
        for_counts = Message(Option("family", "negative-binomial"), " for counts, or ")
        yield Message(
            f"The {FAMILY_NAMES[code].capitalize()} family was inferred from the values, but does "
            f"not suit them: within blocks they have {dispersion:,.3g} times its variance. Name a ",
            Option("family"),
            " that does, such as ",
            for_counts if dispersion > 1 else "",
            Option("family", "gaussian"),
            ", for skewed values on their logarithms." if dispersion > 1 else ".",
        )


def _edge_of_search(blocks: Blocks, settings: Settings) -> Iterator[Message]:
    pair, shape = blocks.counts.shape, blocks.matrix.effective_shape
    sides = zip(pair, settings.limits(shape), shape, strict=True)
    # A limit of 1 asks for no search, and a short side may well have no two lines alike.
    if any(
        1 < count == limit and (limit < size or size > _FEWEST_CELLS)
        for count, limit, size in sides
    ):
        yield Message(
            f"The choice {pair} lies at the edge of the search. Where no block model fits, as on "
            "most real data, the score keeps rising until each row or column is a cluster. Raise ",
            Option("max_clusters"),
            " only if the test accepts this model; otherwise describe the matrix with fewer.",
        )


def _doubts(blocks: Blocks, pool: ThreadPool) -> list[str]:
    causes, kurtosis = [], excess_kurtosis(blocks, pool)
    if (shift := kurtosis_shift(blocks.matrix, kurtosis)) > _LARGEST_SHIFT:
        causes.append(
            f"the residuals are heavy-tailed (excess kurtosis {kurtosis:.3g}), "
            f"which raises T by about {shift:.2g}"
        )
    return causes + structural_doubts(blocks, _LARGEST_SHIFT)


def kurtosis_shift(matrix: Matrix, kurtosis: float) -> float:
    """About how far the residual's excess kurtosis moves T."""
    return kurtosis * _shift_per_kurtosis(*matrix.effective_shape)


@lru_cache(64)
def _shift_per_kurtosis(n: int, p: int) -> float:
    goal = goal_for(n, p, math.inf)
    return goal.centre / (math.sqrt(n * p) * goal.width)


def structural_doubts(blocks: Blocks, largest_shift: float) -> list[str]:
    """What in the blocks and the holes departs from the law's conditions."""
    matrix, counts, causes = blocks.matrix, blocks.counts, []
    stds = blocks.standardizer.tables.stds
    if constant := stds.size - np.count_nonzero(stds) and np.count_nonzero(counts[stds == 0]):
        causes.append(f"blocks are constant ({constant} of {counts.size})")
    if tiny := np.count_nonzero(counts < _FEWEST_CELLS):
        causes.append(f"blocks are tiny ({tiny} of {counts.size} under {_FEWEST_CELLS} cells)")
    if not matrix.summary.missing:
        return causes
    n, p = matrix.effective_shape
    goal = goal_for(n, p, math.inf)
    if matrix.imbalance * goal.centre / goal.width > largest_shift:
        causes.append("so large a patch of cells is missing that no rescaling makes up for it")
    thin = sum(
        np.count_nonzero((cells > 0) & (cells < min(_FEWEST_CELLS, full / 4)))
        for cells, full in zip(matrix.observed, (p, n), strict=True)
    )
    if thin:
        causes.append(f"rows or columns are nearly empty ({thin} under {_FEWEST_CELLS} cells)")
    return causes


def excess_kurtosis(blocks: Blocks, pool: ThreadPool) -> float:
    """The mean fourth cumulant of the residual's cells, to which holes and constants add 0."""
    matrix, model = blocks.matrix, blocks.standardizer
    if blocks.excess is not None:
        total = blocks.excess
    elif is_two_valued(matrix.summary):  # A block's variance then settles its kurtosis.
        weights = model.tables.weights
        total = np.sum(blocks.counts * (weights > 0) * (weights**2 - 6))
    elif matrix.is_sparse:
        (rows, columns, _, K, H), (means, _, weights, _) = model.partition, model.tables
        row_sums = np.bincount(rows, model.row_scales**4, K)
        column_sums = np.bincount(columns, model.column_scales**4, H)
        everything = np.outer(row_sums, column_sums)
        zeros = everything.copy()
        total = stored_excess(matrix.sparse, model, zeros)
        has_zeros = (weights > 0) & (zeros > 1e-10 * everything)
        total += np.sum(zeros[has_zeros] * ((means * weights)[has_zeros] ** 4 - 3))
    else:

        def part(span: tuple[int, int]) -> float:
            strips = allocate_row_buffers(matrix.shape[1]).doubles
            return dense_excess(matrix.values, model, span, strips)

        total = sum(pool.map(part, row_spans(matrix.shape)))
    return float(total) / math.prod(matrix.effective_shape)
