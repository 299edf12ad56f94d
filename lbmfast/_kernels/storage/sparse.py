"""A sparse matrix as kernels read it. A stored NaN is a missing cell."""

from typing import NamedTuple

from ..compiler.jit import Array


class Sparse(NamedTuple):
    """Compressed rows: int64 `starts`, and int32 `columns` that rise within each row."""

    starts: Array
    columns: Array
    data: Array
    p: int
