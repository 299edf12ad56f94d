"""Every method and metric that `compat.linkage` computes itself, against SciPy."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist

from lbmfast import compat
from lbmfast._compat import hierarchy as module
from tests.compat.test_compat import assert_same_error, counts, normal, with_cell

METHODS = ["single", "complete", "average", "weighted"]
METRICS = ["euclidean", "correlation", "cosine"]
each_method = pytest.mark.parametrize("method", METHODS)


@pytest.fixture
def ours_alone(monkeypatch):
    """Fail the test if SciPy measures a distance or builds a tree for us."""
    for method in METHODS:
        compat.linkage([1.0], method)  # The first call asks SciPy how it rounds.
    for name in "scipy_linkage", "scipy_fclusterdata", "pdist":
        monkeypatch.setattr(module, name, lambda *args, **kwargs: pytest.fail("it went to SciPy"))


@pytest.mark.usefixtures("ours_alone")
@each_method
class TestOurs:
    @pytest.mark.parametrize("n", [2, 3, 15, 16, 17, 33, 130, 300])
    def test_distances_give_scipys_tree_to_the_bit(self, n, method):
        size = n * (n - 1) // 2
        for y in (
            pdist(counts(n, 5, levels=2)),
            counts(size) / 10,
            counts(size) * 1e-310,
            counts(size) * 5e99,
            np.zeros(size),
            np.abs(normal(size)),
        ):
            assert_array_equal(compat.linkage(y, method), hierarchy.linkage(y, method), strict=True)

    @pytest.mark.parametrize("metric", ["euclidean", "cosine"])
    def test_exact_products_give_scipys_tree_to_the_bit(self, method, metric):
        rare_ones = np.eye(300, 60) + (counts(300, 60, levels=30) == 0)
        for X in (
            rare_ones[rare_ones.any(axis=1)],  # Most pairs are at right angles.
            counts(270, 3) + 1,
            counts(161, 400, levels=200),
            counts(257, 20, levels=2000) - 1000,
            np.asfortranarray(counts(270, 30) / 2),
        ):
            ours = compat.linkage(X, method, metric)
            assert_array_equal(ours, hierarchy.linkage(X, method, metric))

    @pytest.mark.parametrize("metric", METRICS)
    def test_real_rows_give_the_same_merges(self, method, metric):
        for X in normal(200, 61), normal(70, 800) * 1e-40 + 3e-40, normal(300, 17) * 1e40:
            ours, theirs = compat.linkage(X, method, metric), hierarchy.linkage(X, method, metric)
            assert_array_equal(ours[:, [0, 1, 3]], theirs[:, [0, 1, 3]])
            assert_allclose(ours[:, 2], theirs[:, 2], rtol=1e-9)

    def test_parallel_and_opposite_rows_stay_between_0_and_2(self, method):
        X = np.outer(normal(300), normal(30))
        heights = compat.linkage(X, method, "correlation")[:, 2]
        assert 0 <= heights.min() <= heights[-2] < 1e-14
        assert 2 - 1e-14 < heights[-1] <= 2

    def test_the_shorthand_and_fclusterdata(self, method):
        X = counts(300, 20)
        assert_array_equal(getattr(compat, method)(X), getattr(hierarchy, method)(X))
        for options in (
            {"t": 0.9, "depth": 3},
            {"t": 5, "criterion": "maxclust", "metric": "cosine"},
        ):
            ours = compat.fclusterdata(X, method=method, **options)
            assert_array_equal(
                ours, hierarchy.fclusterdata(X, method=method, **options), strict=True
            )


@pytest.mark.parametrize("method", ["single", "average"])
@pytest.mark.parametrize("metric", METRICS)
def test_threads_that_share_many_rows_change_nothing(method, metric, monkeypatch):
    X, trees = normal(1700, 17), []
    for cores in 1, 3:
        monkeypatch.setattr(module, "usable_cores", lambda cores=cores: cores)
        trees.append(compat.linkage(X, method, metric))
    assert_array_equal(*trees)
    assert_allclose(trees[0], hierarchy.linkage(X, method, metric), rtol=1e-9)


@each_method
@pytest.mark.parametrize(
    ("y", "options"),
    [
        (normal(300, 16).round(1), {"metric": "cosine"}),
        (counts(300, 9, levels=9), {"metric": "correlation"}),
        (normal(300, 20), {"metric": "cityblock"}),
        (counts(40, 20), {"metric": "jaccard"}),
        (normal(20, 3), {"metric": lambda u, v: u[0] * v[1]}),
        (normal(40, 30), {"metric": "cosine", "optimal_ordering": True}),
        (normal(300, 20) * np.r_[1e-120, np.ones(299)][:, None], {"metric": "cosine"}),
        (normal(300, 20) * 1e120, {}),
        (normal(45), {}),
    ],
)
def test_where_scipy_measures_the_distances_the_tree_is_its_own(y, options, method):
    assert_array_equal(
        compat.linkage(y, method, **options), hierarchy.linkage(y, method, **options)
    )


@pytest.mark.parametrize(
    ("X", "metric"),
    [
        (np.r_[normal(299, 20), np.zeros((1, 20))], "cosine"),
        (np.r_[normal(299, 20), np.ones((1, 20))], "correlation"),
        (with_cell(normal(300, 20), np.nan), "correlation"),
        (with_cell(normal(300, 20), np.inf), "euclidean"),
        (normal(300, 20), "nearest"),
        (normal(300, 20), None),
        (normal(1, 20), "cosine"),
    ],
)
def test_errors_are_scipys(X, metric):
    assert_same_error(compat.linkage, hierarchy.linkage, X, "average", metric)
    assert_same_error(compat.fclusterdata, hierarchy.fclusterdata, X, 1, metric=metric)


def test_too_little_memory_for_a_square(monkeypatch):
    monkeypatch.setattr("lbmfast._runtime.memory.fits_in_memory", lambda size: False)
    X = normal(300, 20)
    assert_array_equal(compat.linkage(X, "average"), hierarchy.linkage(X, "average"))


def test_every_public_name_of_scipys_module_is_offered():
    ours = {*METHODS, "ward", "linkage", "fclusterdata"}
    for name in [*hierarchy.__all__, "ClusterWarning"]:
        mine, theirs = getattr(compat, name), getattr(hierarchy, name)
        assert (mine is theirs) == (name not in ours)
        if name in ours:
            defaults = [
                [(each.name, each.default) for each in inspect.signature(f).parameters.values()]
                for f in (mine, theirs)
            ]
            assert defaults[0] == defaults[1]
    public = {name for name in dir(compat) if name[0] != "_"}
    assert public == set(compat.__all__)
    assert public - set(hierarchy.__all__) <= {"ClusterWarning", "TracyWidom", "patch", "svds"}
