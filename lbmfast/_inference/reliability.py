"""Noticing where a p-value or a choice is not to be trusted."""

import warnings
from collections.abc import Iterator

import numpy as np

from .._calibration.outcome import Outcome
from .._data.family import family_of
from .._kernels.families import FAMILY_NAMES
from .._kernels.families._registry import FAMILIES
from .._model.blocks import Blocks
from .._model.dependence import is_symmetric, scaled_axes
from .._model.fitted import FittedModel
from .._model.residual import FEWEST_CELLS, Residual
from .._model.with_effects import FittedWithEffects
from .._runtime.messages import Message, Option, Part
from .._runtime.warn import ReliabilityWarning, outside_level
from .settings import Settings

# A warning is due once the residual's tails or missing cells raise T by this much.
_LARGEST_SHIFT = 1.0
_WORST_KURTOSIS_WITH_EFFECTS = 20.0
# A family plainly does not suit blocks whose variance is this many times off what it implies.
# With effects the test itself rests on the family, and far less is too much.
_WORST_RATIO, _WORST_RATIO_WITH_EFFECTS = 4.0, 1.5


def warn_if_doubtful(
    outcome: Outcome, settings: Settings, *, clustered: bool = True, graph: str | None = None
) -> str | None:
    """Issue and return one warning with every cause. `clustered` is False for given labels.

    `graph` is the kind of network that the input says it is.
    """
    fitted, by_score = outcome.fitted, settings.criterion != "test"
    has_effects = isinstance(fitted, FittedWithEffects)
    doubts: list[Part] = [] if settings.is_mixed else [*_dependence(fitted)]
    if graph and not settings.network:
        cause = "The input is a graph, but is tested as a table: with its diagonal, and with two "
        doubts = [Message(cause, "sets of labels. Use ", Option("network", graph), ".")]
    if settings.calibration == "tracy-widom":
        doubts += _asymptotic_law(fitted.residual, settings)
    if has_effects and settings.calibration == "permutation":
        doubts += _distorted_effects(fitted.residual)
    uses_family = by_score or has_effects or (clustered and settings.clusterer == "spectral")
    is_swapped = outcome.calibration == "balanced" and fitted.residual_is_mostly_noise
    if settings.family is None and uses_family and not is_swapped:
        doubts += _inferred_family(fitted)
    if by_score:
        doubts += _edge_of_search(fitted.blocks, settings)
    if not doubts:
        return None
    message = Message.joined(" ", doubts)
    warnings.warn(message, ReliabilityWarning, stacklevel=outside_level())
    return message


def _dependence(fitted: FittedModel) -> Iterator[Message]:
    opening = "The test assumes independent cells, but "
    if not fitted.structure.is_symmetric and is_symmetric(fitted.blocks):
        yield Message(
            f"{opening}the matrix is symmetric, so each value counts twice. True models are then "
            "rejected too often, under any calibration: read the blocks as a description. If it "
            "is a network, use ",
            Option("network", "undirected"),
            ".",
        )
    for axis, figures, shift in scaled_axes(fitted.blocks):
        if figures in ("sum", "median") and fitted.effects and fitted.effects.sides[axis]:
            continue
        yield Message(
            f"{opening}the {('rows', 'columns')[axis]} have the same {figures}, as after centring "
            f"or scaling. At this shape that raises T by about {shift:.2g}, under any calibration. "
            "Test the values as they were before, with ",
            Option("effects", ("rows", "columns")[axis]),
            " in place of centring.",
        )


def _asymptotic_law(residual: Residual, settings: Settings) -> Iterator[Message]:
    causes = residual.departures(_LARGEST_SHIFT)
    if (shift := residual.kurtosis_shift) > _LARGEST_SHIFT:
        tails = f"the residuals are heavy-tailed (excess kurtosis {residual.excess_kurtosis:.3g})"
        if settings.network and residual.is_two_valued:
            tails = "the network is too sparse for that law"
        causes.insert(0, f"{tails}, which raises T by about {shift:.2g}")
    if not causes:
        return
    advice: list[Part] = ["Use ", Option("calibration", "auto")]
    advice += [", which is quick and holds here, or ", Option("calibration", "permutation")]
    if settings.clusterer == "ward":
        advice += [
            ", and ",
            Option("clusterer", "variational" if settings.network else "spectral"),
            " unless the clusters are known",
        ]
    if settings.criterion != "test":
        advice.append("; the choice does not depend on the p-value")
    doubt = f"The Tracy-Widom p-value at {residual.blocks.pair} is doubtful: {'; '.join(causes)}. "
    yield Message(doubt, *advice, ".")


def _distorted_effects(residual: Residual) -> Iterator[Message]:
    if (kurtosis := residual.excess_kurtosis) > _WORST_KURTOSIS_WITH_EFFECTS:
        yield Message(
            f"The residuals have outliers (excess kurtosis {kurtosis:.3g}), which distort the "
            "effects of their rows and columns, so permutation rejects too often. Use ",
            Option("calibration", "auto"),
            ".",
        )


def _inferred_family(fitted: FittedModel) -> Iterator[Message]:
    blocks, code = fitted.blocks, family_of(fitted.blocks.matrix, None)
    if (variance := FAMILIES[code].variance) is None:
        return
    implied = variance(blocks.means)
    freedom = np.where((implied > 0) & (blocks.counts > 1), blocks.counts - 1, 0)
    if freedom.sum() < FEWEST_CELLS or not blocks.stds.any():
        return
    ratios = blocks.counts * blocks.stds**2 / np.where(freedom > 0, implied, np.inf)
    ratio, worst = ratios.sum() / freedom.sum(), _WORST_RATIO
    if isinstance(fitted, FittedWithEffects):
        ratio, worst = fitted.residual_variance, _WORST_RATIO_WITH_EFFECTS
    if not 1 / worst < ratio < worst:
        for_counts = Message(Option("family", "negative-binomial"), " for counts, or ")
        yield Message(
            f"The {FAMILY_NAMES[code].capitalize()} family was inferred from the values, but does "
            f"not suit them: within blocks they have {ratio:,.3g} times its variance. Name a ",
            Option("family"),
            " that does, such as ",
            for_counts if ratio > 1 else "",
            Option("family", "gaussian"),
            ", for skewed values on their logarithms." if ratio > 1 else ".",
        )


def _edge_of_search(blocks: Blocks, settings: Settings) -> Iterator[Message]:
    pair, shape = blocks.pair, blocks.matrix.effective_shape
    sides = zip(pair, settings.limits(shape), shape, strict=True)
    # A limit of 1 asks for no search, and a short side may well have no two rows or columns alike.
    if any(
        1 < count == limit and (limit < size or size > FEWEST_CELLS) for count, limit, size in sides
    ):
        yield Message(
            f"The choice {pair} lies at the edge of the search. Where no block model fits, as on "
            "most real data, the score keeps rising until each row or column is a cluster. Raise ",
            Option("max_clusters"),
            " only if the test accepts this model; otherwise describe the matrix with fewer.",
        )
