"""Units of LLVM code, arranged so that each function is optimised and assembled once.

Numba copies every callee into its caller, and optimises and assembles the whole again at each
level of nesting. Here a `Fragment` is only parsed, and waits for the `Unit` that uses it. One
unit calls another by its symbol, as object files do.
"""

from types import SimpleNamespace
from typing import Any, ClassVar

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary

from .deferred import Target


class Fragment(JITCodeLibrary):
    """The unoptimised code of a function that only compiled code calls."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.deferred: set[Target] = set()

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        # Numba ends by storing a pointer in the machine code, of which there is none.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _get_module_for_linking(self) -> Any:
        """The code with all that it calls, for a caller that Numba links in its own way."""
        module = self._final_module.clone()
        _link(module, self._linking_libraries)
        for value in _definitions(module):
            if value.linkage == binding.Linkage.external:
                value.linkage = "linkonce_odr"
        return module


class Unit(Fragment):
    """A kernel's machine code. Only the symbols that contain its key are visible to others."""

    _TUNING: ClassVar[dict[str, Any]] = {}

    def __init__(self, codegen: Any, key: str) -> None:
        super().__init__(codegen, key)
        self.enable_object_caching()
        self.callees: list[Unit] = []

    @property
    def codegen(self) -> Any:
        return self._codegen

    def finalize(self) -> None:
        module = self._final_module
        for library in _link(module, self._linking_libraries):
            if isinstance(library, Unit):
                self.callees.append(library)
            elif isinstance(library, Fragment):
                self.deferred |= library.deferred
        # Numba numbers other names anew in each process, so they could clash with cached ones.
        key = self.name.removesuffix(Wrapper.SUFFIX)
        for value in _definitions(module):
            if key not in value.name and not value.name.startswith("llvm."):
                value.linkage = "internal"
        optimize(self._codegen, module, **self._TUNING)
        module.verify()
        self._finalize_final_module()

    def load(self, machine_code: bytes) -> None:
        """Take the place of a unit that was compiled earlier. Its callees must be loaded."""
        self._set_compiled_object(machine_code)
        self._finalize_final_module()

    @property
    def machine_code(self) -> bytes:
        return self._get_compiled_object()

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return self._codegen._engine.get_function_address(name)

    def _get_module_for_linking(self) -> Any:
        return binding.parse_assembly(str(self._codegen._create_empty_module(self.name)))


class Wrapper(Unit):
    """The code that unpacks Python's arguments for a unit. Its key is that unit's, and SUFFIX."""

    SUFFIX = "-python"
    _TUNING: ClassVar[dict[str, Any]] = {"opt": 1}  # It only makes calls into Python's API.


def optimize(codegen: Any, module: Any, **tuning: Any) -> None:
    """Run LLVM's optimiser on a module, for the CPU that Numba compiles for."""
    passes = codegen._module_pass_manager(**tuning)
    manager, *builder = passes if isinstance(passes, tuple) else (passes,)  # Numba 0.61
    manager.run(module, *builder)


def _definitions(module: Any) -> list[Any]:
    values = [*module.functions, *module.global_variables]
    return [value for value in values if not value.is_declaration]


def _link(module: Any, libraries: list[Any]) -> list[Any]:
    """Copy into `module` the code that it needs, once each, and return the libraries reached."""
    reached = list(dict.fromkeys(libraries))
    fragments, numbas = [], []
    for library in reached:  # It grows on the way.
        if not isinstance(library, Fragment):
            numbas.append(library._get_module_for_linking())
        elif not isinstance(library, Unit):
            fragments.append(library._final_module)
            needed = dict.fromkeys(library._linking_libraries)
            reached += [other for other in needed if other not in reached]
    # Numba's own functions are copied only if something already refers to them, so they go last.
    for part in fragments + numbas:
        module.link_in(part, preserve=True)
    return reached
