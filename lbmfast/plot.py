"""Pictures of block models and their tests, drawn with matplotlib.

Each function draws on `ax`, or on a new pyplot figure, and returns the axes. None of them shows
or saves the figure: use ``ax.figure.savefig(path)`` or ``matplotlib.pyplot.show()``.
"""

import typing as _typing

import numpy as _np

from ._analysis import result as _analysis
from ._data.input import Matrix as _Matrix
from ._data.input import as_matrix as _as_matrix
from ._data.options import as_choice as _as_choice
from ._data.options import as_level as _as_level
from ._drawing import analysis as _of_analysis
from ._drawing import grid as _grid
from ._drawing import heatmap as _heatmap
from ._drawing import power as _power
from ._drawing import quantiles as _quantiles
from ._drawing.bars import class_bars as _class_bars
from ._inference import results as _results
from ._inference.steps import labels_of_fit as _labels_of_fit
from ._inference.steps import table_and_labels as _table_and_labels
from ._model.effects.fit import SIDES as _SIDES
from ._model.fit import BlockFit as _BlockFit
from ._simulation.grid_result import SimulatedGrid as _SimulatedGrid

if _typing.TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap, Normalize

__all__ = ["blocks", "grid", "power", "qq", "residual"]


def blocks(
    A: _typing.Any,
    fit: _BlockFit | _analysis.Analysis,
    *,
    ax: "Axes | None" = None,
    cmap: "Colormap | str | None" = None,
    norm: "Normalize | str | None" = None,
    effects: str | None = "auto",
    means: bool = False,
    row_classes: _typing.Any = None,
    column_classes: _typing.Any = None,
) -> "Axes":
    """Draw a matrix sorted into its blocks, with boundaries and, where they fit, names.

    Rows and columns are drawn in the fit's `row_order` and `column_order`. Where there are more of
    them than pixels, each pixel shows the mean of its cells.

    Parameters
    ----------
    A : array-like, data frame, LabelledMatrix or sparse matrix, shape (n, p)
        The matrix that was fitted, before any transform that `analyze` chose. Missing cells are
        grey. A sparse matrix is not made dense. A table of variables is drawn as standard scores,
        with each row cluster's means and commonest words written where they fit.
    fit : BlockFit or Analysis
        The clusters, such as ``selection.fit``. On a new figure, an analysis also gets its evidence
        and, if the test rejected the model, the residual.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure that is sized for the names.
    cmap, norm : optional
        As for matplotlib's ``imshow``. By default they suit the values.
    effects : {"auto", None, "rows", "columns", "both"}
        The main effects to take out of the picture. "auto" takes out those of the fit, except on
        binary data. Counts are then shown as observed over expected, and real values less their row
        or column means.
    means : bool
        Whether to paint each block with its mean, in place of its cells.
    row_classes, column_classes : sequence, or mapping or data frame of sequences, optional
        Known classes, drawn as bars beside the matrix. A series is matched by name.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that hold the matrix.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> A = [[1, 0, 1], [0, 1, 0], [1, 0, 1]]
    >>> ax = lbm.plot.blocks(A, lbm.fit_blocks(A, [0, 1, 0], [0, 1, 0]))
    >>> ax.images[0].get_array().tolist()
    [[1.0, 1.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
    """
    if fit is None:
        raise TypeError(
            "fit is None, as it is when a selection accepts nothing; "
            "selection.closest.fit is the model that came nearest"
        )
    analysis = fit if isinstance(fit, _analysis.Analysis) else None
    fit = fit.fit if isinstance(fit, _analysis.Analysis) else fit
    _require(fit, "fit", _BlockFit, "the .fit of a test or a selection")
    matrix = _fitted_matrix(A, fit)
    if effects == "auto":
        sides = _heatmap.default_sides(matrix, fit)
    else:
        sides = _SIDES[effects and _as_choice(effects, "effects", ("auto", *filter(None, _SIDES)))]
    bars = _class_bars(row_classes, matrix, 0), _class_bars(column_classes, matrix, 1)
    style = _heatmap.Style(sides, bool(means), bars, cmap, norm)
    if analysis is None or ax is not None:
        return _heatmap.draw_blocks(matrix, fit, style, ax)
    return _of_analysis.draw_analysis(matrix, analysis, style)


