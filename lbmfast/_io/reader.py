"""`read_matrix`: from a path to a matrix with names, and a log of what was read."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from .._data.labelled import LabelledMatrix
from .._runtime.extras import needing
from .._runtime.messages import Message, parts_of
from .choice import with_chosen_columns
from .decoding import normalise
from .log import ReadingLog, refusal
from .missing import settle_missing_cells
from .options import ReadOptions
from .source import detect_format, open_source, read_all


def read_matrix(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    variable: str | None = None,
    long: bool | str = False,
    columns: str | int | Iterable[str | int] | None = None,
    drop: str | int | Iterable[str | int] | None = None,
    absent: float | str = 0,
    recode: Mapping[str, float | None] | Mapping[int, float | None] | None = None,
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
    Feather, ARFF, .npy, .npz (SciPy's sparse ones included), Matrix Market, .mat, .h5ad, BIOM,
    or a 10x folder or .h5 file, and may be gzipped. Its format, encoding, delimiter, decimal
    mark, header and name columns are found from its content. Nothing is unpickled.

    Parameters
    ----------
    path : str or path-like
        The file, or ``"-"`` for standard input.
    sheet : str, optional
        The name of a workbook's sheet. Needed where several hold a table.
    variable : str, optional
        The name of an array in a .mat or .npz file, needed where it holds several matrices, or
        of a layer in an .h5ad file, or of a genome in a 10x .h5 file.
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
        The number for each answer, which is a word in any case or a numeric code. None makes
        an answer missing. Codes that are not listed keep their values.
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
    matrix, log = read_with_log(**locals())  # So far, the only locals are the arguments.
    for doubt in log.doubts:
        warnings.warn(Message(f"{_display_name(path)}: ", doubt), UserWarning, stacklevel=2)
    return matrix


def read_with_log(
    path: str | os.PathLike[str], **keywords: Any
) -> tuple[LabelledMatrix, ReadingLog]:
    """Do what `read_matrix` does, but return a log of the file in place of warnings."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a str or path-like, not {type(path).__name__}")
    options, log, name = ReadOptions(**keywords), ReadingLog(), _display_name(path)
    location = os.path.expanduser(os.fsdecode(path))
    try:
        if os.path.isdir(location):
            from .single_cell import read_10x_folder

            matrix = with_chosen_columns(read_10x_folder(location, options, log), options, log)
        else:
            with open_source(location) as stream:
                matrix = _read(stream, detect_format(stream, location), options, log)
        matrix = settle_missing_cells(matrix, options, log)
    except ValueError as error:
        raise refusal(f"{name}: ", *parts_of(error)) from error.__cause__
    if options.transpose:
        matrix = _transposed(matrix, log)

    rows, columns = matrix.values.shape
    stored = "" if isinstance(matrix.values, np.ndarray) else f", {matrix.values.nnz:,} not 0"
    log.summary = f"Read a {rows} x {columns} matrix from {name} ({log.form}{stored})."
    return matrix, log


def _display_name(path: str | os.PathLike[str]) -> str:
    name = os.fsdecode(path)
    if name == "-":
        return "standard input"
    return name if name.isprintable() else repr(name)


def _transposed(matrix: LabelledMatrix, log: ReadingLog) -> LabelledMatrix:
    log.notes.append("Transposed: the file's rows are the matrix's columns.")
    values = matrix.values.T
    is_dense = isinstance(values, np.ndarray)
    return replace(matrix.T, values=np.ascontiguousarray(values) if is_dense else values.tocsr())


def _read(stream: BinaryIO, form: str, options: ReadOptions, log: ReadingLog) -> LabelledMatrix:
    """Pass the stream to its format's reader. Each loads its libraries only when it is used."""
    if form == "HDF5":
        with needing("h5py", "an HDF5 file, such as .h5ad, .h5 or .biom,"):
            import h5py  # noqa: F401
        from .hdf5 import read_hdf5

        return with_chosen_columns(read_hdf5(stream, options, log), options, log)
    if form in ("npy", "npz", "mat"):
        from .arrays import read_npy, read_npz
        from .matlab import read_mat

        options.allow_only([] if form == "npy" else ["variable"], f"a .{form} file")
        read = {"npy": read_npy, "npz": read_npz, "mat": read_mat}[form]
        return with_chosen_columns(read(stream, options, log), options, log)
    if form != "text":
        from .tables import read_binary_table

        return read_binary_table(stream, form, options, log)

    data = normalise(read_all(stream), options.encoding, log)
    if re.match(rb"(?i)\s*%%?MatrixMarket", data):
        from .market import read_market

        options.allow_only(["encoding"], "a Matrix Market file")
        return with_chosen_columns(read_market(data, options, log), options, log)
    if re.match(rb'\s*\{\s*"', data):
        from .biom import read_biom_json

        return with_chosen_columns(read_biom_json(data, options, log), options, log)
    from .tables import read_text_table

    return read_text_table(data, options, log)
