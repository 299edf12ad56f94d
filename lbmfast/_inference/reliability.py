"""Noticing where the Tracy-Widom p-value is not to be trusted."""

import math
import warnings

import numpy as np

from .._data.matrix import row_spans
from .._kernels.rules import goal_for
from .._kernels.spectrum.residual import DenseResidual, dense_excess, single_precision_resolves
from .._kernels.spectrum.row_products import allocate_row_buffers
from .._kernels.spectrum.sparse_residual import stored_excess
from .._runtime.messages import Message, Option, Part
from .._runtime.threads import ThreadPool
from .blocks import Blocks
from .results import ReliabilityWarning
from .settings import Settings

_LARGEST_SHIFT = 1.0
_FEWEST_CELLS = 10


def warn_if_doubtful(blocks: Blocks, settings: Settings, pool: ThreadPool) -> None:
    """Raise one warning that gives every cause. A public function must call this directly."""
    if settings.permutes or not (causes := _doubts(blocks, pool)):
        return
    advice: list[Part] = ["Use ", Option("calibration", "permutation")]
    advice.append(", which does not rely on the asymptotic law")
    if settings.clusterer == "ward":
        advice += [", and ", Option("clusterer", "spectral"), " unless the clusters are known"]
    if settings.criterion == "icl":
        advice.append("; the ICL's choice does not depend on the p-value")
    doubt = f"The Tracy-Widom p-value at {blocks.counts.shape} is doubtful: {'; '.join(causes)}. "
    message = Message(doubt, *advice, ".")
    warnings.warn(message, ReliabilityWarning, stacklevel=3)


def _doubts(blocks: Blocks, pool: ThreadPool) -> list[str]:
    matrix, counts, causes = blocks.matrix, blocks.counts, []
    n, p = matrix.effective_shape
    goal, kurtosis = goal_for(n, p, math.inf), excess_kurtosis(blocks, pool)
    shift = kurtosis * goal.centre / (math.sqrt(n * p) * goal.width)
    if shift > _LARGEST_SHIFT:
        causes.append(
            f"the residuals are heavy-tailed (excess kurtosis {kurtosis:.3g}), "
            f"which raises T by about {shift:.2g}"
        )
    if matrix.imbalance * goal.centre / goal.width > _LARGEST_SHIFT:
        causes.append("so large a patch of cells is missing that no rescaling makes up for it")
    if constant := np.count_nonzero((blocks.model.tables.stds == 0) & (counts > 0)):
        causes.append(f"blocks are constant ({constant} of {counts.size})")
    if tiny := np.count_nonzero(counts < _FEWEST_CELLS):
        causes.append(f"blocks are tiny ({tiny} of {counts.size} under {_FEWEST_CELLS} cells)")
    thin = sum(
        np.count_nonzero((cells > 0) & (cells < min(_FEWEST_CELLS, full / 4)))
        for cells, full in zip(matrix.observed, (p, n), strict=True)
    )
    if thin:
        causes.append(f"rows or columns are nearly empty ({thin} under {_FEWEST_CELLS} cells)")
    return causes


def excess_kurtosis(blocks: Blocks, pool: ThreadPool) -> float:
    """The mean fourth cumulant of the residual's cells, to which holes and constants add 0."""
    matrix, model = blocks.matrix, blocks.model
    if matrix.is_sparse:
        (rows, columns, _, K, H), (means, _, weights, _) = model.blocks, model.tables
        row_sums = np.bincount(rows, model.row_scales**4, K)
        column_sums = np.bincount(columns, model.column_scales**4, H)
        everything = np.outer(row_sums, column_sums)
        zeros = everything.copy()
        total = stored_excess(matrix.sparse, model, zeros)
        has_zeros = (weights > 0) & (zeros > 1e-10 * everything)
        total += np.sum(zeros[has_zeros] * ((means * weights)[has_zeros] ** 4 - 3))
    else:
        cells = matrix.cells(pool)
        coarse = single_precision_resolves(cells.storage, blocks.moments, model)

        def part(span: tuple[int, int]) -> float:
            buffers = allocate_row_buffers(matrix.shape[1])
            return dense_excess(DenseResidual(cells, model, buffers, coarse), *span)

        total = sum(pool.map(part, row_spans(matrix.shape)))
    return float(total) / math.prod(matrix.effective_shape)
