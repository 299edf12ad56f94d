"""Vectors of LANES words that each hold two 16-bit numbers, and their exact products."""

from typing import Any

from llvmlite import ir
from numba import types

from .products import HALVES, WORDS, for_pairs
from .vector_type import LANES, VectorType, intrinsic, shuffle, spread, vector_at

# So many numbers fill a vector.
PAIRED = 2 * LANES
_WORD_VECTOR = VectorType(types.int32)
# CPUs interleave quickly only within 128 bits. These are the columns that `across` gives each word.
_COLUMNS = [[j for j in range(PAIRED) if j & 4 == side] for side in (0, 4)]


def _numbers(builder: Any, pointer: Any, index: Any) -> Any:
    """PAIRED unsigned bytes or signed 16-bit numbers, as the latter."""
    kind = ir.VectorType(pointer.type.pointee, PAIRED)
    return builder.zext(builder.load(vector_at(builder, pointer, index, kind), align=1), HALVES)


@intrinsic
def along(_: Any, row: Any, index: Any) -> Any:
    """PAIRED numbers of a row, each in a word with its neighbour."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(_numbers(builder, *args), WORDS)

    return _WORD_VECTOR(row, types.intp), emit


@intrinsic
def across(_: Any, upper: Any, lower: Any, index: Any) -> Any:
    """PAIRED numbers of two rows, as two vectors with a word for each column. See `in_order`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        upper, lower = [_numbers(builder, row, args[2]) for row in args[:2]]
        picks = ([j + row for j in columns for row in (0, PAIRED)] for columns in _COLUMNS)
        words = [builder.bitcast(shuffle(builder, upper, lower, each), WORDS) for each in picks]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(_WORD_VECTOR, 2)(upper, lower, types.intp), emit


@intrinsic
def in_order(_: Any, one: Any, other: Any) -> Any:
    """Two vectors whose lanes are as `across` gave them, in the order of their columns."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = [(_COLUMNS[0] + _COLUMNS[1]).index(j) for j in range(PAIRED)]
        halves = [
            shuffle(builder, args[0], args[1], each) for each in (places[:LANES], places[LANES:])
        ]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(one, 2)(one, other), emit


@intrinsic
def add_pairs(_: Any, left: Any, right: Any, sums: Any) -> Any:
    """`sums` plus the dot product of each lane's two words. `right` may be one word for all."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = args[1] if right == _WORD_VECTOR else spread(builder, args[1])
        return for_pairs(context).add(builder, args[2], args[0], words)

    return sums(left, right, sums), emit
