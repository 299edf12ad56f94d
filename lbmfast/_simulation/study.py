"""A study's definition, and what a range of its trials gives."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._clustering.ward import tree_memory
from .._inference.compiled import can_compile
from .._inference.compiled_networks import can_compile_networks
from .._inference.settings import Settings
from .._inference.staged import can_stage
from .._kernels.compiler.jit import Array
from .._kernels.rules import Pair
from .._model.solver import LARGE_CELLS
from .._runtime.memory import available_memory
from .fingerprints import Fingerprint
from .models import BlockModel
from .stacks import Stack

ModelFunction = Callable[[tuple[int, int], np.random.Generator], Any]
Measure = Callable[..., Any]
ON_ERROR = ("raise", "skip")

# Matrices come this many cells at a time: enough to hide Python's share of a kernel's call, and
# still in cache.
_BATCH_CELLS = 2**19
# A piece of a stack that is sent to an executor has at most this many cells. Dask warns of more.
_SENT_CELLS = 2**20


@dataclass(frozen=True)
class Study:
    """All that determines every trial's outcome. It is small, and is what travels to workers.

    A test has `n_clusters`, or None for the true labels. Its outcome is a statistic and a p-value.
    A selection's outcome is a pair, followed by the true pair unless the model is a `BlockModel`.
    A stack's outcomes end with the matrix's checksum, and its `shape` is that of its first matrix.
    `has_checkpoint` asks for fingerprints and checksums, and changes no answer. `cell` names the
    study in messages, if it is one of a grid.
    """

    model: BlockModel | ModelFunction | Stack
    shape: tuple[int, int]
    settings: Settings
    selects: bool
    n_clusters: tuple[int, int] | None = None
    measure: Measure | None = None
    on_error: str = "raise"
    seed: int = 0
    has_checkpoint: bool = False
    cell: str = ""

    @property
    def functions(self) -> list[str]:
        """The names of the arguments for which the user gave a function."""
        given = {"model": self.model, "clusterer": self.settings.clusterer, "measure": self.measure}
        return [name for name, value in given.items() if callable(value)]

    @property
    def is_stack(self) -> bool:
        return isinstance(self.model, Stack)

    @property
    def unit(self) -> str:
        """What messages call one trial."""
        return "matrix" if self.is_stack else "trial"

    @property
    def of_cell(self) -> str:
        return f" of the cell {self.cell}" if self.cell else ""

    @property
    def true_pair(self) -> Pair | None:
        """The numbers of clusters, if all trials share them."""
        return self.model.means.shape if isinstance(self.model, BlockModel) else None

    @property
    def stores_true_pairs(self) -> bool:
        return self.selects and self.true_pair is None

    def empty_outcomes(self, trials: int) -> Array:
        width = 2 + 2 * self.stores_true_pairs + self.is_stack
        return np.zeros((trials, width), np.int64 if self.selects else np.float64)

    @property
    def tests_true_labels(self) -> bool:
        return not self.selects and self.n_clusters is None

    @property
    def decides_only(self) -> bool:
        """Whether a test's decision is all that is needed of it."""
        return self.selects and self.measure is None

    @property
    def limits(self) -> Pair:
        """The most row and column clusters that a trial can meet, as far as that is known."""
        if self.selects:
            return self.settings.limits(self.shape)
        return self.n_clusters or self.true_pair or (1, 1)

    @property
    def is_buffered(self) -> bool:
        """Whether matrices are copied into a batch. A stack's large ones may be sparse, and gain
        nothing by it.
        """
        return not self.is_stack or math.prod(self.shape) <= LARGE_CELLS

    @cached_property
    def is_compiled(self) -> bool:
        """Whether the paper's kernels serve complete matrices.

        A large matrix's only test has a quicker way on the general route, as a single call.
        """
        settings = self.settings
        if self.decides_only and settings.criterion == "icl":  # No test is made.
            settings = replace(settings, calibration="tracy-widom")
        is_large_test = not self.selects and math.prod(self.shape) > LARGE_CELLS
        has_options = can_compile(settings, clusters=not self.tests_true_labels)
        return has_options and self.is_buffered and self._has_room and not is_large_test

    @cached_property
    def is_staged(self) -> bool:
        """Whether kernels serve its missing cells, effects or normal scores."""
        has_options = can_stage(self.settings, self.shape, clusters=not self.tests_true_labels)
        return has_options and self._has_room and (self.decides_only or not self.selects)

    @property
    def _has_room(self) -> bool:
        """A stack's matrix may have fewer rows or columns than the clusters that are asked for."""
        (K, H), (n, p) = self.n_clusters or (1, 1), self.shape
        return n >= K and p >= H

    @property
    def uses_kernels(self) -> bool:
        return self.is_compiled or self.is_staged or self.compiles_networks

    @cached_property
    def compiles_networks(self) -> bool:
        """`is_compiled` for networks, which have kernels of their own. Those keep no results."""
        (n, p), clusters = self.shape, not self.tests_true_labels
        fits = n == p >= max((2, *(self.n_clusters or ()))) and n * p <= LARGE_CELLS
        return (
            fits and self.measure is None and can_compile_networks(self.settings, clusters=clusters)
        )

    @property
    def runs_in_kernels(self) -> bool:
        """Whether one call of a kernel draws and analyses many trials."""
        return self.is_compiled and isinstance(self.model, BlockModel) and self.measure is None

    @property
    def batch_size(self) -> int:
        """How many matrices are held at a time."""
        alone = self.runs_in_kernels or not self.uses_kernels
        kept = 0 if self.measure is None else 6 * math.prod(self.limits)
        return 1 if alone else max(1, _BATCH_CELLS // (math.prod(self.shape) + kept))

    @property
    def quick_trials(self) -> int:
        """How many trials can be run, before any was timed, without a noticeable wait."""
        is_quick = self.uses_kernels and not self.functions
        return 1 + min(15, _BATCH_CELLS // math.prod(self.shape)) * is_quick

    @property
    def most_trials_sent(self) -> float:
        """How many trials one task may hold."""
        return max(1, _SENT_CELLS // math.prod(self.shape)) if self.is_stack else math.inf

    def for_trials(self, first: int, last: int) -> "Study":
        """The study with no more data than these trials need."""
        model = self.model
        return replace(self, model=model.part(first, last)) if isinstance(model, Stack) else self

    def memory(self) -> int:
        """About how many bytes one thread needs."""
        (n, p), settings = self.shape, self.settings
        uses_ward = settings.clusterer == "ward" and not self.tests_true_labels
        trees = max(tree_memory(n, p), tree_memory(p, n)) if uses_ward else 4 * n * p
        per_cell = (110 if settings.is_random or settings.network else 15) + (
            0 if self.measure is None else 16
        )
        size = per_cell * n * p + trees + 192 * math.prod(self.limits)
        # The general route knows what a matrix needs, and refuses it if it must.
        return size if self.is_buffered else int(min(size, 0.6 * available_memory()))


@dataclass
class Chunk:
    """Consecutive trials: a row of `outcomes` for each, and an entry in each of the `measures`.

    `errors` has the message of each trial that was skipped. It and `fingerprints` are by the
    trials' numbers in the study.
    """

    outcomes: Array
    measures: dict[str, Array] = field(default_factory=dict)
    errors: dict[int, str] = field(default_factory=dict)
    fingerprints: dict[int, Fingerprint] = field(default_factory=dict)
    seconds: float = 0.0

    def measure(self, name: str) -> Array:
        """A measure's numbers, which are NaN until they are set."""
        if name not in self.measures:
            self.measures[name] = np.full(len(self.outcomes), np.nan)
        return self.measures[name]

    def at(self, places: slice | Array) -> "Chunk":
        """Only the outcomes and measures at these places."""
        measures = {name: values[places] for name, values in self.measures.items()}
        return replace(self, outcomes=self.outcomes[places], measures=measures)

    def put(self, places: slice | Array, other: "Chunk") -> None:
        self.outcomes[places] = other.outcomes
        for name, values in other.measures.items():
            self.measure(name)[places] = values
        self.errors |= other.errors
        self.fingerprints |= other.fingerprints
