"""The package's floors, as docs/architecture.md lists them."""

import ast
import graphlib
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

import lbmfast

PACKAGE = Path(lbmfast.__file__).parent
FLOORS = [
    "_runtime",
    "_kernels",
    "_data _tracy_widom",
    "_model",
    "_calibration _clustering",
    "_reports",
    "_inference",
    "_analysis _simulation",
    "_compat _drawing _io _loading",
    "compat estimator plot",
    "_experiments",
    "__init__ _cli",
    "__main__",
]
FLOOR_OF = {name: floor for floor, names in enumerate(FLOORS) for name in names.split()}
PATHS = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
}


def imported_modules(source, module):
    """The package's modules that this source imports: at its top, in functions or for typing."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            names += [f"{origin}.{alias.name}" for alias in node.names]
    found = set()
    for name in names:
        parent = name.rpartition(".")[0]
        candidates = name, f"{name}.__init__", parent, f"{parent}.__init__"
        if name != "lbmfast.__version__":
            found |= {next((each for each in candidates if each in PATHS), None)}
    return found - {None, module}


IMPORTS = {name: imported_modules(path.read_text("utf-8"), name) for name, path in PATHS.items()}


def test_no_module_imports_from_a_floor_above_it():
    def floor(module):
        return FLOOR_OF[module.split(".")[1]]

    for module, imported in IMPORTS.items():
        assert [other for other in imported if floor(other) > floor(module)] == [], module


def test_no_imports_run_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(PATHS)


def test_nothing_above_the_model_asks_how_the_cells_are_stored():
    question = re.compile(r"\.(is_sparse|storage\b(?! import|\.)|summary\.missing|toarray)")
    for folder in "_calibration", "_reports", "_inference", "_analysis", "_simulation":
        for path in (PACKAGE / folder).rglob("*.py"):
            assert not question.search(path.read_text("utf-8")), path


def test_no_type_is_an_alias_of_any():
    for path in PATHS.values():
        assert not re.search(r"^\w+ = Any\b", path.read_text("utf-8"), re.MULTILINE), path


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ("import lbmfast._cli", "_cli.__init__"),
        ("import lbmfast", "__init__"),
        ("from .. import plot", "plot"),
        ("from lbmfast import gof_test", "__init__"),
        ("def f():\n    from .._inference.gof import gof_test", "_inference.gof"),
        ("if TYPE_CHECKING:\n    from .._model import fit", "_model.fit"),
    ],
)
def test_every_form_of_import_is_seen(source, found):
    assert imported_modules(source, "lbmfast._kernels.rules") == {f"lbmfast.{found}"}
