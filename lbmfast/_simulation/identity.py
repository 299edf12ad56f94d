"""Telling whether a user's callable is the one that an earlier run, in another process, was given.

A callable is taken apart into its code, defaults, closure, `functools.partial` arguments, object
state, and the globals that its code names, and so on through the user's functions and classes.
Installed libraries are known by name and version. What it reads while it runs, such as a file,
cannot be seen.
"""

import dis
import functools
import hashlib
import importlib.util
import random
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

# Marks a digest that covers bytecode, which only the same Python can compare.
_PYTHON = f"@{sys.implementation.cache_tag}"
_NAMED_DEPTH = 6
_SCALARS = (type(None), type(...), int, float, complex, str, bytes, range, np.generic, np.dtype)
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
# How these are used depends on whether the imports were compiled with the function.
_CALLING = ("PUSH_NULL", "EXTENDED_ARG", "NOP")

_Members = dict[str, Any]


@dataclass
class Identity:
    """A digest for each part of a callable, by a path such as ``.method``, in plain JSON values.

    `opaque` parts could not be read in full. `changing` parts are those that calls alter, such as
    counters, caches and random generators: a difference there proves nothing.
    """

    digests: dict[str, str] = field(default_factory=dict)
    opaque: list[str] = field(default_factory=list)
    changing: list[str] = field(default_factory=list)
    libraries: dict[str, str] = field(default_factory=dict)

    def unequal_parts(self, other: "Identity") -> list[str]:
        paths = sorted(self.digests.keys() | other.digests.keys())
        return [path for path in paths if self.digests.get(path) != other.digests.get(path)]

    def note_changes(self, later: "Identity") -> None:
        """Learn which parts are `changing`, from the same callable after it has been called."""
        self.changing = sorted({*self.changing, *self.unequal_parts(later)})

    def compare(self, other: "Identity") -> tuple[list[str], list[str]]:
        """The parts that differ, and the parts and libraries that leave room for doubt."""
        changing = tuple(f"{path}." for path in self.changing + other.changing)
        different, doubtful = [], {*self.opaque, *other.opaque}
        for path in self.unequal_parts(other):
            pythons = {side.digests.get(path, "").partition("@")[2] for side in (self, other)}
            if f"{path}.".startswith(changing) or len(pythons - {""}) > 1:
                doubtful.add(path)
            else:
                different.append(path)
        return [_worded(path) for path in different], [
            *map(_worded, sorted(doubtful)),
            *(
                f"the version of {name}"
                for name, version in self.libraries.items()
                if other.libraries.get(name, version) != version
            ),
        ]


def _worded(path: str) -> str:
    return f"`{path[1:]}`" if path else "its name or code"


def identify(function: Any) -> Identity:
    """The identity of any callable. It is not called, and nothing in it is changed."""
    reader = _Reader()
    reader.record(function, "")
    return reader.identity


