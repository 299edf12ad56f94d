"""Dot products of packed integers, for LANES observations by LANES others.

A panel holds LANES observations in 32-bit words: word w of observation i is at ``w * LANES + i``.
One loop serves every CPU and every packing. Sums wrap around as int32 does.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .lanes import instruction, targets
from .simd import LANES, call_llvm, intrinsic, shuffle, spread, vector_at

_I64 = ir.IntType(64)
_WORDS = ir.VectorType(ir.IntType(32), LANES)
_HALVES = ir.VectorType(ir.IntType(16), 2 * LANES)
_BYTES = ir.VectorType(ir.IntType(8), 4 * LANES)
_LOW_BYTES = _WORDS([0x00FF00FF] * LANES)
# LLVM does not find these instructions by itself once a factor is the same in every lane.
_PAIR_PRODUCTS = (
    ("avx512bw", "llvm.x86.avx512.pmaddw.d.512", 16),
    ("avx2", "llvm.x86.avx2.pmadd.wd", 8),
    ("sse2", "llvm.x86.sse2.pmadd.wd", 4),
)
# LLVM's context, builder and values are untyped.
_Step = Callable[[Any, Any, Any, Any, Any], Any]


def _add_bits(context: Any, builder: Any, sums: Any, left: Any, right: Any) -> Any:
    both = builder.and_(left, right)
    return builder.add(sums, call_llvm(builder, "llvm.ctpop.{}", _WORDS, _WORDS, [both]))


def _by_registers(builder: Any, name: str, lanes: int, *vectors: Any) -> Any:
    """Call an LLVM intrinsic that gives so many int32 `lanes`, on each register of the vectors."""
    parts, kind = [], ir.VectorType(_WORDS.element, lanes)
    for part in range(LANES // lanes):
        sizes = (x.type.count * lanes // LANES for x in vectors)
        pieces = [
            shuffle(builder, x, x, range(part * size, (part + 1) * size))
            for x, size in zip(vectors, sizes, strict=True)
        ]
        parts.append(call_llvm(builder, name, kind, kind, pieces))
    while len(parts) > 1:
        picks = range(2 * parts[0].type.count)
        parts = [shuffle(builder, parts[i], parts[i + 1], picks) for i in range(0, len(parts), 2)]
    return parts[0]


def _add_pairs(context: Any, builder: Any, sums: Any, left: Any, right: Any) -> Any:
    if targets(context, "avx512vnni"):
        return instruction(builder, _WORDS, "vpdpwssd $3, $2, $0", "=v,0,v,v", sums, left, right)
    sides = [builder.bitcast(side, _HALVES) for side in (left, right)]
    for feature, name, lanes in _PAIR_PRODUCTS:
        if targets(context, feature):
            return builder.add(sums, _by_registers(builder, name, lanes, *sides))
    for half in range(2):  # On ARM, each is one `smlal` for four lanes.
        factors = (shuffle(builder, x, x, range(half, 2 * LANES, 2)) for x in sides)
        sums = builder.add(sums, builder.mul(*(builder.sext(x, _WORDS) for x in factors)))
    return sums


def _add_bytes(context: Any, builder: Any, sums: Any, left: Any, right: Any) -> Any:
    if targets(context, "avx512vnni"):
        return instruction(builder, _WORDS, "vpdpbusd $3, $2, $0", "=v,0,v,v", sums, left, right)
    if targets(context, "dotprod"):
        sides = (builder.bitcast(side, _BYTES) for side in (left, right))
        return _by_registers(builder, "llvm.aarch64.neon.udot.v4i32.v16i8", 4, sums, *sides)
    for shift in (_WORDS([0] * LANES), _WORDS([8] * LANES)):
        pairs = (builder.and_(builder.lshr(x, shift), _LOW_BYTES) for x in (left, right))
        sums = _add_pairs(context, builder, sums, *pairs)
    return sums


@intrinsic
def has_byte_products(_: Any) -> Any:
    """Whether `byte_products` beats `pair_products`. It is a constant, so a branch is free."""

    def emit(context: Any, *_: Any) -> Any:
        return cgutils.bool_t(targets(context, "avx512vnni") or targets(context, "dotprod"))

    return types.boolean(), emit


def _tile_products(step: _Step) -> Any:
    """``(own, others, words, out)`` sets ``out[i * LANES + j]`` to own i times other j."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        own, others, words, out = args
        rows = 8 if targets(context, "avx512f") else 4  # Their sums fill half of the registers.
        sums = [cgutils.alloca_once(builder, _WORDS) for _ in range(rows)]
        with cgutils.for_range_slice(builder, _I64(0), _I64(LANES), _I64(rows)) as (top, _):
            for each in sums:
                builder.store(_WORDS(None), each)
            with cgutils.for_range(builder, words) as loop:
                at = builder.mul(loop.index, _I64(LANES))
                right = builder.load(vector_at(builder, others, at, _WORDS), align=1)
                for row, each in enumerate(sums):
                    place = builder.gep(own, [builder.add(builder.add(at, top), _I64(row))])
                    left = spread(builder, builder.load(place))
                    builder.store(step(context, builder, builder.load(each), left, right), each)
            for row, each in enumerate(sums):
                at = builder.mul(builder.add(top, _I64(row)), _I64(LANES))
                builder.store(builder.load(each), vector_at(builder, out, at, _WORDS), align=1)

    return intrinsic(
        lambda _, own, others, words, out: (types.void(own, others, types.intp, out), emit)
    )


# A word holds 32 bits, four bytes below 128, or two signed 16-bit numbers.
bit_products, byte_products, pair_products = map(
    _tile_products, (_add_bits, _add_bytes, _add_pairs)
)
