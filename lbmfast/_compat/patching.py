"""Putting our linkage in the place of SciPy's, and of the routes by which others avoid SciPy's."""

import functools
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

import scipy.cluster.hierarchy

from . import hierarchy
from .originals import scipy_function
from .other_libraries import REPLACEMENTS

_NAMES = ("linkage", "single", "complete", "average", "weighted", "ward", "fclusterdata")

_patches: set[ExitStack] = set()  # Those that are in force.
_undoing = ExitStack()


def patch() -> ExitStack:
    """Make unchanged code build its trees with lbmfast's `linkage`.

    It covers ``scipy.cluster.hierarchy``, scikit-learn's ``AgglomerativeClustering`` and seaborn's
    ``clustermap``, whether they are imported before the call or after it. It holds for every thread
    of this process.

    Returns
    -------
    contextlib.ExitStack
        Use it in a ``with`` statement, or call its ``close()``, to put the originals back.

    Examples
    --------
    >>> from scipy.cluster.hierarchy import linkage
    >>> from lbmfast import compat
    >>> with compat.patch():
    ...     linkage([[0, 0], [3, 4], [0, 1]], "complete")
    array([[0., 2., 1., 2.],
           [1., 3., 5., 3.]])
    """
    if not _patches:
        originals = {name: scipy_function(scipy.cluster.hierarchy, name) for name in _NAMES}
        patched = {
            name: _while_patched(getattr(hierarchy, name), originals[name]) for name in _NAMES
        }
        _rebind(originals, patched)
        _undoing.callback(_rebind, patched, originals)
        for name in REPLACEMENTS.keys() & sys.modules.keys():
            _patch_library(name, sys.modules[name])
        sys.meta_path.insert(0, _PatchOnImport)
        _undoing.callback(sys.meta_path.remove, _PatchOnImport)
    _patches.add(result := ExitStack())
    result.callback(_end, result)
    return result


def _end(ended: ExitStack) -> None:
    """Put the originals back, unless another patch is still in force."""
    _patches.remove(ended)
    if not _patches:
        _undoing.close()


def _while_patched(ours: Callable[..., Any], original: Callable[..., Any]) -> Callable[..., Any]:
    """A function that is the original again after the patch, wherever a program has kept it."""

    @functools.wraps(original)
    def call(*args: Any, **kwargs: Any) -> Any:
        return (ours if _patches else original)(*args, **kwargs)

    return call


def _rebind(old: dict[str, Any], new: dict[str, Any]) -> None:
    """Swap the functions in every module that holds them under their own names."""
    for module in list(sys.modules.values()):
        if issubclass(type(module), ModuleType):
            names = object.__getattribute__(module, "__dict__")  # `vars` would load a lazy module.
            names.update({name: new[name] for name in old if names.get(name) is old[name]})


def _patch_library(name: str, module: ModuleType | None) -> None:
    """The function is private to its library. A version that lacks it keeps its own speed."""
    owner_name, function_name, replacement = REPLACEMENTS[name]
    owner = getattr(module, owner_name, None)
    if (original := getattr(owner, function_name, None)) is not None:
        setattr(owner, function_name, replacement(original))
        _undoing.callback(setattr, owner, function_name, original)


class _PatchOnImport:
    """Patches a library once it is imported. To import them all at once would take seconds."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if name in REPLACEMENTS else None
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module

            def execute_and_patch(module: ModuleType) -> None:
                execute(module)
                if _patches:
                    _patch_library(name, module)

            spec.loader.exec_module = execute_and_patch  # type: ignore[method-assign]
        return spec
