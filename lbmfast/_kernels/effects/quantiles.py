"""Dunn and Smyth's residuals of Poisson counts and of binary cells, a cell at a time."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..compiler.codegen import cgutils, link_cython_function
from ..compiler.jit import Array, inner, kernel

# Up to this count, adding up the chances is quicker than the incomplete gamma function.
_LARGEST_SUMMED = 64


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
    """It is held within 8 of 0."""
    return _ndtri((min(max(level, 1e-15), 1 - 1e-15),))


@inner
def binary_residual(x: float, mean: float, uniform: float) -> float:
    return _normal_quantile((1 - mean) + uniform * mean if x > 0 else uniform * (1 - mean))


@inner
def poisson_residual(x: float, rate: float, uniform: float) -> float:
    below, mass = 0.0, math.exp(-rate)
    if x > _LARGEST_SUMMED:
        below, mass = _pdtr((x - 1, rate)), math.exp(x * math.log(rate) - rate - math.lgamma(x + 1))
    elif x > 0:
        for count in range(1, int(x) + 1):
            below, mass = below + mass, mass * (rate / count)
    return _normal_quantile(below + uniform * mass)


@kernel
def poisson_residuals(values: Array, rates: Array, uniforms: Array, out: Array) -> None:
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            out[i, j] = poisson_residual(values[i, j], rates[i, j], uniforms[i, j])
