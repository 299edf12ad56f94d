"""What a checkpoint records of a study, so that trials of two different studies are never mixed."""

import functools
import hashlib
import math
import re
from typing import Any

import numpy as np

from .._calibration.by_name import stopping_rule
from .._data.family import family_named
from .._kernels.compiler.jit import Array
from .checkpoint_file import STACK
from .models import BlockModel, describe_model
from .stacks import Stack
from .study import Study

# Every algorithm that `algorithms_of` names is at version 1 until it is listed here. Raise a
# version with any change that alters a trial by more than rounding. A checkpoint that records
# no versions, as 0.1.0 and 0.1.1 wrote them, has 1 for all.
VERSIONS = {
    # Version 1 fitted the family that it inferred, and left `family` to the ICL alone.
    "spectral fit of a chosen family": 2,
    # Version 1 had no second start for faint blocks, and did not allow for skewed noise.
    "variational fit": 2,
    # Version 1 had estimators of its own, in place of the maximum likelihood fit. Version 2
    # had no second start for sparse matrices.
    "variational effects and dispersion": 3,
    # Version 1 had rules of its own, in place of the comparison that `analyze` makes.
    "choice of effects": 2,
    # Version 1 tested overdispersed counts as Poisson.
    "choice of a family for the test": 2,
    # Version 1 permuted the plain residual, where it now resamples the balanced one.
    "auto calibration": 2,
    # Version 1 tested the likeliest labels.
    "labels of a clusterer with memberships": 2,
    # Version 1 let rounding move the labels of a side with effects, opposite a single cluster.
    "polishing against one cluster": 2,
}


def algorithms_of(study: Study) -> dict[str, int]:
    """The version of each algorithm on which the study's trials depend."""
    model, settings = study.model, study.settings
    names = ["streams"]
    if isinstance(model, BlockModel):
        names.append(f"{model.family} sampler")
    if isinstance(settings.clusterer, str) and (study.selects or study.n_clusters):
        names.append(f"{settings.clusterer} clusterer")
    if study.selects:
        names.append(f"{settings.criterion} criterion")
    if settings.criterion == "test":
        names.append(f"{settings.calibration} calibration")
    if settings.is_mixed:
        names.append("mixed family")
    if settings.effects:
        names.append("effects")
        meets_one = study.selects or min(study.n_clusters or (2,)) == 1 < max(study.limits)
        if meets_one and settings.clusterer in ("ward", "spectral") and not settings.network:
            names.append("polishing against one cluster")
    if settings.clusterer == "spectral" and settings.family and not _infers(study, settings.family):
        names.append("spectral fit of a chosen family")
    soft = settings.clusterer == "variational" or settings.criterion == "evidence"
    if soft or settings.effects == "auto":
        names.append("variational fit")
        if settings.effects or settings.family == "negative-binomial":
            names.append("variational effects and dispersion")
    if settings.effects == "auto":
        names.append("choice of effects")
    has_counts = not isinstance(model, BlockModel) or model.family not in ("gaussian", "bernoulli")
    is_automatic = settings.criterion == "test" and settings.calibration == "auto"
    if settings.effects and is_automatic and settings.family is None and has_counts:
        names.append("choice of a family for the test")
    if is_automatic and "variational clusterer" in names:
        names.append("labels of a clusterer with memberships")
    return {name: VERSIONS.get(name, 1) for name in names}


def never_resampled(study: Study, outcomes: Array) -> bool:
    """Whether stored p-values all came from the law, so that no change to resampling alters them.

    With effects, a trial that took the law may now resample.
    """
    settings = study.settings
    rule = stopping_rule(settings.calibration, settings.alpha, settings.resamples)
    if rule is None or study.selects or settings.effects:
        return False
    return not np.isin(outcomes[:, 1], rule.possible_pvalues()).any()


def _infers(study: Study, family: str) -> bool:
    """Whether this is the family that would be inferred from every matrix of the study."""
    model, cells = study.model, math.prod(study.shape)
    if not isinstance(model, BlockModel) or model.family != family:
        return False
    if family != "poisson":
        return True
    # Counts are taken for binary data if none exceeds 1, and for real values if they are huge.
    rates, largest_total = model.means, family_named(family).support.largest_total
    log_chance = cells * model.row_weights @ (np.log1p(rates) - rates) @ model.column_weights
    return bool(log_chance < math.log(1e-12) and rates.max() * cells < largest_total)


def describe(study: Study) -> dict[str, Any]:
    """A checkpoint's header: the study's arguments and its algorithms' versions, as JSON values.

    An option that a release lacks is None by default, which is how its absence is read.
    """
    model, settings = study.model, study.settings
    description = {
        "study": "selection" if study.selects else "test",
        "model": describe_model(model) if isinstance(model, BlockModel) else name_of(model),
        "shape": None if study.is_stack else list(study.shape),
        "seed": str(study.seed),  # Many JSON readers would round a 128-bit number.
        "alpha": settings.alpha,
        "clusterer": name_of(settings.clusterer),
        "calibration": settings.calibration,
        "resamples": settings.resamples if settings.permutes else None,
        "family": settings.family,
        "kinds": {str(column): kind for column, kind in settings.kinds} or None,
        "effects": settings.effects,
        "measure": None if study.measure is None else name_of(study.measure),
        "network": settings.network,
        "algorithms": algorithms_of(study),
    }
    if not study.selects:
        return description | {"n_clusters": study.n_clusters and list(study.n_clusters)}
    limits = settings.max_clusters if study.is_stack else study.limits
    return description | {"criterion": settings.criterion, "max_clusters": limits and list(limits)}


def name_of(function: Any) -> str:
    """A function is known by replay. Its name decides only where an old checkpoint has nothing
    else that can be compared, and must therefore stay this very text.
    """
    if isinstance(function, str):
        return function
    if isinstance(function, Stack):
        return STACK
    if isinstance(function, functools.partial):
        given = [*enumerate(function.args), *sorted(function.keywords.items())]
        shown = (f"{key}={_shown(value)}" for key, value in given)
        return f"{name_of(function.func)}({', '.join(shown)})"
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}.{named.__qualname__}"


def _shown(value: Any) -> str:
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"array{value.shape}:{hashlib.sha256(value.tobytes()).hexdigest()[:16]}"
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
