"""Vector operations that move data between lanes."""

from typing import Any

from llvmlite import ir
from numba import types

from ..compiler.codegen import cgutils, has_feature
from .vector_type import I32, LANES, intrinsic, shuffle, vector_at


@intrinsic
def has_avx512(_: Any) -> Any:
    """Whether the code is for a CPU with AVX-512. It is a constant, so a branch on it is free."""
    return types.boolean(), lambda context, *_: cgutils.bool_t(has_feature(context, "avx512f"))


@intrinsic
def four_totals(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The `total` of each of four vectors, in under half of the instructions."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def fold(left: Any, right: Any, half: int, count: int = LANES) -> Any:
            """Add the halves of each run of ``2 * half`` lanes, in `left` and then in `right`."""
            low = [k for k in range(2 * left.type.count) if not k & half][:count]
            sides = (shuffle(builder, left, right, [k + by for k in low]) for by in (0, half))
            return (builder.fadd if isinstance(a.dtype, types.Float) else builder.add)(*sides)

        sums = fold(fold(args[0], args[1], 8), fold(args[2], args[3], 8), 4)
        for half in (2, 1):
            sums = fold(sums, sums, half, 4 * half)
        lanes = [builder.extract_element(sums, I32(k)) for k in range(4)]
        return context.make_tuple(builder, signature.return_type, lanes)

    return types.UniTuple(a.dtype, 4)(a, b, c, d), emit


@intrinsic
def transpose(_: Any, source: Any, source_stride: Any, target: Any, target_stride: Any) -> Any:
    """Write the transpose of a square tile whose rows are 64 bytes long, and so far apart."""
    size = 512 // source.dtype.bitwidth

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kind = ir.VectorType(context.get_value_type(source.dtype), size)

        def row_of(pointer: Any, stride: Any, i: int) -> Any:
            return vector_at(builder, pointer, builder.mul(stride, stride.type(i)), kind)

        rows = [builder.load(row_of(args[0], args[1], i), align=1) for i in range(size)]
        for bit in (1 << level for level in range(size.bit_length() - 1)):
            low = [size + j - bit if j & bit else j for j in range(size)]
            high = [size + j if j & bit else j + bit for j in range(size)]
            rows = [
                shuffle(builder, rows[i & ~bit], rows[i | bit], high if i & bit else low)
                for i in range(size)
            ]
        for i, row in enumerate(rows):
            builder.store(row, row_of(args[2], args[3], i), align=1)

    return types.void(source, types.intp, target, types.intp), emit
