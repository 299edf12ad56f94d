"""Tables of variables with planted latent classes."""

import numpy as np
import pandas as pd

COLOURS = np.array(["red", "green", "blue", "grey"])


def survey(n=300, K=3, seed=0, missing=0.0):
    """A frame with two columns of every kind, and each row's class."""
    rng = np.random.default_rng(seed)
    labels, columns = np.arange(n) % K, {}
    for copy in range(2):
        place = rng.permutation(K)[labels]
        is_usual = rng.random(n) < 0.7
        columns[f"colour{copy}"] = COLOURS[np.where(is_usual, place % 4, rng.integers(4, size=n))]
        columns[f"rating{copy}"] = 1 + np.digitize(rng.normal(place), [0, 0.7, 1.4, 2.1])
        columns[f"visits{copy}"] = rng.poisson(4 * (1 + rng.permutation(K)[labels]))
        columns[f"height{copy}"] = rng.normal(160 + 12 * rng.permutation(K)[labels], 6)
        columns[f"income{copy}"] = rng.lognormal(10 + 0.8 * rng.permutation(K)[labels], 0.5)
    frame = pd.DataFrame(columns, index=[f"person{i}" for i in range(n)])
    return frame.mask(rng.random(frame.shape) < missing), labels


def agreement(labels, others):
    """The share of pairs of rows that both partitions join, or both part."""
    return np.mean(np.equal.outer(labels, labels) == np.equal.outer(others, others))
