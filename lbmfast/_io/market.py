"""Matrix Market files. SciPy's reader will not do for all, as it reads R's index 1e+05 as 1."""

import io
import re
from contextlib import suppress

import numpy as np
from scipy.io import mmread
from scipy.sparse import coo_array

from .._data.labelled import LabelledMatrix
from . import limits
from .arrays import unnamed_matrix
from .cells import as_number
from .delimited import split_text
from .delimiters import SPACES
from .layout import HeaderRow, TableLayout
from .log import ReadingLog, counted, quoted
from .numbers import NumberFormat
from .options import ReadOptions
from .remedies import check_cells
from .table import FileTable

_TOP = re.compile(rb"\s*(?P<banner>.*)(?:\s*+%.*+)*+\s*(?P<sizes>.*)\n?")
_BANNER = re.compile(
    r"%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|(?:unsigned-)?integer|pattern"
    r"|complex)\s+(general|symmetric|skew-symmetric|hermitian)"
)


def read_market(data: bytes, options: ReadOptions, log: ReadingLog) -> LabelledMatrix:
    """Read Matrix Market text, in UTF-8 with line feeds."""
    log.form = "Matrix Market"
    top = next(_TOP.finditer(data))
    first, second = top["banner"].decode().strip(), top["sizes"].decode()
    if not (banner := _BANNER.fullmatch(first.lower())):
        raise ValueError(f"{quoted(first)} is not the first line of a Matrix Market matrix")
    storage, field, symmetry = banner.groups()
    if field == "complex":
        raise ValueError("the matrix holds complex numbers, not real numbers")
    is_sparse, is_skew = storage == "coordinate", symmetry == "skew-symmetric"
    numbers = list(map(as_number, second.split()))
    sizes = [int(size) for size in numbers if size is not None and size >= 0]
    if len(sizes) != 2 + is_sparse or sizes != numbers:
        wanted = "rows, columns and entries" if is_sparse else "rows and columns"
        raise ValueError(f"expected the numbers of {wanted} after the banner, not {quoted(second)}")
    rows, columns = shape = sizes[0], sizes[1]
    limits.check_shape(shape, sizes[2] if is_sparse else None)
    if symmetry != "general" and rows != columns:
        raise ValueError(f"a {symmetry} matrix must be square, not {rows} x {columns}")

    is_plain = is_sparse and symmetry == "general"
    if is_plain and (listed := _whole_numbers(data, top.end(), field, sizes[2])) is not None:
        return _with_repeats_added(listed, log)
    table = split_text(re.sub(rb"%.*", b"", data[top.end() :]), SPACES, top[0].count(b"\n") + 1)
    table = table.without(np.flatnonzero(table.used_widths == 0))
    indices, values = _read_entries(table, shape if is_sparse else (), field, options)
    cells = rows * columns if symmetry == "general" else rows * (rows + (-1 if is_skew else 1)) // 2
    if len(table) != (entries := sizes[2] if is_sparse else cells):
        raise ValueError(f"the file declares {entries:,} entries but holds {len(table):,}")
    if not is_sparse and symmetry == "general":
        return unnamed_matrix(values.reshape(columns, rows).T, log)
    # A dense symmetric matrix lists its lower triangle, column by column.
    i, j = indices if is_sparse else np.triu_indices(rows, is_skew)[::-1]
    if symmetry != "general":
        off, sign = i != j, -1 if is_skew else 1
        i, j, values = np.r_[i, j[off]], np.r_[j, i[off]], np.r_[values, sign * values[off]]
    listed = coo_array((values, (i, j)), shape)
    return _with_repeats_added(listed, log) if is_sparse else unnamed_matrix(listed.toarray(), log)


def _whole_numbers(data: bytes, start: int, field: str, entries: int) -> coo_array | None:
    """Have SciPy read entries that are nothing but digits, as counts are. It is twice as quick."""
    line = b" \n" if field == "pattern" else b"  \n"
    gaps = data[start:].translate(None, b"0123456789")
    if len(gaps) == len(line) * entries == len(line) * gaps.count(line) and data.endswith(b"\n"):
        with suppress(ValueError, OverflowError):  # Our own reader says where the fault is.
            return mmread(io.BytesIO(data), spmatrix=False)
    return None


def _with_repeats_added(listed: coo_array, log: ReadingLog) -> LabelledMatrix:
    entries, matrix = listed.nnz, unnamed_matrix(listed, log)
    if repeats := entries - matrix.values.nnz:
        log.doubt(
            f"Some cells are listed more than once ({counted(repeats, 'repeat')}); "
            "their values were added up."
        )
    return matrix


def _read_entries(
    table: FileTable, sides: tuple[int, ...], field: str, options: ReadOptions
) -> tuple[np.ndarray, np.ndarray]:
    """Return each entry's indices from 0, one for each of the `sides`, and its value."""
    has_values = field != "pattern" or not sides
    width = len(sides) + has_values
    for row in np.flatnonzero(table.widths != width)[:1].tolist():
        fields = counted(table.widths[row], "field")
        raise ValueError(f"{table.line(row)} has {fields} where an entry has {width}")
    grid = NumberFormat(options.vocabulary).read(table, range(width))
    for column, (side, indices) in enumerate(zip(sides, grid.T, strict=False)):
        for row in np.flatnonzero(indices != np.floor(indices).clip(1, side))[:1].tolist():
            raise ValueError(f"{table.place(row, column)} is not an index from 1 to {side:,}")
    if has_values:
        check_cells(TableLayout(table, width, HeaderRow([])), grid[:, -1:], [width - 1], 0, options)
    indices = grid.T[: len(sides)].astype(np.int32) - 1
    return indices, grid[:, -1].copy() if has_values else np.ones(len(table))
