"""What `analyze` picks where the user leaves it open: the transform, the family and the effects."""

from dataclasses import replace

from .._data.family import family_of
from .._data.matrix import Matrix
from .._data.transforms import (
    Transform,
    advised_transform,
    choose_transform,
    is_discrete,
    is_nearly_binary,
    is_signed_and_dense,
)
from .._inference.pipeline import Pipeline
from .._inference.settings import Settings
from .._kernels.families import FAMILY_NAMES
from .._kernels.families._registry import FAMILIES, allows, infer_family
from .._runtime.messages import Message, Option
from .._runtime.threads import ThreadPool

_REAL = next(code for code, family in enumerate(FAMILIES) if family.has_own_variance)
_DISPERSED = next(code for code, family in enumerate(FAMILIES) if family.dispersion)
# Counts with less than this share of Poisson's variance are some other kind of integer.
_LEAST_SPREAD = 0.8
_EFFECTS = {
    None: "No effects: within clusters, neither rows nor columns differ in level beyond chance.",
    "rows": "Row effects: rows differ in level in a way that clusters do not explain.",
    "columns": "Column effects: columns differ in level in a way that clusters do not explain.",
    "both": "Row and column effects: both differ in level in a way that clusters do not explain.",
}


def _transformed(matrix: Matrix, transform: Transform | None, settings: Settings) -> Matrix:
    if transform is None:
        return matrix
    result = transform.apply(matrix)
    if settings.family and not allows(code := FAMILY_NAMES.index(settings.family), result.summary):
        family, needs = Option("family", settings.family), f" needs {FAMILIES[code].values}, which "
        raise ValueError(
            Message(family, needs, Option("transform", transform.name), " does not give")
        )
    return result


class Chooser:
    """`pipeline` and `transform` are those that were tried last, and in the end those picked.

    The pipeline holds the transformed matrix.
    """

    def __init__(self, settings: Settings, key: int, pool: ThreadPool) -> None:
        self.settings, self.key, self.pool = settings, key, pool
        self.pipeline: Pipeline | None = None
        self.transform: Transform | None = None
        self._reasons: dict[str, str] = {}

    def choose(self, matrix: Matrix, transform: str | None) -> Pipeline:
        """Settle the family if it is None, and the effects and the transform if they are "auto"."""
        if transform == "auto":
            pipeline = self._with_any_transform(matrix)
        else:
            pipeline = self._with_transform(matrix, choose_transform(matrix, transform))
        if self.settings.effects == "auto":
            centred = " Rows or columns that were centred or scaled to one sum count too."
            self._reasons["effects"] = (
                _EFFECTS[pipeline.model.effects] + centred * pipeline.is_centred
            )
        return pipeline

    @property
    def reasons(self) -> tuple[str, ...]:
        """A sentence for each thing that was picked."""
        topics = "transform", "family", "effects"
        return tuple(self._reasons[topic] for topic in topics if topic in self._reasons)

    def _with_transform(self, matrix: Matrix, transform: Transform | None) -> Pipeline:
        self.pipeline, self.transform = None, transform
        return self._with_any_family(_transformed(matrix, transform, self.settings))

    def _with_any_transform(self, matrix: Matrix) -> Pipeline:
        named = self.settings.family
        if not FAMILIES[family_of(matrix, named)].has_own_variance and (
            named or is_discrete(matrix)
        ):
            self._reasons["transform"] = "No transform: the family suits the values as they are."
            pipeline = self._with_any_family(matrix)
            if pipeline.model.family != _REAL or not is_nearly_binary(matrix):
                return pipeline
            why = "nearly all columns are binary, and the others would outweigh them"
            self._reasons["transform"] = f"Presence: {why}."
            return self._with_transform(matrix, Transform("presence"))
        name, why = advised_transform(matrix)
        pipeline = self._with_transform(matrix, choose_transform(matrix, name))
        if name == "ranks" and pipeline.model.effects and is_signed_and_dense(matrix):
            why += ", but effects add up on their own scale, and ranks are taken after them"
            pipeline, self.transform = self._pipeline(matrix, _REAL, pipeline.model.effects), None
        opening = f"{self.transform.noun.capitalize()}s" if self.transform else "No transform"
        self._reasons["transform"] = f"{opening}: {why}."
        return pipeline

    def _with_any_family(self, matrix: Matrix) -> Pipeline:
        effects, code = self.settings.effects, infer_family(matrix.summary)
        if self.settings.family is not None:
            return self._pipeline(matrix, FAMILY_NAMES.index(self.settings.family), effects)
        if FAMILIES[code].has_own_variance or FAMILIES[code].link.saturation:
            return self._explained(matrix, code, effects, f"the values are {FAMILIES[code].values}")
        if not is_discrete(matrix):
            why = "the integers have a floor above 0, as ratings and readings do and counts do not"
            return self._explained(matrix, _REAL, effects, why)
        # Counts are first fitted with a dispersion, so that their noise cannot pass for blocks.
        pipeline = self._pipeline(matrix, _DISPERSED, effects)
        ratio = pipeline.variational.variance_ratio(pipeline.limits)
        spread = f"within blocks the counts have {ratio:,.2f} times Poisson's variance"
        if ratio > 1:
            self._explain(_DISPERSED, spread)
            return pipeline
        if ratio < _LEAST_SPREAD:
            return self._explained(matrix, _REAL, effects, f"{spread}, too little for counts")
        why = "the values are counts, and within blocks vary about as much as their mean"
        return self._explained(matrix, code, pipeline.model.effects, why)

    def _explain(self, family: int, why: str) -> None:
        self._reasons["family"] = f"{FAMILY_NAMES[family].capitalize()} family: {why}."

    def _explained(self, matrix: Matrix, family: int, effects: str | None, why: str) -> Pipeline:
        self._explain(family, why)
        return self._pipeline(matrix, family, effects)

    def _pipeline(self, matrix: Matrix, family: int, effects: str | None) -> Pipeline:
        settings = replace(self.settings, family=FAMILY_NAMES[family], effects=effects)
        self.pipeline = Pipeline(matrix, settings, self.key, self.pool)
        return self.pipeline
