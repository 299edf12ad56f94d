"""The model, the clusterer and the calibration that a call's options name, for one matrix."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._calibration.by_name import make_calibration, stopping_early
from .._calibration.outcome import Calibration, Outcome
from .._clustering.clusterers import Clusterer, make_clusterer
from .._clustering.memberships import Memberships, Partition, SoftClusterer, drawn_labels
from .._clustering.mixed.clusterer import MixedClusterer
from .._clustering.networks.clusterers import make_node_clusterer
from .._clustering.networks.fitter import NetworkVariational
from .._clustering.variational.fitter import Variational
from .._data.family import family_of
from .._data.labels import Labels
from .._data.matrix import Matrix
from .._kernels.rules import Pair
from .._model.blocks import Blocks
from .._model.effects.fit import SIDES
from .._model.fit import BlockFit
from .._model.mixed.model import mixed_model
from .._model.model import Model
from .._model.networks import structure_for
from .._runtime.threads import ThreadPool
from .choices import choose
from .settings import Settings


class Pipeline:
    """`key` names the random streams. With `decision_only`, tests give nothing but decisions.

    The matrix of a network must come from `as_network`.
    """

    def __init__(
        self,
        matrix: Matrix,
        settings: Settings,
        key: int,
        pool: ThreadPool,
        *,
        decision_only: bool = False,
    ) -> None:
        self.settings, self.decision_only = settings, decision_only
        self.limits = settings.limits(matrix.effective_shape)
        self.is_variational = settings.clusterer == "variational"
        self.mixed: MixedClusterer | None = None
        if settings.is_mixed:
            self.mixed = MixedClusterer(mixed_model(matrix, settings.stated_kinds, key, pool))
            self.model: Model = self.mixed.model
            return
        self.model = Model(
            matrix,
            family_of(matrix, settings.family),
            SIDES.get(settings.effects, SIDES[None]),
            structure_for(settings.network),
            key=key,
            pool=pool,
            allows_dispersion=settings.calibration in ("balanced", "auto") and not settings.family,
        )
        if settings.effects == "auto":
            self._choose_effects()

    @cached_property
    def calibration(self) -> Calibration:
        name, alpha = self.settings.calibration, self.settings.alpha
        if self.mixed and name == "auto":
            return stopping_early(alpha, self.settings.resamples)
        return make_calibration(name, alpha, self.settings.resamples, self.decision_only)

    @cached_property
    def variational(self) -> Variational:
        """The variational clusterer, which also gives the evidence of other clusterers' labels."""
        model = self.model
        return Variational(model.matrix, model.family, model.sides, model.pool)

    @cached_property
    def nodes(self) -> NetworkVariational:
        """What `variational` is to a table, for a network."""
        return NetworkVariational(self.model)

    @property
    def mixture(self) -> SoftClusterer:
        """The model's own soft clusterer, which gives the evidence of any clusterer's labels."""
        return self.mixed or (self.nodes if self.settings.network else self.variational)

    @property
    def soft_clusterer(self) -> SoftClusterer | None:
        """The clusterer, if it is one that has memberships."""
        return self.mixture if self.is_variational else None

    def pairs(self) -> Iterator[Pair]:
        """The cluster numbers that a search may try, from the simplest up."""
        return (self.mixed or self.model.structure).pairs(self.limits)

    def clusterer(self) -> Clusterer:
        """It may hold a copy of the matrix, so callers let go of it once they have their labels."""
        make = make_node_clusterer if self.settings.network else make_clusterer
        return self.soft_clusterer or make(self.settings.clusterer, self.model)

    def test_labels(self, labels: Labels) -> Outcome:
        """Estimate the blocks of a partition, and judge the residual that they leave."""
        blocks = self.model.blocks(labels)
        is_only_test = self.settings.calibration == "tracy-widom"
        return self.calibration.judge(self.model.fit(blocks, is_only_test=is_only_test))

    def test_clusters(self, labels: Labels) -> Outcome:
        """`test_labels` for the clusterer's own labels, which may be uncertain."""
        if self.settings.draws_labels:
            return self.test_blocks(self.model.blocks(labels))
        return self.test_labels(labels)

    def test_blocks(self, blocks: Blocks) -> Outcome:
        """Judge the blocks of the clusterer's likeliest labels, which the outcome describes.

        If the settings allow, what is tested is a draw from the clusterer's memberships.
        """
        clusterer = self.soft_clusterer
        if clusterer is None or not self.settings.draws_labels:
            return self.calibration.judge(self.model.fit(blocks))
        return self._test_a_draw(blocks, clusterer.memberships(*blocks.pair))

    def test_partition(self, partition: Partition) -> Outcome:
        """`test_blocks` for labels that bring their own memberships."""
        if not partition.is_posterior:
            return self.test_labels(partition.labels)
        return self._test_a_draw(self.model.blocks(partition.labels), partition.memberships)

    def _test_a_draw(self, blocks: Blocks, memberships: Memberships) -> Outcome:
        model, fitted = self.model, self.model.fit(blocks)
        if self.mixed and memberships[0] is not None:
            memberships = self.mixed.plausible_memberships(blocks.pair[0], model.key)
        drawn = drawn_labels(blocks.labels, memberships, model.key)
        if all(map(np.array_equal, drawn, blocks.labels)):
            return self.calibration.judge(fitted)
        return replace(self.calibration.judge(model.fit(model.blocks(drawn))), fitted=fitted)

    def with_memberships(self, fit: BlockFit) -> BlockFit:
        """A fit of the clusterer's own labels, with its memberships if the clusterer has any."""
        if self.soft_clusterer is None:
            return fit
        rows, columns = self.soft_clusterer.memberships(*fit.n_clusters)
        return replace(fit, row_memberships=rows, column_memberships=columns)

    def _choose_effects(self) -> None:
        """Give effects to the sides whose levels they describe better than clusters do."""
        if self.settings.network:
            if self.nodes.choose_effects(self.limits):
                self.model = replace(self.model, sides=SIDES["both"])
            return
        matrix, family = self.model.matrix, self.settings.family
        sides = choose(matrix, family, "auto", None, self.model.pool).sides
        self.model = replace(self.model, sides=sides)
