"""What `analyze` returns."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.options import as_cluster_numbers
from .._inference.results import GofResult
from .._kernels.rules import Pair
from .._model.fit import BlockFit
from .._reports.analysis import of_analysis
from .._reports.document import Section
from .._reports.reported import Reported
from .levels import Levels
from .markers import MARKER
from .stability import Stability, stability_of


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Reported):
    """What `analyze` found.

    Attributes
    ----------
    n_clusters : (int, int)
        K and H of `fit`.
    fit : BlockFit
        The answer: `finest`, or an overview with fewer clusters where those of `finest` add little.
        Its means and deviations are those of the transformed values.
    test : GofResult
        The test of `fit`. If ``test.rejected``, the blocks are a description and not a model.
    finest : BlockFit
        The model with the most evidence.
    explained : float
        The share of the variation, beyond that of any effects, that lies between `fit`'s blocks.
        For counts with effects it is a share of Poisson's deviance. For a table of variables it is
        the mean share of a variable's variance that lies between the row clusters.
    trail : structured ndarray
        The pairs on the search's path, and any overview: ``row_clusters``, ``column_clusters``
        and ``evidence``.
    family, effects, transform
        Those that were used. `effects` and `transform` are None where there are none.
    gradient : bool
        Whether a low-rank model predicts hidden cells better than the blocks of `finest` do. Rows
        or columns then vary continuously, and clusters may be slices of that continuum.
    rank : int
        The number of components that stand above the noise, once the overall mean and any effects
        are taken out. At most 30 are counted.

    Notes
    -----
    `gradient` and `rank` are None in a result that was saved before version 0.3.0.
    """

    n_clusters: tuple[int, int]
    fit: BlockFit
    test: GofResult
    finest: BlockFit
    explained: float
    trail: NDArray[np.void]
    family: str
    effects: str | None
    transform: str | None
    gradient: bool | None = None
    rank: int | None = None
    # Saved results hold the private fields by name, so these names must not change.
    _reasons: tuple[str, ...] = ()  # A sentence for each thing that was picked, not given.
    _overview: bool = False  # Whether `fit` stands in for `finest`.
    _off_path: bool = False  # Whether the answer's pair is in the trail only as the answer.
    _has_pvalue: bool = True  # False where the cells are known to depend on each other.
    _fixed: tuple[bool, bool] = (False, False)  # The sides whose labels the user gave.
    _markers: NDArray[np.void] | None = None  # A table of `markers.MARKER`.
    _levels: tuple[BlockFit, ...] = ()  # The fits that a saved analysis has in place of `_refit`.
    _refit: Levels | None = field(default=None, metadata={"saved": False})

    def __post_init__(self) -> None:
        if self._markers is not None and not self._markers.size:  # A file loses its fields.
            object.__setattr__(self, "_markers", np.empty(0, MARKER))

    def at(self, K: int, H: int | None = None) -> BlockFit:
        """The fit with exactly K row clusters and H column clusters. It is not tested.

        A network needs only K. Beside an overview, both sides are clustered as the overview's were.
        An analysis that was loaded from a file lacks the matrix, and has only its trail's pairs.
        """
        pair = as_cluster_numbers((K, K if H is None and self.fit._network else H), self._shape)
        for fit in (self.fit, self.finest, *self._levels):
            if fit.n_clusters == pair:
                return fit
        if self._refit is None:
            raise ValueError(
                f"a loaded analysis has only the pairs in its trail, and {pair} is not among them; "
                f"call analyze(A, {pair})"
            )
        return self._refit.fit(pair)

    def stability(
        self,
        resamples: int = 20,
        *,
        rng: Any = 0,
        workers: int | None = None,
        progress: bool = False,
    ) -> Stability:
        """Repeat the whole analysis on subsamples, and see which clusters come back.

        A subsample has four fifths of the rows and of the columns, or of a network's nodes. A table
        of variables keeps all its columns. Whatever the call left open is picked afresh each time.

        Parameters
        ----------
        resamples : int
            The number of subsamples.
        rng : seed or numpy.random.Generator
            The source of the subsamples.
        workers : int, optional
            Threads to use. None or -1 means all cores. The result does not depend on it.
        progress : bool
            Whether to show a progress bar on standard error.

        Returns
        -------
        Stability
        """
        if self._refit is None:
            raise ValueError("a loaded analysis lacks the matrix; call analyze(A).stability()")
        labels = self.fit.row_labels, self.fit.column_labels
        return stability_of(self._refit.request, labels, resamples, rng, workers, progress)

    @property
    def _shape(self) -> Pair:
        if self._refit is not None:
            return self._refit.request.matrix.effective_shape
        return len(self.fit.row_labels), len(self.fit.column_labels)

    @property
    def _test(self) -> GofResult:
        return self.test

    def _sections(self) -> list[Section]:
        return of_analysis(self)

    def _for_saving(self) -> "Analysis":
        pairs = [step[:2] for step in self.trail.tolist()]
        others = (pair for pair in pairs if pair not in (self.n_clusters, self.finest.n_clusters))
        levels = (
            replace(self.at(*pair), row_memberships=None, column_memberships=None)
            for pair in others
        )
        return replace(self, _levels=tuple(levels), _refit=None)

    def __repr__(self) -> str:
        verdict = "a description that the test rejects" if self.test.rejected else "not rejected"
        verdict = verdict if self._has_pvalue else "a description"
        network = f", network={self.fit._network!r}" if self.fit._network else ""
        verdict += ", on a gradient" * bool(self.gradient)
        finest = "" if self.finest is self.fit else f", finest={self.finest.n_clusters}"
        return (
            f"Analysis(n_clusters={self.n_clusters}, {verdict}, explained={self.explained:.2f}"
            f"{finest}{network}, family={self.family!r}, effects={self.effects!r}, "
            f"transform={self.transform!r})"
        )
