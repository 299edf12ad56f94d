"""Where a study's matrices come from: a block model, a user's function, or a stack."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from .._data.input import as_matrix
from .._data.labels import are_integers, as_label_pair, as_labels
from .._data.matrix import Matrix
from .._inference.compiled import Draws
from .._inference.settings import Settings
from .._kernels.compiler.jit import Array
from .._kernels.compiler.repeated import RepeatedCalls
from .._kernels.random.sampling import Batch, draw_batch
from .._kernels.random.streams import allocate_stream, stream_states, switch
from .._kernels.simd.buffers import aligned
from .._model.mixed.table import as_table
from .._model.solver import LARGE_CELLS
from .._runtime.memory import require_memory
from .fingerprints import FINGERPRINTED_TRIALS, checksum_of
from .models import BlockModel, Sample, draw_sample, make_sampler
from .stacks import Stack
from .study import ModelFunction, Study

# Beyond this, float64 may round an integer, which the usual checks on a matrix then look into.
_LARGEST_EXACT = 2**53


@dataclass
class Drawn:
    """Consecutive matrices of one shape. `error` says why there is none after them, if it failed.

    `checked` holds, by place, those that came in another form than a plain array. The batch has NaN
    for any that it cannot hold. `settings` has those of any that states its columns' kinds.
    `true_pairs` has each one's numbers of clusters, or zeros, where the user gave the matrices, and
    `samples` is filled if the study has a measure.
    """

    batch: Batch
    error: Exception | None = None
    checked: dict[int, Matrix] = field(default_factory=dict)
    settings: dict[int, Settings] = field(default_factory=dict)
    true_pairs: list[tuple[int, int]] = field(default_factory=list)
    samples: list[Sample] = field(default_factory=list)

    def labels(self, place: int) -> tuple[Array, Array]:
        return self.batch.row_labels[place], self.batch.column_labels[place]

    def checksum(self, place: int) -> int:
        matrix = self.checked.get(place)
        labels = self.labels(place) if any(self.true_pairs[place]) else ()
        return checksum_of(self.batch.values[place] if matrix is None else matrix, labels)


class Source:
    """One thread's supply of matrices. `study` has the shape of those that it last gave."""

    def __init__(self, study: Study) -> None:
        self.study = study

    def sample(self, trial: int) -> Sample:
        raise NotImplementedError

    def draw(self, first: int, last: int) -> Drawn:
        """Some trials from `first` on, in buffers that the next call overwrites."""
        raise NotImplementedError

    @cached_property
    def buffers(self) -> Batch:
        count, (n, p) = self.study.batch_size, self.study.shape
        values = aligned((count, n * self.study.is_buffered, p), zeroed=False)
        return Batch(values, np.zeros((count, n), np.int64), np.zeros((count, p), np.int64))

    def _room_for(self, count: int) -> Batch:
        return Batch(*(part[:count] for part in self.buffers))


def source_of(study: Study) -> Source:
    if isinstance(study.model, BlockModel):
        return ModelSource(study, study.model)
    if isinstance(study.model, Stack):
        return _StackSource(study, study.model)
    return _FunctionSource(study, study.model)


class ModelSource(Source):
    """A block model's sampler. Trial i draws from stream i of the seed."""

    def __init__(self, study: Study, model: BlockModel) -> None:
        super().__init__(study)
        self.sampler, self.stream = make_sampler(model, study.shape), allocate_stream()
        self._call = RepeatedCalls(after=1)

    def sample(self, trial: int) -> Sample:
        switch(self.stream, stream_states(self.study.seed, trial, trial + 1), 0)
        return draw_sample(self.sampler, self.study.shape, self.stream.generator)

    def draw(self, first: int, last: int) -> Drawn:
        drawn = Drawn(self._room_for(last - first))
        self._call(draw_batch, *self.draws(first, first + len(drawn.batch.values)))
        if self.study.measure is not None:
            drawn.samples = list(map(Sample, *(map(np.ndarray.copy, x) for x in drawn.batch)))
        return drawn

    def draws(self, first: int, last: int) -> Draws:
        states = stream_states(self.study.seed, first, last)
        return Draws(self.sampler, self.stream, states, self.buffers)


