"""Dot products of packed integers, for LANES observations by LANES others.

A panel holds LANES observations in 32-bit words: word w of observation i is at ``w * LANES + i``.
One loop serves every CPU and every packing. Sums wrap around as int32 does.

Where a CPU cannot add a word's products into 32 bits in one instruction, they are added in 8 or 16
for as many words as cannot overflow, and only then widened.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types

from ..compiler.codegen import cgutils, has_feature
from .vector_type import LANES, call_llvm, intrinsic, shuffle, spread, vector_at

_I64 = ir.IntType(64)
WORDS, HALVES, _BYTES = (
    ir.VectorType(ir.IntType(bits), LANES * 32 // bits) for bits in (32, 16, 8)
)
# LLVM does not find these instructions by itself once a factor is the same in every lane. Each
# multiplies neighbours and adds them in pairs, in a register of so many bits.
_PAIR_PRODUCTS = (
    ("avx512bw", "llvm.x86.avx512.pmaddw.d.512", 512),
    ("avx2", "llvm.x86.avx2.pmadd.wd", 256),
    ("sse2", "llvm.x86.sse2.pmadd.wd", 128),
)
_BYTE_PRODUCTS = (
    ("avx512bw", "llvm.x86.avx512.pmaddubs.w.512", 512),
    ("avx2", "llvm.x86.avx2.pmadd.ub.sw", 256),
)


class _Method(NamedTuple):
    """``add(builder, sums, left, right)`` adds one word's products to sums of the type `kind`.

    Narrow sums grow by at most `terms` products for each word. LLVM's objects are untyped.
    """

    add: Callable[[Any, Any, Any, Any], Any]
    kind: Any = WORDS
    terms: int = 0


def _by_registers(builder: Any, name: str, bits: int, kind: Any, *vectors: Any) -> Any:
    """Call an LLVM intrinsic on each register of the vectors, for a result of the type `kind`."""
    count, parts = 32 * LANES // bits, []
    result = ir.VectorType(kind.element, kind.count // count)
    for part in range(count):
        sizes = (x.type.count // count for x in vectors)
        pieces = [
            shuffle(builder, x, x, range(part * size, (part + 1) * size))
            for x, size in zip(vectors, sizes, strict=True)
        ]
        parts.append(call_llvm(builder, name, result, result, pieces))
    while len(parts) > 1:
        picks = range(2 * parts[0].type.count)
        parts = [shuffle(builder, parts[i], parts[i + 1], picks) for i in range(0, len(parts), 2)]
    return parts[0]


def _vnni(name: str) -> _Method:
    def add(builder: Any, *vectors: Any) -> Any:
        signature = ir.FunctionType(WORDS, [WORDS] * 3)
        return builder.asm(signature, f"{name} $3, $2, $0", "=v,0,v,v", vectors, side_effect=False)

    return _Method(add)


def _x86_pairs(context: Any, table: Any, factors: Any, kind: Any, terms: int = 0) -> _Method | None:
    found = next((entry[1:] for entry in table if has_feature(context, entry[0])), None)
    if found is None:
        return None
    name, bits = found

    def add(builder: Any, sums: Any, *sides: Any) -> Any:
        numbers = (builder.bitcast(side, factors) for side in sides)
        return builder.add(sums, _by_registers(builder, name, bits, kind, *numbers))

    return _Method(add, kind, terms)


def _for_bits(context: Any) -> _Method:
    kind = WORDS if has_feature(context, "avx512vpopcntdq") else _BYTES

    def add(builder: Any, sums: Any, left: Any, right: Any) -> Any:
        both, name = builder.bitcast(builder.and_(left, right), kind), f"llvm.ctpop.v{kind.count}"
        ones = call_llvm(builder, name + kind.element.intrinsic_name, kind, kind, [both])
        return builder.add(sums, ones)

    return _Method(add, kind, 8 * (kind is _BYTES))


def for_pairs(context: Any) -> _Method:
    def add(builder: Any, sums: Any, *sides: Any) -> Any:
        numbers = [builder.bitcast(side, HALVES) for side in sides]
        for half in range(2):  # On ARM, each is one `smlal` for four lanes.
            factors = (shuffle(builder, x, x, range(half, 2 * LANES, 2)) for x in numbers)
            sums = builder.add(sums, builder.mul(*(builder.sext(x, WORDS) for x in factors)))
        return sums

    if has_feature(context, "avx512vnni"):
        return _vnni("vpdpwssd")
    return _x86_pairs(context, _PAIR_PRODUCTS, HALVES, WORDS) or _Method(add)


def _for_bytes(context: Any) -> _Method:
    def add_by_udot(builder: Any, sums: Any, *sides: Any) -> Any:
        numbers = (builder.bitcast(side, _BYTES) for side in sides)
        name = "llvm.aarch64.neon.udot.v4i32.v16i8"
        return _by_registers(builder, name, 128, WORDS, sums, *numbers)

    def add(builder: Any, sums: Any, *sides: Any) -> Any:
        for part in zip(*(_split(builder, builder.bitcast(x, _BYTES)) for x in sides), strict=True):
            sums = builder.add(sums, builder.mul(*part))
        return sums

    if has_feature(context, "avx512vnni"):
        return _vnni("vpdpbusd")
    if has_feature(context, "dotprod"):
        return _Method(add_by_udot)
    return _x86_pairs(context, _BYTE_PRODUCTS, _BYTES, HALVES, 2) or _Method(add, HALVES, 2)


def _split(builder: Any, narrow: Any) -> tuple[Any, Any]:
    """The even and the odd lanes of an unsigned vector, each at twice the width."""
    bits = narrow.type.element.width
    kind = ir.VectorType(ir.IntType(2 * bits), narrow.type.count // 2)
    wide = builder.bitcast(narrow, kind)
    low = builder.and_(wide, kind([2**bits - 1] * kind.count))
    return low, builder.lshr(wide, kind([bits] * kind.count))


def _widened(builder: Any, sums: Any) -> Any:
    return sums if sums.type == WORDS else _widened(builder, builder.add(*_split(builder, sums)))


@intrinsic
def largest_byte(_: Any) -> Any:
    """The largest number for which `byte_products` beats `pair_products`, as a constant."""

    def emit(context: Any, *_: Any) -> Any:
        return _I64(63 if _for_bytes(context).terms else 127)

    return types.int64(), emit


def _emit_products(
    builder: Any, method: _Method, rows: int, sides: tuple[Any, Any, Any], words: Any, largest: Any
) -> None:
    """Keep the sums of so many `rows` of the own panel in registers at a time."""
    (add, kind, terms), (own, others, outs) = method, sides
    cells = list(itertools.product(range(rows), range(len(others))))
    sums = {cell: cgutils.alloca_once(builder, kind) for cell in cells}

    def place(top: Any, row: int, k: int) -> Any:
        at = builder.mul(builder.add(top, _I64(row)), _I64(LANES))
        return vector_at(builder, outs[k], at, WORDS)

    def add_words(top: Any, first: Any, last: Any) -> None:
        for each in sums.values():
            builder.store(kind(None), each)
        with cgutils.for_range(builder, last, start=first) as loop:
            at = builder.mul(loop.index, _I64(LANES))
            rights = [builder.load(vector_at(builder, x, at, WORDS), align=1) for x in others]
            for row in range(rows):
                word = builder.gep(own, [builder.add(builder.add(at, top), _I64(row))])
                left = spread(builder, builder.load(word))
                for k, right in enumerate(rights):
                    each = sums[row, k]
                    builder.store(add(builder, builder.load(each), left, right), each)
        for cell, each in sums.items():
            result = _widened(builder, builder.load(each))
            if terms:
                result = builder.add(result, builder.load(place(top, *cell), align=1))
            builder.store(result, place(top, *cell), align=1)

    if terms:
        run = builder.udiv(
            _I64((2**kind.element.width - 1) // terms), builder.mul(largest, largest)
        )
    with cgutils.for_range_slice(builder, _I64(0), _I64(LANES), _I64(rows)) as (top, _):
        if not terms:
            add_words(top, _I64(0), words)
        else:
            for cell in cells:
                builder.store(WORDS(None), place(top, *cell), align=1)
            with cgutils.for_range_slice(builder, _I64(0), words, run) as (first, _):
                end = builder.add(first, run)
                add_words(
                    top, first, builder.select(builder.icmp_signed("<", end, words), end, words)
                )


def _tile_products(choose: Callable[[Any], _Method]) -> Any:
    """``(own, others, words, largest, outs)`` multiplies a panel by a tuple of one or two others.

    ``outs[k][i * LANES + j]`` becomes own i times j of ``others[k]``. Where registers allow, two
    share each load of the own panel. If they are the same, the second result may be left out.
    No number of the bits or the bytes may exceed `largest`, which must be at least 1.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        others, outs = (cgutils.unpack_tuple(builder, args[k]) for k in (1, 4))
        rows, step = (8, 2) if has_feature(context, "avx512f") else (4, 1)  # Half of the registers.
        for k in range(0, len(others), step):
            sides = args[0], others[k : k + step], outs[k : k + step]
            is_new = builder.icmp_unsigned("!=", others[k], others[0]) if k else cgutils.true_bit
            with builder.if_then(is_new):
                _emit_products(builder, choose(context), rows, sides, args[2], args[3])

    def typed(_: Any, own: Any, others: Any, words: Any, largest: Any, outs: Any) -> Any:
        return types.void(own, others, types.intp, types.intp, outs), emit

    return intrinsic(typed)


# A word holds 32 bits, four bytes below 128, or two signed 16-bit numbers.
bit_products, byte_products, pair_products = map(_tile_products, (_for_bits, _for_bytes, for_pairs))
