"""The results of single calls for a whole batch, from what the compiled pipeline kept of each."""

import math
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._data.family import family_of
from .._data.input import as_matrix
from .._data.matrix import Matrix
from .._kernels import keeping
from .._kernels.batches import Job
from .._kernels.compiler.jit import Array
from .._kernels.keeping import Kept
from .._kernels.pipeline import Verdicts
from .._kernels.random.sampling import Batch
from .._kernels.rules import Pair
from .._model.blocks import measure_blocks
from .._model.estimates import block_fit
from .._model.fit import BlockFit
from .._model.model import Model
from .._reports.call import Call
from .._tracy_widom.pvalues import log_pvalues
from .calls import call_of
from .compiled import CompiledPipeline
from .results import GofResult, Selection
from .trails import trail_of_scores, trail_of_tests

T = TypeVar("T")


class _KeptFit(BlockFit):
    """A fit that looks for gross outliers only once they matter, which in most trials is never."""

    _values: Array

    @cached_property
    def _trimmed(self) -> tuple[BlockFit, ...]:  # type: ignore[override]
        labels = self.row_labels, self.column_labels
        return block_fit(measure_blocks(as_matrix(self._values), labels))._trimmed


def _made(kind: type[T], fields: dict[str, Any]) -> T:
    """A frozen dataclass's own constructor would take a quarter as long as a small trial."""
    made = object.__new__(kind)
    vars(made).update(fields)
    return made


class KeptResults:
    """Runs a batch. `done` says which matrices were answered, and so have a `result`.

    A test with no `pair` is of the batch's labels. The pipeline must not be for decisions only.
    """

    def __init__(
        self, pipeline: CompiledPipeline, batch: Batch, selects: bool, pair: Pair | None
    ) -> None:
        (count, n, p), limits = batch.values.shape, pipeline.limits
        self._pipeline, self._selects, self._values = pipeline, selects, batch.values.copy()
        self.pairs, self.verdicts = np.zeros((count, 2), np.int64), np.zeros((count, 3))
        labels, vectors = np.zeros((count, n + p), np.int64), np.zeros((count, n + p))
        tables, families = np.zeros((count, 3, *limits)), np.zeros(count, np.int64)
        self.done, self._calls = np.zeros(count, bool), dict[int, Call]()
        self._run(batch, pair, Kept(self.pairs, self.verdicts, labels, vectors, tables, families))

        eigenvalues, statistics, rejected = np.where(self.done, self.verdicts.T, 0.0)
        logs = log_pvalues(statistics.copy())
        figures = self.pairs, families, statistics, np.exp(logs), logs, rejected > 0, eigenvalues
        self._figures = list(zip(*(each.tolist() for each in figures), strict=True))
        self._sides = labels[:, :n], labels[:, n:], *_scores(vectors, n, eigenvalues)
        self._tables = tables[:, 0], tables[:, 1], tables[:, 2].astype(np.int64)

    def _run(self, batch: Batch, pair: Pair | None, out: Kept) -> None:
        pipeline, count = self._pipeline, len(self.done)
        buffers, threshold = pipeline.workspace, pipeline.threshold
        rest = Job(batch.values, pipeline.family, self.done), out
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
        }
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
            "_call": call,
        }
        test = _made(GofResult, fields)
        if not self._selects:
            return test
        return Selection((K, H), test.fit, test, self._trail(t), _call=call)

    def _call(self, family: int, t: int) -> Call:
        if family not in self._calls:
            command, settings = "select" if self._selects else "test", self._pipeline.settings
            self._calls[family] = call_of(command, settings, as_matrix(self._values[t]), None)
        return self._calls[family]

    def _trail(self, t: int) -> Array:
        settings, limits = self._pipeline.settings, self._pipeline.limits
        if settings.criterion == "test":
            return trail_of_tests(limits, self._trails.rows[t, : self._trails.length[t], 1])
        matrix = as_matrix(self._values[t])
        constant = Model(matrix, family_of(matrix, settings.family)).icl_constant
        return trail_of_scores("icl", self._scores[t] + constant)


def _scores(vectors: Array, n: int, eigenvalues: Array) -> tuple[Array, Array]:
    """`singular_vectors` for each row of a batch."""
    left, right, varies = vectors[:, :n], vectors[:, n:], eigenvalues > 0
    signs = np.copysign(varies, right[np.arange(len(right)), abs(right).argmax(axis=1)])
    factors = signs / np.sqrt(np.where(varies, eigenvalues, 1.0))
    return left * factors[:, None], right * signs[:, None]
