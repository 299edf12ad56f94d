"""Small public calls that between them reach every kernel, with every type of argument.

The options come from the package's own lists, so a new one is covered without a change here.
"""

import itertools
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import lbmfast as lbm

from .. import compat
from .._clustering.clusterers import CLUSTERERS, COMPILED_FITTERS
from .._data.networks import NETWORKS
from .._data.transforms import TRANSFORMS
from .._inference.settings import CALIBRATIONS, CRITERIA
from .._kernels.compiler.deferred import empty_slots
from .._kernels.families import FAMILY_NAMES
from .._kernels.storage.dense import SMALL
from .._model.effects.fit import EFFECTS
from .._simulation.models import PAPER_FAMILIES

Call = Callable[[], Any]

# Small matrices go through one compiled pipeline. Python runs the steps of larger ones, by a route
# that depends on the shape, and shares the largest among threads.
_SMALL, _MEDIUM, _NARROW, _LARGE = (24, 18), (270, 140), (300, 5), (SMALL // 1000 + 1, 1000)
_PAIR, _SIDES = (2, 2), (None, "both")
_QUICK: dict[str, Any] = {"alpha": 0.25, "resamples": 7, "rng": 0, "workers": 1}
_LAYOUTS = ("dense", "missing", "sparse", "sparse with missing", "mostly zeros", "offset")


def _matrix(family: str, shape: tuple[int, int], layout: str = "dense") -> Any:
    values = lbm.reference_model(family).sample(shape, rng=0).matrix.astype(float)
    chance = np.random.default_rng(0).random(shape)
    if layout == "offset":  # Too far from zero for the narrow copies.
        values[: len(values) // 2] += 1e9
    if "sparse" in layout or layout == "mostly zeros":
        values[chance < 0.85] = 0
    if "missing" in layout:
        values[chance < 0.02] = np.nan
    return sparse.csr_array(values) if "sparse" in layout else values


def _select(data: tuple[Any, ...], **options: Any) -> None:
    options = _QUICK | {"nan_policy": "omit"} | options
    lbm.select_clusters(_matrix(*data), max_clusters=(3, 3), **options)


def _single_steps(data: tuple[Any, ...]) -> None:
    A = _matrix(*data)
    labels = np.arange(A.shape[0]) % 2, np.arange(A.shape[1]) % 2
    fit = lbm.gof_test(A, labels=labels, nan_policy="omit", workers=1).fit
    lbm.icl(A, fit)
    lbm.top_singular_value(lbm.standardize(A, fit), workers=2)
    lbm.analyze(A, max_clusters=(3, 3), alpha=0.25, workers=2)
    if "missing" not in data[2]:
        lbm.fit_blocks(A, *labels)
        lbm.top_singular_value(A, workers=1)
        lbm.ward(A, workers=1)


def _top_value(data: tuple[Any, ...]) -> None:
    lbm.top_singular_value(_matrix(*data), workers=2)


def _test_of_labels(shape: tuple[int, int]) -> None:
    labels = np.arange(shape[0]) % 2, np.arange(shape[1]) % 2
    lbm.gof_test(_matrix("gaussian", shape), labels=labels, workers=2)


def _drop_ins(data: tuple[Any, ...]) -> None:
    A = _matrix(*data)
    for method, metric in ("ward", "euclidean"), ("single", "euclidean"), ("average", "cosine"):
        compat.linkage(A + 1, method, metric)
    compat.linkage(np.arange(len(A) * (len(A) - 1) / 2), "ward")
    for dtype in np.float32, np.float64:
        compat.svds(A.astype(dtype), 1)


def _stacks() -> None:
    stack = _matrix("gaussian", _SMALL)[None]
    lbm.ward(stack)
    lbm.top_singular_value(stack)


def _own_model(shape: tuple[int, int], rng: np.random.Generator) -> Any:
    return lbm.reference_model("poisson").sample(shape, rng=rng)


def _simulate(model: Any, **options: Any) -> None:
    criterion = options.pop("criterion", "test")
    for measure in None, lambda sample, result: 0:
        given: dict[str, Any] = options | _QUICK | {"measure": measure}
        lbm.simulate_selection(model, _SMALL, 1, criterion=criterion, max_clusters=(3, 3), **given)
        for pair in _PAIR, None:
            lbm.simulate_test(model, _SMALL, pair, 1, **given)


def _with_missing(family: str, shape: tuple[int, int], rng: np.random.Generator) -> Any:
    drawn = lbm.reference_model(family).sample(shape, rng=rng)
    drawn.matrix[0, 0] = np.nan
    return drawn


def _draw(family: str) -> None:
    extras: tuple[dict[str, Any], ...] = {"stds": 1.0}, {"dispersion": 0.5}, {}
    for extra, spread in itertools.product(extras, (0.0, 0.5)):
        try:
            model = lbm.BlockModel(family, [[0.5]], row_spread=spread, **extra)
        except ValueError:  # Each family takes one of these.
            continue
        for clusterer, criterion in itertools.product(COMPILED_FITTERS, CRITERIA):
            _simulate(model, clusterer=clusterer, criterion=criterion)
        model.sample(_SMALL, rng=0)


def _analyze(transform: str) -> None:
    lbm.analyze(_matrix("poisson", _SMALL), _PAIR, transform=transform, alpha=0.25, workers=1)


def _weak_blocks() -> None:
    A = lbm.reference_model("bernoulli", 0.4).sample((120, 90), rng=0).matrix
    lbm.select_clusters(A, clusterer="variational", criterion="evidence", workers=1)


def _networks(family: str, network: str) -> None:
    extra = {"gaussian": {"stds": 1.0}, "negative-binomial": {"dispersion": 0.5}}.get(family, {})
    options: dict[str, Any] = _QUICK | {"network": network}
    for spread in 0.0, 0.5:
        keywords: dict[str, Any] = extra | {"row_spread": spread, "network": network}
        model = lbm.BlockModel(family, [[0.5, 0.1], [0.1, 0.5]], **keywords)
        for pair in _PAIR, None:
            lbm.simulate_test(model, (30, 30), pair, 1, **options)
        A = model.sample((150, 150), rng=0).matrix
        for clusterer, effects in itertools.product(CLUSTERERS, _SIDES):
            lbm.gof_test(A, 2, clusterer=clusterer, effects=effects, **options)
        lbm.analyze(A, **options)


def calls() -> Iterator[Call]:
    """The calls, which can be sent to other processes."""
    choices = {"clusterer": CLUSTERERS, "calibration": CALIBRATIONS, "criterion": CRITERIA}
    for chosen in itertools.product(*choices.values()):
        options = dict(zip(choices, chosen, strict=True))
        yield partial(_simulate, _own_model, **options)
        yield partial(_select, ("poisson", _SMALL), **options)
    for family, layout in itertools.product(PAPER_FAMILIES, _LAYOUTS):
        data = family, _MEDIUM, layout
        yield partial(_single_steps, data)
        for name, values in (choices | {"effects": EFFECTS}).items():
            yield from (partial(_select, data, **{name: value}) for value in values)
    for family, shape in itertools.product(PAPER_FAMILIES, (_SMALL, _NARROW, _LARGE)):
        yield partial(_select, (family, shape), workers=2)
        yield partial(_drop_ins, (family, shape))
        yield partial(_top_value, (family, shape))
    for family in FAMILY_NAMES:
        yield partial(_draw, family)
        # Counts with added zeros are overdispersed.
        data = family if family in PAPER_FAMILIES else "poisson", _SMALL, "mostly zeros"
        for clusterer, criterion, effects in itertools.product(CLUSTERERS, CRITERIA, _SIDES):
            options = {"family": family, "clusterer": clusterer, "criterion": criterion}
            yield partial(_select, data, effects=effects, **options)
    yield from (partial(_analyze, transform) for transform in TRANSFORMS)
    yield partial(_drop_ins, ("gaussian", _MEDIUM))
    yield _stacks
    yield partial(_test_of_labels, _LARGE)
    yield partial(_select, ("bernoulli", _SMALL), effects="both", calibration="balanced")
    yield _weak_blocks
    for family, clusterer in itertools.product(PAPER_FAMILIES, COMPILED_FITTERS):
        options = {"clusterer": clusterer, "effects": "both", "nan_policy": "omit"}
        yield partial(_simulate, partial(_with_missing, family), **options)
    yield from (partial(_networks, *each) for each in itertools.product(FAMILY_NAMES, NETWORKS))
    yield from (
        partial(_select, ("gaussian", shape), family="mixed") for shape in (_NARROW, _MEDIUM)
    )


def perform(call: Call) -> None:
    """Make the call, and then compile the routes that its kernels could have taken."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about matrices that nobody asked for.
        call()
    while slots := empty_slots():
        for fill in slots:
            fill()
