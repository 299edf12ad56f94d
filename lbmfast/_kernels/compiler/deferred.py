"""Calls whose target is compiled or loaded only when they are first reached.

A kernel branches on the data into routes that most inputs never take. So the caller reads the
address from a slot, and calls back into Python if the slot is still empty.
"""

import ctypes
import sys
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils


class Target(NamedTuple):
    """A kernel that returns nothing, for these types of arguments."""

    key: str
    module: str
    name: str
    arguments: tuple[Any, ...]


class Slot:
    """The place in memory where compiled code looks for a target's address."""

    def __init__(self, target: Target) -> None:
        self.target, self.address = target, ctypes.c_void_p()
        binding.add_symbol(_symbol(target), ctypes.addressof(self.address))
        binding.add_symbol(_symbol(target) + "_filler", id(self))

    def __call__(self) -> None:
        """Fill the slot."""
        kernel = getattr(sys.modules[self.target.module], self.target.name)
        self.address.value = kernel.body.address_for(self.target.arguments)


_slots: dict[str, Slot] = {}


def _symbol(target: Target) -> str:
    return f"lbmfast_slot_{target.key}"


def reserve(target: Target) -> None:
    """Make the slot, which must exist before any code that reads it."""
    if target.key not in _slots:
        _slots[target.key] = Slot(target)


def empty_slots() -> list[Slot]:
    return [slot for slot in list(_slots.values()) if not slot.address]


def emit_call(target: Target, context: Any, builder: Any, values: Any) -> Any:
    """Emit a call through the target's slot."""
    reserve(target)
    slot = context.get_c_value(builder, cgutils.voidptr_t, _symbol(target))

    def address() -> Any:
        return builder.load_atomic(slot, "acquire", ctypes.sizeof(ctypes.c_void_p))

    with cgutils.if_unlikely(builder, cgutils.is_null(builder, address())):
        python = context.get_python_api(builder)
        held = python.gil_ensure()
        result = python.call_function_objargs(python.get_c_object(_symbol(target) + "_filler"), ())
        python.decref(result)
        python.gil_release(held)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            context.call_conv.return_exc(builder)  # Ctrl-C, for one.
    convention = context.call_conv
    prototype = convention.get_function_type(types.none, target.arguments)
    callee = builder.bitcast(address(), prototype.as_pointer())
    callee.args = [ir.Constant(kind, None) for kind in prototype.args]  # Numba reads their types.
    status, _ = convention.call_function(builder, callee, types.none, target.arguments, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return context.get_dummy_value()
