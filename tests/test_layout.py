import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import lbmfast

PACKAGE = Path(lbmfast.__file__).parent
FLOORS = [
    "_runtime",
    "_kernels",
    "_data",
    "_effects",
    "_clustering _tracy_widom",
    "_inference _reports",  # Results have methods that report them, and loading makes results.
    "_simulation",
    "_compat _drawing _experiments _io compat estimator plot",
    "__init__ __main__ _cli",
]
FLOOR_OF = {name: floor for floor, names in enumerate(FLOORS) for name in names.split()}


def upward_imports(source, parts):
    """The parts of the package, above the module at `parts`, that its source imports."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            module = resolve_name(relative, ".".join(["lbmfast", *parts[:-1]]))
            names += [f"{module}.{alias.name}" for alias in node.names]
    inside = [
        (name + ".__init__").split(".")[1] for name in names if name.split(".")[0] == "lbmfast"
    ]
    # Any other name at the top is a public one, which may lead anywhere.
    floors = {name: FLOOR_OF.get(name, len(FLOORS) - 1) for name in inside if name != "__version__"}
    return [name for name, floor in floors.items() if floor > FLOOR_OF[parts[0]]]


def test_no_module_imports_from_a_floor_above_it():
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        assert upward_imports(path.read_text("utf-8"), parts) == [], path


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ("import lbmfast._cli", "_cli"),
        ("import lbmfast", "__init__"),
        ("from .. import plot", "plot"),
        ("from lbmfast import gof_test", "gof_test"),
        ("def f():\n    from .._inference.gof import gof_test", "_inference"),
    ],
)
def test_every_form_of_import_is_seen(source, found):
    assert upward_imports(source, ("_kernels", "rules")) == [found]
