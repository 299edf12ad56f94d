import time
from functools import partial

import pytest

import lbmfast as lbm
from lbmfast._cli import main, warm_up

UNREACHED = """
import importlib, pkgutil
import lbmfast._kernels as kernels
from lbmfast._cli import warm_up
from lbmfast._kernels.compiler import dispatch
for call in warm_up.calls():
    warm_up.perform(call)
reached = {(unit.fndesc.modname, unit.fndesc.qualname) for unit in dispatch._results.values()}
assert reached
for module in pkgutil.walk_packages(kernels.__path__, kernels.__name__ + "."):
    for value in vars(importlib.import_module(module.name)).values():
        if isinstance(value, dispatch.Kernel):
            if (value.__module__, value.__qualname__) not in reached:
                print(value.__module__, value.__qualname__)
"""


@pytest.mark.slow
def test_the_warm_up_reaches_every_kernel(run_python):
    """If this fails, give the warm_up another call, or delete a kernel that nothing uses."""
    assert run_python(UNREACHED) == ""


@pytest.fixture
def only(tmp_path, monkeypatch):
    """Start from an empty cache, and make only the calls that are given."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return lambda *calls: monkeypatch.setattr(warm_up, "calls", lambda: calls)


@pytest.mark.slow
def test_a_later_process_compiles_nothing(only, run_python, capsys, tmp_path):
    only(*[partial(lbm.reference_model, "gaussian")] * 2)
    assert main(["compile", "--workers", "2"]) == 0
    assert str(tmp_path / "cache") in capsys.readouterr().out
    source = """
    import lbmfast as lbm
    from numba.core import event
    from lbmfast._kernels.compiler import dispatch
    with event.install_recorder("numba:compile") as recorder:
        lbm.reference_model("gaussian")
    print(len(recorder.buffer), bool(dispatch._results))
    """
    assert run_python(source).split() == ["0", "True"]


@pytest.mark.slow
def test_a_failure_ends_the_other_processes(only, capsys):
    only(partial(time.sleep, 1e6), partial(int, "no number"))
    assert main(["compile", "--workers", "2"]) != 0
    assert "no number" in capsys.readouterr().err


def test_a_cache_that_cannot_be_written(only, capsys, tmp_path):
    (tmp_path / "cache").touch()
    assert main(["compile"]) == 2
    assert "Set NUMBA_CACHE_DIR" in capsys.readouterr().err
