"""`read_matrix`: from a path to a matrix with names, and an account of what was read."""

import os
import re
import warnings
from collections.abc import Iterable
from typing import Any, BinaryIO

import numpy as np

from .._data.labelled import LabelledMatrix
from .account import Account, counted, option
from .cells import Kinds, numeric_tokens
from .decoding import normalise
from .delimited import split_text
from .layout import find_layout
from .options import TABLE_OPTIONS, Options
from .source import detect_format, open_source, read_all
from .table import Table
from .wide import read_wide


def read_matrix(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    variable: str | None = None,
    long: bool = False,
    missing: str | float | Iterable[str | float] = (),
    fill_missing: float | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    name_columns: int | None = None,
    skip: int = 0,
) -> LabelledMatrix:
    r"""Read a matrix, and the names of its rows and columns, from a file.

    The file may be delimited or space-aligned text, .xlsx, .npy, .npz (SciPy's sparse ones
    included), Matrix Market or .mat, and may be gzipped. Its format, encoding, delimiter,
    decimal mark, header and name columns are found from its content. Nothing is unpickled.

    Parameters
    ----------
    path : str or path-like
        The file, or ``"-"`` for standard input.
    sheet : str, optional
        The name of a workbook's sheet. Needed where several hold a table.
    variable : str, optional
        The name of an array in a .mat or .npz file. Needed where it holds several matrices.
    long : bool, default False
        Read row, column, value triplets into a sparse matrix. Pairs not listed are 0.
    missing : str, number or iterable of them, optional
        What marks a missing cell, besides NA, NaN, N/A, NULL, ``?`` and an empty cell.
    fill_missing : float, optional
        The number to put in missing cells, which are otherwise NaN.
    delimiter : str, optional
        One character, ``"tab"``, or ``"space"`` for any run of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark. The other mark is then read as a thousands separator.
    encoding : str, optional
        The encoding of text that has no byte-order mark, such as ``"cp1251"``.
    header : bool, optional
        Whether the table's first row holds column names.
    name_columns : int, optional
        How many leading columns hold row names. Several are joined with ``" / "``.
    skip : int, default 0
        How many lines to ignore at the top of the file.

    Returns
    -------
    LabelledMatrix
        ``values`` is a float64 array, or a `scipy.sparse.csr_array` for a sparse file.
        ``row_names`` and ``column_names`` are tuples of str, or None if the file has none.

    Raises
    ------
    ValueError
        If the file is damaged, too large or ambiguous, or has a bad cell. The message gives
        the place, and the option that settles it.
    OSError
        If the file cannot be opened.
    ImportError
        If an .xlsx file is given and the ``io`` extra is not installed.

    Warns
    -----
    UserWarning
        For a choice that should be checked, such as a guessed code page or a skipped total.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import lbmfast as lbm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cover.csv")
    ...     _ = path.write_text("Spring survey\nsite;oak;ash\nnorth;1,5;0\nsouth;NA;2,25\n")
    ...     matrix = lbm.read_matrix(path)
    >>> matrix.row_names, matrix.column_names
    (('north', 'south'), ('oak', 'ash'))
    >>> matrix.values.tolist()
    [[1.5, 0.0], [nan, 2.25]]
    """
    matrix, account = read_with_account(
        path,
        sheet=sheet,
        variable=variable,
        long=long,
        missing=missing,
        fill_missing=fill_missing,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        header=header,
        name_columns=name_columns,
        skip=skip,
    )
    for doubt in account.doubts:
        warnings.warn(f"{_display_name(path)}: {doubt}", UserWarning, stacklevel=2)
    return matrix


