"""VectorType operations that move data between lanes, or treat a lane as bytes.

AVX-512 has one instruction for some of them that LLVM does not choose, and those are named here.
Other CPUs get the same bits from portable code.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from .simd import LANES, VectorType, intrinsic, shuffle, vector_at

_I16, _I32, _I64 = map(ir.IntType, (16, 32, 64))
_BYTES = ir.VectorType(ir.IntType(8), 4 * LANES)
# Not left until first use: a kernel from the disk cache brings instructions into its new callers.
binding.initialize_native_asmparser()


def targets(context: Any, feature: str) -> bool:
    """Whether the code is for a CPU with this feature. Numba's disk cache is keyed on the same."""
    return f"+{feature}" in context.codegen().magic_tuple()[2].split(",")


def instruction(builder: Any, result: Any, text: str, constraints: str, *args: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.asm(signature, text, constraints, args, side_effect=False)


@intrinsic
def has_avx512(_: Any) -> Any:
    """Whether the code is for a CPU with AVX-512. It is a constant, so a branch on it is free."""
    return types.boolean(), lambda context, *_: cgutils.bool_t(targets(context, "avx512f"))


def _triples_by_quarters(builder: Any, start: Any, at: Any) -> Any:
    """Other CPUs shuffle bytes cheaply only within 16, so each four numbers get their own load."""
    quarter = ir.VectorType(_BYTES.element, 16)
    a, b, c, d = (
        builder.load(vector_at(builder, start, builder.add(at, _I64(k)), quarter), align=1)
        for k in (0, 12, 24, 36)
    )
    halves = shuffle(builder, a, b, range(32)), shuffle(builder, c, d, range(32))
    picks = [k - k % 16 // 4 - 1 if k % 4 else _BYTES.count for k in range(_BYTES.count)]
    return shuffle(builder, shuffle(builder, *halves, range(_BYTES.count)), _BYTES(None), picks)


@intrinsic
def load_triples(_: Any, pointer: Any, index: Any) -> Any:
    """Three-byte integers from number `index` on, as the top of int32 lanes. Reads 64 bytes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start, at = builder.bitcast(args[0], cgutils.voidptr_t), builder.mul(args[1], _I64(3))
        kind = context.get_value_type(signature.return_type)
        if not targets(context, "avx512vbmi"):
            return builder.bitcast(_triples_by_quarters(builder, start, at), kind)
        raw = builder.load(vector_at(builder, start, at, _BYTES), align=1)
        picks = [max(k - k // 4 - 1, 0) for k in range(_BYTES.count)]
        kept = _I64(sum(1 << k for k in range(_BYTES.count) if k % 4))
        text = "vpermb $1, $2, $0 {$3} {z}"
        return instruction(builder, kind, text, "=v,v,v,^Yk", raw, _BYTES(picks), kept)

    return VectorType(types.int32)(pointer, types.intp), emit


@intrinsic
def store_triples(_: Any, pointer: Any, index: Any, value: Any) -> Any:
    """Write the top three bytes of each int32 lane, where `load_triples` finds them."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        raw, at = builder.bitcast(args[2], _BYTES), builder.mul(args[1], _I64(3))
        kept = shuffle(builder, raw, raw, [k for k in range(_BYTES.count) if k % 4])
        builder.store(kept, vector_at(builder, args[0], at, kept.type), align=1)

    return types.void(pointer, types.intp, value), emit


@intrinsic
def pick(_: Any, table: Any, indices: Any) -> Any:
    """Lane ``i % LANES`` of `table`, for each lane i of the int32 `indices`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if table.dtype.bitwidth == 32 and targets(context, "avx512f"):
            return instruction(builder, args[0].type, "vpermps $1, $2, $0", "=v,v,v", *args)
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
