"""Reading a command's matrix."""

import sys
from typing import Any

import numpy as np

from .._data.labelled import LabelledMatrix
from .._io import Account, read_with_account
from . import console
from .text import counted
from .wording import from_reader


def read(file: str, **options: Any) -> tuple[LabelledMatrix, Account]:
    """The matrix, and an account of it that speaks of flags."""
    if file == "-" and sys.stdin is not None and sys.stdin.isatty():
        raise ValueError("FILE is -, but nothing is piped in, as in: cat table.csv | lbmfast ...")
    try:
        with console.working("Reading"):
            matrix, account = read_with_account(file, **options)
    except ValueError as error:
        raise ValueError(from_reader(str(error))) from error
    account.notes = [from_reader(note) for note in account.notes]
    account.doubts = [from_reader(doubt) for doubt in account.doubts]
    return matrix, account


def missing_cells_error(file: str, matrix: LabelledMatrix, count: int) -> ValueError:
    values = matrix.values
    if isinstance(values, np.ndarray):
        i, j = divmod(int(np.isnan(values).argmax()), values.shape[1])
    else:
        entries = values.tocoo()
        holes = np.isnan(entries.data)
        i = int(entries.row[holes].min())
        j = int(entries.col[holes & (entries.row == i)].min())
    row = f" ({matrix.row_names[i]!r})" if matrix.row_names else ""
    column = f" ({matrix.column_names[j]!r})" if matrix.column_names else ""
    return ValueError(
        f"{'standard input' if file == '-' else file} has {counted(count, 'missing cell')}, first "
        f"at row {i + 1}{row}, column {j + 1}{column} of the matrix; leave missing cells out with "
        "--nan-policy omit, or fill them in with --fill-missing VALUE"
    )