def read_with_account(
    path: str | os.PathLike[str], **keywords: Any
) -> tuple[LabelledMatrix, Account]:
    """Do what `read_matrix` does, but return an account of the file in place of warnings."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a str or path-like, not {type(path).__name__}")
    options, account, name = Options(**keywords), Account(), _display_name(path)
    location = os.path.expanduser(os.fsdecode(path))
    try:
        with open_source(location) as stream:
            matrix = _read(stream, detect_format(stream, location), options, account)
        _finish_cells(matrix.values, options, account)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error.__cause__

    rows, columns = matrix.values.shape
    stored = "" if isinstance(matrix.values, np.ndarray) else f", {matrix.values.nnz:,} not 0"
    account.summary = f"Read a {rows} x {columns} matrix from {name} ({account.form}{stored})."
    return matrix, account


def _display_name(path: str | os.PathLike[str]) -> str:
    name = os.fsdecode(path)
    if name == "-":
        return "standard input"
    return name if name.isprintable() else repr(name)


def _read(stream: BinaryIO, form: str, options: Options, account: Account) -> LabelledMatrix:
    """Pass the stream to its format's reader. Those that need SciPy load only when used."""
    kinds = Kinds(options.missing)
    if form == "text":
        data = normalise(read_all(stream), options.encoding, account)
        if re.match(rb"(?i)\s*%%?MatrixMarket", data):
            from .market import read_market

            options.allow_only(["encoding"], "a Matrix Market file")
            return _unnamed(read_market(data, account), account)
        options.allow_only([*TABLE_OPTIONS, "delimiter", "encoding"], "a text file")
        table = split_text(data, options, kinds, account)
        del data  # the table is a second copy of the text
        return _read_table(table, options, kinds, account)
    if form == "xlsx":
        from .spreadsheet import read_sheet

        options.allow_only([*TABLE_OPTIONS, "sheet"], "a workbook")
        return _read_table(read_sheet(stream, options, kinds, account), options, kinds, account)

    from .arrays import read_npy, read_npz
    from .matlab import read_mat

    options.allow_only([] if form == "npy" else ["variable"], f"a .{form} file")
    read = {"npy": read_npy, "npz": read_npz, "mat": read_mat}[form]
    return _unnamed(read(stream, options, account), account)


def _unnamed(values: Any, account: Account) -> LabelledMatrix:
    account.notes.insert(0, "Row names: none. Column names: none.")
    return LabelledMatrix(values)


def _read_table(table: Table, options: Options, kinds: Kinds, account: Account) -> LabelledMatrix:
    layout = find_layout(table, options, kinds, account)
    if options.long:
        from .triplets import read_triplets

        return read_triplets(layout, options, kinds, account)
    return read_wide(layout, options, kinds, account)


def _finish_cells(values: Any, options: Options, account: Account) -> None:
    """Mark, count and fill the missing cells in place, and refuse infinite ones."""
    if 0 in values.shape:
        raise ValueError(f"the matrix is empty: {values.shape[0]} x {values.shape[1]}")
    dense = isinstance(values, np.ndarray)
    cells = values if dense else values.data
    for number in numeric_tokens(options.missing):
        if number == 0 and not dense:
            raise ValueError(f"{option('missing', 0)} would make a sparse matrix dense")
        # A marker such as -99.9 has another value once it has been stored as float32.
        with np.errstate(over="ignore"):
            single = number if number.is_integer() and abs(number) < 2**53 else np.float32(number)
        cells[(cells == number) | (cells == float(single))] = np.nan
    for token in options.missing:
        if re.fullmatch(r"(?i)[-+]?inf(inity)?", token):
            cells[cells == float(token)] = np.nan
    _check_finite(values, cells)

    holes = np.isnan(cells)
    account.missing_cells = count = int(np.count_nonzero(holes))
    if not count:
        account.notes.append("No cells are missing.")
    else:
        share = 100 * count / (values.shape[0] * values.shape[1])
        filled = "" if options.fill_missing is None else f", filled with {options.fill_missing:g}"
        verb = "is" if count == 1 else "are"
        account.notes.append(f"{counted(count, 'cell')} {verb} missing ({share:.3g}%){filled}.")
        for axis, noun in ((1, "row"), (0, "column")) if dense else ():
            if void := int(holes.all(axis=axis).sum()):
                account.notes.append(f"Every cell is missing in {counted(void, noun)}.")
        if options.fill_missing is not None:
            cells[holes] = options.fill_missing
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
    raise ValueError(
        f"row {row + 1}, column {column + 1}: {value} is not finite; "
        f"if it marks a missing cell, give {option('missing', value)}"
    )
