"""SciPy's own functions, even after a program has put the drop-ins in their place."""

from collections.abc import Callable
from importlib.util import module_from_spec
from types import ModuleType
from typing import Any


def scipy_function(module: ModuleType, name: str) -> Callable[..., Any]:
    """The function that SciPy's `module` defines under this name.

    If it has been replaced already, it comes from a private copy of the module.
    """
    present = getattr(module, name)
    if getattr(present, "__globals__", {}).get("__name__", "").startswith("scipy."):
        return present
    spec = module.__spec__
    if spec is None or spec.loader is None:
        raise ImportError(f"{module.__name__}.{name} was replaced, and cannot be loaded again")
    copy = module_from_spec(spec)
    spec.loader.exec_module(copy)
    original = getattr(copy, name)
    vars(copy).update(vars(module))  # So that it warns with the module's own classes.
    return original
