"""`read_matrix`: from a path to a matrix with names, and a log of what was read."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from .._data.labelled import LabelledMatrix
from .._runtime.messages import Message, parts_of
from .cells import Kinds
from .choice import with_chosen_columns
from .decoding import normalise
from .delimited import split_text
from .framing import find_layout
from .holes import note_and_fill, with_holes
from .layout import Layout
from .log import ReadingLog, refusal
from .options import COLUMN_OPTIONS, TABLE_OPTIONS, Options
from .signatures import recognise
from .source import detect_format, open_source, read_all
from .wide import read_wide


def read_matrix(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    variable: str | None = None,
    long: bool | str = False,
    columns: str | int | Iterable[str | int] | None = None,
    drop: str | int | Iterable[str | int] | None = None,
    absent: float | str = 0,
    recode: Mapping[str, float | None] | None = None,
    transpose: bool = False,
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

    The file may be delimited or space-aligned text, a workbook (.xlsx, .xls, .ods), Parquet,
    Feather, .npy, .npz (SciPy's sparse ones included), Matrix Market, .mat, .h5ad or a 10x
    folder, and may be gzipped. Its format, encoding, delimiter, decimal mark, header and name
    columns are found from its content. Nothing is unpickled.

    Parameters
    ----------
    path : str or path-like
        The file, or ``"-"`` for standard input.
    sheet : str, optional
        The name of a workbook's sheet. Needed where several hold a table.
    variable : str, optional
        The name of an array in a .mat or .npz file, needed where it holds several matrices, or
        of a layer in an .h5ad file.
    long : bool, "sum" or "mean", default False
        Read row, column, value triplets, or row, column pairs that each stand for a 1, into a
        sparse matrix. With True a repeated pair is an error; "sum" and "mean" merge repeats.
    columns, drop : str, int or iterable of them, optional
        The file's columns to read, in this order, or to leave out. Each is a name, a number
        counted from 1 as in the messages, or a range such as ``"7-12"``. Row names are kept
        unless they are dropped.
    absent : 0 or "missing", default 0
        What a cell is that a long or sparse file does not list. "missing" gives a dense matrix.
    recode : dict, optional
        The number for each answer in words, in any case. None makes an answer missing.
    transpose : bool, default False
        Make the file's rows the columns. The other options speak of the file as it is.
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
        If the format needs a package that is not installed. The message names it.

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
    matrix, log = read_with_log(
        path,
        sheet=sheet,
        variable=variable,
        long=long,
        columns=columns,
        drop=drop,
        absent=absent,
        recode=recode,
        transpose=transpose,
        missing=missing,
        fill_missing=fill_missing,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        header=header,
        name_columns=name_columns,
        skip=skip,
    )
    for doubt in log.doubts:
        warnings.warn(Message(f"{_display_name(path)}: ", doubt), UserWarning, stacklevel=2)
    return matrix


def read_with_log(
    path: str | os.PathLike[str], **keywords: Any
) -> tuple[LabelledMatrix, ReadingLog]:
    """Do what `read_matrix` does, but return a log of the file in place of warnings."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a str or path-like, not {type(path).__name__}")
    options, log, name = Options(**keywords), ReadingLog(), _display_name(path)
    location = os.path.expanduser(os.fsdecode(path))
    try:
        if os.path.isdir(location):
            from .single_cell import read_10x

            matrix = with_chosen_columns(read_10x(location, options, log), options, log)
        else:
            with open_source(location) as stream:
                matrix = _read(stream, detect_format(stream, location), options, log)
        values, holes = with_holes(matrix.values, options)
        matrix = replace(matrix, values=values)
    except ValueError as error:
        raise refusal(f"{name}: ", *parts_of(error)) from error.__cause__
    if options.transpose:
        matrix = _turned(matrix, log)
    note_and_fill(matrix.values, holes, options.fill_missing, log)

    rows, columns = matrix.values.shape
    stored = "" if isinstance(matrix.values, np.ndarray) else f", {matrix.values.nnz:,} not 0"
    log.summary = f"Read a {rows} x {columns} matrix from {name} ({log.form}{stored})."
    return matrix, log


def _display_name(path: str | os.PathLike[str]) -> str:
    name = os.fsdecode(path)
    if name == "-":
        return "standard input"
    return name if name.isprintable() else repr(name)


def _turned(matrix: LabelledMatrix, log: ReadingLog) -> LabelledMatrix:
    log.notes.append("Transposed: the file's rows are the matrix's columns.")
    turned = matrix.T
    dense = isinstance(turned.values, np.ndarray)
    return replace(
        turned, values=np.ascontiguousarray(turned.values) if dense else turned.values.tocsr()
    )


def _read(stream: BinaryIO, form: str, options: Options, log: ReadingLog) -> LabelledMatrix:
    """Pass the stream to its format's reader. Those that need a library load only when used."""
    kinds = Kinds(options.missing, options.recode)
    if form == "text":
        data = normalise(read_all(stream), options.encoding, log)
        if re.match(rb"(?i)\s*%%?MatrixMarket", data):
            from .market import read_market

            options.allow_only(["encoding"], "a Matrix Market file")
            return _unnamed(read_market(data, log), options, log)
        options.allow_only([*TABLE_OPTIONS, "delimiter", "encoding"], "a text file")
        known = recognise(data, options)
        table = split_text(data, known.splitting(options) if known else options, kinds, log)
        del data  # the table is a second copy of the text
        layout = known.layout(table, log) if known else find_layout(table, options, kinds, log)
        return _read_table(layout, options, kinds, log)
    if form in ("xlsx", "xls", "ods"):
        from .spreadsheet import read_sheet

        options.allow_only([*TABLE_OPTIONS, "sheet"], "a workbook")
        table = read_sheet(stream, form, options, kinds, log)
        known = recognise(table.top_as_text(), options)
        layout = known.layout(table, log) if known else find_layout(table, options, kinds, log)
        return _read_table(layout, options, kinds, log)
    if form in ("Parquet", "Feather"):
        from .columnar import read_columnar

        options.allow_only(COLUMN_OPTIONS, f"a {form} file")
        return _read_table(read_columnar(stream, form, kinds, log), options, kinds, log)
    if form == "h5ad":
        from .single_cell import read_h5ad

        return with_chosen_columns(read_h5ad(stream, options, log), options, log)

    from .arrays import read_npy, read_npz
    from .matlab import read_mat

    options.allow_only([] if form == "npy" else ["variable"], f"a .{form} file")
    read = {"npy": read_npy, "npz": read_npz, "mat": read_mat}[form]
    return _unnamed(read(stream, options, log), options, log)


def _unnamed(values: Any, options: Options, log: ReadingLog) -> LabelledMatrix:
    log.notes.insert(0, "Row names: none. Column names: none.")
    return with_chosen_columns(LabelledMatrix(values), options, log)


def _read_table(layout: Layout, options: Options, kinds: Kinds, log: ReadingLog) -> LabelledMatrix:
    if options.long:
        from .triplets import read_triplets

        return read_triplets(layout, options, kinds, log)
    return read_wide(layout, options, kinds, log)
