"""One call that picks the model, chooses the cluster numbers and tests the result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.input import as_matrix
from .._data.options import as_cluster_numbers, as_level, worker_count
from .._data.transforms import Transform, as_transform
from .._inference.calls import call_of, remembering
from .._inference.pipeline import LedPipeline, attach
from .._inference.reliability import warn_if_doubtful
from .._inference.results import BlockFit, GofResult
from .._inference.settings import check_settings
from .._kernels.rules import Pair
from .._reports.reported import Reported
from .._runtime.threads import ThreadPool
from .choices import Chooser
from .levels import Levels

Show = Callable[[str], None]
# One step more than a selection's: in real data a plateau of the evidence is often not its end.
_PATIENCE = 2
_RESAMPLES, _MOST_RESAMPLES = 999, 10**6
_TRAIL = np.dtype([("row_clusters", np.int64), ("column_clusters", np.int64), ("evidence", float)])


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Reported):
    """What `analyze` found.

    Attributes
    ----------
    n_clusters : (int, int)
        K and H of `fit`.
    fit : BlockFit
        The answer: `finest` if the test accepts it, and otherwise an overview with fewer clusters.
        Its means and deviations are those of the transformed values.
    test : GofResult
        The test of `fit`. If ``test.rejected``, the blocks are a description and not a model.
    finest : BlockFit
        The model with the most evidence.
    explained : float
        The share of the variation, beyond that of any effects, that lies between `fit`'s blocks.
        For counts with effects it is a share of Poisson's deviance.
    trail : structured ndarray
        The pairs on the search's path, and any overview: ``row_clusters``, ``column_clusters``
        and ``evidence``.
    family, effects, transform
        Those that were used. `effects` and `transform` are None where there are none.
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
    _reasons: tuple[str, ...] = ()  # A sentence for each thing that was picked, not given.
    _overview: bool = False  # Whether the test rejected `finest`, and `fit` stands in for it.
    _levels: tuple[BlockFit, ...] = ()  # The fits that a saved analysis has in place of `_refit`.
    _refit: Levels | None = field(default=None, metadata={"saved": False})

    def at(self, K: int, H: int) -> BlockFit:
        """The fit with exactly K row clusters and H column clusters. It is not tested.

        Within `finest`, each side is clustered by its profiles across the other's finest clusters.
        An analysis that was loaded from a file lacks the matrix, and has only its trail's pairs.
        """
        pair = as_cluster_numbers((K, H), self._shape)
        for fit in (self.fit, self.finest, *self._levels):
            if fit.n_clusters == pair:
                return fit
        if self._refit is None:
            raise ValueError(
                f"a loaded analysis has only the pairs in its trail, and {pair} is not among them; "
                f"call analyze(A, {pair})"
            )
        return self._refit.fit(pair)

    @property
    def _shape(self) -> Pair:
        if self._refit is not None:
            return self._refit.matrix.effective_shape
        return len(self.fit.row_labels), len(self.fit.column_labels)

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
        finest = "" if self.finest is self.fit else f", finest={self.finest.n_clusters}"
        return (
            f"Analysis(n_clusters={self.n_clusters}, {verdict}, explained={self.explained:.2f}"
            f"{finest}, family={self.family!r}, effects={self.effects!r}, "
            f"transform={self.transform!r})"
        )


