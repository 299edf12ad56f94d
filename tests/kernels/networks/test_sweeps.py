"""The kernels of the network fit, beside sums over every pair."""

import numpy as np
import pytest
from scipy import special

from lbmfast._clustering.networks.data import Edges, NetworkData
from lbmfast._data.family import family_code
from lbmfast._data.input import as_matrix
from lbmfast._kernels.networks import sweeps
from lbmfast._kernels.networks.evidence import bound_of, merge_gains
from lbmfast._kernels.networks.state import allocate_state, count_totals

N, PRIOR = 40, np.array([0.7, 0.0, 3.0, 1.0, 1.0])  # A gamma law of shape 2.1 and rate 3.


def fit_and_pairs(directed, signed, K):
    """A state, and each pair's exposure and count of each sign, which are 0 where it is no data."""
    rng = np.random.default_rng(K)
    A = rng.choice([0, 1, -1], (N, N), p=[0.6, 0.3, 0.1]) if signed else rng.poisson(1.0, (N, N))
    A = np.where(rng.random((N, N)) < 0.1, np.nan, A)
    A = A if directed else np.triu(A) + np.triu(A, 1).T
    edges = Edges.of(as_matrix(A, nan_policy="omit"), directed)
    data = NetworkData.of(edges, family_code("gaussian" if signed else "poisson"), True)
    state = allocate_state(data.pairs, rng.dirichlet(np.full(K, 0.3), N), PRIOR)
    count_totals(data.pairs, state)
    seen = ~np.isnan(A) & ~np.eye(N, dtype=bool)
    counts = np.array([np.nan_to_num(sign * A).clip(0) for sign in (1, -1)[: 1 + signed]])
    return data, state, (np.outer(*data.exposures[[0, -1]]) * seen, counts * seen)


def posteriors(pairs, members, directed):
    cells, counts = (members.T @ each @ members for each in pairs)
    once = 1 if directed else 1 - np.eye(members.shape[1]) / 2
    return 2.1 + counts * once, 3 + cells * once


def slow_bound(pairs, members, directed):
    K, (shapes, rates) = members.shape[1], posteriors(pairs, members, directed)
    blocks = (
        special.gammaln(shapes) - shapes * np.log(rates) - special.gammaln(2.1) + 2.1 * np.log(3)
    )
    sizes = special.gammaln(4 + members.sum(axis=0)).sum() - K * special.gammaln(4)
    sizes += special.gammaln(4 * K) - special.gammaln(4 * K + N) + special.gammaln(K + 1)
    return (blocks if directed else np.tril(blocks)).sum() + sizes + special.entr(members).sum()


@pytest.mark.parametrize(("K", "signed"), [(1, False), (3, False), (3, True), (18, False)])
@pytest.mark.parametrize("directed", [False, True])
def test_a_sweep_is_the_mean_field_update_and_keeps_the_bound(directed, signed, K):
    data, state, pairs = fit_and_pairs(directed, signed, K)
    members = state.members[:, :K].astype(float)
    before = bound_of(data.law, directed, state, False)
    assert before == pytest.approx(slow_bound(pairs, members, directed))

    shapes, rates = posteriors(pairs, members, directed)
    logs, means = special.digamma(shapes) - np.log(rates), shapes / rates
    sizes = special.digamma(4 + members.sum(axis=0))
    for i in range(N):
        scores = sizes.copy()
        for counts, log, mean in zip(pairs[1], logs, means, strict=True):
            scores += log @ (counts[i] @ members) - mean @ (pairs[0][i] @ members)
            if directed:
                scores += counts[:, i] @ members @ log - pairs[0][:, i] @ members @ mean
        members[i] = special.softmax(scores)
    sweeps.sweep(data.law, data.pairs, state)
    assert state.members[:, :K] == pytest.approx(members, abs=1e-3)
    after = bound_of(data.law, directed, state, False)
    assert after == pytest.approx(slow_bound(pairs, state.members[:, :K].astype(float), directed))
    assert after >= before


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("directed", [False, True])
def test_merge_gains_differ_as_the_bounds_after_the_merges_do(directed, signed):
    data, state, pairs = fit_and_pairs(directed, signed, 4)
    members = state.members[:, :4].astype(float)
    merges, gains, bounds = np.argwhere(np.tri(4, k=-1)).copy(), np.empty(6), []
    merge_gains(data.law, directed, state, merges, gains)
    for a, b in merges:
        joined = np.c_[np.delete(members, [a, b], axis=1), members[:, a] + members[:, b]]
        bounds.append(slow_bound(pairs, joined, directed) - special.entr(joined).sum())
    assert np.diff(gains) == pytest.approx(np.diff(bounds), abs=1e-6)
