"""Dunn and Smyth's residuals of counts and of binary cells, which are held within 8 of 0."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..compiler.codegen import cgutils, link_cython_function
from ..compiler.jit import Array, inner, kernel

# Up to this count, adding up the chances is quicker than the incomplete gamma or beta function.
LARGEST_SUMMED = 128


def _special(name: str, count: int) -> Any:
    """SciPy's function of a tuple of floats. Cython gives it a last argument, which is unused."""
    symbol = link_cython_function("scipy.special.cython_special", name)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        prototype = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * count + [ir.IntType(32)])
        function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
        return builder.call(function, [*cgutils.unpack_tuple(builder, args[0]), ir.IntType(32)(0)])

    return intrinsic(lambda _, arguments: (types.float64(arguments), emit))


_ndtri, _pdtr = _special("ndtri", 1), _special("pdtr", 2)


@inner
def _normal_quantile(level: float) -> float:
    return _ndtri((min(max(level, 1e-15), 1 - 1e-15),))


@inner
def binary_residual(x: float, mean: float, uniform: float) -> float:
    return _normal_quantile((1 - mean) + uniform * mean if x > 0 else uniform * (1 - mean))


@inner
def count_residual(x: float, mean: float, dispersion: float, uniform: float) -> float:
    """Above `LARGEST_SUMMED`, the dispersion is ignored."""
    if x > LARGEST_SUMMED:
        mass = math.exp(x * math.log(mean) - mean - math.lgamma(x + 1))
        return _normal_quantile(_pdtr((x - 1, mean)) + uniform * mass)
    odds = dispersion * mean
    below, mass = 0.0, math.exp(-math.log1p(odds) / dispersion if dispersion else -mean)
    rate = mean / (1 + odds)
    for count in range(int(x) if x > 0 else 0):
        below, mass = below + mass, mass * (rate * (1 + dispersion * count) / (count + 1))
    return _normal_quantile(below + uniform * mass)


@kernel
def binary_residuals(values: Array, means: Array, uniforms: Array, out: Array) -> None:
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            out[i, j] = binary_residual(values[i, j], means[i, j], uniforms[i, j])


@kernel
def count_residuals(
    values: Array, means: Array, dispersion: float, uniforms: Array, out: Array
) -> None:
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            out[i, j] = count_residual(values[i, j], means[i, j], dispersion, uniforms[i, j])
