"""Where a study's matrices come from: a block model, or a user's function."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from .._data.input import as_matrix
from .._data.labels import are_integers, as_label_pair, as_labels
from .._data.matrix import Matrix
from .._inference.compiled import Draws
from .._kernels.compiler.jit import Array
from .._kernels.compiler.repeated import RepeatedCalls
from .._kernels.random.sampling import Batch, draw_batch
from .._kernels.random.streams import allocate_stream, stream_states, switch
from .._runtime.messages import Message, parts_of
from .models import BlockModel, Sample, draw_sample, make_sampler

ModelFunction = Callable[[tuple[int, int], np.random.Generator], Any]
# Beyond this, float64 may round an integer, which the usual checks on a matrix then look into.
_LARGEST_EXACT = 2**53


class ModelSource:
    """One thread's sampler of a block model. Trial i draws from stream i of the seed."""

    def __init__(self, model: BlockModel, shape: tuple[int, int], seed: int) -> None:
        self.sampler, self.shape, self.seed = make_sampler(model, shape), shape, seed
        self.stream, self._call = allocate_stream(), RepeatedCalls(after=1)

    def sample(self, trial: int) -> Sample:
        switch(self.stream, stream_states(self.seed, trial, trial + 1), 0)
        return draw_sample(self.sampler, self.shape, self.stream.generator)

    def draw(self, first: int, out: Batch) -> "Drawn":
        """Fill a batch with the trials from `first` on."""
        self._call(draw_batch, *self.draws(first, len(out.values), out))
        return Drawn(len(out.values))

    def draws(self, first: int, count: int, out: Batch) -> Draws:
        return Draws(self.sampler, self.stream, stream_states(self.seed, first, first + count), out)


class Drawn:
    """The first `count` matrices of a batch are drawn. If that is not all, `error` says why.

    `others` holds, by place, those that the batch cannot, and the batch has NaN in their stead.
    `true_pairs` has each one's numbers of clusters, or zeros, where a function gave them.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self.error: Exception | None = None
        self.others: dict[int, Matrix] = {}
        self.true_pairs: list[tuple[int, int]] = []


class FunctionSource:
    """One thread's calls to a user's function, with the streams that a block model would get.

    A batch gets the true labels if the study `needs_labels`, and in the first `labelled` trials.
    """

    def __init__(
        self,
        function: ModelFunction,
        shape: tuple[int, int],
        seed: int,
        needs_labels: bool,
        labelled: int,
    ) -> None:
        self.function, self.shape, self.seed = function, shape, seed
        self.needs_labels, self.labelled, self.seeds = needs_labels, labelled, _TrialSeeds(seed)
        self.generator = np.random.Generator(np.random.SFC64(self.seeds))  # type: ignore[arg-type]

    def sample(self, trial: int) -> Sample:
        return self._call(trial, stream_states(self.seed, trial, trial + 1)[0])

    def draw(self, first: int, out: Batch) -> Drawn:
        """Fill a batch with the trials from `first` on, up to any that fails."""
        drawn = Drawn(0)
        for place, state in enumerate(stream_states(self.seed, first, first + len(out.values))):
            try:
                self._store(self._call(first + place, state), place, out, drawn)
            except _FunctionError as error:
                drawn.error = error
                break
            except (ValueError, TypeError) as error:
                drawn.error = in_trial(error, first + place)
                break
            drawn.count += 1
        return drawn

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
            result = self.function(self.shape, self.generator)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise _FunctionError(f"in trial {trial}, the model raised {cause}") from error
        return result if isinstance(result, Sample) else Sample(result, None, None)

    def _store(self, sample: Sample, place: int, out: Batch, drawn: Drawn) -> None:
        values: Any = sample.matrix
        matrix = None
        if not _is_plain(values):
            matrix = as_matrix(values, name="the model's matrix", nan_policy="omit")
            values = matrix.values
        if values.shape != self.shape:
            raise ValueError(f"the model returned shape {values.shape}, and not {self.shape}")
        if matrix is not None and not matrix.is_plain:
            drawn.others[place], values = matrix, np.nan
        out.values[place] = values
        drawn.true_pairs.append(self._store_labels(sample, matrix, place, out))

    def _store_labels(
        self, sample: Sample, matrix: Matrix | None, place: int, out: Batch
    ) -> tuple[int, int]:
        sides = sample.row_labels, sample.column_labels
        if sides[0] is None or sides[1] is None:
            if self.needs_labels:
                raise ValueError(
                    "n_clusters=None tests true labels, so the model must return a Sample"
                )
            out.row_labels[place] = out.column_labels[place] = 0
            return 0, 0
        is_wanted = self.needs_labels or self.seeds.trial < self.labelled
        if not is_wanted and all(map(are_integers, sides, self.shape)):
            return len(set(sides[0].tolist())), len(set(sides[1].tolist()))
        if matrix is not None:
            rows, columns = as_label_pair(sides, matrix, "the sample's labels")
        else:
            rows = as_labels(sides[0], self.shape[0], "the sample's row_labels")
            columns = as_labels(sides[1], self.shape[1], "the sample's column_labels")
        out.row_labels[place], out.column_labels[place] = rows, columns
        return int(rows.max()) + 1, int(columns.max()) + 1


def _is_plain(values: Any) -> bool:
    """Whether copying the values to float64 is all the conversion that they need."""
    if type(values) is not np.ndarray or values.dtype.kind not in "biuf" or values.itemsize > 8:
        return False
    if values.dtype.kind in "iu" and values.itemsize == 8 and values.size:
        return values.min() > -_LARGEST_EXACT and values.max() < _LARGEST_EXACT
    return True


class _FunctionError(RuntimeError):
    """A user's model function raised the error that is this one's cause."""


def in_trial(error: ValueError | TypeError, trial: int) -> Exception:
    """The same kind of error, with the number of the trial whose matrix caused it."""
    kind = ValueError if isinstance(error, ValueError) else TypeError
    named = kind(Message(f"in trial {trial}, ", *parts_of(error)))
    named.__cause__ = error
    return named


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
