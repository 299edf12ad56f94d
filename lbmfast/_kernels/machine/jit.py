"""The one place where compiler options are set."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import overload
from numba.np.numpy_support import as_dtype
from numpy.typing import NDArray

Array = NDArray[Any]
# Inside kernels: the address of an element, LANES numbers in registers, and ``range(*span)``.
Pointer = Any
Vector = Any
Span = tuple[int, int]

# No fastmath: vectors and fused multiply-adds are written out, so the order of operations is the
# same on every CPU. No runtime: kernels never allocate, and counting references to their arrays
# would cost more than the arithmetic on a small matrix.
_OPTIONS: Any = {
    "nogil": True,
    "fastmath": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:10]


_DIGEST = _source_digest()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function at its first call, and keep the result on disk where that is possible."""
    # Numba names cache files after the function and overlooks edits to callees in other files.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No cache folder is writable.
        return numba.njit(**_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Any:
    """Make a function callable from kernels. Its code is cached as a part of theirs."""
    overload(function, jit_options=_OPTIONS, strict=False)(lambda *args: function)
    return function


def implements(
    generic: Callable[..., Any], *owners: type, inline: bool = True
) -> Callable[[Callable[..., Any]], Any]:
    """Make a function what kernels get when they call `generic` on one of these `owners`.

    An owner is the class of a named tuple, or the NumPy type of an array's elements. A call passes
    dozens of array fields, so `inline` pays unless the function is long and has several callers.
    """

    def register(function: Callable[..., Any]) -> Any:
        def choose(first: Any, *rest: Any) -> Any:
            is_array = isinstance(first, numba.types.Array)
            owner = as_dtype(first.dtype).type if is_array else first.instance_class
            return function if owner in owners else None

        overload(generic, jit_options=_OPTIONS | {"forceinline": inline}, strict=False)(choose)
        return function

    return register
