"""SciPy's BLAS, callable from kernels that are cached on disk."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..compiler.codegen import cgutils, link_cython_function


def _routine(name: str) -> Any:
    """A BLAS routine that takes its arguments as one tuple, in Fortran's order.

    Characters and integers alike are passed as pointers to int64, whose low bytes come first on
    every platform that Numba supports.
    """
    symbol = link_cython_function("scipy.linalg.cython_blas", name)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointers = []
        for value in cgutils.unpack_tuple(builder, args[0]):
            if not isinstance(value.type, ir.PointerType):
                value = cgutils.alloca_once_value(builder, value)
            pointers.append(builder.bitcast(value, cgutils.voidptr_t))
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)

    return intrinsic(lambda _, arguments: (types.void(arguments), emit))


dgemm, dsyrk = _routine("dgemm"), _routine("dsyrk")
PLAIN, TRANSPOSED, UPPER = ord("N"), ord("T"), ord("U")
