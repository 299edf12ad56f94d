"""The screen's bounds at every step of a chain, and the trees that the shortcuts give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist, squareform

from lbmfast._clustering import ward as module
from lbmfast._clustering.distances import OnDemand
from lbmfast._data.input import as_matrix
from lbmfast._kernels.ward import routes
from lbmfast._kernels.ward.chain import GIVE_UP, MERGES, allocate_chain, run_chain
from lbmfast._kernels.ward.observations import central_observation, observations
from lbmfast._kernels.ward.quantized import ERROR
from lbmfast._kernels.ward.screen import SLACK, allocate_screen, margin, prepare_screen
from lbmfast._kernels.ward.tree import allocate_tree
from lbmfast._runtime.threads import ThreadPool
from tests.ward_oracles import unfused_linkage


@pytest.fixture(autouse=True)
def small_matrices_are_screened(monkeypatch):
    monkeypatch.setattr(routes, "_LEAST_FOR_SCREEN", 0)


def aimed(rng, n, p):
    """Twins whose rounding errors are as large as can be, and point along the gap between them.

    With steps of 1 and a gap of 1 / SLACK steps, both inequalities of the bound are nearly tight.
    """
    X = np.zeros((n, p))  # The first and the last row are the centre.
    for i in range(1, n - 2, 2):
        signs = rng.choice([-1, 1], p - 1)
        middle, half_gap = rng.integers(-1500, 1500, p - 1), 256 + rng.choice([-0.495, 0.495])
        X[i : i + 2, 1:] = middle + half_gap * signs, middle - half_gap * signs
        X[i : i + 2, 0] = np.sqrt(32700**2 - (X[i : i + 2, 1:] ** 2).sum(axis=1))
    return X


def near_ties(rng, n, p):
    """A lattice, whose ties are broken far below the resolution of the rounded points."""
    return rng.integers(3, size=(n, p)) + 1e-4 * rng.normal(size=(n, p))


def outliers(rng, n, p):
    X = rng.normal(size=(n, p))
    X[[0, 7, 50]] *= [[1e4], [1e2], [1e3]]
    X[9, 3] = -1e3
    return X


def near_duplicates(rng, n, p):
    X = rng.normal(size=(n // 3 + 1, p)).repeat(3, axis=0)[:n]
    return rng.permutation(X + 1e-5 * rng.normal(size=(n, p)))


KINDS = {
    "noise": lambda rng, n, p: rng.normal(size=(n, p)),
    "offset": lambda rng, n, p: rng.normal(size=(n, p)) + 1e7 * rng.normal(size=p),
    "blocks": lambda rng, n, p: rng.normal(rng.random((4, p))[rng.integers(4, size=n)], 0.1),
    "heavy tails": lambda rng, n, p: rng.standard_cauchy((n, p)),
    "one long chain": lambda rng, n, p: rng.normal(size=(n, p)) * 1.2 ** np.arange(n)[:, None],
    "tiny": lambda rng, n, p: rng.normal(size=(n, p)) * 1e-90,
    "huge": lambda rng, n, p: rng.normal(size=(n, p)) * 1e90,
    "near ties": near_ties,
    "outliers": outliers,
    "near duplicates": near_duplicates,
}


def screen_of(X):
    room = allocate_screen(*X.shape, False)
    room.rounded.words[:] = 0x7FFF7FFF
    return prepare_screen(ThreadPool(), observations(X, False), np.ptp(X), room)


def share_of_the_bound(screen, X, members):
    """The largest share of its allowance that the error of any two clusters takes."""
    slots, born = np.array(list(members)), screen.history[1]
    X = (X - X[central_observation(observations(X, False))]) * screen.unit
    exact = squareform(pdist([X[each].mean(axis=0) for each in members.values()], "sqeuclidean"))
    gram = screen.rounded.gram[np.ix_(slots, slots)].astype(float)
    gram = np.where(born[slots, None] >= born[slots], gram, gram.T)  # The younger row is current.
    computed = np.add.outer(gram.diagonal(), gram.diagonal()) - 2 * gram
    margins = np.array([margin(screen.rounded.bounds, x) for x in slots])
    allowed = np.add.outer(margins, margins)
    too_long = (computed - exact) / (SLACK * exact + allowed)
    too_short = (exact - computed) / (SLACK * computed + (1 + SLACK) * allowed)
    return max(too_long.max(), too_short.max())


def shares_along_the_chain(X):
    screen, chain, tree = screen_of(X), allocate_chain(len(X)), allocate_tree(len(X))
    members, merges = {x: [x] for x in range(len(X))}, 0
    shares = [share_of_the_bound(screen, X, members)]
    while merges < len(X) - 1:
        screen.budget[0] = 10**6
        run_chain(screen, chain, 10, tree)
        before, merges = merges, chain.state[MERGES]
        assert merges != GIVE_UP
        for x in tree.merged[before:merges]:
            members[tree.parents[x]] += members.pop(x)
        shares.append(share_of_the_bound(screen, X, members))
    return shares


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("features", [13, 300])
def test_the_bound_holds_along_the_chain(kind, features):
    X = KINDS[kind](np.random.default_rng(features), 60, features)
    assert max(shares_along_the_chain(X)) <= 1


@pytest.mark.parametrize("size", [1e9, 1e17, 1e22, 1e30, 1e80])
def test_the_bound_holds_where_float32_underflows_beside_an_outlier(size):
    X = np.random.default_rng(0).normal(size=(130, 40))
    X[0] *= size
    assert share_of_the_bound(screen_of(X), X, {x: [x] for x in range(len(X))}) <= 1
    assert_allclose(tree_of(X), unfused_linkage(X), rtol=1e-9, atol=0)


@pytest.mark.parametrize("seed", range(2))
def test_the_bound_holds_where_it_is_nearly_reached(seed):
    X = aimed(np.random.default_rng(seed), 40, 256)
    X[-2:] = [[1e-3], [2e-3]] * np.random.default_rng(seed).random((2, 256))
    screen = screen_of(X)
    assert np.median(screen.rounded.bounds[ERROR]) / screen.unit > 0.49 * 16
    assert 0.9 < max(shares_along_the_chain(X)) <= 1


@pytest.fixture
def squares(monkeypatch):
    """The list of the sizes of the distance matrices that get made."""
    made, allocate = [], OnDemand.distances.fget
    spy = property(lambda space: made.append(space.count) or allocate(space))
    monkeypatch.setattr(OnDemand, "distances", spy)
    return made


def tree_of(X, by_columns=False, workers=1):
    with ThreadPool(workers) as pool:
        matrix = as_matrix(X.T if by_columns else X)
        return module.linkage_matrix(module.ward_tree(matrix, by_columns, pool))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(128, 13), (145, 580), (300, 4), (161, 12)])
def test_trees_are_scipys(kind, shape, squares):
    X = KINDS[kind](np.random.default_rng(shape), *shape)
    ours = tree_of(X)
    assert_allclose(ours, unfused_linkage(X), rtol=1e-9, atol=0)
    if kind in ("noise", "offset", "blocks", "tiny", "huge"):
        assert not squares
    if not squares:
        assert_array_equal(tree_of(X, by_columns=True, workers=2), ours)


@pytest.mark.parametrize("kind", ["near duplicates", "outliers"])
def test_the_screen_loses_no_digits_of_small_gaps(kind, squares):
    X = KINDS[kind](np.random.default_rng(0), 200, 100) + (1e3 if kind == "near duplicates" else 0)
    assert_allclose(tree_of(X), unfused_linkage(X), rtol=1e-12, atol=0)
    assert not squares


@pytest.mark.parametrize("features", [3, 40])
def test_tight_clusters_far_apart(features):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(250, features)) + 1e7 * rng.integers(3, size=(250, 1))
    assert_allclose(tree_of(X), unfused_linkage(X), rtol=1e-12, atol=0)


@pytest.mark.parametrize("features", [3, 40])
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, shape: rng.integers(4, size=shape) / 10,
        lambda rng, shape: rng.normal(size=shape)[rng.integers(30, size=shape[0])],
    ],
    ids=["tenths", "duplicates"],
)
def test_data_that_defeat_a_shortcut_get_the_squares_tree(draw, features, squares, monkeypatch):
    X = draw(np.random.default_rng(0), (250, features))
    ours = tree_of(X)
    assert squares == [250]
    monkeypatch.setattr(module, "first_route", lambda *shape: routes.SQUARE)
    assert_array_equal(ours, tree_of(X))
