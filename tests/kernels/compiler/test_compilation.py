"""Linking and caching, on a copy of the package that holds only the machinery and toy kernels."""

import ast
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from importlib.util import resolve_name
from pathlib import Path

import pytest

import lbmfast
from lbmfast._kernels.compiler import sources

PACKAGE = Path(lbmfast.__file__).parent
TOYS = {
    "constants": "STEP = 1",
    "callee": """
from .constants import STEP
from .compiler.jit import inner, kernel
@inner
def step(): return STEP
@kernel
def add(x): return x + step()
@kernel
def rare(out) -> None:
    if out[0] == 13: raise ValueError("unlucky")
    out[0] = add(out[0])
@kernel
def untypable(out) -> None: out[0] = out.no_such_field
""",
    "generic": """
from .compiler.jit import kernel
def size(thing): ...
@kernel
def measure(thing): return size(thing)
""",
    "owner": """
from typing import NamedTuple
from .callee import add
from .generic import size
from .compiler.jit import implements
class Box(NamedTuple): side: int
implements(size, Box)(lambda box: add(box.side) * 2)
""",
    "orphan": """
import numpy as np
from .generic import size
from .compiler.jit import implements
implements(size, np.float64)(lambda array: len(array) * 3)
""",
    "caller": """
from .callee import add, rare, untypable
from .compiler.jit import kernel
@kernel
def twice(x): return add(add(x))
@kernel
def route(which, out):
    if which == 1: rare(out)
    if which == 2: untypable(out)
    return out[0]
def scaled(factor): return kernel(lambda x: x * factor)
""",
}
PRELUDE = """
import json, numba, numpy as np, pytest
from numba.core import event
from lbmfast._kernels import callee, caller, generic, orphan, owner
with event.install_recorder("numba:compile") as recorder:
    {}
functions = [e.data["dispatcher"].py_func for _, e in recorder.buffer]
print(json.dumps([result, sorted({{f.__name__ for f in functions if "lbmfast" in f.__module__}})]))
"""
EVERYTHING = "result = caller.twice(1), generic.measure(owner.Box(4)), generic.measure(np.ones(2))"


@pytest.fixture
def toys(tmp_path):
    """The folder of the toy kernels, in a package that `run_python` finds first."""
    copy, ignore = tmp_path / "lbmfast", shutil.ignore_patterns("__pycache__")
    for folder in "_runtime", "_kernels/compiler":
        shutil.copytree(PACKAGE / folder, copy / folder, ignore=ignore)
    for name, source in (TOYS | {"__init__": "", "../__init__": ""}).items():
        (copy / "_kernels" / f"{name}.py").write_text(source)
    return copy / "_kernels"


@pytest.fixture
def run(toys, run_python):
    """Run statements in a new process. Returns their `result` and the functions compiled."""

    def run(*statements, **environment):
        environment = {"NUMBA_CACHE_DIR": "cache", "PYTHONDONTWRITEBYTECODE": "1"} | environment
        return json.loads(run_python(PRELUDE.format("\n    ".join(statements)), **environment))

    return run


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.slow
def test_an_edit_recompiles_what_it_can_reach_and_no_more(toys, run, tmp_path):
    assert run(EVERYTHING)[0] == [3, 10, 6]
    (tmp_path / "elsewhere").mkdir()
    toys.parent.rename(tmp_path / "elsewhere" / "lbmfast")
    toys = tmp_path / "elsewhere" / "lbmfast" / "_kernels"
    assert run(EVERYTHING, PYTHONPATH="elsewhere") == [[3, 10, 6], []]
    edit(toys / "orphan.py", "* 3", "* 4")
    assert run(EVERYTHING, PYTHONPATH="elsewhere") == [[3, 10, 8], ["<lambda>", "measure"]]
    edit(toys / "constants.py", "1", "2")
    assert run(EVERYTHING, PYTHONPATH="elsewhere")[0] == [5, 12, 8]
    assert {path.suffix for path in toys.parent.rglob("*.*")} == {".py"}


@pytest.mark.slow
def test_code_of_a_file_that_changed_while_it_ran_is_not_kept(run):
    change = "open('lbmfast/_kernels/constants.py', 'w').write('STEP = 20')"
    assert run(change, "result = caller.twice(1)")[0] == 3
    assert run("result = caller.twice(1)")[0] == 41


@pytest.mark.slow
def test_damaged_and_missing_entries_are_compiled_again(run, tmp_path):
    assert run("result = callee.add(1)")[0] == 2
    callees = sorted(tmp_path.glob("cache/*/*"))
    assert run("result = caller.twice(1)") == [3, ["twice"]]
    for path in callees:
        path.write_bytes(path.read_bytes()[:-1])
    assert run("result = caller.twice(1)") == [3, ["add", "step", "twice"]]


