"""Which of the package's files can shape a module's compiled code, and a digest of them."""

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]
# Parsing every file would add a third of a second to each process.
_FROM = re.compile(r"^[ \t]*from +([\w.]+) +import +(\((?:#.*|[^)#])*\)|.*)", re.MULTILINE)
_IMPORT = re.compile(r"^[ \t]*import +(.*)", re.MULTILINE)
_IMPORTS_BY_NAME = re.compile(r"\b(iter_modules|import_module)\(")


def _module_name(path: Path) -> str:
    parts = path.relative_to(_PACKAGE.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


_PATHS = {_module_name(path): path for path in _PACKAGE.rglob("*.py")}
_STAMPS = {module: _stamp(path) for module, path in _PATHS.items()}
_UNDECLARED: defaultdict[str, set[str]] = defaultdict(set)


def add_dependency(module: str, needed: str) -> None:
    """Record that code which uses `module` may run that of `needed`, without importing it."""
    _UNDECLARED[module].add(needed)


@cache
def _source(module: str) -> str:
    return _PATHS[module].read_text("utf-8")


@cache
def imports(module: str) -> frozenset[str]:
    """The package's modules from which this one can take a name."""
    path, source = _PATHS[module], _source(module)
    package = _module_name(path.with_name("__init__.py"))
    found = {name for line in _IMPORT.findall(source) for name in re.findall(r"[\w.]+", line)}
    for origin, names in _FROM.findall(source):
        parent = resolve_name(origin, package)
        for name in re.findall(r"\w+|\*", names):
            found.add(f"{parent}.{name}" if f"{parent}.{name}" in _PATHS else parent)
    if _IMPORTS_BY_NAME.search(source):  # It may then import any module in its folder.
        found |= {name for name, other in _PATHS.items() if other.parent == path.parent}
    return frozenset(found & _PATHS.keys())


@cache
def _file_digest(module: str) -> bytes:
    return hashlib.sha256(f"{module}\n{_source(module)}".encode()).digest()


def digest(modules: Iterable[str]) -> str | None:
    """A digest of these modules and all that they import, wherever the package is installed.

    It is None if the files may differ from the running code: one is not the package's, or has
    changed since the package was imported.
    """
    pending, seen = set(modules), set()
    while pending:
        module = pending.pop()
        seen.add(module)
        if _STAMPS.get(module) is None or _stamp(_PATHS[module]) != _STAMPS[module]:
            return None
        pending |= (imports(module) | _UNDECLARED[module]) - seen
    return hashlib.sha256(b"".join(map(_file_digest, sorted(seen)))).hexdigest()
