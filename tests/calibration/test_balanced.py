"""The balanced test: its statistic, its two nulls, and its answers."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy import sparse, stats

import lbmfast as lbm
from lbmfast._data.input import as_matrix
from lbmfast._data.networks import as_network
from lbmfast._kernels.balanced.swaps import Slots, run_chain
from lbmfast._kernels.random.streams import allocate_stream
from lbmfast._model.balanced import chain as chains
from lbmfast._model.balanced.entries import entries_of
from lbmfast._model.balanced.permuted import permuted
from lbmfast._model.blocks import measure_blocks
from lbmfast._runtime.threads import ThreadPool
from tests import oracles
from tests.matrices import planted_network

QUICK = {"calibration": "balanced", "alpha": 0.2, "resamples": 19, "workers": 1}


def balanced_residual(A, rows, columns):
    """The oracle, as docs/method.md defines it."""
    Z = np.zeros(A.shape)
    for _, index, x in oracles.blocks(A, rows, columns):
        if x.size and x.std():
            degree = np.count_nonzero(x) / math.sqrt(x.size)
            Z[index] = (A[index] - x.mean()) / x.std() * math.sqrt(degree / (degree + 4))
    squares = np.nan_to_num(Z) ** 2 / np.nan_to_num(Z**2).mean()
    r, c = squares.mean(axis=1), squares.mean(axis=0)
    return np.sign(np.nan_to_num(Z)) * 2 * np.sqrt(squares / np.outer(r + 1, c + 1))


def values(density, network=None, seed=0):
    rng, shape = np.random.default_rng(seed), (60, 60 if network else 45)
    A = rng.exponential(size=shape) * (rng.random(shape) < density)
    A[rng.random(shape) < 0.02] = np.nan
    A = np.triu(A) + np.triu(A, 1).T if network == "undirected" else A
    if network:
        np.fill_diagonal(A, np.nan)
    return A, (np.arange(60) % 3, np.arange(shape[1]) % (3 if network else 2))


@pytest.mark.parametrize("network", [None, "undirected", "directed"])
@pytest.mark.parametrize("density", [0.08, 0.5, 1])
def test_the_statistic_is_the_balanced_residuals_top_value(density, network):
    A, labels = values(density, network)
    U, s, Vt = np.linalg.svd(balanced_residual(A, *labels))
    options = QUICK | {"labels": labels, "network": network, "nan_policy": "omit", "rng": 0}
    result = lbm.gof_test(A, **options)
    assert result.calibration == "balanced"
    assert result.eigenvalue == pytest.approx(s[0] ** 2, rel=1e-6)
    assert abs(result.row_scores @ U[:, 0] * (result.column_scores @ Vt[0])) == pytest.approx(1)
    assert lbm.gof_test(sparse.csr_array(A), **options | {"workers": 2}).pvalue == result.pvalue


def test_an_offset_and_a_unit_change_nothing():
    A, labels = values(1)
    options = QUICK | {"labels": labels, "nan_policy": "omit", "rng": 0}
    results = [lbm.gof_test(each, **options).eigenvalue for each in (A, A + 1e9, A * 1e200)]
    assert results[1:] == pytest.approx(results[:1] * 2, rel=1e-6)


@pytest.mark.parametrize("density", [0.08, 1])
def test_a_draw_is_a_hit_if_its_top_value_reaches_the_floor(density):
    A, labels = values(density)
    blocks = measure_blocks(as_matrix(A, nan_policy="omit"), labels)
    balanced = permuted(blocks, False, 0, ThreadPool())
    null = balanced._idle.get()
    balanced._idle.put(null)
    for r in range(10):
        balanced.hits(1.0, r, r + 1)
        drawn = A * 0
        drawn[null[0].placement[:2]] = null[0].contents.values.members
        top = np.linalg.norm(balanced_residual(drawn, *labels), 2) ** 2
        assert [balanced.hits(top * x, r, r + 1)[0] for x in (0.9999, 1.0001)] == [True, False]


def states_of_chain(A, labels, network, sides, piles_up, runs, **changes):
    """The matrices that a chain visits."""
    matrix = (
        as_network(A, network, nan_policy="omit") if network else as_matrix(A, nan_policy="omit")
    )
    blocks, symmetric = measure_blocks(matrix, labels), network == "undirected"
    entries, missing = (part.free(symmetric, blocks.pair[0]) for part in entries_of(blocks))
    chain, taken = chains.chain_of(blocks, entries, missing, sides, symmetric, piles_up)
    places, stream = np.column_stack(entries[:2]), allocate_stream()
    for run in range(runs):
        run_chain(chain._replace(steps=11.5, **changes), stream, run % 2 == 0, places, taken)
        state = np.zeros(A.shape, int)
        np.add.at(state, tuple(places.T), 1)
        yield state + state.T if symmetric else state


def kept_figures(A, labels, sides):
    blocks = np.eye(2)[labels[0]].T @ A @ np.eye(2)[labels[1]]
    return [A.sum(axis=1 - axis).tolist() for axis in (0, 1) if sides[axis]], blocks.tolist()


@pytest.mark.parametrize(("piles_up", "stretches"), [(False, 1024), (False, 2), (True, 3)])
@pytest.mark.parametrize(
    ("network", "sides"),
    [(None, (True, True)), (None, (True, False)), (None, (False, True))]
    + [(network, (True, True)) for network in ("undirected", "directed")],
)
def test_swaps_have_the_law_of_the_matrices_with_the_same_degrees(
    network, sides, piles_up, stretches
):
    A, labels = np.zeros((5, 5)), (np.array([0, 0, 0, 0, 1]),) * 2
    A[[0, 0, 2, 3], [1, 2, 3, 4]], A[1, 4] = 1, np.nan
    free = ~np.isnan(A) & ~(np.eye(5, dtype=bool) & bool(network))
    if network == "undirected":
        A, free = A + A.T, np.triu(free)
    wanted, law = kept_figures(np.nan_to_num(A), labels, sides), {}
    choose = itertools.combinations_with_replacement if piles_up else itertools.combinations
    for cells in choose(np.flatnonzero(free), 4):
        half = np.bincount(cells, minlength=25).reshape(5, 5)
        state = half + half.T if network == "undirected" else half
        if half[:4, 4].sum() == 1 and kept_figures(state, labels, sides) == wanted:
            law[state.tobytes()] = 1 / math.prod(map(math.factorial, half.ravel()))
    states = states_of_chain(
        A, labels, network, sides, piles_up, 40 * len(law), stretches=stretches
    )
    seen = Counter(state.tobytes() for state in states)
    assert len(law) > 1 and seen.keys() <= law.keys()
    expected = np.array([*law.values()]) * seen.total() / sum(law.values())
    assert stats.chisquare([seen[state] for state in law], expected).pvalue > 0.001


def test_cells_that_share_a_bit_never_come_to_share_an_entry(monkeypatch):
    monkeypatch.setattr(chains, "_slots", lambda shape, _, symmetric: Slots(40, 37, 0, 511, True))
    A, labels = planted_network(40, [[0.2, 0.1], [0.1, 0.2]])
    for state in states_of_chain(A, (labels, labels), "undirected", (True, True), False, 20):
        assert state.max() == 1 and not state.trace() and (state * A).sum() < 0.6 * A.sum()
        assert kept_figures(state, [labels] * 2, (1, 1)) == kept_figures(A, [labels] * 2, (1, 1))


def with_hubs(rng, cells, n=80):
    labels, effects = np.arange(n) % 2, rng.lognormal(0, 0.7, n)
    means = 0.05 * (1 + 3 * np.equal.outer(labels, labels)) * np.outer(effects, effects)
    A = np.triu(cells(rng, means), 1).astype(float)
    return A + A.T, labels


CELLS = {
    "edges": lambda rng, means: rng.random(means.shape) < means,
    "counts": lambda rng, means: rng.poisson(means),
    "weights": lambda rng, means: (rng.random(means.shape) < means) * rng.exponential(means),
}


@pytest.mark.slow
@pytest.mark.parametrize("cells", CELLS.values(), ids=CELLS)
def test_the_level_holds_with_hubs(cells):
    rejections = 0
    for seed in range(100):
        A, labels = with_hubs(np.random.default_rng(seed), cells)
        options = QUICK | {"network": "undirected", "effects": "both", "rng": seed}
        rejections += lbm.gof_test(A, labels=labels, **options).rejected
    low, high = stats.binom.interval(0.999, 100, 0.2)
    assert low <= rejections <= high


@pytest.mark.parametrize("cells", CELLS.values(), ids=CELLS)
def test_merged_communities_are_rejected_with_hubs(cells):
    A, labels = with_hubs(np.random.default_rng(0), cells, 160)
    options = {"network": "undirected", "effects": "both", "calibration": "auto", "rng": 0}
    assert not lbm.gof_test(A, labels=labels, **options).rejected
    result = lbm.gof_test(A, labels=0 * labels, **options)
    assert result.rejected and abs(np.corrcoef(result.row_scores, labels)[0, 1]) > 0.5
    assert result.pvalue == lbm.gof_test(A, 1, **options | {"calibration": "balanced"}).pvalue


@pytest.mark.parametrize("table", [np.eye(2), [[0.6, 0.05], [0.05, 0.6]], [[0, 0.5], [0.5, 0]]])
def test_clusters_cannot_hide_by_having_different_degrees(table):
    labels = np.repeat([0, 1], [40, 80])
    chance = np.random.default_rng(0).random((120, 120))
    A = np.triu(chance < np.array(table)[np.ix_(labels, labels)], 1)
    assert lbm.gof_test(A + A.T, 1, network="undirected", effects="both", rng=0, **QUICK).rejected


def test_nearly_empty_rows_and_columns_do_not_blind_the_test():
    rng = np.random.default_rng(0)
    same = np.equal.outer(rng.integers(2, size=400), rng.integers(2, size=300))
    ones = rng.random(same.shape) < 0.01 + 0.016 * same
    assert lbm.gof_test(ones, (1, 1), calibration="auto", rng=0).rejected
    stars = np.c_[0.5 * same, np.zeros((400, 150))] + rng.normal(3, size=(400, 450))
    stars[rng.random(stars.shape) > np.repeat([0.25, 0.003], [300, 150])] = np.nan
    stars[0, 300:] = rng.normal(3, size=150)
    options = {"effects": "both", "nan_policy": "omit", "calibration": "auto", "rng": 0}
    assert lbm.gof_test(stars, labels=(np.zeros(400), np.zeros(450)), **options).rejected


@pytest.mark.parametrize("effects", [None, "both"])
@pytest.mark.parametrize("A", [np.zeros((6, 5)), np.ones((6, 5)), np.eye(1, 5), np.tri(6, 5)])
def test_a_matrix_that_no_draw_can_exceed_is_accepted(A, effects):
    labels = np.zeros(len(A)), np.arange(5) * (effects is None and len(A) > 1)
    result = lbm.gof_test(A, labels=labels, effects=effects, rng=0, **QUICK)
    assert np.isfinite([result.statistic, *result.row_scores, *result.column_scores]).all()
    assert result.pvalue == 1 or (effects is None and A[1:].std())
