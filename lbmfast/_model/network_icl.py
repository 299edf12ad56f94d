"""The integrated completed likelihood of a network's partition."""

import math

import numpy as np

from .._kernels.blocks.icl import label_term
from .._kernels.families._registry import has_own_variance
from .blocks import Blocks


def network_icl(of_table: float, blocks: Blocks, family: int, is_symmetric: bool) -> float:
    """From the ICL of the matrix as a table, which counts the labels twice.

    That also counts twice each undirected pair, each effect, and each block off the diagonal.
    """
    labels, (K, _) = blocks.labels[0], blocks.pair
    sent, received = (cells > 0 for cells in blocks.matrix.observed)
    rows, columns, nodes = (
        label_term(np.bincount(labels, has_data)) for has_data in (sent, received, sent | received)
    )
    result = of_table - rows - columns
    if is_symmetric:
        cells, parameters = blocks.counts.sum(), 1 + has_own_variance(family)
        unpenalised = result + parameters * K * K * math.log(cells) / 2
        result = unpenalised / 2 - parameters * K * (K + 1) / 2 * math.log(cells / 2) / 2
    return result + nodes
