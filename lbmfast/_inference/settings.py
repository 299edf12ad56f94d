"""The checked options of a test or a selection."""

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any

from .._calibration.by_name import CALIBRATIONS
from .._clustering.clusterers import CLUSTERERS, ClusterFunction
from .._data.family import MIXED
from .._data.input import NAN_POLICIES, as_matrix
from .._data.labelled import LabelledMatrix
from .._data.labels import Labels, as_label_pair
from .._data.matrix import Matrix
from .._data.networks import as_network, as_network_kind, as_node_labels
from .._data.options import (
    as_choice,
    as_cluster_numbers,
    as_generator,
    as_integer,
    as_level,
    as_pair,
    takes_rng,
)
from .._data.variables import Kinds, check_kinds
from .._kernels.families import FAMILY_NAMES
from .._model.effects.fit import EFFECTS
from .._model.mixed.table import as_table
from .._runtime.messages import Message, Option
from .._runtime.threads import ThreadPool

CRITERIA = ("test", "icl", "evidence")


@dataclass(frozen=True)
class Settings:
    """Everything but the seed that can change an answer. `max_clusters` None means no limit."""

    alpha: float
    clusterer: str | ClusterFunction
    calibration: str
    resamples: int
    nan_policy: str
    criterion: str = "test"
    max_clusters: tuple[int, int] | None = None
    family: str | None = None
    effects: str | None = None
    network: str | None = None
    kinds: tuple[tuple[Any, str], ...] = ()  # The items of the option, where it is a mapping.

    @property
    def is_mixed(self) -> bool:
        return self.family == MIXED

    @property
    def stated_kinds(self) -> Kinds:
        return dict(self.kinds) or "auto"

    @property
    def permutes(self) -> bool:
        """Whether the calibration may draw permutations."""
        return self.calibration in ("permutation", "balanced", "auto")

    @property
    def draws_labels(self) -> bool:
        """Whether a clusterer that has memberships is tested on labels drawn from them."""
        return self.calibration in ("balanced", "auto") or (self.is_mixed and self.permutes)

    @property
    def is_random(self) -> bool:
        """Whether the result depends on a seed."""
        draws = callable(self.clusterer) and takes_rng(self.clusterer)
        return self.calibration != "tracy-widom" or self.effects is not None or draws

    def limits(self, shape: tuple[int, int]) -> tuple[int, int]:
        """The largest K and H to try on a matrix of this shape."""
        rows, columns = self.max_clusters or shape
        K, H = min(rows, shape[0]), min(columns, shape[1])
        return (min(K, H), min(K, H)) if self.network else (K, H)

    def checked_matrix(self, A: Any, pool: ThreadPool) -> Matrix:
        if self.is_mixed:
            return as_table(A, self.stated_kinds, self.nan_policy)
        if self.network is None:
            return as_matrix(A, nan_policy=self.nan_policy, pool=pool)
        return as_network(A, self.network, nan_policy=self.nan_policy, pool=pool)

    def checked_labels(self, labels: Any, matrix: Matrix) -> Labels:
        return (as_node_labels if self.network else as_label_pair)(labels, matrix, "labels")

    def checked_pair(self, n_clusters: Any, shape: tuple[int, int]) -> tuple[int, int]:
        if isinstance(n_clusters, numbers.Integral) and not self.network and shape[0] == shape[1]:
            cause = " must be a pair of integers (rows, columns), unless you give "
            raise TypeError(Message(Option("n_clusters"), cause, Option("network")))
        K, H = as_cluster_numbers(self._paired(n_clusters), shape)
        if self.network and K != H:
            cause = f" must be K or (K, K), as nodes have one set of labels; got {K, H}"
            raise ValueError(Message("with ", Option("network"), ", ", Option("n_clusters"), cause))
        return K, H

    def _paired(self, clusters: Any) -> Any:
        """For a network, one number stands for both."""
        is_one = self.network and isinstance(clusters, numbers.Integral)
        return (clusters, clusters) if is_one else clusters

    def for_input(self, A: Any) -> "Settings":
        """A matrix that says what kinds its columns are is a table of variables."""
        if not isinstance(A, LabelledMatrix) or not A.kinds or self.is_mixed:
            return self
        if self.family is None:
            return self.for_variables()
        for kind, words in zip(A.kinds, A.levels or (), strict=False):
            if kind == "nominal" and len(words or ()) > 2:
                cause = (
                    f" needs numbers, but a column has the categories {words and words[:3]}; use "
                )
                given, mixed = (Option("family", name) for name in (self.family, MIXED))
                raise ValueError(Message(given, cause, mixed))
        return self

    def for_variables(self) -> "Settings":
        """The mixed family has one clusterer, and its test always permutes."""
        unsuited = {
            "effects": self.effects not in (None, "auto"),
            "network": self.network is not None,
            "calibration": self.calibration not in ("tracy-widom", "permutation", "auto"),
        }
        for name in filter(unsuited.get, unsuited):
            raise unsuited_to_variables(name, getattr(self, name))
        clusterer = self.clusterer if callable(self.clusterer) else "variational"
        calibration = self.calibration if self.permutes else "auto"
        return _with_enough_resamples(
            replace(self, family=MIXED, effects=None, clusterer=clusterer, calibration=calibration)
        )

    def for_selection(self, criterion: Any, max_clusters: Any) -> "Settings":
        max_clusters = self._paired(max_clusters)
        chosen: dict[str, Any] = {
            "criterion": as_choice(criterion, "criterion", CRITERIA),
            "max_clusters": None if max_clusters is None else as_pair(max_clusters, "max_clusters"),
        }
        return Settings(**vars(self) | chosen)

    def random_key(self, rng: Any) -> int:
        """The key of the test's random streams. Nothing is drawn from `rng` if there are none.

        Without `rng`, the paper's calibration gets a fixed key, so that it is repeatable even with
        effects, whose residuals are randomised.
        """
        if rng is None and self.calibration == "tracy-widom":
            return 0
        generator = as_generator(rng)
        return int.from_bytes(generator.bytes(16), "little") if self.is_random else 0


