"""What the test and the selection return."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.transforms import Transform
from .._model.ordering import cluster_places, line_order
from .._reports.reported import Reported


@dataclass(frozen=True, eq=False, repr=False)
class BlockFit:
    """A partition of a matrix into K x H blocks, with each block's moments.

    Attributes
    ----------
    n_clusters : (int, int)
        K and H.
    row_labels, column_labels : ndarray of int, shapes (n,) and (p,)
        Cluster numbers, counted from 0 in order of first appearance.
    means, stds : ndarray, shape (K, H)
        Each block's mean and standard deviation (divisor: its count). NaN where it has no data.
    counts : ndarray of int, shape (K, H)
        The number of observed cells in each block.
    row_names, column_names : tuple or None
        The names that the input carried.
    row_effects, column_effects : ndarray, shapes (n,) and (p,), or None
        Where fitted: what each line adds to its cells' means, log-odds (binary data) or log-means
        (counts). They average 0 in each cluster. A line of zeros has -inf, a binary line of ones
        inf, and a line without data NaN. `means` and `stds` stay those of the plain values.
    row_memberships, column_memberships : ndarray, shapes (n, K) and (p, H), or None
        From the variational clusterer: each line's chance of belonging to each cluster.
    row_order, column_order : ndarray of int, shapes (n,) and (p,)
        The lines as they are plotted, with similar clusters side by side. Within a cluster they
        run along the misfit if the test rejected the model, and else by falling effect, if any.
    """

    n_clusters: tuple[int, int]
    row_labels: NDArray[np.int64]
    column_labels: NDArray[np.int64]
    means: NDArray[np.float64]
    stds: NDArray[np.float64]
    counts: NDArray[np.int64]
    row_names: tuple[Any, ...] | None = None
    column_names: tuple[Any, ...] | None = None
    row_effects: NDArray[np.float64] | None = None
    column_effects: NDArray[np.float64] | None = None
    row_memberships: NDArray[np.float64] | None = None
    column_memberships: NDArray[np.float64] | None = None
    _family: str | None = None  # That under which the effects were fitted.
    _typical: NDArray[np.float64] | None = None  # The blocks' laws where those effects are 0.
    _transform: Transform | None = None  # What `analyze` did to the values first.
    _rejected: bool = False  # By the test that this fit came with.
    # What sorts the lines within their clusters, where that is not their effects.
    _row_keys: NDArray[np.float64] | None = None
    _column_keys: NDArray[np.float64] | None = None

    @property
    def row_order(self) -> NDArray[np.int64]:
        return line_order(
            self.row_labels, self._cluster_places[0], self._row_keys, self.row_effects
        )

    @property
    def column_order(self) -> NDArray[np.int64]:
        places = self._cluster_places[1]
        return line_order(self.column_labels, places, self._column_keys, self.column_effects)

    @cached_property
    def _cluster_places(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        sides = self.row_effects is not None, self.column_effects is not None
        return cluster_places(self.means, (self.row_labels, self.column_labels), sides)

    def predict(self, rows: Any) -> NDArray[np.int64]:
        """The most likely row cluster of each new row.

        Parameters
        ----------
        rows : array_like, data frame, sparse matrix or LabelledMatrix, shape (m, p)
            Columns are matched by name where both have names, and further ones are ignored.
            Missing cells are left out. Each row gets an effect of its own if the fit has them.

        Examples
        --------
        >>> import lbmfast as lbm
        >>> fit = lbm.fit_blocks([[9, 1], [8, 0], [1, 7], [2, 9]], [0, 0, 1, 1], [0, 1])
        >>> fit.predict([[0, 8], [7, 2]]).tolist()
        [1, 0]
        """
        from .._model.prediction import predict_rows

        return predict_rows(self, rows)

    def __repr__(self) -> str:
        shape = (len(self.row_labels), len(self.column_labels))
        return f"BlockFit(n_clusters={self.n_clusters}, shape={shape})"


@dataclass(frozen=True, eq=False, repr=False)
class GofResult(Reported):
    """The outcome of one goodness-of-fit test.

    Attributes
    ----------
    statistic : float
        T, the centred and scaled top eigenvalue.
    pvalue, log_pvalue : float
        The p-value and its natural logarithm, which stays finite where the p-value underflows.
    critical_value : float
        The value of T at which the model is rejected. NaN where resampling stopped early.
    rejected : bool
        Whether the block model is rejected at level alpha.
    eigenvalue : float
        The squared top singular value of the standardised residual.
    fit : BlockFit
        The model that was tested.
    row_scores, column_scores : ndarray, shapes (n,) and (p,)
        The residual's top singular vectors. Entries far from 0 carry the misfit.
    calibration : {"tracy-widom", "normal-scores", "permutation"}
        Where the p-value came from: the one asked for, or the one that "auto" took.
    """

    statistic: float
    pvalue: float
    log_pvalue: float
    critical_value: float
    rejected: bool
    eigenvalue: float
    fit: BlockFit
    row_scores: NDArray[np.float64]
    column_scores: NDArray[np.float64]
    calibration: str = "tracy-widom"

    def __repr__(self) -> str:
        return (
            f"GofResult(n_clusters={self.fit.n_clusters}, statistic={self.statistic:.6g}, "
            f"pvalue={self.pvalue:.3g}, rejected={self.rejected})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Reported):
    """The outcome of a search over cluster numbers.

    Attributes
    ----------
    n_clusters : (int, int) or None
        The chosen (K, H). None where the test accepted nothing.
    fit : BlockFit or None
        The chosen model. None where the test accepted nothing.
    closest : GofResult
        The test of the chosen model or, where there is none, of the one that came nearest.
    trail : structured ndarray
        One row for each pair tried, in order: ``row_clusters``, ``column_clusters``, and then
        ``statistic`` and ``pvalue``, or ``icl``, or ``evidence``.
    """

    n_clusters: tuple[int, int] | None
    fit: BlockFit | None
    closest: GofResult
    trail: NDArray[np.void]

    def __repr__(self) -> str:
        tried = f"{len(self.trail)} pairs tried"
        if self.n_clusters is None:
            return f"Selection(nothing accepted, {tried}, closest={self.closest!r})"
        return f"Selection(n_clusters={self.n_clusters}, {tried})"
