"""A few numbers by which a trial's matrix and labels are known again."""

import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._data.labels import as_labels
from .._data.matrix import Matrix
from .._kernels.compiler.jit import Array

# A checkpoint keeps the fingerprints of so many first trials, if the study calls a user's function.
FINGERPRINTED_TRIALS = 16
# Another CPU may round a function such as `exp` otherwise, and that makes no other matrix.
_ROUNDING = 1e-11


class Fingerprint(NamedTuple):
    """`projection` is a sum of the cells with fixed random signs and weights, and `norm` their root
    sum of squares, both in units of ``2**exponent``. The other fields are CRC-32 checksums.
    """

    projection: float
    norm: float
    exponent: int
    missing_cells: int
    true_labels: int
    fitted_labels: int

    def has_matrix_of(self, other: "Fingerprint") -> bool:
        ours = np.ldexp(
            [self.projection, self.norm], np.clip(self.exponent - other.exponent, -9, 9)
        )
        gap = np.abs(ours - [other.projection, other.norm]).max()
        return gap <= _ROUNDING * other.norm and self.missing_cells == other.missing_cells


def fingerprint(matrix: Matrix, true: Iterable[Any], fitted: Iterable[Any]) -> Fingerprint:
    """It is the same for dense and sparse storage, and for any names of the clusters."""
    starts, columns, values, p = matrix.nonzero_cells()
    places = np.repeat(p * np.arange(matrix.shape[0]), np.diff(starts)) + columns
    is_missing = np.isnan(values)
    values = np.ldexp(np.nan_to_num(values), -matrix.magnitude)
    # A multiplicative hash of each place, folded onto itself, gives weights from -1 to 1.
    hashes = (places.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    hashes = (hashes ^ (hashes >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return Fingerprint(
        float(np.sum(values * np.ldexp(hashes.view(np.int64), -63))),
        float(np.sqrt(np.sum(values**2))),
        matrix.magnitude + matrix.exponent,
        _checksum([places[is_missing]]),
        *(_checksum(as_labels(x, len(x), "labels") for x in each) for each in (true, fitted)),
    )


def checksum_of(matrix: Matrix | Array, labels: Iterable[Array]) -> int:
    """Of a stack's matrix, which is data and so must be the same to the last bit."""
    if not isinstance(matrix, Matrix):
        parts = [matrix]
    elif matrix.is_plain:
        parts = [matrix.values]
    else:
        parts = [*matrix.nonzero_cells()[:3], np.array([matrix.exponent])]
    result = matrix.shape[1]
    for part in (*parts, *labels):
        result = zlib.crc32(np.ascontiguousarray(part, "<f8").data, result)
    return result


def _checksum(arrays: Iterable[Array]) -> int:
    return zlib.crc32(b"".join(array.astype("<i8").tobytes() for array in arrays))
