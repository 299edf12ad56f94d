"""Models with effects, by SciPy's general tools. Nothing here imports the package."""

import numpy as np
from scipy import optimize, special, stats

from tests.matrices import MEANS

FAMILIES = ("gaussian", "bernoulli", "poisson", "negative-binomial")


def with_effects(family, shape, seed=0, spreads=(0.6, 0.6)):
    """A matrix with 4 x 3 blocks, its labels in order of first appearance, and its effects."""
    rng = np.random.default_rng(seed)
    rows, columns = (np.arange(n) % k for k, n in zip(MEANS.shape, shape, strict=True))
    effects = [rng.normal(0, spread, n) for spread, n in zip(spreads, shape, strict=True)]
    means, shifts = MEANS[np.ix_(rows, columns)], np.add.outer(*effects)
    if family == "gaussian":
        A = rng.normal(means + shifts, 0.1 + means / 5)
    elif family == "bernoulli":
        A = rng.random(shape) < special.expit(special.logit(means) + shifts)
    else:
        mixing = 1 if family == "poisson" else rng.gamma(2, 1 / 2, shape)
        A = rng.poisson(10 * means * np.exp(shifts) * mixing)
    return A.astype(float), (rows, columns), effects


def design(labels, effects):
    """One row for each cell: indicators of its block, and of its row and column if asked for."""
    rows, columns = labels
    i, j = np.indices((rows.size, columns.size)).reshape(2, -1)
    factors = [rows[i] * (columns.max() + 1) + columns[j]]
    factors += [i] * (effects in ("rows", "both")) + [j] * (effects in ("columns", "both"))
    return np.hstack([np.eye(factor.max() + 1)[factor] for factor in factors])


def most_likely(A, labels, family, effects):
    """The largest log-likelihood of a discrete family, and the coefficients of `design` there."""
    seen = ~np.isnan(A.ravel())
    X, x = design(labels, effects)[seen], A.ravel()[seen]

    def fit(dispersion):
        def loss(coefficients):
            rates = np.exp(X @ coefficients)
            if family == "bernoulli":
                means = rates / (1 + rates)
                logs = x * np.log(rates) - np.log1p(rates)
            elif dispersion:
                means, logs = (
                    rates,
                    stats.nbinom.logpmf(x, 1 / dispersion, 1 / (1 + dispersion * rates)),
                )
            else:
                means, logs = rates, stats.poisson.logpmf(x, rates)
            return -logs.sum(), X.T @ ((means - x) / (1 + dispersion * means))

        return optimize.minimize(loss, np.zeros(X.shape[1]), jac=True, tol=1e-7)

    dispersion = 0.0
    if family == "negative-binomial":
        dispersion = optimize.minimize_scalar(lambda d: fit(d).fun, bounds=(0.01, 5)).x
    best = fit(dispersion)
    return -best.fun, best.x


def icl(A, labels, family, effects):
    result, cells = most_likely(A, labels, family, effects)[0], np.count_nonzero(~np.isnan(A))
    for side, name in zip(labels, ("rows", "columns"), strict=True):
        sizes = np.bincount(side)
        result += sizes @ np.log(sizes / side.size) - (sizes.size - 1) / 2 * np.log(side.size)
        if effects in (name, "both"):
            result -= (side.size - sizes.size) / 2 * np.log(cells / side.size)
    blocks = (labels[0].max() + 1) * (labels[1].max() + 1)
    return result - (blocks + (family == "negative-binomial")) / 2 * np.log(cells)


def centred(effects, labels):
    return effects - (np.bincount(labels, effects) / np.bincount(labels))[labels]
