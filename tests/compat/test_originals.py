"""With the drop-ins in SciPy's place, the calls that they hand over still reach SciPy."""

import functools
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.cluster import hierarchy
from scipy.sparse import linalg

from lbmfast import compat
from lbmfast._compat.originals import scipy_function

X = np.random.default_rng(0).normal(size=(20, 10))
CALLS = [
    (hierarchy, "linkage", lambda linkage: linkage(X, "centroid")),
    (linalg, "svds", lambda svds: svds(X, 2, rng=0)[1]),
]


@pytest.mark.parametrize(("module", "name", "call"), CALLS)
def test_patched_after_the_drop_ins_were_imported(module, name, call, monkeypatch):
    expected = call(getattr(module, name))
    monkeypatch.setattr(module, name, getattr(compat, name))
    assert_array_equal(call(getattr(module, name)), expected)


@pytest.mark.parametrize(("module", "name", "call"), CALLS)
def test_patched_before(module, name, call, monkeypatch):
    original = getattr(module, name)
    impostor = functools.wraps(original)(lambda *args, **kwargs: pytest.fail("not SciPy's own"))
    monkeypatch.setattr(module, name, impostor)
    assert_array_equal(call(scipy_function(module, name)), call(original))


def test_scipys_warning_is_given_once_and_in_its_own_class(monkeypatch):
    monkeypatch.setattr(hierarchy, "linkage", compat.linkage)
    for linkage in compat.linkage, scipy_function(hierarchy, "linkage"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            linkage(1 - np.eye(4), "ward")
        assert [each.category for each in caught] == [hierarchy.ClusterWarning]
