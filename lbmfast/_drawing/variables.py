"""What a picture of a table's standard scores adds to that of a matrix."""

from typing import Any

import numpy as np

from .._data.input import as_matrix
from .._data.matrix import Matrix
from .._kernels.compiler.jit import Array
from .._model.mixed.description import Description
from .._model.mixed.scales import moments
from .._model.mixed.table import members_of
from .._reports.variables import typical
from .canvas import PLAIN_TEXT, size_in_points
from .matrix_axes import MatrixAxes

# In points: the size of the text, and the width of one of its letters.
_FONT, _LETTER = 7.0, 4.4


def write_typical_values(picture: MatrixAxes, variables: Description) -> None:
    """Write each variable's mean or commonest word in each row cluster, where that fits."""
    rows, columns = picture.rows, picture.columns
    clusters, down = rows.runs(rows.labels)
    indices, across = columns.runs(np.arange(len(columns.labels)))
    width, height = size_in_points(picture.ax)
    width, heights = 0.9 * width / len(columns.order), 0.9 * height * np.diff(down) / np.ptp(down)
    if width < _FONT:
        return
    style: dict[str, Any] = {"size": _FONT, "ha": "center", "va": "center"} | PLAIN_TEXT
    style["bbox"] = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.8}
    for i, j in np.ndindex(len(clusters), len(indices)):
        text = typical(variables, int(indices[j]), int(clusters[i]))
        is_upright = _LETTER * len(text) <= width
        if heights[i] >= (_FONT if is_upright else _LETTER * len(text)):
            place = across[j : j + 2].mean(), down[i : i + 2].mean()
            picture.ax.text(*place, text, rotation=90 * (not is_upright), **style)


def residual_of_scores(scores: Matrix, row_labels: Array) -> Matrix:
    """Each column, standardised within each row cluster."""
    _, means, variances = moments(scores.values.T, members_of(row_labels))
    stds = np.sqrt(np.where(variances > 1e-12, variances, np.inf))
    return as_matrix((scores.values - means.T[row_labels]) / stds.T[row_labels], nan_policy="omit")
