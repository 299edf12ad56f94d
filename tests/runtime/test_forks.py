"""A fork while another thread is inside the package."""

import os

import pytest

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")

# A thread stays inside `busy` for a moment, and the child then does what that thread was doing.
SCRIPT = """
import os, signal, threading, time, lbmfast
parent, inside = os.getpid(), threading.Event()
def linger():
    if os.getpid() == parent and not inside.is_set():
        inside.set()
        time.sleep(0.3)
{setup}
thread = threading.Thread(target=busy)
thread.start()
inside.wait()
if not (child := os.fork()):
    signal.alarm(20)
    busy()
    os._exit(0)
thread.join()
other = threading.Thread(target=busy)  # The parent's locks are free again.
other.start()
other.join()
print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""
IMPORTING = """
import sys
class Slow:
    def find_spec(self, name, *rest):
        if name == "lbmfast._runtime.warn":
            spec = sys.meta_path[-1].find_spec(name, *rest)
            run = spec.loader.exec_module
            spec.loader.exec_module = lambda module: (linger(), run(module))
            return spec
from importlib.machinery import PathFinder
sys.meta_path = [Slow(), *sys.meta_path, PathFinder]
def busy(): lbmfast.ReliabilityWarning
"""
COMPILING = """
from lbmfast._kernels.compiler.dispatch import watching_compilation
from lbmfast._kernels.compiler.jit import kernel
add = kernel(lambda x: x + 1)
def busy():
    with watching_compilation(linger): assert add(1) == 2
"""
IN_LLVM = """
import lbmfast._kernels.compiler.jit
from llvmlite.binding import ffi
def busy():
    with ffi.lib._lock: linger()
"""
IN_A_CACHED_PROPERTY = """
import functools
class Lazy:
    value = functools.cached_property(lambda self: linger())
lbmfast.Lazy = Lazy
def busy(): Lazy().value
"""


@pytest.mark.parametrize(
    "setup",
    [IMPORTING, COMPILING, pytest.param(IN_LLVM, marks=pytest.mark.slow), IN_A_CACHED_PROPERTY],
    ids=["importing", "compiling", "in LLVM", "in a cached property"],
)
def test_the_child_finishes(run_python, setup):
    assert run_python(SCRIPT.format(setup=setup)).strip() == "0"