class _UserSource(Source):
    """The user's matrices, each of which is checked and copied into the batch."""

    def draw(self, first: int, last: int) -> Drawn:
        drawn, get = Drawn(self.buffers), self._supply(first, last)
        try:
            for trial in range(first, last):
                if len(drawn.true_pairs) == len(drawn.batch.values):
                    break
                if not self._store(get(trial), trial, drawn):
                    break
        except Exception as error:
            drawn.error = error
        drawn.batch = self._room_for(len(drawn.true_pairs))
        return drawn

    def _supply(self, first: int, last: int) -> Callable[[int], Sample]:
        return self.sample

    def _adopt(self, shape: tuple[int, ...], drawn: Drawn) -> bool:
        """Meet a matrix of another shape. Returns whether the batch can now take it."""
        raise ValueError(f"the model returned shape {shape}, and not {self.study.shape}")

    def _store(self, sample: Sample, trial: int, drawn: Drawn) -> bool:
        """Add a matrix to the batch, unless it must wait for the next."""
        study, place = self.study, len(drawn.true_pairs)
        matrix: Matrix | None = None
        values: Any = sample.matrix
        settings = study.settings.for_input(values)
        if not _is_plain(values) or (study.is_stack and values.size > LARGE_CELLS):
            if type(values) is np.ndarray and not study.is_stack and values.shape != study.shape:
                self._adopt(values.shape, drawn)
            name = "the matrix" if study.is_stack else "the model's matrix"
            if settings.is_mixed:
                matrix = as_table(values, settings.stated_kinds, "omit", name)
            else:
                matrix = as_matrix(values, name=name, nan_policy="omit")
            values = matrix.values
        if values.shape != study.shape and not self._adopt(values.shape, drawn):
            return False
        true_pair = self._store_labels(sample, matrix, trial, place)
        if matrix is not None:
            drawn.checked[place] = matrix
        if settings is not study.settings:
            drawn.settings[place] = settings
        if self.study.uses_kernels or matrix is None:
            is_held = matrix is None or (matrix.is_dense_as_given and not drawn.settings.get(place))
            drawn.batch.values[place] = values if is_held else np.nan
        if study.measure is not None:  # The measure may change an array, and so may the model.
            is_array = isinstance(sample.matrix, np.ndarray)
            own = sample.matrix.copy() if is_array else sample.matrix
            drawn.samples.append(Sample(own, sample.row_labels, sample.column_labels))
        drawn.true_pairs.append(true_pair)
        return True

    def _store_labels(
        self, sample: Sample, matrix: Matrix | None, trial: int, place: int
    ) -> tuple[int, int]:
        study, out, sides = self.study, self.buffers, (sample.row_labels, sample.column_labels)
        if sides[0] is None or sides[1] is None:
            if study.tests_true_labels:
                must = "each matrix must be" if study.is_stack else "the model must return"
                raise ValueError(f"n_clusters=None tests true labels, so {must} a Sample")
            out.row_labels[place] = out.column_labels[place] = 0
            return 0, 0
        is_recorded = study.has_checkpoint and (study.is_stack or trial < FINGERPRINTED_TRIALS)
        is_wanted = study.tests_true_labels or is_recorded
        if not is_wanted and all(map(are_integers, sides, study.shape)):
            return len(set(sides[0].tolist())), len(set(sides[1].tolist()))
        if matrix is not None:
            rows, columns = as_label_pair(sides, matrix, "the sample's labels")
        else:
            rows = as_labels(sides[0], study.shape[0], "the sample's row_labels")
            columns = as_labels(sides[1], study.shape[1], "the sample's column_labels")
        out.row_labels[place], out.column_labels[place] = rows, columns
        return int(rows.max()) + 1, int(columns.max()) + 1


class _StackSource(_UserSource):
    """A stack's matrices, which may differ in shape."""

    def __init__(self, study: Study, stack: Stack) -> None:
        super().__init__(study)
        self.stack = stack

    def sample(self, trial: int) -> Sample:
        return self.stack.sample(trial)

    def _adopt(self, shape: tuple[int, ...], drawn: Drawn) -> bool:
        if drawn.true_pairs:
            return False
        study = replace(self.study, shape=(shape[0], shape[1]))
        require_memory(study.memory(), f"A matrix of shape {shape}")
        del self.buffers
        self.study = study
        drawn.batch = self.buffers
        return True


class _FunctionSource(_UserSource):
    """Calls to a user's function, with the streams that a block model would get."""

    def __init__(self, study: Study, function: ModelFunction) -> None:
        super().__init__(study)
        self.function, self.seeds = function, _TrialSeeds(study.seed)
        self.generator = np.random.Generator(np.random.SFC64(self.seeds))  # type: ignore[arg-type]

    def sample(self, trial: int) -> Sample:
        return self._call(trial, stream_states(self.study.seed, trial, trial + 1)[0])

    def _supply(self, first: int, last: int) -> Callable[[int], Sample]:
        states = stream_states(self.study.seed, first, min(last, first + len(self.buffers.values)))
        return lambda trial: self._call(trial, states[trial - first])

    def _call(self, trial: int, state: Array) -> Sample:
        self.seeds.start(trial)
        # Setting the whole state also drops half a word that the last trial may have left over.
        fresh = {
            "bit_generator": "SFC64",
            "state": {"state": state},
            "has_uint32": 0,
            "uinteger": 0,
        }
        self.generator.bit_generator.state = fresh
        try:
            result = self.function(self.study.shape, self.generator)
        except Exception as error:
            raise raised_by("model", error) from error
        return result if isinstance(result, Sample) else Sample(result, None, None)


def raised_by(function: str, error: Exception) -> Exception:
    """The error to report when a user's function has raised one."""
    kind = MemoryError if isinstance(error, MemoryError) else RuntimeError
    return kind(f"the {function} raised {type(error).__name__}: {error}")


def _is_plain(values: Any) -> bool:
    """Whether copying the values to float64 is all the conversion that they need."""
    if type(values) not in (np.ndarray, np.memmap) or values.ndim != 2 or not values.size:
        return False
    if values.dtype.kind in "iu" and values.itemsize == 8:
        return values.min() > -_LARGEST_EXACT and values.max() < _LARGEST_EXACT
    return values.dtype.kind in "biuf" and values.itemsize <= 8


class _TrialSeeds(ISpawnableSeedSequence):
    """Makes ``rng.spawn`` depend on the seed and the trial alone. It costs nothing until used."""

    def __init__(self, seed: int) -> None:
        self.seed, self.trial = seed, 0

    def start(self, trial: int) -> None:
        self.trial = trial
        self.__dict__.pop("sequence", None)

    @cached_property
    def sequence(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(self.trial,))

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Array:
        return self.sequence.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> list[Any]:
        return self.sequence.spawn(n_children)
