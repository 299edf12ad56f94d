"""The name of a kernel's machine code, which changes with anything that could change the code."""

import hashlib
import pickle
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any

import llvmlite
import numba
import numpy as np
import scipy
from numba import types

from . import sources

_VERSIONS = (
    sys.implementation.cache_tag,
    getattr(sys, "abiflags", ""),
    sys.flags.optimize,
    *(library.__version__ for library in (numba, llvmlite, np, scipy)),
)
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML")


def _describe(value: Any, modules: set[str]) -> Any:
    """Describe a type or a captured value in the same way in every process.

    The modules that define it are added to `modules`.
    """
    value = getattr(value, "py_func", value)
    if isinstance(value, FunctionType):
        modules.add(value.__module__)
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        place = value.__module__, value.__qualname__, value.__code__.co_firstlineno
        return place, _describe([*captured, value.__defaults__], modules)
    if isinstance(value, type):
        if value.__module__ not in ("builtins", "numpy"):
            modules.add(value.__module__)
        return value.__module__, value.__qualname__
    if isinstance(value, types.BaseNamedTuple):
        return _describe([value.instance_class, *value], modules)
    if isinstance(value, types.BaseTuple | tuple | list):
        return [_describe(item, modules) for item in value]
    if isinstance(value, types.Dispatcher):
        return _describe(value.dispatcher, modules)
    if isinstance(value, types.Function):
        return _describe(value.typing_key, modules)
    if isinstance(value, types.Optional):
        return "optional", _describe(value.type, modules)
    return str(value) if isinstance(value, types.Type) else pickle.dumps(value)


def key_of(function: Callable[..., Any], arguments: tuple[Any, ...], target: Any) -> str | None:
    """The key for these types of arguments and this CPU, or None if the code must not be kept.

    The named tuples among the arguments count as sources: they choose what `implements` gives.
    """
    modules: set[str] = set()
    call = _describe([function, arguments], modules)
    digest = sources.digest(modules)
    if digest is None:
        return None
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    description = repr((call, digest, target, _VERSIONS, settings))
    return hashlib.sha256(description.encode()).hexdigest()[:32]
