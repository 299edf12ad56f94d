"""The results of single calls for a whole batch, from what the compiled pipeline kept of each."""

import math
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._data.input import as_matrix
from .._data.matrix import Matrix
from .._kernels import keeping
from .._kernels.batches import Job
from .._kernels.compiler.jit import Array
from .._kernels.keeping import Kept
from .._kernels.pipeline import Verdicts
from .._kernels.random.sampling import Batch
from .._kernels.rules import Pair
from .._model.fit import BlockFit
from .._model.model import Model
from .._reports.call import Call
from .._runtime.threads import ThreadPool
from .._tracy_widom.pvalues import log_pvalues
from .calls import call_of
from .compiled import CompiledPipeline
from .pipeline import Pipeline
from .results import GofResult, Selection
from .settings import Settings
from .trails import trail_of_scores, trail_of_tests

T = TypeVar("T")
_NO_EFFECTS = dict.fromkeys(("row_effects", "column_effects", "_family", "_typical"))


def _when_asked(name: str) -> Any:
    return cached_property(lambda fit: getattr(fit._whole, name))


class _KeptFit(BlockFit):
    """A fit whose effects, and whose outliers, are found only if they are asked for."""

    _values: Array
    _settings: Settings
    row_effects, column_effects = _when_asked("row_effects"), _when_asked("column_effects")
    _family, _typical = _when_asked("_family"), _when_asked("_typical")
    _trimmed = _when_asked("_trimmed")

    @cached_property
    def _whole(self) -> BlockFit:
        model = _model_of(self._values, self._settings)
        return model.fit(model.blocks((self.row_labels, self.column_labels))).estimates()


def _model_of(values: Array, settings: Settings) -> Model:
    return Pipeline(as_matrix(values, nan_policy="omit"), settings, 0, ThreadPool()).model


def _made(kind: type[T], fields: dict[str, Any]) -> T:
    """A frozen dataclass's own constructor would take a quarter as long as a small trial."""
    made = object.__new__(kind)
    vars(made).update(fields)
    return made


def allocate_kept(batch: Batch, limits: Pair, *, is_whole: bool) -> Kept:
    """Room for each matrix's pair and verdict and, if it `is_whole`, for the rest of its result."""
    count, n, p = batch.values.shape
    pairs, verdicts, kept = np.zeros((count, 2), np.int64), np.zeros((count, 3)), count * is_whole
    labels, vectors = np.zeros((kept, n + p), np.int64), np.zeros((kept, n + p))
    tables, families = np.zeros((kept, 3, *limits)), np.zeros(kept, np.int64)
    return Kept(pairs, verdicts, labels, vectors, tables, families)


