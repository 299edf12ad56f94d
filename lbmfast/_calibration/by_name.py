"""The calibrations by name, for the pipeline when Python leads it."""

from collections.abc import Callable
from functools import partial

from .._inference.calibrations import ByPermutation, ByTracyWidom, Calibration
from .._inference.effects import EffectsModel
from .._inference.settings import Settings
from .._model.with_effects import WithEffects
from .automatic import Automatic, ByNormalScores, Scorer, plain_scores

_BY_NAME: dict[str, Callable[[Settings, int, bool, Scorer], Calibration]] = {
    "tracy-widom": lambda settings, key, quick, _: ByTracyWidom(settings, key, quick),
    "permutation": lambda settings, key, quick, _: ByPermutation(settings, key, quick),
    "normal-scores": ByNormalScores,
    "auto": Automatic,
}


def make_calibration(
    settings: Settings, key: int, model: EffectsModel | None = None, *, decision_only: bool = False
) -> Calibration:
    """`key` names the random streams, of which every partition uses the same."""
    make = partial(_BY_NAME[settings.calibration], settings, key, decision_only)
    if model is None or not any(model.sides):
        return make(plain_scores)
    return WithEffects(model, make, key, partial=settings.calibration == "auto")
