"""Missing cells, whatever the format: marking, counting and filling them."""

import re
from typing import Any

import numpy as np

from . import limits
from .cells import numeric_tokens
from .log import ReadingLog, counted, option, refusal
from .options import Options


def mark_missing(cells: np.ndarray, tokens: tuple[str, ...]) -> None:
    """Put NaN in the cells whose value the user gave as a mark of a missing one."""
    for number in numeric_tokens(tokens):
        # A marker such as -99.9 has another value once it has been stored as float32.
        with np.errstate(over="ignore"):
            single = number if number.is_integer() and abs(number) < 2**53 else np.float32(number)
        cells[(cells == number) | (cells == float(single))] = np.nan
    for token in tokens:
        if re.fullmatch(r"(?i)[-+]?inf(inity)?", token):
            cells[cells == float(token)] = np.nan


def with_holes(values: Any, options: Options) -> tuple[Any, int]:
    """The matrix with NaN in every missing cell, in place if possible, and their number.

    Infinities are refused.
    """
    if 0 in values.shape:
        raise ValueError(f"the matrix is empty: {values.shape[0]} x {values.shape[1]}")
    if options.absent == "missing":
        values = _with_absent_missing(values)
    dense = isinstance(values, np.ndarray)
    cells = values if dense else values.data
    if not dense and 0 in numeric_tokens(options.missing):
        raise refusal(
            option("missing", 0),
            " would make a sparse matrix dense; if you mean that, add ",
            option("absent", "missing"),
        )
    if not options.long:  # There, the marks were found before repeated pairs were merged.
        mark_missing(cells, options.missing)
    if count := cells.size - int(np.count_nonzero(np.isfinite(cells))):
        _check_finite(values, cells)
    return values, count


def _with_absent_missing(values: Any) -> np.ndarray:
    if isinstance(values, np.ndarray):
        raise refusal(
            option("absent"), " applies only to sparse files, and with ", option("long", True)
        )
    limits.check_shape(values.shape)
    dense, entries = np.full(values.shape, np.nan), values.tocoo()
    dense[entries.row, entries.col] = entries.data
    return dense


def note_and_fill(values: Any, count: int, fill: float | None, log: ReadingLog) -> None:
    """Note the `count` missing cells, and put `fill` in them if it is given."""
    dense = isinstance(values, np.ndarray)
    cells = values if dense else values.data
    log.missing_cells = count
    if not count:
        log.notes.append("No cells are missing.")
    else:
        holes = np.isnan(cells)
        share = 100 * count / (values.shape[0] * values.shape[1])
        filled = "" if fill is None else f", filled with {fill:g}"
        verb = "is" if count == 1 else "are"
        log.notes.append(f"{counted(count, 'cell')} {verb} missing ({share:.3g}%){filled}.")
        for axis, noun in ((1, "row"), (0, "column")) if dense else ():
            if void := int(holes.all(axis=axis).sum()):
                log.notes.append(f"Every cell is missing in {counted(void, noun)}.")
        if fill is not None:
            cells[holes] = fill
    if not dense:
        values.eliminate_zeros()


def _check_finite(values: Any, cells: np.ndarray) -> None:
    infinite = np.isinf(cells)
    if not infinite.any():
        return
    at = int(infinite.argmax())
    if cells is values:
        row, column = divmod(at, values.shape[1])
    else:
        row, column = int(np.searchsorted(values.indptr, at, "right")) - 1, values.indices[at]
    value = str(cells.flat[at])
    raise refusal(
        f"row {row + 1}, column {column + 1}: {value} is not finite; "
        f"if it marks a missing cell, give ",
        option("missing", value),
    )
