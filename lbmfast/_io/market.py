"""Matrix Market files."""

import io
import re
import warnings
from typing import Any

import numpy as np
from scipy.io import mmread

from . import limits
from .account import Account, counted, quoted
from .arrays import as_matrix
from .source import reading

_NUMBER = re.compile(r"(?ai)[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)")
_BANNER = re.compile(
    r"%%?matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|(?:unsigned-)?integer|pattern"
    r"|complex)\s+(general|symmetric|skew-symmetric|hermitian)"
)


def read_market(data: bytes, account: Account) -> Any:
    """Read Matrix Market text, in UTF-8 with line feeds."""
    account.form = "Matrix Market"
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
    if not re.fullmatch(r"(?a)\d{1,30}" + r"\s+\d{1,30}" * (1 + is_sparse), text):
        wanted = "rows, columns and entries" if is_sparse else "rows and columns"
        raise ValueError(f"expected the numbers of {wanted} after the banner, not {quoted(text)}")
    sizes = list(map(int, text.split()))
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
    body = stream.read()
    _check_body(body, number + 1, entries, fields)
    if b"%" in body or b"+" in body:
        body = re.sub(rb"%.*|\+", b"", body)

    # Read as real whatever the banner says: as an integer, 1.5 would silently become 1.
    field = "pattern" if field == "pattern" else "real"
    head = f"%%MatrixMarket matrix {storage} {field} {symmetry}\n".encode()
    head += b"%\n" * (number - 2) + f"{text}\n".encode()
    with reading("Matrix Market file"):
        values = mmread(io.BytesIO(head + body + b"\n"), spmatrix=False)
    stored = values.nnz if is_sparse else 0
    matrix = as_matrix(values)
    if is_sparse and matrix.nnz < stored:
        account.doubts.append(
            f"Some cells are listed more than once ({counted(stored - matrix.nnz, 'repeat')}); "
            "their values were added up."
        )
    return matrix


def _check_body(body: bytes, first_line: int, entries: int, fields: int) -> None:
    """Check every entry's spelling, since SciPy's parser ignores whatever follows a number."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*no data")
            table = np.loadtxt(io.BytesIO(body), comments="%", ndmin=2, encoding="utf-8")
    except ValueError:
        raise _first_fault(body, first_line, fields) from None
    indices = table[:, :2] if fields > 1 else table[:0]
    if len(table) and (table.shape[1] != fields or (indices != np.floor(indices)).any()):
        raise _first_fault(body, first_line, fields)
    if len(table) != entries:
        raise ValueError(f"the file declares {entries:,} entries but holds {len(table):,}")


def _first_fault(body: bytes, first_line: int, fields: int) -> ValueError:
    for number, line in enumerate(io.BytesIO(body), first_line):
        cells = line.decode().partition("%")[0].split()
        for column, cell in enumerate(cells, 1):
            if not _NUMBER.fullmatch(cell):
                return ValueError(f"line {number}, column {column}: {quoted(cell)} is not a number")
            if fields > 1 and column < 3 and not cell.lstrip("+-").isdecimal():
                return ValueError(
                    f"line {number}, column {column}: {quoted(cell)} is not a whole number"
                )
        if cells and len(cells) != fields:
            return ValueError(
                f"line {number} has {counted(len(cells), 'field')} where an entry has {fields}"
            )
    return ValueError("the Matrix Market file is damaged or incomplete")
