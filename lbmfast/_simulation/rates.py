"""Shares and means over trials, with their confidence intervals."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.options import as_level

Row = dict[str, Any]  # A row of a table, by column name.


def share(successes: NDArray[np.bool_]) -> float:
    return float(successes.mean()) if successes.size else math.nan


def interval(successes: NDArray[np.bool_], confidence: float = 0.95) -> tuple[float, float]:
    """Clopper and Pearson's exact interval."""
    from scipy.special import betaincinv

    tail = (1 - as_level(confidence, "confidence")) / 2
    hits, misses = np.count_nonzero(successes), np.count_nonzero(~successes)
    low = betaincinv(hits, misses + 1, tail) if hits else 0.0
    high = betaincinv(hits + 1, misses, 1 - tail) if misses else 1.0
    return float(low), float(high)


def estimate(name: str, value: float, ends: tuple[float, float]) -> Row:
    """The three columns of a value with its 95% confidence interval."""
    return {name: value, f"{name}_low": ends[0], f"{name}_high": ends[1]}


def is_rate(values: NDArray[np.float64]) -> bool:
    """Whether a measure is true or false in every trial that has it."""
    return bool(np.all((values == 0) | (values == 1) | np.isnan(values)))


def mean_of(values: NDArray[np.float64]) -> tuple[float, tuple[float, float]]:
    """A measure's mean without its NaNs, and a 95% interval: exact for a rate, else Student's."""
    from scipy.special import stdtrit

    known = values[~np.isnan(values)]
    if is_rate(known):
        return share(known > 0), interval(known > 0)
    with np.errstate(all="ignore"):
        mean, freedom = known.mean(), known.size - 1
        error = np.sqrt(np.sum((known - mean) ** 2) / (freedom * known.size))
        margin = stdtrit(freedom, 0.975) * error
        return float(mean), (float(mean - margin), float(mean + margin))


def shares(n_clusters: NDArray[np.int64]) -> list[Row]:
    """How often each pair was chosen, the commonest first. (0, 0) stands for nothing accepted."""
    pairs, counts = np.unique(n_clusters, axis=0, return_counts=True)
    trials, rows = np.arange(len(n_clusters)), []
    for (K, H), count in zip(pairs.tolist(), counts.tolist(), strict=True):
        columns = estimate("share", count / trials.size, interval(trials < count))
        rows.append({"row_clusters": K, "column_clusters": H, "count": count} | columns)
    return sorted(rows, key=lambda row: -row["count"])
