"""Reading a command's matrix."""

import sys
from typing import Any

import numpy as np

from .._data.labelled import LabelledMatrix
from .._io import ReadingLog, read_with_log
from .._reports.text import counted
from . import console
from .wording import worded


def read(file: str, **options: Any) -> tuple[LabelledMatrix, ReadingLog]:
    """The matrix, and a log of it that speaks of flags."""
    if file == "-" and sys.stdin is not None and sys.stdin.isatty():
        raise ValueError("FILE is -, but nothing is piped in, as in: cat table.csv | lbmfast ...")
    with console.working("Reading"):
        matrix, log = read_with_log(file, **options)
    log.notes, log.doubts = list(map(worded, log.notes)), list(map(worded, log.doubts))
    return matrix, log


def missing_cells_error(file: str, matrix: LabelledMatrix, log: ReadingLog) -> ValueError:
    """The reader's doubts go with it, since a misread column may be why cells are missing."""
    count, doubts = log.missing_cells, "".join(f". Check first: {d}" for d in log.doubts[:1])
    values = matrix.values
    if isinstance(values, np.ndarray):
        i, j = divmod(int(np.isnan(values).argmax()), values.shape[1])
    else:
        entries = values.tocoo()
        missing = np.isnan(entries.data)
        i = int(entries.row[missing].min())
        j = int(entries.col[missing & (entries.row == i)].min())
    row = f" ({matrix.row_names[i]!r})" if matrix.row_names else ""
    column = f" ({matrix.column_names[j]!r})" if matrix.column_names else ""
    return ValueError(
        f"{'standard input' if file == '-' else file} has {counted(count, 'missing cell')}, first "
        f"at row {i + 1}{row}, column {j + 1}{column} of the matrix; leave missing cells out with "
        f"--nan-policy omit, or fill them in with --fill-missing VALUE{doubts}"
    )
