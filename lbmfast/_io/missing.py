"""Missing cells and numeric codes, whatever the format: marking, counting and filling them."""

import re
from dataclasses import replace

import numpy as np

from .._data.labelled import LabelledMatrix
from . import limits
from .cells import as_number
from .log import ReadingLog, counted, option, refusal
from .options import ReadOptions


def replace_codes(cells: np.ndarray, options: ReadOptions) -> None:
    """Apply the numbers among the options `missing` and `recode`, in place."""
    for mark in options.missing:
        if (number := as_number(mark)) is not None:
            # A mark such as -99.9 has another value once it has been stored as float32.
            with np.errstate(over="ignore"):
                is_exact = number.is_integer() and abs(number) < 2**53
                single = number if is_exact else float(np.float32(number))
            cells[(cells == number) | (cells == single)] = np.nan
        elif re.fullmatch(r"(?i)[-+]?inf(inity)?", mark):
            cells[cells == float(mark)] = np.nan
    # All the codes are found before any is replaced, so that 1=2 2=1 swaps them.
    for where, value in [(cells == code, value) for code, value in options.codes.items()]:
        cells[where] = value


def settle_missing_cells(
    matrix: LabelledMatrix, options: ReadOptions, log: ReadingLog
) -> LabelledMatrix:
    """Mark, count and fill the missing cells, in place if possible. Infinities are refused."""
    if 0 in matrix.shape:
        raise ValueError(f"the matrix is empty: {matrix.shape[0]} x {matrix.shape[1]}")
    if options.absent == "missing":
        matrix = _with_absent_cells_missing(matrix)
    values = matrix.values
    is_dense = isinstance(values, np.ndarray)
    cells = values if is_dense else values.data
    if not is_dense and 0 in map(as_number, options.missing):
        raise refusal(
            option("missing", 0),
            " would make a sparse matrix dense; if you mean that, add ",
            option("absent", "missing"),
        )
    if not log.is_recoded:
        replace_codes(cells, options)
    log.missing_cells = count = cells.size - int(np.count_nonzero(np.isfinite(cells)))
    if count:
        _check_finite(matrix, cells)
        is_missing, fill = np.isnan(cells), options.fill_missing
        share = 100 * count / (values.shape[0] * values.shape[1])
        filled = "" if fill is None else f", filled with {fill:g}"
        verb = "is" if count == 1 else "are"
        log.notes.append(f"{counted(count, 'cell')} {verb} missing ({share:.3g}%){filled}.")
        nouns = ("row", "column") if options.transpose else ("column", "row")
        for axis in (1, 0) if is_dense else ():
            if empty := int(is_missing.all(axis=axis).sum()):
                log.notes.append(f"Every cell is missing in {counted(empty, nouns[axis])}.")
        if fill is not None:
            cells[is_missing] = fill
    else:
        log.notes.append("No cells are missing.")
    if not is_dense:
        values.eliminate_zeros()
    elif not count:
        _doubt_code_for_missing(cells, log)
    return matrix


def _with_absent_cells_missing(matrix: LabelledMatrix) -> LabelledMatrix:
    if isinstance(matrix.values, np.ndarray):
        long = option("long", True)
        raise refusal(option("absent"), " applies only to sparse files, and with ", long)
    limits.check_shape(matrix.shape)
    dense, entries = np.full(matrix.shape, np.nan), matrix.values.tocoo()
    dense[entries.row, entries.col] = entries.data
    return replace(matrix, values=dense)


def _check_finite(matrix: LabelledMatrix, cells: np.ndarray) -> None:
    if not (infinite := np.isinf(cells)).any():
        return
    at, values = int(infinite.argmax()), matrix.values
    if cells is values:
        row, column = divmod(at, values.shape[1])
    else:
        row, column = int(np.searchsorted(values.indptr, at, "right")) - 1, values.indices[at]
    value = str(cells.flat[at])
    place = f"row {row + 1}, column {column + 1}: {value}"
    raise refusal(
        f"{place} is not finite; if it marks a missing cell, give ", option("missing", value)
    )


def _doubt_code_for_missing(cells: np.ndarray, log: ReadingLog) -> None:
    """Point out a usual code for a missing cell, such as 9 among genotypes or -999 among sizes."""
    least, most = cells.min(), cells.max()
    code = least if least in (-9, -99, -999, -9999) else most
    if cells.size < 20 or abs(code) not in (9, 99, 999, 9999):
        return
    others = cells[cells != code]
    if others.size and others.min() < others.max():
        is_far_below = code < 0 and others.min() > code / 10
        is_far_above = others.min() >= 0 and others.max() < code / 4
        if is_far_below or (is_far_above and (others == np.round(others)).all()):
            log.doubt(
                f"Took {code:g} as data, though the other values lie between {others.min():g} and "
                f"{others.max():g}; if it marks a missing cell, give ",
                option("missing", int(code)),
                ".",
            )
