"""What reports read of a result. The results' classes lie above this package, and call into it."""

from typing import Protocol

from .._kernels.compiler.jit import Array
from .._kernels.rules import Pair
from .._model.fit import BlockFit
from .call import Call
from .document import Section


class Result(Protocol):
    """Any result of one matrix. `fit` is None if a selection accepted nothing."""

    @property
    def fit(self) -> BlockFit | None: ...
    @property
    def _call(self) -> Call: ...

    @property
    def _test(self) -> "Test":
        """The test of the model that the result shows."""

    def _sections(self) -> list[Section]:
        """The body of the report, with the answer first."""

    def _for_saving(self) -> "Result":
        """The result with all that a file must hold, and nothing that it cannot."""


class Test(Result, Protocol):
    """A `GofResult`."""

    @property
    def fit(self) -> BlockFit: ...
    @property
    def statistic(self) -> float: ...
    @property
    def pvalue(self) -> float: ...
    @property
    def critical_value(self) -> float: ...
    @property
    def rejected(self) -> bool: ...
    @property
    def row_scores(self) -> Array: ...
    @property
    def column_scores(self) -> Array: ...
    @property
    def calibration(self) -> str: ...


class Selected(Result, Protocol):
    """A `Selection`."""

    @property
    def n_clusters(self) -> Pair | None: ...
    @property
    def closest(self) -> Test: ...
    @property
    def trail(self) -> Array: ...


class Analyzed(Result, Protocol):
    """An `Analysis`."""

    @property
    def n_clusters(self) -> Pair: ...
    @property
    def fit(self) -> BlockFit: ...
    @property
    def test(self) -> Test: ...
    @property
    def finest(self) -> BlockFit: ...
    @property
    def explained(self) -> float: ...
    @property
    def trail(self) -> Array: ...
    @property
    def effects(self) -> str | None: ...
    @property
    def _reasons(self) -> tuple[str, ...]: ...
    @property
    def _overview(self) -> bool: ...
    @property
    def gradient(self) -> bool | None: ...
    @property
    def rank(self) -> int | None: ...
    @property
    def _has_pvalue(self) -> bool: ...
    @property
    def _off_path(self) -> bool: ...
    @property
    def _fixed(self) -> tuple[bool, bool]: ...
    @property
    def _markers(self) -> Array | None: ...
