"""Hashes of a matrix's rows and columns, by which they are put in order."""

from typing import NamedTuple

import numpy as np

from ..compiler.jit import Array, Span, inner, kernel
from ..simd.vectors import address
from ..storage.sparse import Sparse
from .units import Units, converted

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class Keys(NamedTuple):
    """A uint64 for each row, and one for each column."""

    rows: Array
    columns: Array


@inner
def scrambled(number: np.uint64) -> np.uint64:
    """An odd number that looks random, as a fixed function of the given one."""
    result = number + np.uint64(1)
    for _ in range(3):
        result *= _MULTIPLIER
        result ^= result >> np.uint64(29)
    return result | np.uint64(1)


@kernel
def seed_keys(known: Array, weights: Array, out: Array) -> None:
    """From one axis's `known` keys, make their weights and the first terms of their next keys."""
    for i in range(known.size):
        weights[i] = scrambled(known[i])
        out[i] = scrambled(weights[i])


@inner
def _cell_key(x: float, units: Units) -> np.uint64:
    """A hash of the value that the copy will hold. It is 0 for either zero."""
    single = np.float32(converted(x, units) + 0.0 if x == x else np.inf)
    product = np.uint64(np.float32(single).view(np.uint32)) * _MULTIPLIER
    return product ^ (product >> np.uint64(32))


@kernel
def dense_keys(values: Array, units: Units, weights: Keys, span: Span, out: Keys) -> None:
    """Add each cell in a span of rows to two keys.

    Its row's key gets it times the column's weight, and its column's key times the row's weight.
    """
    column_weights, column_keys = address(weights.columns, 0), address(out.columns, 0)
    for i in range(*span):
        row, weight, key = address(values, i), weights.rows[i], np.uint64(0)
        for j in range(values.shape[1]):
            cell = _cell_key(row[j], units)
            key += cell * column_weights[j]
            column_keys[j] += cell * weight
        out.rows[i] += key


@kernel
def sparse_keys(values: Sparse, units: Units, weights: Keys, span: Span, out: Keys) -> None:
    """`dense_keys` for a sparse matrix. The offset must be 0 unless every cell is stored."""
    for i in range(*span):
        for e in range(values.starts[i], values.starts[i + 1]):
            j, cell = values.columns[e], _cell_key(values.data[e], units)
            out.rows[i] += cell * weights.columns[j]
            out.columns[j] += cell * weights.rows[i]


@inner
def _bucket(key: np.uint64, count: int) -> np.int64:
    return np.int64((key >> np.uint64(32)) * np.uint64(count) >> np.uint64(32))


@kernel
def sort_keys(keys: Array, order: Array, groups: Array) -> int:
    """Fill `order` with the stable order of the keys, and return the number of distinct ones.

    ``groups[t]`` becomes the number of distinct keys below ``keys[order[t]]``. Hashes are spread
    evenly, so dealing them into buckets leaves linear work for a sort by insertion.
    """
    n, ends = keys.size, groups
    for i in range(n):
        ends[i] = 0
    for i in range(n):
        ends[_bucket(keys[i], n)] += 1
    for i in range(1, n):
        ends[i] += ends[i - 1]
    for i in range(n - 1, -1, -1):
        bucket = _bucket(keys[i], n)
        ends[bucket] -= 1
        order[ends[bucket]] = i
    for t in range(1, n):
        i, place = order[t], t
        while place > 0 and keys[order[place - 1]] > keys[i]:
            order[place], place = order[place - 1], place - 1
        order[place] = i
    groups[0] = 0
    for t in range(1, n):
        groups[t] = groups[t - 1] + (keys[order[t]] != keys[order[t - 1]])
    return groups[n - 1] + 1


@kernel
def invert(order: Array, places: Array) -> None:
    """Overwrite `places` with the inverse of the permutation `order`."""
    for t in range(order.size):
        places[order[t]] = t