def analyze(
    A: Any,
    n_clusters: tuple[int, int] | None = None,
    *,
    family: str | None = None,
    effects: str | None = "auto",
    transform: str | None = "auto",
    max_clusters: tuple[int, int] | None = (30, 30),
    alpha: float = 0.01,
    rng: Any = 0,
    workers: int | None = None,
    progress: bool = False,
) -> Analysis:
    """Find the blocks of any matrix, and test whether they are all that there is to it.

    It finds the model with the most evidence, and tests it. If that is rejected, as on most real
    data, the answer is an overview: its clusters, joined into those that stand apart most clearly.

    Parameters
    ----------
    A : array_like, data frame, sparse matrix or LabelledMatrix, shape (n, p)
        Real or boolean values. Missing cells are left out. It is not changed.
    n_clusters : (int, int), optional
        K and H of the answer, if they are not to be chosen.
    family : {"gaussian", "bernoulli", "poisson", "negative-binomial"}, optional
        The law of the transformed cells. By default it is picked from them.
    effects : {"auto", None, "rows", "columns", "both"}
        The sides whose lines have levels of their own, such as sequencing depths.
    transform : {"auto", None, "log", "ranks", "presence"}
        Logarithms (of 1 + x where there are zeros), the normal scores of the cells' ranks, or 1
        for each cell that is not 0.
    max_clusters : (int, int) or None
        The largest K and H to search. None means (n, p).
    alpha : float
        The level of the test, which has ``calibration="auto"``.
    rng : seed or numpy.random.Generator
        The source of the test's random numbers. The fits use none.
    workers : int, optional
        Threads to use. None or -1 means all cores. The result does not depend on it.
    progress : bool
        Whether to show the search's progress on standard error.

    Returns
    -------
    Analysis

    Warns
    -----
    ReliabilityWarning
        If the p-value is doubtful.

    Notes
    -----
    After Ctrl-C, the exception's `partial` is a `Selection` of nothing, with the trail so far.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> A = lbm.reference_model("poisson").sample((200, 150), rng=0).matrix
    >>> result = lbm.analyze(A)
    >>> result.n_clusters, result.family, result.effects, result.test.rejected
    ((4, 3), 'poisson', None, False)
    """
    resamples = max(_RESAMPLES, round(min(2 / as_level(alpha), _MOST_RESAMPLES)))
    settings = check_settings(alpha, "variational", "auto", resamples, "omit", family, effects)
    settings = settings.for_selection("test", max_clusters)
    transform, key = as_transform(transform), settings.permutation_key(rng)
    with ThreadPool(worker_count(workers)) as pool, _progress(progress) as show:
        matrix = as_matrix(A, nan_policy="omit", pool=pool)
        given = (
            None if n_clusters is None else as_cluster_numbers(n_clusters, matrix.effective_shape)
        )
        # `at` reads the values later, when the caller may have changed A.
        matrix = replace(matrix, values=matrix.values.copy())
        chooser = Chooser(settings, key, pool)
        try:
            show("Picking the model")
            pipeline = chooser.choose(matrix, transform)
            analysis, warning = _search_and_test(pipeline, chooser.transform, given, show)
        except KeyboardInterrupt as interrupt:
            _keep_trail(interrupt, chooser, rng)
            raise
    call = call_of("analyze", settings, matrix, rng, warning)
    options = call.options | {"criterion": "evidence", "n_clusters": given, "transform": transform}
    call = replace(call, options=options, family=analysis.family)
    return remembering(replace(analysis, _reasons=chooser.reasons), call)


def _search_and_test(
    pipeline: LedPipeline, transform: Transform | None, given: Pair | None, show: Show
) -> tuple[Analysis, str | None]:
    """The analysis, and any warning that it raised."""
    fitter, steps = pipeline.soft_fitter, {}
    for pair, evidence in fitter.search(pipeline.limits, _PATIENCE):
        show(f"Fitted {pair}")
        steps[pair] = evidence
    best = max(sorted(steps, key=_place), key=steps.__getitem__)
    levels = Levels(pipeline, transform, best)
    show(f"Testing {given or best}")
    test, blocks = levels.test(given or best)
    finest = test.fit if test.fit.n_clusters == best else levels.fit(best)
    overview = given is None and test.rejected
    if overview and (pair := fitter.clearest()) != best:
        show(f"Testing {pair}")
        test, blocks = levels.test(pair)
        test = replace(test, fit=_sorted_by(finest, test.fit))
        steps.setdefault(pair, fitter.evidence_of(blocks.labels))
    trail = np.array([(*pair, steps[pair]) for pair in sorted(steps, key=_place)], _TRAIL)
    answer = test.fit.n_clusters, test.fit, test, finest, levels.explained(test.fit), trail
    used = str(levels.settings.family), pipeline.effects, transform.name if transform else None
    analysis = Analysis(*answer, *used, _overview=overview, _refit=levels)
    return analysis, warn_if_doubtful(blocks, levels.settings, pipeline.pool)


def _keep_trail(interrupt: KeyboardInterrupt, chooser: Chooser, rng: Any) -> None:
    pipeline = chooser.pipeline
    if pipeline is None or (so_far := pipeline.evidence_so_far()) is None:
        return
    fit = replace(so_far.closest.fit, _transform=chooser.transform)
    so_far = replace(so_far, closest=replace(so_far.closest, fit=fit))
    settings = replace(pipeline.settings, criterion="evidence", effects=pipeline.effects)
    call = replace(call_of("select", settings, pipeline.matrix, rng), complete=False)
    attach(interrupt, remembering(so_far, call))


def _sorted_by(finest: BlockFit, fit: BlockFit) -> BlockFit:
    """Within its clusters, an overview shows the finer ones."""
    rows, columns = (
        np.argsort(order).astype(float) for order in (finest.row_order, finest.column_order)
    )
    return replace(fit, _row_keys=rows, _column_keys=columns)


def _place(pair: Pair) -> tuple[int, int]:
    """The key of the paper's order."""
    return pair[0] + pair[1], pair[0]


@contextmanager
def _progress(shown: bool) -> Iterator[Show]:
    """A line that names the step in hand. How many steps there will be is not known."""
    if not shown:
        yield lambda step: None
        return
    from tqdm.auto import tqdm

    with tqdm(bar_format="{desc} [{elapsed}]", leave=False) as bar:
        yield bar.set_description_str
