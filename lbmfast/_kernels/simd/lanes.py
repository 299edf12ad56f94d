"""Vector operations that move data between lanes.

x86 has instructions for some of them that LLVM does not choose, and those are named here.
Other CPUs get the same bits from portable code.
"""

from typing import Any

from llvmlite import ir
from numba import types

from ..compiler.codegen import cgutils, has_feature
from .vectors import LANES, call_llvm, intrinsic, shuffle, vector_at

_I32 = ir.IntType(32)


def instruction(builder: Any, result: Any, text: str, constraints: str, *args: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.asm(signature, text, constraints, args, side_effect=False)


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
        lanes = [builder.extract_element(sums, _I32(k)) for k in range(4)]
        return context.make_tuple(builder, signature.return_type, lanes)

    return types.UniTuple(a.dtype, 4)(a, b, c, d), emit


def _pick_in_halves(builder: Any, table: Any, indices: Any) -> Any:
    def halves(x: Any) -> list[Any]:
        return [shuffle(builder, x, x, range(first, first + 8)) for first in (0, 8)]

    def from_half(half: Any) -> Any:
        kind, name = half.type, "llvm.x86.avx2.permd"
        parts = [call_llvm(builder, name, kind, kind, [half, each]) for each in halves(indices)]
        return shuffle(builder, parts[0], parts[1], range(LANES))

    low, high = map(from_half, halves(builder.bitcast(table, indices.type)))
    upper = builder.shl(indices, indices.type([28] * LANES))
    chosen = builder.select(builder.icmp_signed("<", upper, indices.type(None)), high, low)
    return builder.bitcast(chosen, table.type)


@intrinsic
def pick(_: Any, table: Any, indices: Any) -> Any:
    """Lane ``i % LANES`` of `table`, for each lane i of the int32 `indices`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if table.dtype.bitwidth == 32 and has_feature(context, "avx512f"):
            return instruction(builder, args[0].type, "vpermps $1, $2, $0", "=v,v,v", *args)
        if table.dtype.bitwidth == 32 and has_feature(context, "avx2"):
            return _pick_in_halves(builder, *args)
        result, places = args[0], builder.and_(args[1], args[1].type([LANES - 1] * LANES))
        for lane in map(_I32, range(LANES)):
            chosen = builder.extract_element(args[0], builder.extract_element(places, lane))
            result = builder.insert_element(result, chosen, lane)
        return result

    return table(table, indices), emit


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