def unsuited_to_variables(name: str, value: object) -> ValueError:
    why = ", in which each column has its own law and is permuted by itself"
    return ValueError(Message(Option(name, value), " does not suit ", Option("family", MIXED), why))


def check_settings(
    alpha: Any,
    clusterer: Any,
    calibration: Any,
    resamples: Any,
    nan_policy: Any,
    family: Any = None,
    effects: Any = None,
    network: Any = None,
    kinds: Any = "auto",
) -> Settings:
    if network == "undirected" and effects in ("rows", "columns"):
        effects = "both"  # A node's row is its column.
    settings = Settings(
        as_level(alpha),
        clusterer if callable(clusterer) else as_choice(clusterer, "clusterer", CLUSTERERS),
        as_choice(calibration, "calibration", CALIBRATIONS),
        as_integer(resamples, "resamples"),
        as_choice(nan_policy, "nan_policy", NAN_POLICIES),
        family=None if family is None else as_choice(family, "family", (*FAMILY_NAMES, MIXED)),
        effects=None if effects is None else as_choice(effects, "effects", EFFECTS),
        network=as_network_kind(network),
        kinds=tuple((column, kinds[column]) for column in check_kinds(kinds)),
    )
    if settings.kinds and settings.family not in (None, MIXED):
        other = ", and not ", Option("family", family)
        raise ValueError(Message(Option("kinds"), " needs ", Option("family", MIXED), *other))
    if settings.is_mixed or settings.kinds:
        return settings.for_variables()
    return _with_enough_resamples(settings)


def _with_enough_resamples(settings: Settings) -> Settings:
    if settings.permutes and 1 / (1 + settings.resamples) > settings.alpha:
        raise ValueError(
            Message(
                Option("resamples", settings.resamples),
                " cannot give a p-value as small as ",
                Option("alpha", settings.alpha),
                f"; use at least {math.ceil(1 / max(settings.alpha, 1e-300)) - 1}",
            )
        )
    return settings