@pytest.mark.slow
def test_where_no_cache_folder_is_writable(run, tmp_path):
    (tmp_path / "cache").touch()  # A file in a folder's place stops even the superuser.
    assert run("result = caller.twice(1)")[0] == 3


@pytest.mark.slow
def test_a_user_without_a_home_compiles_for_one_process(run):
    homeless = """import os
    for name in "HOME", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME": os.environ.pop(name, None)
    if os.name == "posix": __import__("pwd").getpwuid = {}.__getitem__"""
    assert run(homeless, "result = caller.twice(1)") == [3, ["add", "step", "twice"]]


@pytest.mark.slow
def test_a_route_is_compiled_when_it_is_first_taken(run):
    assert run("result = caller.route(0, np.ones(1))") == [1, ["route"]]
    assert run(
        "pytest.raises(numba.TypingError, caller.route, 2, np.ones(1)).match('no_such_field')",
        "pytest.raises(ValueError, caller.route, 1, np.full(1, 13.0)).match('unlucky')",
        "result = caller.route(1, np.ones(1))",
    ) == [2, ["add", "rare", "step", "untypable"]]
    assert run(
        "foreign = numba.njit(lambda out: (callee.rare(out), callee.add(out[0]))[1])",
        "result = caller.route(1, np.ones(1)), foreign(np.ones(1))",
    ) == [[2, 3], []]


@pytest.mark.slow
def test_closures_of_one_function_are_told_apart(run):
    assert run("result = [caller.scaled(factor)(5) for factor in (2, 3, 2)]")[0] == [10, 15, 10]


# Each write waits half done for one of the other process, and then the two finish in either order.
IN_STEP = """import os, time, glob, itertools
    turns, replace = itertools.count(), os.replace
    def in_step(source, target):
        turn = next(turns)
        open(f"turn-{turn}-{me}", "w").close()
        while turn < 4 and len(glob.glob(f"turn-{turn}-*")) < 2: time.sleep(0.01)
        time.sleep(0.05 * ((turn + me) % 2))
        replace(source, target)
    os.replace = in_step"""


@pytest.mark.slow
def test_cold_processes_that_race_leave_a_sound_cache(run, tmp_path):
    """They reach one callee from different callers, and compile it for different types too."""
    jobs = [
        "result = caller.twice(1), callee.add(0.5)",
        "result = generic.measure(owner.Box(4)), caller.twice(0.5)",
    ]
    # Neither may spare itself the work by reading what the other wrote.
    blind = "from lbmfast._runtime import compile_cache; compile_cache.read = lambda key: None"
    with ThreadPoolExecutor(2) as pool:
        raced = list(pool.map(lambda me: run(f"me = {me}", IN_STEP, blind, jobs[me]), (0, 1)))
    assert [result for result, _ in raced] == [[3, 1.5], [10, 2.5]]
    assert all("add" in compiled for _, compiled in raced)
    assert len(list(tmp_path.glob("turn-3-*"))) == 2
    assert run(jobs[0], "first = result", jobs[1], "result += first") == [[10, 2.5, 3, 1.5], []]


def test_every_import_in_the_package_is_a_dependency():
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        found = sources.imports(".".join(parts).removesuffix(".__init__"))
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                origin = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                if origin.startswith("lbmfast"):
                    assert all({origin, f"{origin}.{a.name}"} & found for a in node.names), path
    assert "lbmfast._kernels.families.poisson" in sources.imports("lbmfast._kernels.families")


@pytest.mark.slow
def test_without_the_jit(run_python):
    source = """
    import numpy as np, pytest, lbmfast as lbm
    from lbmfast import compat
    from scipy.cluster.hierarchy import linkage
    from scipy.sparse.linalg import svds
    A = np.random.default_rng(0).normal(size=(30, 20))
    assert np.array_equal(compat.linkage(A, "ward"), linkage(A, "ward"))
    assert np.array_equal(compat.svds(A, 1, rng=0)[0], svds(A, 1, rng=0)[0])
    for call in (
        lambda: lbm.ward(A),
        lambda: lbm.select_clusters(A),
        lambda: lbm.simulate_test(lbm.reference_model("poisson"), (40, 30), 2),
    ):
        pytest.raises(RuntimeError, call).match("NUMBA_DISABLE_JIT")
    print(lbm.tracy_widom.sf(0.0, 1).round(3))
    """
    assert run_python(source, NUMBA_DISABLE_JIT="1").strip() == "0.168"
