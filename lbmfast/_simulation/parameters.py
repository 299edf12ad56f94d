"""Checking the parameters of a `BlockModel`."""

import math
from typing import Any

import numpy as np

from .._data.family import family_named
from .._data.input import as_matrix
from .._data.options import as_real
from .._kernels.compiler.jit import Array
from .._kernels.families import FAMILY_NAMES
from .._kernels.families._family import Parameter


def as_spreads(given: dict[str, Any], family: str, means: Array) -> dict[str, float]:
    """Effects of six standard deviations must leave the means within the family's range."""
    spreads = {name: as_real(value, name) for name, value in given.items()}
    for name, spread in spreads.items():
        if not 0 <= spread < math.inf:
            raise ValueError(f"{name} must be finite and not negative; got {spread}")
    link, largest = family_named(family).link, family_named(family).mean_range[1]
    reach = 6 * math.hypot(*spreads.values())
    if link.function(means.max()) + reach > link.function(np.array(largest)):
        names = " and ".join(name for name, spread in spreads.items() if spread)
        raise ValueError(f"{names} would give a {family} model means beyond {largest:g}")
    return spreads


def as_table(values: Any, name: str, bounds: tuple[float, float], owner: str) -> Array:
    matrix = as_matrix(values, name=name, advice="")
    table = np.ldexp(matrix.dense_values(), matrix.exponent)
    for k, h in np.argwhere((table < bounds[0]) | (table > bounds[1]))[:1]:
        raise ValueError(
            f"{name} of {owner} must lie in [{bounds[0]:g}, {bounds[1]:g}], "
            f"but {name}[{k}, {h}] is {table[k, h]}"
        )
    return table


def as_parameters(given: dict[str, Any], family: str, shape: tuple[int, ...]) -> dict[str, Any]:
    """The family's own parameters as tables, and None for the other families'."""
    own = {parameter.name: parameter for parameter in family_named(family).parameters}
    for name, value in given.items():
        if value is not None and name not in own:
            takers = (other for other in FAMILY_NAMES if _takes(other, name))
            raise ValueError(f"{name} is for {' and '.join(takers)} models, not for {family} ones")
    tables = {name: _as_parameter(given[name], each, family, shape) for name, each in own.items()}
    return given | tables


def _takes(family: str, name: str) -> bool:
    return any(parameter.name == name for parameter in family_named(family).parameters)


def _as_parameter(value: Any, parameter: Parameter, family: str, shape: tuple[int, ...]) -> Array:
    name = parameter.name
    if value is None:
        raise ValueError(f"a {family} model needs {name}, its blocks' {parameter.meaning}")
    value = np.full(shape, value) if np.isscalar(value) else value
    table = as_table(value, name, parameter.bounds, "a model")
    if table.shape != shape:
        raise ValueError(f"{name} must have the shape of means, {shape}; got {table.shape}")
    return table


def as_weights(weights: Any, count: int, name: str) -> Array:
    try:
        result = np.ones(count) if weights is None else np.array(weights, np.float64)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a sequence of numbers; got {weights!r}") from None
    if result.shape != (count,):
        raise ValueError(
            f"{name} must have length {count}, to match means; got shape {result.shape}"
        )
    for index in np.flatnonzero(~(np.isfinite(result) & (result > 0)))[:1]:
        raise ValueError(
            f"{name} must be positive and finite, but {name}[{index}] is {result[index]}"
        )
    result = np.ldexp(result, -math.frexp(result.max())[1])
    return result / result.sum()
