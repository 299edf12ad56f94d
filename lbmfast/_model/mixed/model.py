"""The mixed family's model: given its cluster, a row's cells are independent of each other."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._data.family import MIXED, family_of
from ..._data.input import as_matrix
from ..._data.labels import Labels
from ..._data.matrix import Matrix
from ..._data.variables import Kinds
from ..._kernels.compiler.jit import Array, Span
from ..._kernels.random.columns import permute_columns
from ..._kernels.random.streams import allocate_stream, stream_states, switch
from ..._kernels.spectrum.stopping import Goal
from ..._runtime.blas_threads import serial_blas
from ..._runtime.threads import ThreadPool, spans
from ..blocks import Blocks, measure_blocks
from ..estimates import block_fit
from ..fit import BlockFit
from ..fitted import FittedModel
from ..model import Model
from ..residual import Eigenpair, Residual
from ..solver import Solver, scaling_by
from .description import describe
from .points import Points
from .table import VariableMatrix, members_of, table_of

# With fewer cells, Python's share of a draw leaves threads nothing to gain.
_FEWEST_TO_SHARE = 2**15


@dataclass(eq=False)
class MixedModel(Model):
    """Its blocks are those of the variables' standard scores, which only describe the table."""

    matrix: VariableMatrix
    _scored: tuple[Array, Matrix] | None = None

    @cached_property
    def points(self) -> Points:
        return Points(self.matrix)

    def scores(self, column_labels: Array) -> Matrix:
        """`Points.scores`, with the table's names. A search asks for the same ones many times."""
        if self._scored is None or not np.array_equal(self._scored[0], column_labels):
            scores = as_matrix(self.points.scores(column_labels), nan_policy="omit")
            names = {name: getattr(self.matrix, name) for name in ("row_names", "column_names")}
            self._scored = column_labels, replace(scores, **names)
        return self._scored[1]

    def blocks(self, labels: Labels, finer: Blocks | None = None) -> Blocks:
        return measure_blocks(self.scores(labels[1]), labels)

    def fit(self, blocks: Blocks, *, is_only_test: bool = False) -> FittedModel:
        shared = self.structure, blocks, self.key, self.pool, self._solver
        return FittedClasses(*shared, self.matrix, self.points)

    @property
    def icl_constant(self) -> float:
        return 0.0


def mixed_model(matrix: Matrix, kinds: Kinds, key: int, pool: ThreadPool) -> MixedModel:
    """`kinds` serve a matrix of plain numbers, such as a study draws."""
    return MixedModel(table_of(matrix, kinds), family_of(matrix, MIXED), key=key, pool=pool)


@dataclass(eq=False)
class FittedClasses(FittedModel):
    """The residual has a column for each of the `points`' features."""

    table: VariableMatrix
    points: Points

    @cached_property
    def residual(self) -> Residual:
        matrix = as_matrix(self.points.standardized(members_of(self.blocks.labels[0])).T)
        n, q = matrix.shape
        whole = measure_blocks(matrix, (np.zeros(n, np.int64), np.zeros(q, np.int64)))
        blocks = replace(whole, standardizer=scaling_by(1.0, n, q))
        residual = Residual(blocks, Solver(matrix, self.pool))
        residual.law_shape = n, self.points.freedom
        return residual

    def null(self) -> "ColumnPermutations":
        return ColumnPermutations(self)

    def on_whole_matrix(self, top: Eigenpair) -> Eigenpair:
        """A variable of several features gets the norm of their entries."""
        starts, norms = self.points.starts, np.sqrt(np.bincount(self.points.owners, top.right**2))
        return top._replace(right=np.where(self.points.widths > 1, norms, top.right[starts]))

    def estimates(self) -> BlockFit:
        with serial_blas():
            variables = describe(self.table, self.blocks.labels[0], self.blocks.matrix.values)
        return replace(block_fit(self.blocks), _trimmed=(), _family=MIXED, _variables=variables)


class ColumnPermutations:
    """The null that permutes each variable within each row cluster. Missing cells stay."""

    def __init__(self, fitted: FittedClasses) -> None:
        self._key, self._pool, self._blocks = fitted.key, fitted.pool, fitted.residual.blocks
        self._features = np.ascontiguousarray(self._blocks.matrix.values.T)
        self._bounds = np.append(fitted.points.starts, len(self._features))
        labels = fitted.blocks.labels[0]
        order = np.argsort(labels, kind="stable")
        seen = ~np.isnan(fitted.table.columns[:, order])
        self._rows = np.broadcast_to(order, seen.shape)[seen]
        self._ends = seen.cumsum().reshape(seen.shape).take(np.bincount(labels).cumsum() - 1, 1)

    def top_eigenvalues(self, goal: Goal, first: int, last: int) -> Array:
        states, matrix = stream_states(self._key, first, last), self._blocks.matrix
        places = self._bounds, self._rows, self._ends

        def run(span: Span) -> list[float]:
            solver, stream, found = Solver(matrix, self._pool.alone()), allocate_stream(), []
            permuted = np.zeros_like(self._features)
            for draw in range(*span):
                self._pool.check()
                switch(stream, states, draw)
                permute_columns(self._features, *places, stream, permuted)
                drawn = replace(matrix, values=np.ascontiguousarray(permuted.T))
                found.append(solver.top_eigenvalue(replace(self._blocks, matrix=drawn), goal))
            return found

        threads = self._pool.size if matrix.values.size > _FEWEST_TO_SHARE else 1
        return np.concatenate(
            self._pool.map(run, spans(len(states), math.ceil(len(states) / threads)))
        )
