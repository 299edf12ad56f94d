"""The decorators of compiled code, and its types. docs/compiler.md explains them."""

import sys
from collections.abc import Callable
from typing import Any, Protocol

import numba
from numba.extending import overload
from numba.np.numpy_support import as_dtype
from numpy.typing import NDArray

from . import sources
from .dispatch import FragmentCompiler, Kernel

Array = NDArray[Any]
Span = tuple[int, int]  # Stands for ``range(*span)``.


class Pointer(Protocol):
    """Inside a kernel, the address of an array's element. Indexing it checks no bounds."""

    def __getitem__(self, index: int, /) -> Any: ...
    def __setitem__(self, index: int, value: Any, /) -> None: ...


class Vector(Protocol):
    """Inside a kernel, 16 numbers in registers. Operators act on each; see `simd.vectors`."""

    def __add__(self, other: "Vector | float", /) -> "Vector": ...
    def __radd__(self, other: float, /) -> "Vector": ...
    def __sub__(self, other: "Vector | float", /) -> "Vector": ...
    def __rsub__(self, other: float, /) -> "Vector": ...
    def __mul__(self, other: "Vector | float", /) -> "Vector": ...
    def __rmul__(self, other: float, /) -> "Vector": ...
    def __truediv__(self, other: "Vector | float", /) -> "Vector": ...
    def __rtruediv__(self, other: float, /) -> "Vector": ...
    def __lt__(self, other: "Vector | float", /) -> "Vector": ...
    def __gt__(self, other: "Vector | float", /) -> "Vector": ...


# No fastmath: vectors and fused multiply-adds are written out, so the order of operations is the
# same on every CPU. No runtime: kernels never allocate, and counting references to their arrays
# would cost more than the arithmetic on a small matrix.
_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "fastmath": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_INNER_OPTIONS = _OPTIONS | {"pipeline_class": FragmentCompiler}
_INLINED_OPTIONS = _INNER_OPTIONS | {"forceinline": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function at its first call, and keep the result on disk where that is possible.

    Other kernels call this one copy, and never inline it. If it is declared ``-> None``, it is
    compiled only when such a call is first reached. That suits a route that few inputs take.
    """
    return Kernel(function, _OPTIONS)


def inner(function: Callable[..., Any]) -> Any:
    """Let kernels call a function: each compiles its own copy. Python calls it uncompiled."""
    overload(function, jit_options=_INNER_OPTIONS, strict=False)(lambda *args: function)
    return function


def inlined(function: Callable[..., Any]) -> Any:
    """`inner`, for a function in a hot loop that the optimiser finds too long to inline."""
    overload(function, jit_options=_INLINED_OPTIONS, strict=False)(lambda *args: function)
    return function


def implements(generic: Callable[..., Any], *owners: type) -> Callable[[Callable[..., Any]], Any]:
    """Make a function what kernels get when they call `generic` on one of these `owners`.

    An owner is the class of a named tuple, or the NumPy type of an array's elements. A call passes
    dozens of array fields, so the function is always inlined.
    """
    # A kernel's key covers the modules of the generic function and of the owner, but no third.
    here = sys._getframe(1).f_globals["__name__"]
    if any(owner.__module__ != here for owner in owners):
        sources.add_dependency(generic.__module__, here)

    def register(function: Callable[..., Any]) -> Any:
        def choose(first: Any, *rest: Any) -> Any:
            is_array = isinstance(first, numba.types.Array)
            owner = as_dtype(first.dtype).type if is_array else first.instance_class
            return function if owner in owners else None

        overload(generic, jit_options=_INLINED_OPTIONS, strict=False)(choose)
        return function

    return register
