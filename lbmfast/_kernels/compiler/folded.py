"""A named tuple of many buffers, folded into one array of integers.

Numba passes each field of each array as an argument of its own. For dozens of arrays, that costs
seconds to compile, in every kernel that only hands them on.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from types import SimpleNamespace
from typing import Any

import numpy as np
from numba import typeof, types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from .jit import Array


def fold(values: Sequence[Any]) -> Array:
    """A row of words for each of `values`, which live as long as the result does.

    They are nested tuples of C-ordered arrays, integers, booleans and floats.
    """
    table = np.array([list(_words(value)) for value in values], np.int64)
    owner = SimpleNamespace(__array_interface__=table.__array_interface__, kept=(table, values))
    return np.asarray(owner)


def _words(value: Any) -> Iterator[int]:
    if isinstance(value, np.ndarray):
        yield from (value.ctypes.data, *value.shape, *value.strides)
    elif isinstance(value, tuple):
        for field in value:
            yield from _words(field)
    else:
        yield np.float64(value).view(np.int64).item() if isinstance(value, float) else value


def unfolder(example: Callable[[], Any]) -> Any:
    """A function for kernels, from the address of a row of `fold` to the value that it stands for.

    That must have the types of what `example` returns.
    """
    kind = functools.cache(lambda: typeof(example()))

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = (builder.gep(args[0], [context.get_constant(types.intp, k)]) for k in count())
        return _unfold(context, builder, kind(), map(builder.load, places))

    return intrinsic(lambda _, row: (kind()(types.CPointer(types.int64)), emit))


def _unfold(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        fields = [_unfold(context, builder, field, words) for field in kind]
        return context.make_tuple(builder, kind, fields)
    if isinstance(kind, types.Array):
        element = context.get_data_type(kind.dtype)
        data = builder.inttoptr(next(words), element.as_pointer())
        shape, strides = ([next(words) for _ in range(kind.ndim)] for _ in range(2))
        array = context.make_array(kind)(context, builder)
        populate_array(array, data, shape, strides, context.get_abi_sizeof(element), meminfo=None)
        return array._getvalue()
    if kind == types.float64:
        return builder.bitcast(next(words), context.get_value_type(kind))
    return context.cast(builder, next(words), types.int64, kind)
