"""Vectors of 16 numbers, for use inside kernels.

LLVM splits a vector into as many registers as the CPU needs, so the lanes, and with them the
order of every sum, are the same with AVX-512, AVX2 or NEON. Vectors support arithmetic and
comparison operators, with a scalar allowed on either side.

Numba calls each function below with the types of its arguments, and gets back a signature and
the code to emit.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from ..compiler.codegen import cgutils
from .vector_type import (
    I32,
    VectorType,
    call_llvm,
    convert,
    convert_each,
    indices,
    intrinsic,
    shuffle,
    spread,
    vector_at,
)
from .vector_type import LANES as LANES

ALL_LANES = 2**LANES - 1  # The `bits` of a comparison that holds throughout.


def _lanes_below(builder: Any, count: Any) -> Any:
    limit = spread(builder, builder.trunc(count, I32))
    return builder.icmp_signed("<", indices(range(LANES)), limit)


@intrinsic
def address(_: Any, array: Any, index: Any) -> Any:
    """A pointer to the first element of ``array[index]``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        view = context.make_array(array)(context, builder, args[0])
        offset = builder.mul(args[1], builder.extract_value(view.strides, 0))
        start = builder.bitcast(view.data, cgutils.voidptr_t)
        return builder.bitcast(builder.gep(start, [offset]), view.data.type)

    return types.CPointer(array.dtype)(array, types.intp), emit


@intrinsic
def advanced(_: Any, pointer: Any, count: Any) -> Any:
    """The pointer `count` elements further on."""
    return pointer(pointer, types.intp), lambda c, builder, s, args: builder.gep(args[0], [args[1]])


@intrinsic
def viewed(_: Any, pointer: Any, kind: Any) -> Any:
    """The same address, as that of another NumPy type."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(signature.return_type))

    return types.CPointer(kind.dtype)(pointer, kind), emit


@intrinsic
def vector(_: Any, value: Any, like: Any) -> Any:
    """A scalar or a vector as a vector of a NumPy scalar type, or of a pointer's element type."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return convert(context, builder, args[0], value, like.dtype)

    return VectorType(like.dtype)(value, like), emit


@intrinsic
def load(_: Any, pointer: Any, index: Any) -> Any:
    """``pointer[index:index + LANES]``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.get_value_type(signature.return_type)
        return builder.load(vector_at(builder, args[0], args[1], kind), align=1)

    return VectorType(pointer.dtype)(pointer, types.intp), emit


@intrinsic
def load_upto(_: Any, pointer: Any, index: Any, end: Any, fill: Any) -> Any:
    """Like `load`, but lanes from `end` on are not read and hold `fill`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.get_value_type(signature.return_type)
        place = vector_at(builder, args[0], args[1], kind)
        count, result = builder.sub(args[2], args[1]), cgutils.alloca_once(builder, kind)
        whole = builder.icmp_signed(">=", count, count.type(LANES))
        with builder.if_else(whole, likely=True) as (full, partial):
            with full:
                builder.store(builder.load(place, align=1), result)
            with partial:
                rest = convert(context, builder, args[3], fill, pointer.dtype)
                masked = [place, I32(1), _lanes_below(builder, count), rest]
                builder.store(
                    call_llvm(builder, "llvm.masked.load.{}.p0", kind, kind, masked), result
                )
        return builder.load(result)

    return VectorType(pointer.dtype)(pointer, types.intp, types.intp, fill), emit


@intrinsic
def store(_: Any, pointer: Any, index: Any, value: Any) -> Any:
    """Write a vector, or LANES copies of a scalar, converted to the pointer's element type."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        lanes = convert(context, builder, args[2], value, pointer.dtype)
        builder.store(lanes, vector_at(builder, args[0], args[1], lanes.type), align=1)

    return types.void(pointer, types.intp, value), emit


@intrinsic
def store_upto(_: Any, pointer: Any, index: Any, end: Any, value: Any) -> Any:
    """Write a vector of the pointer's element type, but not its lanes from `end` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        lanes, count = args[3], builder.sub(args[2], args[1])
        place = vector_at(builder, args[0], args[1], lanes.type)
        whole = builder.icmp_signed(">=", count, count.type(LANES))
        with builder.if_else(whole) as (full, partial):
            with full:
                builder.store(lanes, place, align=1)
            with partial:
                masked = [lanes, place, I32(1), _lanes_below(builder, count)]
                call_llvm(builder, "llvm.masked.store.{}.p0", lanes.type, ir.VoidType(), masked)

    return types.void(pointer, types.intp, types.intp, value), emit


def _prefetch(locality: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = builder.bitcast(builder.gep(args[0], [args[1]]), cgutils.voidptr_t)
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, I32, I32, I32])
        function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        builder.call(function, [place, I32(0), I32(locality), I32(1)])

    return intrinsic(lambda _, pointer, index: (types.void(pointer, types.intp), emit))


# Ask for ``pointer[index]`` in the first-level cache, or in the second. It need not exist.
prefetch, prefetch_far = _prefetch(3), _prefetch(2)


@intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes where `mask` holds, and `other` elsewhere. All may be scalars."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not isinstance(chosen, VectorType):
            return builder.select(args[0], args[1], context.cast(builder, args[2], other, chosen))
        rest = convert(context, builder, args[2], other, chosen.dtype)
        return builder.select(args[0], args[1], rest)

    return chosen(mask, chosen, other), emit


@intrinsic
def holds(_: Any, pointer: Any, kind: Any) -> Any:
    """Whether a pointer is to this NumPy type. It is a constant, so a branch on it is free."""
    answer = cgutils.true_bit if pointer.dtype == kind.dtype else cgutils.false_bit
    return types.boolean(pointer, kind), lambda *_: answer


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """A comparison's result as an integer whose bit i is lane i."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def first_lane(_: Any, lanes: Any) -> Any:
    """The position of the lowest set bit of a non-zero result of `bits`."""
    return types.int64(types.int64), lambda c, builder, s, a: builder.cttz(a[0], cgutils.false_bit)


@intrinsic
def count_lanes(_: Any, lanes: Any) -> Any:
    """The number of set bits in an integer."""
    return types.int64(types.int64), lambda c, builder, s, a: builder.ctpop(a[0])


@intrinsic
def fma(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """``left * right + addend``, rounded once where the CPU can. The factors may be scalars."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = convert_each(context, builder, args, signature.args, addend.dtype)
        return call_llvm(builder, "llvm.fmuladd.{}", args[2].type, args[2].type, operands)

    return addend(left, right, addend), emit


def _lanewise(name: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call_llvm(builder, f"llvm.{name}.{{}}", args[0].type, args[0].type, args)

    return intrinsic(lambda _, value: (value(value), emit))


sqrt, floor = _lanewise("sqrt"), _lanewise("floor")


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        while (half := value.type.count // 2) > 0:
            low, high = (shuffle(builder, value, value, range(i, i + half)) for i in (0, half))
            value = combine(builder, low, high)
        return builder.extract_element(value, I32(0))

    return intrinsic(lambda _, value: (value.dtype(value), emit))


total = _reduction(lambda builder, x, y: builder.fadd(x, y))
smallest = _reduction(lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y))


def on_stack(size: int) -> Any:
    """A function that gives room on the stack for so many elements of a pointer's type."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.get_value_type(signature.return_type.dtype)
        room = cgutils.alloca_once(builder, kind, size=size)
        room.align = 64
        return room

    return intrinsic(lambda _, like: (like(like), emit))


stack_tile = on_stack(LANES * LANES)
