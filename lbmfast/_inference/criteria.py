"""The criteria that score a partition, by name, for the pipeline when Python leads it."""

import math

import numpy as np

from .._clustering.variational.fitter import Variational
from .._data.matrix import Matrix
from .._kernels.families._registry import FAMILIES
from .._kernels.rules import Pair
from .._kernels.scores import Criterion, allocate_icl
from .._model.blocks import Blocks
from .._runtime.memory import require_memory
from .._runtime.messages import Message, Option
from .._runtime.threads import spans
from .effects import EffectsModel, FittedIcl

_ADVICE = Message("Lower ", Option("max_clusters"), ".")


def constant_term(matrix: Matrix, family: int) -> float:
    """The part of the log-likelihood that is the same for every partition."""
    rescaling = -(math.prod(matrix.shape) - matrix.summary.missing) * matrix.exponent * math.log(2)
    if (score := FAMILIES[family].constant_score) is None:
        return rescaling
    values = matrix.values.data if matrix.is_sparse else matrix.values.ravel()
    # Short sums lose few digits.
    return rescaling + sum(score(values[slice(*span)]) for span in spans(values.size, 16_000))


def icl_of_blocks(blocks: Blocks, family: int, model: EffectsModel | None) -> float:
    icl = make_icl(blocks.matrix, family, model, blocks.counts.shape)
    return icl.score_blocks(blocks) + constant_term(blocks.matrix, family)


def make_icl(matrix: Matrix, family: int, model: EffectsModel | None, limits: Pair) -> Criterion:
    """Its scores lack `constant_term`."""
    require_memory(128 * math.prod(limits), f"The ICL up to {limits}", _ADVICE)
    return FittedIcl(model, limits) if model else allocate_icl(family, matrix.shape, *limits)


class Evidence:
    """The variational bound, against that of one block. Labels count as sure, unless they are the
    fitter's `own`.
    """

    additive = False

    def __init__(self, fitter: Variational, limits: Pair, *, own: bool) -> None:
        self.fitter, self.own, self.scores = fitter, own, np.full(limits, -np.inf)

    def score_blocks(self, blocks: Blocks) -> float:
        if self.own:
            return self.fitter.evidence(blocks.counts.shape)
        return self.fitter.evidence_of(blocks.labels)
