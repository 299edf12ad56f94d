"""Numba's dispatchers, with our linking and our cache in place of its own.

A kernel is two units: its body, which other kernels call, and a wrapper that unpacks Python's
arguments. A wrapper can cost more to compile than the body, so it waits until Python calls.
"""

import copy
import gc
import pickle
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace
from typing import Any, NamedTuple

from llvmlite.binding import ffi
from numba import config, types
from numba.core import compiler, event, serialize, sigutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment
from numba.core.funcdesc import default_mangler
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.typing import make_concrete_template

from ..._runtime import compile_cache
from ..._runtime.forks import hold_across_forks
from . import deferred
from .deferred import Target
from .keys import key_of
from .linking import Fragment, Unit, Wrapper

_UNCACHED = "uncached"  # Begins the key of code that is valid in this process only.
_results: dict[str, Any] = {}  # Numba's CompileResult of each unit in this process, by key.
# ``claim(key)`` is held while a unit is built. Processes that share the work put a lock here.
hooks = SimpleNamespace(claim=nullcontext)

# The first covers all compiling and loading. Any thread takes the second to free an LLVM object.
hold_across_forks(global_compiler_lock._lock)
hold_across_forks(ffi.lib._lock._lock)


class _Entry(NamedTuple):
    """What the cache holds of a unit."""

    callees: list[str]
    deferred: set[Target]
    machine_code: bytes
    descriptor: Any
    signature: Any
    constants: list[Any]


def jit_is_enabled() -> bool:
    return not config.DISABLE_JIT


@contextmanager
def watching_compilation(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` whenever a kernel is not in the cache and starts to compile."""

    class Listener(event.Listener):
        def on_start(self, started: Any) -> None:
            if isinstance(started.data["dispatcher"], _Body):
                notify()

        def on_end(self, ended: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


@contextmanager
def _without_collection() -> Iterator[None]:
    """The compiler makes millions of objects. Collecting them would take a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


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
            for target in entry.deferred:
                deferred.reserve(target)
            unit = Unit(context.codegen(), key)
            unit.load(entry.machine_code)
            _results[key] = _result(
                context, unit, entry.descriptor, entry.signature, entry.constants
            )
    return _results.get(key)


def _keep(result: Any) -> None:
    """Remember a compiled unit, and write it to the cache if it is valid in other processes."""
    unit, descriptor = result.library, copy.copy(result.fndesc)
    _results[unit.name] = result._replace(metadata=None)  # Numba refuses to record timings twice.
    if unit.name.startswith(_UNCACHED) or unit.has_dynamic_globals:  # Those are addresses.
        return
    descriptor.typemap = descriptor.calltypes = None
    callees = [callee.name for callee in unit.callees]
    described = descriptor, result.signature, result.environment.consts
    entry = _Entry(callees, unit.deferred, unit.machine_code, *described)
    compile_cache.write(unit.name, serialize.dumps(entry))


def _symbol(name: str, arguments: Any, *, abi_tags: Any = (), uid: Any = None) -> str:
    """A function's symbol. Its number or key tells it apart, so types and options are left out.

    A caller from one process must find a callee that another has compiled, under other options.
    """
    if uid is None:
        return default_mangler(name, arguments, abi_tags=abi_tags)
    return default_mangler(name, (), uid=uid)


class FragmentCompiler(compiler.Compiler):
    """Compiles a function that becomes a part of the kernels that call it."""

    def define_pipelines(self) -> Any:
        self.state.targetctx = self.state.targetctx.subtarget(mangler=_symbol)
        self.state.library = self.create_library(self.state.targetctx.codegen())
        return super().define_pipelines()

    def create_library(self, codegen: Any) -> Fragment:
        return Fragment(codegen, self.state.func_id.func_qualname)


class _BodyCompiler(FragmentCompiler):
    def create_library(self, codegen: Any) -> Fragment:
        identity = self.state.func_id
        key = key_of(identity.func, tuple(self.state.args), codegen.magic_tuple())
        identity.unique_id = key or _UNCACHED + secrets.token_hex(16)  # It goes into the symbols.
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
        # An option left unset is inherited from the first caller, and would change the code.
        options = options | {"no_cpython_wrapper": True, "forceinline": False}
        super().__init__(function, targetoptions=options, pipeline_class=_BodyCompiler)
        self._cache = _BodyCache(function)
        self.targets: dict[tuple[Any, ...], Target] = {}

    def key_for(self, arguments: tuple[Any, ...]) -> str | None:
        return key_of(self.py_func, arguments, self.targetctx.codegen().magic_tuple())

    @global_compiler_lock
    def result_for(self, arguments: tuple[Any, ...]) -> Any:
        if arguments not in self.overloads:
            with _without_collection(), hooks.claim(self.key_for(arguments)):
                self.compile(arguments)
        return self.overloads[arguments]

    @global_compiler_lock
    def address_for(self, arguments: tuple[Any, ...]) -> int:
        result = self.result_for(arguments)
        if result.signature.return_type != types.none:
            raise TypeError(f"{self.__name__} is declared to return None, but returns a value")
        return result.library.get_pointer_to_function(result.fndesc.mangled_name)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        parameters, folded = self._compiler.fold_argument_types(args, kws)
        # Numba would compile the kernel again for each constant that a caller passes.
        arguments = tuple(map(types.unliteral, folded))
        if self._defer(arguments):
            signature = types.none(*arguments)
        else:
            signature = self.result_for(arguments).signature
        template = make_concrete_template(self.__name__, self.__name__, [signature])
        return template, parameters, arguments, {}

    def get_overload(self, arguments: Any) -> Any:
        """What Numba looks up to find the code of a call."""
        return self.targets.get(tuple(arguments)) or super().get_overload(arguments)

    def _defer(self, arguments: tuple[Any, ...]) -> bool:
        """Arrange a deferred call, if the result's type is known and the kernel has a name."""
        if arguments in self.targets:
            return True
        named = getattr(sys.modules.get(self.__module__), self.__name__, None)
        returns_nothing = self.py_func.__annotations__.get("return", Any) is None
        if not (returns_nothing and getattr(named, "body", None) is self):
            return False
        if (key := self.key_for(arguments)) is None:
            return False
        target = self.targets[arguments] = Target(key, self.__module__, self.__name__, arguments)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if isinstance(context.active_code_library, Fragment):
                context.active_code_library.deferred.add(target)
            return deferred.emit_call(target, context, builder, values)

        self.targetctx.insert_func_defn([(emit, target, arguments)])
        return True


class Kernel(CPUDispatcher):
    """A kernel as Python sees it. Other kernels call its body."""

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
            if not jit_is_enabled():
                raise RuntimeError(
                    "lbmfast's kernels run only as machine code, and NUMBA_DISABLE_JIT forbids "
                    "compiling them. Unset that environment variable."
                )
            body = self.body.result_for(arguments)
            key = body.library.name + Wrapper.SUFFIX
            with _without_collection(), hooks.claim(key):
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
