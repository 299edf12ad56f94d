"""The variational bound and its update, cell by cell, from SciPy's laws."""

import numpy as np
from scipy.special import betaln, digamma, gammaln, softmax, xlogy

CONCENTRATION = 4


def block_sums(A, rows, columns):
    """Soft counts, sums and sums of squares. Memberships are (clusters, lines)."""
    seen, x = ~np.isnan(A), np.nan_to_num(A)
    return [rows @ cells @ columns.T for cells in (seen * 1.0, x, x * x)]


def marginal_likelihoods(family, prior, count, first, second):
    """Each block's, without the terms that no partition changes."""
    mean, dispersion, strength, variance, freedom = prior
    if family == "gaussian":
        cells, shape = strength + count, (freedom + count) / 2
        squares = second + strength * mean**2 - (first + strength * mean) ** 2 / cells
        before = freedom / 2 * np.log(freedom * variance / 2) - gammaln(freedom / 2)
        after = shape * np.log((freedom * variance + squares) / 2) - gammaln(shape)
        return before - after + np.log(strength / cells) / 2
    events = strength * mean
    if family == "poisson":
        after = gammaln(events + first) - (events + first) * np.log(strength + count)
        return after - gammaln(events) + events * np.log(strength)
    if family == "bernoulli":
        others, more = strength - events, count - first
    else:
        others, more = strength / dispersion + 1, count / dispersion
    return betaln(events + first, others + more) - betaln(events, others)


def bound(A, family, prior, rows, columns):
    result = marginal_likelihoods(family, prior, *block_sums(A, rows, columns)).sum()
    for members in (rows, columns):
        (K, n), mass = members.shape, CONCENTRATION * len(members)
        result += np.sum(gammaln(CONCENTRATION + members.sum(axis=1)) - gammaln(CONCENTRATION))
        result += gammaln(mass) - gammaln(mass + n) + gammaln(K + 1) - xlogy(members, members).sum()
    return result


def best_rows(A, family, prior, rows, columns, step=1e-4):
    """The rows' next memberships. A cell's expected log-likelihood is the slope of its block's
    marginal likelihood in the block's sums.
    """
    sums, scores = block_sums(A, rows, columns), 0.0
    for which, lines in enumerate(block_sums(A, np.eye(len(A)), columns)):
        up, down = (
            marginal_likelihoods(
                family, prior, *(each + sign * step * (at == which) for at, each in enumerate(sums))
            )
            for sign in (1, -1)
        )
        scores = scores + (up - down) / (2 * step) @ lines.T
    return softmax(scores + digamma(CONCENTRATION + rows.sum(axis=1))[:, None], axis=0)
