"""Only `_kernels/compiler` knows Numba's internals, so a new Numba means checking one folder."""

import ast
from pathlib import Path

import pytest

import lbmfast

PACKAGE = Path(lbmfast.__file__).parent
EXTENSION_API = ("numba.extending", "numba.types", "llvmlite.ir")


def numba_names(source):
    """The dotted names that the source takes from Numba or llvmlite, by import or by attribute."""
    nodes, bound = list(ast.walk(ast.parse(source))), {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = "." * node.level + f"{node.module}." if hasattr(node, "level") else ""
            bound |= {alias.asname or alias.name: prefix + alias.name for alias in node.names}
    names = set(bound.values())
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            names.add(f"{bound.get(first)}.{rest}")
    return {name for name in names if name.split(".")[0] in ("numba", "llvmlite")}


def internals(source):
    return {
        name
        for name in numba_names(source)
        if ".".join(name.split(".")[:2]) not in EXTENSION_API or "._" in name
    }


def test_kernels_use_only_the_extension_api_and_other_code_no_numba_at_all():
    for path in PACKAGE.rglob("*.py"):
        if not path.is_relative_to(PACKAGE / "_kernels" / "compiler"):
            forbidden = internals if path.is_relative_to(PACKAGE / "_kernels") else numba_names
            assert not forbidden(path.read_text("utf-8")), path


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ("from numba import types\nfrom llvmlite import ir\ntypes.int64, ir.IntType", set()),
        ("from numba.core import cgutils", {"numba.core.cgutils"}),
        ("def f():\n    import numba.np.random", {"numba.np.random"}),
        ("from llvmlite import binding as llvm", {"llvmlite.binding"}),
        ("from numba import extending\nextending._Intrinsic", {"numba.extending._Intrinsic"}),
    ],
)
def test_every_way_to_an_internal_is_seen(source, found):
    assert internals(source) == found
