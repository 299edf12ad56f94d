"""Telling one callable from another."""

import functools
import json
import os
import subprocess
import sys
import threading
from dataclasses import asdict
from types import ModuleType

import numpy as np
import pytest

from lbmfast._simulation.identity import Identity, identify

PRELUDE = """
import enum, functools, dataclasses, numba, numpy as np, pandas as pd, scipy.sparse
from scipy.cluster.hierarchy import linkage
from sklearn.cluster import KMeans
def apply(A, given): return given
"""
# Each defines f, in which VALUE is to be 1 or 2.
SOURCES = {
    "code": "def f(A): return A + VALUE",
    "operator": "f = [lambda A: A + A, lambda A: A * A][VALUE - 1]",
    "inner code": "def f(A): return [x + VALUE for x in A if x in {'a', 'b', 'c'}]",
    "default": "def f(A, k=VALUE): return A + k",
    "keyword default": "def f(A, *, k=VALUE): return A + k",
    "closure": "f = (lambda k: lambda A: A + k)(VALUE)",
    "global": "K = VALUE\ndef f(A): return [K for x in A]",
    "helper": "def g(n): return n and g(n - 1) + VALUE\ndef f(A): return linkage(g(A))",
    "cached helper": "@functools.cache\ndef g(): return VALUE\ndef f(A): return g()",
    "compiled": "@numba.njit\ndef f(A): return np.sum(A) + VALUE",
    "library function": "f = functools.partial(apply, given=[np.add, np.subtract][VALUE - 1])",
    "array": "x = np.zeros(9999); x[5000] = VALUE; f = functools.partial(apply, x)",
    "series": "x = pd.Series(np.zeros(999)); x[500] = VALUE; f = functools.partial(apply, x)",
    "index": "f = functools.partial(apply, pd.DataFrame({'a': ['x']}, index=[VALUE]))",
    "sparse": "f = functools.partial(apply, VALUE * scipy.sparse.eye_array(3).tocsr())",
    "set": "f = functools.partial(apply, {'a', 'b', 'c', VALUE})",
    "enum": "E = enum.Enum('E', 'a b'); f = functools.partial(apply, E(VALUE))",
    "estimator": "f = KMeans(n_init=VALUE).fit_predict",
    "state": "@dataclasses.dataclass\nclass C:\n k: int\n def __call__(s): s.k\nf = C(VALUE)",
    "slots": "class C:\n __slots__ = ('k',)\n def __call__(s): s.k\nf = C(); f.k = VALUE",
    "cycle": "class C:\n def __call__(s): s.k\nf = C(); f.k = [f, VALUE]; f.k.append(f.k)",
    "inherited": "class B:\n @property\n def k(s): return VALUE\nclass C(B):\n def g(s): s.k\n"
    "f = C().g",
}


def defined(source, value=1):
    scope = {"__name__": "__main__"}
    exec(PRELUDE + source.replace("VALUE", str(value)), scope)
    return scope["f"]


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_a_change_is_seen_and_a_copy_is_recognised(source):
    first, copy, other = (identify(defined(source, value)) for value in (1, 1, 2))
    assert first.compare(copy) == ([], [])
    assert first.compare(other)[0]


def test_another_process_finds_the_same_identities():
    script = (
        "import json; from tests.simulation.test_identity import *;"
        "print(json.dumps([asdict(identify(defined(s))) for s in SOURCES.values()]))"
    )
    environment = os.environ | {"PYTHONHASHSEED": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment)
    assert json.loads(printed) == [asdict(identify(defined(s))) for s in SOURCES.values()]


def test_comments_docstrings_and_the_place_of_imports_do_not_count():
    in_a_script = defined("def f(A):\n if A: return np.sum(A)\n return 0")
    scope = {"__name__": "__main__", "np": np}
    exec("\n\ndef f(A):\n 'Sum.'\n if A:\n  return np.sum(A)  # All.\n return 0", scope)
    assert identify(in_a_script).compare(identify(scope["f"])) == ([], [])


def test_the_users_own_modules_are_followed():
    settings = ModuleType("my_settings")
    settings.METHOD, settings.UNUSED = "ward", 1

    def cluster():
        return settings.METHOD

    before, settings.UNUSED = identify(cluster), 2
    assert before.compare(identify(cluster)) == ([], [])
    settings.METHOD = "single"
    assert before.compare(identify(cluster)) == (["`settings.METHOD`"], [])


def test_what_cannot_be_compared_is_a_doubt_and_hides_no_difference():
    def given(k):
        return identify(functools.partial(print, lock=threading.Lock(), rng=rng(), k=k))

    rng = np.random.default_rng
    different, doubtful = given(1).compare(given(2))
    assert different == ["`k`"]
    assert {"`lock`", "`rng`"} <= set(doubtful)


def test_another_python_or_library_is_a_doubt():
    now = identify(defined("K = 1\ndef f(A): return np.sum(A) + K"))
    earlier = Identity(now.digests | {"": "0@cpython-27"}, libraries={"numpy": "1.0"})
    assert earlier.compare(now) == ([], ["its name or code", "the version of numpy"])
