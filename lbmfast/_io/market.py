"""Matrix Market files."""

import io
import re
import warnings
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from . import limits
from .arrays import as_matrix
from .bulk import convert_plain
from .log import ReadingLog, counted, quoted

_NUMBER = re.compile(r"(?ai)[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)")
_BANNER = re.compile(
    r"%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|(?:unsigned-)?integer|pattern"
    r"|complex)\s+(general|symmetric|skew-symmetric|hermitian)"
)


def read_market(data: bytes, log: ReadingLog) -> Any:
    """Read Matrix Market text, in UTF-8 with line feeds."""
    log.form = "Matrix Market"
    stream = io.BytesIO(data)
    lines = ((number, line.decode().strip()) for number, line in enumerate(stream, 1))
    first = next(line for _, line in lines if line)
    banner = _BANNER.fullmatch(first.lower())
    if banner is None:
        raise ValueError(f"{quoted(first)} is not the first line of a Matrix Market matrix")
    storage, field, symmetry = banner.groups()
    if field == "complex":
        raise ValueError("the matrix holds complex numbers, not real numbers")

    is_sparse = storage == "coordinate"
    number, text = next(((n, line) for n, line in lines if line and line[0] != "%"), (0, ""))
    if len(text.split()) != 2 + is_sparse or not all(map(_is_count, text.split())):
        wanted = "rows, columns and entries" if is_sparse else "rows and columns"
        raise ValueError(f"expected the numbers of {wanted} after the banner, not {quoted(text)}")
    sizes = [int(float(size)) for size in text.split()]
    rows, columns = sizes[:2]
    limits.check_shape((rows, columns), sizes[2] if is_sparse else None)
    if symmetry != "general" and rows != columns:
        raise ValueError(f"a {symmetry} matrix must be square, not {rows} x {columns}")
    if not rows or not columns:
        return np.empty((rows, columns))

    if is_sparse:
        entries, fields = sizes[2], 2 if field == "pattern" else 3
    else:
        triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
        entries, fields = rows * columns if symmetry == "general" else triangle, 1
    table = _read_entries(stream, number + 1, entries, fields, (rows, columns))
    if not is_sparse and symmetry == "general":
        return as_matrix(table.reshape(columns, rows).T)
    if is_sparse:
        i, j = np.subtract(table[:, :2].T, 1, dtype=np.int32, casting="unsafe", order="C")
    else:  # The lower triangle, column by column.
        j, i = np.triu_indices(rows, symmetry == "skew-symmetric")
    values = np.ones(entries) if field == "pattern" and is_sparse else table[:, -1].copy()
    del table
    if symmetry != "general":
        off, sign = i != j, -1 if symmetry == "skew-symmetric" else 1
        i, j, values = np.r_[i, j[off]], np.r_[j, i[off]], np.r_[values, sign * values[off]]
    matrix = as_matrix(coo_array((values, (i, j)), (rows, columns)))
    if repeats := len(values) - matrix.nnz:
        log.doubt(
            f"Some cells are listed more than once ({counted(repeats, 'repeat')}); "
            "their values were added up."
        )
    return matrix if is_sparse else matrix.toarray()


def _is_count(text: str) -> bool:
    """Whether the text is a whole number. R writes 100000 as 1e+05, and NumPy writes 2 as 2.0."""
    return bool(_NUMBER.fullmatch(text)) and float(text).is_integer() and float(text) >= 0


def _read_entries(
    stream: io.BytesIO, first_line: int, entries: int, fields: int, shape: tuple[int, int]
) -> np.ndarray:
    """One row for each entry. SciPy's reader will not do: it reads the index 1e+05 as 1."""
    start = stream.tell()

    def fault() -> ValueError:
        stream.seek(start)
        return _first_fault(stream, first_line, fields, shape)

    if (table := convert_plain(stream.getvalue(), start, fields)) is None:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", message=".*no data")
                table = np.loadtxt(stream, comments="%", ndmin=2, encoding="utf-8")
        except ValueError:
            raise fault() from None
    if len(table) and table.shape[1] != fields:
        raise fault()
    table = table.reshape(-1, fields)
    for indices, size in zip(table.T, shape, strict=False) if fields > 1 else ():
        if not np.array_equal(indices, np.floor(indices).clip(1, size)):
            raise fault()
    if len(table) != entries:
        raise ValueError(f"the file declares {entries:,} entries but holds {len(table):,}")
    return table


def _first_fault(
    body: io.BytesIO, first_line: int, fields: int, shape: tuple[int, int]
) -> ValueError:
    for number, line in enumerate(body, first_line):
        cells = line.decode().partition("%")[0].split()
        for column, cell in enumerate(cells, 1):
            place = f"line {number}, column {column}: {quoted(cell)}"
            if not _NUMBER.fullmatch(cell):
                return ValueError(f"{place} is not a number")
            if fields > 1 and column < 3:
                if not float(cell).is_integer():
                    return ValueError(f"{place} is not a whole number")
                if not 1 <= float(cell) <= shape[column - 1]:
                    return ValueError(f"{place} is not an index from 1 to {shape[column - 1]:,}")
        if cells and len(cells) != fields:
            return ValueError(
                f"line {number} has {counted(len(cells), 'field')} where an entry has {fields}"
            )
    return ValueError("the Matrix Market file is damaged or incomplete")