class KeptResults:
    """The results of a batch's matrices that are `done`, once kernels have filled in `kept`.

    The pipeline must not be for decisions only.
    """

    def __init__(
        self, pipeline: CompiledPipeline, batch: Batch, selects: bool, kept: Kept, done: Array
    ) -> None:
        self._pipeline, self._batch, self._selects = pipeline, batch, selects
        self._kept, self._done = kept, done
        self._values, self._calls = batch.values.copy(), dict[int, Call]()

    def run(self, pair: Pair | None) -> None:
        """Run the paper's kernels. A test with no `pair` is of the batch's labels."""
        pipeline, batch, count = self._pipeline, self._batch, len(self._done)
        buffers, threshold = pipeline.workspace, pipeline.threshold
        rest = Job(batch.values, pipeline.family, self._done), self._kept
        if not self._selects and pair is None:
            keeping.keep_tests_of_labels(buffers, batch, threshold, *rest)
        elif not self._selects:
            keeping.keep_tests(buffers, pipeline.fitter, threshold, pair, *rest)
        elif pipeline.settings.criterion == "icl":
            self._scores = np.empty((count, *pipeline.limits))
            room = pipeline.icl, self._scores
            keeping.keep_icl_searches(buffers, pipeline.fitter, threshold, room, *rest)
        else:
            rows = np.empty((count, math.prod(pipeline.limits), 3))
            self._trails = Verdicts(rows, np.zeros(count, np.int64))
            keeping.keep_searches(buffers, pipeline.fitter, threshold, self._trails, *rest)

    @cached_property
    def _figures(self) -> list[tuple[Any, ...]]:
        eigenvalues, statistics, rejected = np.where(self._done, self._kept.verdicts.T, 0.0)
        logs, first = log_pvalues(statistics.copy()), (self._kept.pairs, self._kept.families)
        figures = *first, statistics, np.exp(logs), logs, rejected > 0, eigenvalues
        return list(zip(*(each.tolist() for each in figures), strict=True))

    @cached_property
    def _sides(self) -> tuple[Array, ...]:
        kept, n = self._kept, self._values.shape[1]
        eigenvalues = np.where(self._done, kept.verdicts[:, 0], 0.0)
        return kept.labels[:, :n], kept.labels[:, n:], *_scores(kept.vectors, n, eigenvalues)

    @cached_property
    def _tables(self) -> tuple[Array, ...]:
        means, stds, counts = self._kept.tables.swapaxes(0, 1)
        means[counts == 0] = stds[counts == 0] = np.nan
        return means, stds, counts.astype(np.int64)

    def result(self, t: int, named: Matrix | None) -> GofResult | Selection:
        """Matrix t's result, with the names of `named`."""
        (K, H), family, statistic, pvalue, log_pvalue, rejected, eigenvalue = self._figures[t]
        (rows, columns, left, right), (means, stds, counts) = self._sides, self._tables
        call, blocks, scores = self._call(family, t), np.s_[t, :K, :H], (left[t], right[t])
        fields = {
            "n_clusters": (K, H),
            "row_labels": rows[t],
            "column_labels": columns[t],
            "means": means[blocks],
            "stds": stds[blocks],
            "counts": counts[blocks],
            "_values": self._values[t],
            "_settings": (settings := self._pipeline.settings),
        }
        if settings.effects is None:
            fields |= _NO_EFFECTS
        if rejected:
            fields |= {"_rejected": True, "_row_keys": scores[0], "_column_keys": scores[1]}
        if named is not None:
            fields |= {"row_names": named.row_names, "column_names": named.column_names}
        fields = {
            "statistic": statistic,
            "pvalue": pvalue,
            "log_pvalue": log_pvalue,
            "critical_value": float(self._pipeline.threshold.critical_value),
            "rejected": rejected,
            "eigenvalue": eigenvalue,
            "fit": _made(_KeptFit, fields),
            "row_scores": scores[0],
            "column_scores": scores[1],
            "calibration": settings.calibration,
            "_call": call,
        }
        test = _made(GofResult, fields)
        if not self._selects:
            return test
        return Selection((K, H), test.fit, test, self._trail(t), _call=call)

    def _call(self, family: int, t: int) -> Call:
        if family not in self._calls:
            command, settings = "select" if self._selects else "test", self._pipeline.settings
            matrix = as_matrix(self._values[t], nan_policy="omit")
            self._calls[family] = call_of(command, settings, matrix, None)
        return self._calls[family]

    def _trail(self, t: int) -> Array:
        settings, limits = self._pipeline.settings, self._pipeline.limits
        if settings.criterion == "test":
            return trail_of_tests(limits, self._trails.rows[t, : self._trails.length[t], 1])
        constant = _model_of(self._values[t], settings).icl_constant
        return trail_of_scores("icl", self._scores[t] + constant)


def _scores(vectors: Array, n: int, eigenvalues: Array) -> tuple[Array, Array]:
    """`singular_vectors` for each row of a batch."""
    left, right, varies = vectors[:, :n], vectors[:, n:], eigenvalues > 0
    signs = np.copysign(varies, right[np.arange(len(right)), abs(right).argmax(axis=1)])
    factors = signs / np.sqrt(np.where(varies, eigenvalues, 1.0))
    return left * factors[:, None], right * signs[:, None]
