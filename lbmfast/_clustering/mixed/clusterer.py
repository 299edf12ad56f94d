"""The mixed family's clusterer. Each side's clusters depend on that side's number alone."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._data.labels import Labels, as_labels
from ..._kernels.compiler.jit import Array
from ..._kernels.rules import Pair
from ..._model.mixed.model import MixedModel
from ..._runtime.blas_threads import serial_blas
from ..memberships import Memberships, without_empty_clusters
from .classes import LatentClasses
from .groups import VariableGroups

# The steps without more evidence that end a search.
_PATIENCE = 2


class MixedClusterer:
    """Latent classes of the rows, and groups of the variables."""

    trees = None

    def __init__(self, model: MixedModel) -> None:
        self.model = model
        self._rows: dict[int, tuple[Array, Array]] = {}

    @serial_blas()
    def labels(self, K: int, H: int) -> Labels:
        return self._row_side(K)[0], self._groups.labels(H)

    @serial_blas()
    def memberships(self, K: int, H: int) -> Memberships:
        return self._row_side(K)[1], None

    @serial_blas()
    def plausible_memberships(self, K: int, key: int) -> Memberships:
        """Those under one draw of the laws from their posterior, for the test to draw labels from.

        With few columns, the likeliest laws absorb much of the chance dependence between them, and
        a test would reject too seldom.
        """
        generator = np.random.default_rng([key, K])
        return self.classes.perturbed(self._row_side(K)[1].T, generator).T, None

    def pairs(self, limits: Pair) -> Iterator[Pair]:
        """The model does not depend on the column clusters, so a search holds their number."""
        with serial_blas():
            H = self._groups.clearest(limits[1])
        return ((K, H) for K in range(1, limits[0] + 1))

    def search(self, limits: Pair) -> Iterator[tuple[Pair, float]]:
        """With more features than rows, the evidence of tiny clusters can rise in pure noise. So
        such a table is searched only if it has a component above the noise.
        """
        points, best, most = self.model.points, 1, 0.0
        if points.freedom > self.model.matrix.shape[0] and not points.components.rank:
            limits = 1, limits[1]
        for K, H in self.pairs(limits):
            evidence = self.evidence(K)
            yield (K, H), evidence
            if evidence > most:
                best, most = K, evidence
            if best + _PATIENCE <= K:
                return

    @serial_blas()
    def evidence(self, K: int) -> float:
        return self.classes.evidence(K)

    @serial_blas()
    def evidence_of(self, labels: Labels) -> float:
        return self.classes.evidence_of(labels[0])

    @serial_blas()
    def silhouette(self, K: int) -> float:
        """How well K classes stand apart, in the table's leading components."""
        return self.classes.silhouette(K)

    @cached_property
    def classes(self) -> LatentClasses:
        return LatentClasses(self.model.matrix, self.model.points, self.model.pool)

    @cached_property
    def _groups(self) -> VariableGroups:
        return VariableGroups(self.model.points, self.model.pool)

    def _row_side(self, K: int) -> tuple[Array, Array]:
        """The labels and the (n, K) memberships. Only the last that were asked for are kept."""
        if K not in self._rows:
            members = self.classes.memberships(K)
            found, members = without_empty_clusters(members.argmax(axis=0), members)
            labels, old_numbers = as_labels(found, found.size, "labels"), np.empty(K, np.int64)
            old_numbers[labels] = found
            self._rows = {K: (labels, np.ascontiguousarray(members[old_numbers].T))}
        return self._rows[K]
