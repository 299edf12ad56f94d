"""The Numba type of a vector, its operators, and what intrinsics need to emit code for it.

`vectors` has the functions that kernels call.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

from ..compiler.codegen import cgutils

# Untyped, since callers do not pass the first parameter of the functions that it decorates.
intrinsic: Any = extending.intrinsic

LANES = 16
I32 = ir.IntType(32)


class VectorType(types.Type):
    """The Numba type of LANES values of one scalar type."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"VectorType({dtype})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector_type: VectorType) -> None:
        element = manager.lookup(vector_type.dtype).get_value_type()
        super().__init__(manager, vector_type, ir.VectorType(element, LANES))


def indices(values: Any) -> Any:
    return ir.Constant(ir.VectorType(I32, len(values)), list(values))


def shuffle(builder: Any, left: Any, right: Any, picks: Any) -> Any:
    return builder.shuffle_vector(left, right, indices(picks))


def spread(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    return shuffle(builder, builder.insert_element(empty, scalar, I32(0)), empty, [0] * LANES)


def convert(context: Any, builder: Any, value: Any, source: Any, dtype: Any) -> Any:
    """Turn a scalar or a vector into a vector of `dtype`."""
    if not isinstance(source, VectorType):
        return spread(builder, context.cast(builder, value, source, dtype))
    old, target = source.dtype, context.get_value_type(VectorType(dtype))
    if value.type == target:
        return value
    widens = old.bitwidth < dtype.bitwidth
    if isinstance(old, types.Float) and isinstance(dtype, types.Float):
        return (builder.fpext if widens else builder.fptrunc)(value, target)
    if isinstance(old, types.Float):
        return (builder.fptosi if dtype.signed else builder.fptoui)(value, target)
    if isinstance(dtype, types.Float):
        return (builder.sitofp if old.signed else builder.uitofp)(value, target)
    extend = builder.sext if old.signed else builder.zext
    return (extend if widens else builder.trunc)(value, target)


def convert_each(context: Any, builder: Any, values: Any, kinds: Any, dtype: Any) -> list[Any]:
    return [convert(context, builder, *pair, dtype) for pair in zip(values, kinds, strict=True)]


def call_llvm(builder: Any, name: str, overloads: Any, result: Any, args: Any) -> Any:
    """Call the LLVM intrinsic `name`, specialised for the vector type `overloads`."""
    full_name = name.format(f"v{LANES}{overloads.element.intrinsic_name}")
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, full_name), args)


def vector_at(builder: Any, pointer: Any, index: Any, vector_type: Any) -> Any:
    place = builder.gep(pointer, [index], source_etype=vector_type.element)
    return builder.bitcast(place, vector_type.as_pointer())


def _define_operator(function: Any, operation: str) -> None:
    """Give vectors an operator. `operation` is an LLVM instruction or a comparison."""
    compares = not operation.rstrip("_").isalpha()

    def dtype_of(operands: Any) -> Any:
        return next((each.dtype for each in operands if isinstance(each, VectorType)), None)

    def result_type(left: Any, right: Any) -> Any:
        dtype = dtype_of((left, right))
        return None if dtype is None else VectorType(types.boolean if compares else dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        dtype = dtype_of(signature.args)
        operands = convert_each(context, builder, args, signature.args, dtype)
        if compares and isinstance(dtype, types.Float):
            return builder.fcmp_ordered(operation, *operands)
        if compares:
            compare = builder.icmp_signed if dtype.signed else builder.icmp_unsigned
            return compare(operation, *operands)
        prefix = "f" if isinstance(dtype, types.Float) else ""
        return getattr(builder, prefix + operation)(*operands)

    type_callable(function)(lambda context: result_type)
    for pair in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
        lower_builtin(function, *pair)(emit)


for _function, _operation in {
    operator.add: "add",
    operator.iadd: "add",
    operator.sub: "sub",
    operator.mul: "mul",
    operator.truediv: "div",
    operator.and_: "and_",
    operator.xor: "xor",
    operator.lshift: "shl",
    operator.rshift: "lshr",
    operator.lt: "<",
    operator.gt: ">",
    operator.eq: "==",
}.items():
    _define_operator(_function, _operation)
