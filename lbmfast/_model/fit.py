"""`BlockFit`: the estimates of a block model, as users get them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.transforms import Transform
from .mixed.description import Description
from .ordering import cluster_places, plot_order
from .prediction import as_rows, in_fitted_columns, likeliest_clusters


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
        In the mixed family they are those of the variables' standard scores.
    counts : ndarray of int, shape (K, H)
        The number of observed cells in each block.
    row_names, column_names : tuple or None
        The names that the input carried.
    row_effects, column_effects : ndarray, shapes (n,) and (p,), or None
        The main effects, if they were fitted: what each row or column adds to its cells' means,
        log-odds (binary data) or log-means (counts). They average 0 in each cluster. The effect is
        -inf if all the cells are 0, inf if all are binary ones, and NaN if all are missing. `means`
        and `stds` are still those of the plain values.
    row_memberships, column_memberships : ndarray, shapes (n, K) and (p, H), or None
        From the variational clusterer: the probability of belonging to each cluster.
    row_order, column_order : ndarray of int, shapes (n,) and (p,)
        The order in which pictures show the rows and the columns, with similar clusters side by
        side. Within a cluster they are sorted by their scores if the test rejected the model, and
        otherwise by falling effect, if there are effects.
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
    # Saved results hold the private fields by name, so these names must not change.
    _family: str | None = None  # The family under which the model was fitted, if there was one.
    _typical: NDArray[np.float64] | None = None  # Each block's mean and scale at effects of 0.
    _transform: Transform | None = None  # What `analyze` did to the values first.
    _rejected: bool = False  # Whether the test that this fit came with rejected it.
    # What sorts the rows and the columns within their clusters, where that is not their effects.
    _row_keys: NDArray[np.float64] | None = None
    _column_keys: NDArray[np.float64] | None = None
    _trimmed: "tuple[BlockFit, ...]" = ()  # The same fit without gross outliers, if there were any.
    _network: str | None = None  # "undirected" or "directed", if rows and columns are nodes.
    _variables: Description | None = None  # Each variable's laws, in the mixed family.

    @property
    def row_order(self) -> NDArray[np.int64]:
        return plot_order(
            self.row_labels, self._cluster_places[0], self._row_keys, self.row_effects
        )

    @property
    def column_order(self) -> NDArray[np.int64]:
        if self._network:
            return self.row_order
        places = self._cluster_places[1]
        return plot_order(self.column_labels, places, self._column_keys, self.column_effects)

    @property
    def _sides(self) -> tuple[bool, bool]:
        """Whether the rows have effects, and whether the columns do."""
        return self.row_effects is not None, self.column_effects is not None

    @cached_property
    def _cluster_places(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        return cluster_places(self.means, (self.row_labels, self.column_labels), self._sides)

    def _transformed_by(self, transform: Transform | None) -> "BlockFit":
        """Record the transform. Blocks that were counted in steps go back to the user's unit."""
        if transform is None or transform.option is not None:
            return replace(self, _transform=transform)
        means, stds = transform.undone(self.means), self.stds * abs(transform.unit)
        return replace(self, means=means, stds=stds, _transform=transform)

    @property
    def _as_fitted(self) -> "BlockFit":
        """The fit with its moments on the scale that its transform gives."""
        steps = self._transform
        if steps is None or steps.option is not None:
            return self
        return replace(self, means=steps.of(self.means), stds=self.stds / abs(steps.unit))

    def predict(self, rows: Any) -> NDArray[np.int64]:
        """The most likely row cluster of each new row.

        Parameters
        ----------
        rows : array_like, data frame, sparse matrix or LabelledMatrix, shape (m, p)
            Columns are matched by name where both have names, and further ones are ignored.
            Missing cells are left out. Each row gets an effect of its own if the fit has them.
            In the mixed family, rows come in the fitted table's words and units, and a category
            that it did not have is left out, with a warning. In a network, a row holds a new node's
            edges to the fitted nodes.

        Notes
        -----
        The blocks' laws are estimated without any gross outliers of the fitted matrix, such as a
        placeholder of 1e9 among counts, although `means` and `stds` include them.

        Examples
        --------
        >>> import lbmfast as lbm
        >>> fit = lbm.fit_blocks([[9, 1], [8, 0], [1, 7], [2, 9]], [0, 0, 1, 1], [0, 1])
        >>> fit.predict([[0, 8], [7, 2]]).tolist()
        [1, 0]
        """
        if self._variables is not None:
            return self._variables.predict(as_rows(rows), self.column_names)
        matrix = in_fitted_columns(as_rows(rows), self.column_names, len(self.column_labels))
        if self._transform is not None:
            matrix = self._transform.apply(matrix)
        return likeliest_clusters(matrix, (self._as_fitted, *self._trimmed)[-1], self._family)

    def __repr__(self) -> str:
        shape = (len(self.row_labels), len(self.column_labels))
        return f"BlockFit(n_clusters={self.n_clusters}, shape={shape})"
