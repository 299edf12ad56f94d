"""Matrix Market files. SciPy's reader will not do, as it reads R's index 1e+05 as 1."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.csv
from scipy.sparse import coo_array

from .._data.labelled import LabelledMatrix
from . import limits
from .arrays import unnamed_matrix
from .cells import as_number
from .delimited import split_text
from .delimiters import SPACES
from .log import ReadingLog, counted, quoted, refusal
from .numbers import NumberFormat
from .options import ReadOptions
from .remedies import fault_of, marking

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

    sides = shape if is_sparse else ()
    width = len(sides) + (field != "pattern" or not is_sparse)
    if (fields := _plain_entries(memoryview(data)[top.end() :], sides, width)) is None:
        fields = _any_entries(data[top.end() :], top[0].count(b"\n") + 1, sides, width, options)
    cells = rows * columns if symmetry == "general" else rows * (rows + (-1 if is_skew else 1)) // 2
    if (found := len(fields[0])) != (entries := sizes[2] if is_sparse else cells):
        raise ValueError(f"the file declares {entries:,} entries but holds {found:,}")
    values = fields[-1] + 0.0 if width > len(sides) else np.ones(found)
    if is_sparse:
        i, j = (indices.astype(np.int32) - 1 for indices in fields[:2])
    elif symmetry == "general":
        return unnamed_matrix(values.reshape(columns, rows).T, log)
    else:  # A dense symmetric matrix lists its lower triangle, column by column.
        j, i = np.array(np.triu_indices(rows, is_skew), np.int32)
    if symmetry != "general":
        off, sign = i != j, -1 if is_skew else 1
        i, j, values = np.r_[i, j[off]], np.r_[j, i[off]], np.r_[values, sign * values[off]]
    listed = coo_array((values, (i, j)), shape)
    matrix = unnamed_matrix(listed if is_sparse else listed.toarray(), log)
    if is_sparse and (repeats := len(values) - matrix.values.nnz):
        log.doubt(
            f"Some cells are listed more than once ({counted(repeats, 'repeat')}); "
            "their values were added up."
        )
    return matrix


def _plain_entries(text: memoryview, sides: tuple[int, ...], width: int) -> list[np.ndarray] | None:
    """Have Arrow read faultless entries with single spaces, which is twice as quick."""
    types = {str(j): pa.float64() for j in range(width)}
    with suppress(pa.ArrowInvalid):
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(use_threads=False, column_names=list(types)),
            pyarrow.csv.ParseOptions(delimiter=" "),
            pyarrow.csv.ConvertOptions(column_types=types),
        )
        fields = [column.to_numpy() for column in table]
        if np.isfinite(fields[-1]).all() and not any(map(len, map(_bad_indices, sides, fields))):
            return fields
    return None


def _any_entries(
    text: bytes, first_line: int, sides: tuple[int, ...], width: int, options: ReadOptions
) -> list[np.ndarray]:
    """Return each of the entries' `width` fields: an index for each of the `sides`, and a value."""
    table = split_text(re.sub(rb"%.*", b"", text), SPACES, first_line)
    table = table.without(np.flatnonzero(table.used_widths == 0))
    for row in np.flatnonzero(table.widths != width)[:1].tolist():
        fields = counted(table.widths[row], "field")
        raise ValueError(f"{table.line(row)} has {fields} where an entry has {width}")
    grid = NumberFormat(options.vocabulary).read(table, range(width))
    for column, side in enumerate(sides):
        for row in _bad_indices(side, grid[:, column])[:1].tolist():
            raise ValueError(f"{table.place(row, column)} is not an index from 1 to {side:,}")
    for row in np.flatnonzero(np.isinf(grid[:, -1]))[:1].tolist():
        cell, place = table.row(row)[-1], table.place(row, width - 1)
        raise refusal(f"{place} {fault_of(cell, options)}; correct it, or ", marking(cell, options))
    return list(grid.T)


def _bad_indices(side: int, indices: np.ndarray) -> np.ndarray:
    return np.flatnonzero((indices != np.floor(indices)) | (indices < 1) | (indices > side))
