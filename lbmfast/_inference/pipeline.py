"""The model, the clusterer and the calibration that a call's options name, for one matrix."""

from dataclasses import replace
from functools import cached_property

from .._calibration.by_name import make_calibration
from .._calibration.outcome import Calibration, Outcome
from .._clustering.clusterers import Clusterer, make_clusterer
from .._clustering.variational.fitter import Variational
from .._data.family import family_of
from .._data.labels import Labels
from .._data.matrix import Matrix
from .._model.dependence import scaled_axes
from .._model.effects.fit import SIDES
from .._model.fit import BlockFit
from .._model.model import Model
from .._model.networks import structure_for
from .._runtime.threads import ThreadPool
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
        self.is_variational = settings.clusterer == "variational" and not settings.network
        self.is_centred = False  # Whether "auto" gave effects to rows or columns that were centred.
        self.model = Model(
            matrix,
            family_of(matrix, settings.family),
            SIDES.get(settings.effects, SIDES[None]),
            structure_for(settings.network),
            key=key,
            pool=pool,
            allows_dispersion=settings.calibration == "auto" and settings.family is None,
            allows_part=settings.calibration == "auto" and not settings.network,
        )
        if settings.effects == "auto":
            self._choose_effects()

    @cached_property
    def calibration(self) -> Calibration:
        name, alpha = self.settings.calibration, self.settings.alpha
        return make_calibration(name, alpha, self.settings.resamples, self.decision_only)

    @cached_property
    def variational(self) -> Variational:
        """The variational clusterer, which also gives the evidence of other clusterers' labels."""
        model = self.model
        return Variational(model.matrix, model.family, model.sides, model.pool)

    def clusterer(self) -> Clusterer:
        """It may hold a copy of the matrix, so callers let go of it once they have their labels."""
        if self.is_variational:
            return self.variational
        return make_clusterer(self.settings.clusterer, self.model)

    def test_labels(self, labels: Labels) -> Outcome:
        """Estimate the blocks of a partition, and judge the residual that they leave."""
        blocks = self.model.blocks(labels)
        is_only_test = self.settings.calibration == "tracy-widom"
        return self.calibration.judge(self.model.fit(blocks, is_only_test=is_only_test))

    def with_memberships(self, fit: BlockFit) -> BlockFit:
        """A fit of the clusterer's own labels, with its memberships if the clusterer has any."""
        if not self.is_variational:
            return fit
        rows, columns = self.variational.memberships(*fit.n_clusters)
        return replace(fit, row_memberships=rows, column_memberships=columns)

    def _choose_effects(self) -> None:
        """Give effects to the sides on which a pilot fit shows them.

        Rows or columns that were centred get them too, for the degree of freedom that they lost.
        """
        sides = list(self.variational.needed_effects())
        if not all(sides):
            pilot = self.model.blocks(self.variational.labels(*self.variational.pilot_pair()))
            for axis, figures, _ in scaled_axes(pilot):
                if figures != "norm" and not sides[axis]:
                    sides[axis] = self.is_centred = True
        if self.model.structure.is_symmetric:
            sides = [any(sides)] * 2
        if any(sides):
            self.model = replace(self.model, sides=(sides[0], sides[1]))
            del self.variational