class _Reader:
    """Walks what a callable holds. Named members get digests of their own, down to some depth."""

    def __init__(self) -> None:
        self.identity, self.path = Identity(), ""
        self.holders: list[int] = []  # The values that are being read, to stop at a cycle.
        self.definitions: set[int] = set()  # Functions and classes are read once.

    def record(self, value: Any, path: str) -> None:
        self.path = path
        text, members = self._split(value)
        self.holders.append(id(value))
        if path.count(".") >= _NAMED_DEPTH:
            text, members = text + self._text(members), {}
        digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]
        self.identity.digests[path] = digest + (_PYTHON if _PYTHON in text else "")
        for name, member in members.items():
            self.record(member, f"{path}.{name}")
        self.holders.pop()

    def _text(self, value: Any) -> str:
        text, members = self._split(value)
        self.holders.append(id(value))
        try:
            return text + "".join(f"({k}={self._text(members[k])})" for k in sorted(members))
        finally:
            self.holders.pop()

    def _split(self, value: Any) -> tuple[str, _Members]:
        """Text for the value itself, and its named members."""
        if id(value) in self.holders:
            return "cycle", {}
        self.holders.append(id(value))
        try:
            return self._read(value)
        except Exception:  # A lock, an open file, or any failure of the user's own methods.
            self._mark(self.identity.opaque)
            return type(value).__qualname__, {}
        finally:
            self.holders.pop()

    def _mark(self, paths: list[str]) -> None:
        if self.path not in paths:
            paths.append(self.path)

    def _read(self, value: Any) -> tuple[str, _Members]:
        if isinstance(value, _SCALARS):
            return repr(value), {}
        if isinstance(value, np.ndarray):
            if value.dtype.hasobject or np.ma.isMaskedArray(value):
                return self._text(value.tolist()), {}
            cells = hashlib.sha256(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
            return f"{value.dtype}{value.shape}{cells.hexdigest()}", {}
        if type(value) in (list, tuple, dict, set, frozenset):
            items = [self._text(x) for x in (value.items() if type(value) is dict else value)]
            in_order = sorted(items) if isinstance(value, set | frozenset) else items
            return f"{type(value).__name__}[{','.join(in_order)}]", {}
        if isinstance(value, ModuleType):
            self._is_library(value.__name__)
            return value.__name__, {}
        if isinstance(value, FunctionType | type):
            return self._read_definition(value)
        if isinstance(value, functools.partial):
            arguments = {f"args[{index}]": item for index, item in enumerate(value.args)}
            return "partial", {"func": value.func, **arguments, **value.keywords}
        if isinstance(value, MethodType):
            return "method", {"__func__": value.__func__, "__self__": value.__self__}
        return self._read_object(value)

    def _read_definition(self, value: FunctionType | type) -> tuple[str, _Members]:
        name = value.__qualname__
        if id(value) in self.definitions:
            return name, {}
        if isinstance(value, type):
            if self._is_library(value.__module__):
                return f"{value.__module__}.{name}", {}
            self.definitions.add(id(value))
            members = {key: item for key, item in vars(value).items() if _is_written(key, item)}
            return name, members | {"__bases__": value.__bases__}
        members = {}
        for key, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):  # Not assigned yet.
                members[key] = cell.cell_contents
        # `functools.wraps` copies `__module__`, so the globals say where the code is from.
        if self._is_library(module := value.__globals__.get("__name__", "__main__")):
            return f"{module}.{name}", members
        self.definitions.add(id(value))
        code, defaults = value.__code__, value.__defaults__ or ()
        members |= zip(code.co_varnames[: code.co_argcount][::-1], defaults[::-1], strict=False)
        members |= (value.__kwdefaults__ or {}) | vars(value)
        steps = list(_instructions(code))
        for index, (operation, argument) in enumerate(steps):
            if operation == "IMPORT_NAME" and not self._is_library(argument):
                self._mark(self.identity.opaque)
            elif operation in ("LOAD_GLOBAL", "LOAD_NAME") and argument in value.__globals__:
                members[argument] = value.__globals__[argument]
            if operation in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF"):
                members |= self._module_members(argument, members.get(argument), steps[index + 1 :])
        return name + _PYTHON + self._text(steps), dict(sorted(members.items()))

    def _module_members(self, name: str, value: Any, steps: list[tuple[str, Any]]) -> _Members:
        """What code such as ``settings.METHOD`` takes from one of the user's own modules."""
        if not isinstance(value, ModuleType) or self._is_library(value.__name__):
            return {}
        operation, attribute = steps[0]
        if operation != "LOAD_ATTR":
            self._mark(self.identity.opaque)
            return {}
        name, value = f"{name}.{attribute}", getattr(value, attribute, None)
        return {name: value} | self._module_members(name, value, steps[1:])

    def _read_object(self, value: Any) -> tuple[str, _Members]:
        kind = type(value)
        if isinstance(value, _GENERATORS):
            self._mark(self.identity.changing)
        if isinstance(value, property):
            return "property", {"fget": value.fget}
        if isinstance(value, functools.cached_property):
            return "property", {"fget": value.func}
        if self._is_library(kind.__module__):
            # Numba's and functools' wrappers hold only caches besides the function.
            if callable(value) and hasattr(value, "__wrapped__"):
                return kind.__qualname__, {"__wrapped__": value.__wrapped__}
            if isinstance(value, classmethod):
                return kind.__qualname__, {"__wrapped__": value.__func__}
            # How pandas lays out a table depends on the table's history.
            if hasattr(value, "axes") and hasattr(value, "to_numpy"):
                return self._text([np.asarray(x) for x in (value, *value.axes)]), {}
        # Anything else is what pickle would store of it.
        reduced = value.__name__ if kind is np.ufunc else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return reduced, {}
        padded: list[Any] = [*reduced, None, None, None]
        _, arguments, state, items, pairs = padded[:5]
        if type(state) is tuple and len(state) == 2 and type(state[1]) is dict:  # With slots.
            state = (state[0] or {}) | state[1] if isinstance(state[0], dict | None) else state
        named = type(state) is dict and all(isinstance(key, str) for key in state)
        rest = [x for x in arguments if x is not kind], list(items or ()), list(pairs or ())
        members = state if named else {} if state is None else {"state": state}
        return self._text(rest), {"__class__": kind, **members}

    def _is_library(self, module: str) -> bool:
        """Whether a module is installed, and not the user's own. If so its version is noted."""
        package = module.partition(".")[0]
        if package == "__main__":  # A script or a notebook, whatever launched it.
            return False
        if package in sys.stdlib_module_names:
            return True
        try:
            spec = importlib.util.find_spec(package)
        except ValueError:  # A module that was made by hand.
            return False
        origin = Path(spec.origin).resolve() if spec and spec.origin else Path()
        if package != "lbmfast" and not any(map(origin.is_relative_to, _library_folders())):
            return False
        if isinstance(version := getattr(sys.modules.get(package), "__version__", None), str):
            self.identity.libraries[package] = version
        return True


@functools.cache
def _library_folders() -> list[Path]:
    folders = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("purelib"))
    return [Path(folder).resolve() for folder in folders]


def _is_written(name: str, member: Any) -> bool:
    """Whether a class's member is its author's, and not the bookkeeping of Python."""
    if name.startswith("__"):
        return name in ("__call__", "__getattr__", "__getitem__")
    return not name.startswith("_abc_") and type(member).__name__ != "member_descriptor"


def _instructions(code: CodeType) -> Iterator[tuple[str, Any]]:
    """What the code does, without its docstring and line numbers. Inner functions are included."""
    every = list(dis.get_instructions(code))
    kept = [step for step in every if step.opname not in _CALLING]
    yield "ARGUMENTS", code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    for step in kept:
        if isinstance(step.argval, CodeType):
            yield from _instructions(step.argval)
        elif step.opcode in dis.hasjrel:
            yield step.opname, sum(other.offset < step.argval for other in kept)
        else:
            yield step.opname.replace("LOAD_METHOD", "LOAD_ATTR"), step.argval
