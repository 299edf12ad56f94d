"""Whether a study's option ``network`` suits the matrices that it is about to test."""

import warnings

import numpy as np

from .._data.containers import declared_network
from .._data.input import as_matrix
from .._model.blocks import measure_blocks
from .._model.dependence import is_symmetric
from .._runtime.messages import Message, Option
from .._runtime.warn import ReliabilityWarning, outside_level
from .models import BlockModel
from .sources import source_of
from .study import Study


def check_independence(study: Study) -> None:
    """Warn if the test would count each pair twice, or take a network's diagonal for data."""
    asked, drawn = study.settings.network, _network_of(study)
    if asked and not drawn and isinstance(study.model, BlockModel):
        needs = " needs a model that draws networks: give the model a network too"
        raise ValueError(Message(Option("network", asked), needs))
    if drawn == "undirected" != asked:
        cause = "are symmetric, so each value counts twice and true models are rejected too often"
    elif drawn and not asked:
        cause = "are networks, but are tested with their diagonal and with two sets of labels"
    else:
        return
    message = Message(f"The study's matrices {cause}. Use ", Option("network", drawn), ".")
    warnings.warn(message, ReliabilityWarning, stacklevel=outside_level())


def _network_of(study: Study) -> str | None:
    """The user's own matrices are judged by the first, which is drawn once more for this."""
    if isinstance(study.model, BlockModel):
        return study.model.network
    if study.shape[0] != study.shape[1] or study.settings.network == "undirected":
        return None
    try:
        first = source_of(study).sample(0).matrix
        if declared_network(first) == "directed":
            return "directed"
        matrix = as_matrix(first, nan_policy="omit")
        rows, columns = (np.zeros(size, np.int64) for size in matrix.shape)
        return "undirected" if is_symmetric(measure_blocks(matrix, (rows, columns))) else None
    except Exception:  # The trial itself reports it, or skips it.
        return None