def grid(selection: _results.Selection | _analysis.Analysis, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the p-value or the score of each pair (K, H) that was tried, and frame the chosen one.

    Brighter is better. Where nothing was accepted, a broken frame marks the closest pair.

    Parameters
    ----------
    selection : Selection or Analysis
        The result of `select_clusters`. A result of `analyze` is drawn as a curve instead: its
        evidence against K + H, or against K for a network or a table of variables.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        H is on its x axis and K on its y axis.

    Examples
    --------
    >>> import numpy as np
    >>> import lbmfast as lbm
    >>> A = np.random.default_rng(0).normal(size=(200, 150))
    >>> A[:100] += 1
    >>> lbm.plot.grid(lbm.select_clusters(A)).get_title()
    'Chosen: (K, H) = (2, 1)'
    """
    if isinstance(selection, _analysis.Analysis):
        return _of_analysis.draw_evidence(selection, ax)
    _require(selection, "selection", _results.Selection, "the result of select_clusters")
    return _grid.draw_grid(selection, ax)


def residual(
    A: _typing.Any,
    result: _results.GofResult,
    *,
    ax: "Axes | None" = None,
    cmap: "Colormap | str | None" = None,
    norm: "Normalize | str | None" = None,
) -> "Axes":
    """Draw a test's standardised residual, sorted so that a misfit shows.

    Within each cluster, rows and columns are sorted by the residual's top singular vectors. A block
    that fits looks like noise; one that does not has red and blue patches at its edges or corners.

    Parameters
    ----------
    A : array-like, data frame, LabelledMatrix or sparse matrix, shape (n, p)
        The matrix that was tested. Missing cells are grey. A sparse matrix is not made dense.
    result : GofResult
        The result of `gof_test`, ``selection.closest`` or ``analysis.test``.
    ax, cmap, norm
        As for `blocks`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np
    >>> import lbmfast as lbm
    >>> A = np.random.default_rng(0).normal(size=(200, 150))
    >>> A[::2] += 1
    >>> ax = lbm.plot.residual(A, lbm.gof_test(A, (1, 1)))
    >>> ax.get_title().endswith(": rejected")
    True
    """
    _require(result, "result", _results.GofResult, "the result of gof_test or selection.closest")
    style = _heatmap.Style(cmap=cmap, norm=norm)
    return _heatmap.draw_residual(_fitted_matrix(A, result.fit), result, style, ax)


def qq(simulated: _typing.Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw simulated statistics against the quantiles of the Tracy-Widom law for beta = 1.

    Points above the diagonal on the right mean that the test rejects too often. Under the law,
    each point lies in the grey band with probability 0.95.

    Parameters
    ----------
    simulated : SimulatedTests or array-like, shape (trials,)
        The result of `simulate_test`, or the statistics themselves.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import lbmfast as lbm
    >>> lbm.plot.qq(lbm.tracy_widom.rvs(1, size=500, random_state=0)).get_xlabel()
    'Tracy-Widom quantile'
    """
    tails = getattr(simulated, "_tails", 1)
    if hasattr(simulated, "failed") and hasattr(simulated, "statistics"):
        simulated = _np.delete(simulated.statistics, simulated.failed)
    statistics = _np.ma.asarray(getattr(simulated, "statistics", simulated))
    if statistics.dtype.kind not in "iuf":
        raise TypeError(
            "simulated must be the result of simulate_test or an array of real numbers, "
            f"got {type(simulated).__name__} (as an array, of dtype {statistics.dtype})"
        )
    if statistics.ndim != 1 or statistics.size == 0:
        raise ValueError(
            f"simulated must hold one statistic for each trial, got shape {statistics.shape}"
        )
    values = _np.ma.filled(statistics.astype(_np.float64), _np.nan)
    if (bad := _np.flatnonzero(~_np.isfinite(values))).size:
        raise ValueError(f"simulated must be finite, but statistic {bad[0]} is {values[bad[0]]}")
    return _quantiles.draw_qq(values, tails, ax)


def power(
    grid: _SimulatedGrid,
    x: str,
    *,
    by: str | _typing.Sequence[str] | None = None,
    alpha: float = 0.05,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a grid's rejection rates against one of its arguments, with their 95% intervals.

    A grid of selections has its accuracy drawn. Each measure that is always true or false, such as
    the decision of a test of your own, is drawn too, with a broken line.

    Parameters
    ----------
    grid : SimulatedGrid
    x : str
        The argument of the grid to put on the x axis.
    by : str or sequence of str, optional
        The arguments that come first in the curves' names. Each combination of the arguments other
        than `x` gets a curve, so that no cells are pooled.
    alpha : float
        The level at which the tests reject, which a grey line marks. It does not affect measures.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import lbmfast as lbm
    >>> models = {contrast: lbm.reference_model("poisson", contrast) for contrast in (0, 0.1, 0.2)}
    >>> options = {"shape": (40, 30), "n_clusters": (1, 1), "trials": 50}
    >>> grid = lbm.simulate_grid(lbm.simulate_test, {"model": models}, **options)
    >>> lbm.plot.power(grid, "model").lines[0].get_xdata().tolist()
    [0.0, 0.1, 0.2]
    """
    _require(grid, "grid", _SimulatedGrid, "the result of simulate_grid")
    arguments = tuple(grid._labels[0])
    others = [name for name in arguments if name != _as_choice(x, "x", arguments)]
    named = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    first = [_as_choice(name, "by", arguments) for name in named]
    if x in first:
        raise ValueError(f"{x!r} cannot be both x and by")
    varying = [name for name in others if len({repr(cell[name]) for cell in grid._labels}) > 1]
    return _power.draw_power(grid, x, list(dict.fromkeys(first + varying)), _as_level(alpha), ax)


def _require(value: object, name: str, kind: type, source: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__} ({source}), got {type(value).__name__}")


def _fitted_matrix(A: _typing.Any, fit: _BlockFit) -> _Matrix:
    """Check A, and put it on the scale on which it was fitted."""
    if fit._variables is not None:
        model, labels = _table_and_labels(A, fit)
        return model.scores(labels[1])
    matrix = _as_matrix(A, nan_policy="omit")
    shape = len(fit.row_labels), len(fit.column_labels)
    if matrix.shape != shape:
        raise ValueError(f"A has shape {matrix.shape}, but the fit is of a matrix of shape {shape}")
    _labels_of_fit(matrix, fit)  # Names that cannot be matched fail before there is a figure.
    return matrix if fit._transform is None else fit._transform.apply(matrix)
