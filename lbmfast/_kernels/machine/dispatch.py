"""Numba's dispatchers, with our linking and our cache in place of its own.

A kernel is two units: its body, which other kernels call, and a wrapper that unpacks Python's
arguments. A wrapper can cost more to compile than the body, so it waits until Python calls.
"""

import copy
import pickle
import secrets
from collections.abc import Callable
from typing import Any, NamedTuple

from numba import types
from numba.core import compiler, serialize, sigutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from ..._runtime import compile_cache
from .keys import key_of
from .linking import Fragment, Unit, Wrapper

_UNKEPT = "unkept"  # Begins the key of code that holds for this process alone.
_results: dict[str, Any] = {}  # Numba's CompileResult of each unit in this process, by key.


class _Entry(NamedTuple):
    """What the cache holds of a unit."""

    callees: list[str]
    machine_code: bytes
    descriptor: Any
    signature: Any
    constants: list[Any]


def _result(context: Any, unit: Unit, descriptor: Any, signature: Any, constants: Any) -> Any:
    environment = Environment.from_fndesc(descriptor)
    environment.consts[:] = constants
    return compiler.compile_result(
        typing_context=context.typing_context,
        target_context=context,
        entry_point=context.get_executable(unit, descriptor, environment),
        signature=signature,
        objectmode=False,
        lifted=(),
        fndesc=descriptor,
        library=unit,
        environment=environment,
    )


def _load(key: str, context: Any) -> Any:
    """The unit of this key, from memory or the cache. None if it or a callee must be compiled."""
    if key not in _results and (content := compile_cache.read(key)):
        entry = pickle.loads(content)
        if all(_load(callee, context) for callee in entry.callees):
            rtsys.initialize(context)  # Defines symbols that Numba's code may refer to.
            unit = Unit(context.codegen(), key)
            unit.load(entry.machine_code)
            _results[key] = _result(context, unit, *entry[2:])
    return _results.get(key)


def _keep(result: Any) -> None:
    unit, descriptor = result.library, copy.copy(result.fndesc)
    _results[unit.name] = result
    if unit.name.startswith(_UNKEPT) or unit.has_dynamic_globals:  # These are addresses.
        return
    descriptor.typemap = descriptor.calltypes = None
    callees = [callee.name for callee in unit.callees]
    constants = result.environment.consts
    entry = _Entry(callees, unit.machine_code, descriptor, result.signature, constants)
    compile_cache.write(unit.name, serialize.dumps(entry))


class FragmentCompiler(compiler.Compiler):
    """Compiles a function that becomes a part of the kernels that call it."""

    def define_pipelines(self) -> Any:
        self.state.library = self.create_library(self.state.targetctx.codegen())
        return super().define_pipelines()

    def create_library(self, codegen: Any) -> Fragment:
        return Fragment(codegen, self.state.func_id.func_qualname)


class _BodyCompiler(FragmentCompiler):
    def create_library(self, codegen: Any) -> Fragment:
        identity = self.state.func_id
        key = key_of(identity.func, tuple(self.state.args), codegen.magic_tuple())
        identity.unique_id = key or _UNKEPT + secrets.token_hex(16)  # It goes into the symbols.
        return Unit(codegen, identity.unique_id)


class _BodyCache:
    """What a dispatcher asks before and after it compiles."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        key = key_of(self.function, arguments, context.codegen().magic_tuple())
        return key and _load(key, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        _keep(result)


class _Body(CPUDispatcher):
    """A kernel as other kernels see it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        # An option left unset is inherited from the first caller, and would change the symbol.
        options = options | {"no_cpython_wrapper": True, "forceinline": False}
        super().__init__(function, targetoptions=options, pipeline_class=_BodyCompiler)
        self._cache = _BodyCache(function)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile the kernel again for each constant that a caller passes.
        plain = {name: types.unliteral(kind) for name, kind in kws.items()}
        return super().get_call_template(tuple(map(types.unliteral, args)), plain)


class Kernel(CPUDispatcher):
    """A kernel as Python sees it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.body = _Body(function, options)
        super().__init__(function, targetoptions=options)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.body)

    def __reduce__(self) -> Any:
        return self.py_func.__qualname__

    @global_compiler_lock
    def compile(self, signature: Any) -> Any:
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        if arguments not in self.overloads:
            self.body.compile(arguments)
            body = self.body.overloads[arguments]
            key = body.library.name + Wrapper.SUFFIX
            self.add_overload(_load(key, self.targetctx) or self._wrap(body, key))
        return self.overloads[arguments].entry_point

    def _wrap(self, body: Any, key: str) -> Any:
        self.targetctx.refresh()
        context = self.targetctx.subtarget(enable_nrt=False)
        unit = Wrapper(context.codegen(), key)
        unit.add_linking_library(body.library)
        with context.push_code_library(unit):
            context.create_cpython_wrapper(unit, body.fndesc, body.environment, None, True)
        constants = list(body.environment.consts)
        result = _result(self.targetctx, unit, body.fndesc, body.signature, constants)
        _keep(result)
        return result
