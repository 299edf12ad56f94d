"""`compat.linkage` rounds as the installed SciPy does, and `ward` in one way everywhere."""

import platform

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist

import lbmfast as lbm
from lbmfast import compat
from lbmfast._compat import hierarchy as module
from lbmfast._kernels.compiler.jit import kernel
from lbmfast._kernels.simd.vectors import fma, smallest, vector
from tests.ward_oracles import fused_average, fused_update, plain_update, replay, scipy_is_unfused

TIED = [np.random.default_rng(seed).poisson(0.6, (50, 8)) for seed in range(6)]


@kernel
def cpu_fuses(x):
    """`x` must have a square that is rounded."""
    return smallest(fma(x, x, vector(-x * x, np.float64))) != 0


@pytest.fixture
def install(monkeypatch):
    """Stand a replay in for SciPy, and return the list of the inputs that it gets."""

    def with_update(update):
        calls = []

        def linkage(y, *_):
            calls.append(y)
            return replay(y, update)

        monkeypatch.setattr(module, "scipy_linkage", linkage)
        module._scipys_update.cache_clear()
        return calls

    yield with_update
    module._scipys_update.cache_clear()


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="SciPy may fuse here")
def test_the_plain_replay_is_scipy():
    assert scipy_is_unfused()
    for X in TIED:
        assert_array_equal(replay(X, plain_update), hierarchy.linkage(X, "ward"))


def test_fusing_changes_merges():
    trees = [(replay(X, plain_update), replay(X, fused_update)) for X in TIED]
    assert any(not np.array_equal(a[:, :2], b[:, :2]) for a, b in trees)


@pytest.mark.parametrize("small", [0, 256])
@pytest.mark.parametrize("update", [plain_update, fused_update])
def test_linkage_follows_scipy_after_one_probe_and_ward_does_not(
    install, monkeypatch, update, small
):
    calls = install(update)
    monkeypatch.setattr(module, "_SMALL_COUNT", small)
    for X in TIED[:3]:
        for y in (X, pdist(X), X / 10, np.tile(X, 3) / 2):
            assert_array_equal(compat.linkage(y, "ward"), replay(y, update))
        assert_array_equal(lbm.ward(X), replay(X, plain_update))
    # Where the CPU cannot fuse, SciPy takes the twelve calls itself.
    assert len(calls) == (1 if update is plain_update or cpu_fuses(0.1) else 1 + 12)


def test_a_scipy_that_rounds_in_a_third_way_takes_the_call(install):
    def update(dx, dy, height, nx, ny, ni):
        return np.sqrt(((ni + nx) * dx**2 + (ni + ny) * dy**2 - ni * height**2) / (nx + ny + ni))

    calls = install(update)
    assert_array_equal(compat.linkage(TIED[0], "ward"), replay(TIED[0], update))
    assert calls[-1] is TIED[0]


def test_average_linkage_follows_a_scipy_that_fuses(install):
    if not cpu_fuses(0.1):
        pytest.skip("this CPU cannot fuse")
    calls = install(fused_average)
    trees = [compat.linkage(X, "average") for X in TIED]
    assert len(calls) == 1
    assert_array_equal(trees, [replay(X, fused_average) for X in TIED])
