import ast
from importlib.util import resolve_name
from pathlib import Path

import lbmfast

PACKAGE = Path(lbmfast.__file__).parent
FLOORS = [
    "_kernels",
    "_atomic _blas_threads _cgroups _clustering _input _labelled _matrix _memory _options _threads "
    "_tracy_widom",
    "_inference",
    "_simulation",
    "_compat _drawing _experiments _io compat estimator plot",
    "__init__ __main__ _cli",
]
FLOOR_OF = {name: floor for floor, names in enumerate(FLOORS) for name in names.split()}


def test_no_module_imports_from_a_floor_above_it():
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                name = "." * node.level + (node.module or "")
                package, *inside = resolve_name(name, ".".join(["lbmfast", *parts[:-1]])).split(".")
                if package == "lbmfast" and inside:
                    assert FLOOR_OF[inside[0]] <= FLOOR_OF[parts[0]], (path, name)
