"""The sizes past which a file is refused, before memory is set aside for it."""

import math
from collections.abc import Sequence

MAX_BYTES = 4 * 2**30
MAX_CELLS = 500_000_000
MAX_SIDE = 50_000_000


def check_bytes(size: int) -> None:
    """Refuse a file of this many bytes, counted after decompression."""
    if size > MAX_BYTES:
        raise ValueError(
            f"the content is too large: uncompressed, it passes the limit of "
            f"{MAX_BYTES / 2**30:g} GiB"
        )


def check_lines(lines: int) -> None:
    """Refuse a table of this many lines."""
    if lines > MAX_SIDE:
        raise ValueError(f"the table is too large: it passes the limit of {MAX_SIDE:,} lines")


def check_shape(shape: Sequence[int], stored: int | None = None) -> None:
    """Refuse a matrix of this shape. `stored` counts the entries of a sparse one."""
    sides = [int(side) for side in shape]
    size = " x ".join(f"{side:,}" for side in sides)
    if min(sides, default=0) < 0:
        raise ValueError(f"the file is damaged: it declares a matrix of {size}")
    if max(sides, default=0) > MAX_SIDE:
        raise ValueError(
            f"a matrix of {size} is too large: the limit is {MAX_SIDE:,} rows or columns"
        )
    cells = math.prod(sides) if stored is None else stored
    if cells > MAX_CELLS:
        raise ValueError(
            f"a matrix of {size} with {cells:,} stored cells is too large: "
            f"the limit is {MAX_CELLS:,}"
        )
