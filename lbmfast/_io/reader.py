"""`read_matrix`: from a path to a matrix with names, and a log of what was read."""

import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from .._data.labelled import LabelledMatrix
from .._runtime.extras import needing
from .._runtime.messages import Message, parts_of
from .choice import with_chosen_columns
from .decoding import normalise
from .log import ReadingLog, option, refusal
from .missing import settle_missing_cells
from .options import ReadOptions
from .source import detect_format, open_source, read_all

_GRAPH_FORMATS = {
    "Pajek": rb"(?i)(\s*+(%|\*network).*+)*+\s*\*vertices\s+\d",
    "GML": rb'(\s*+(#.*+|[A-Za-z]\w*+[ \t]+("[^"]*+"|[\d.]++)))*+\s*graph\s*\[\s*\w+[\s\[]',
    "GraphML": rb"(?s)\s*<.{0,4096}?(?<=<)graphml",
}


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
    kinds: str | Mapping[str, str] | Mapping[int, str] | None = None,
    network: str | None = None,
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
    a 10x folder or .h5 file, GML, GraphML or Pajek, and may be gzipped. Its format, encoding,
    delimiter, decimal mark, header and name columns are found from its content. Nothing is
    unpickled.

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
    kinds : "auto" or dict, optional
        Read a table of variables, whose columns may hold words. A dict calls some columns, given
        as in `columns`, "nominal", "ordinal", "count" or "real". The others are found as by "auto".
    network : {"undirected", "directed"}, optional
        Read a network, which has the same nodes as rows and as columns. The file is an edge list
        or a square matrix. An undirected edge fills both of its cells. A graph file says itself
        whether it is directed.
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
        With `kinds`, ``kinds`` has each column's kind, and ``levels`` the words behind its codes.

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
    path: str | os.PathLike[str], *, words: bool = False, **keywords: Any
) -> tuple[LabelledMatrix, ReadingLog]:
    """Do what `read_matrix` does, but return a log of the file in place of warnings.

    With `words`, a table of words is read as if `kinds` were "auto".
    """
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
                read = partial(_read, stream, detect_format(stream, location))
                is_open = words and options.kinds is None and not options.network
                matrix, log = (
                    _numbers_or_words(read, options) if is_open else (read(options, log), log)
                )
        matrix = settle_missing_cells(matrix, options, log)
        if options.network:
            matrix = _as_network(matrix, options.network)
        if options.transpose:
            matrix = _transposed(matrix, log)
        if options.kinds is not None and matrix.kinds is None:
            from .words import with_kinds_of_numbers

            matrix = with_kinds_of_numbers(matrix, options, log)
    except ValueError as error:
        raise refusal(f"{name}: ", *parts_of(error)) from error.__cause__

    rows, columns = matrix.values.shape
    stored = "" if isinstance(matrix.values, np.ndarray) else f", {matrix.values.nnz:,} not 0"
    log.summary = f"Read a {rows} x {columns} matrix from {name} ({log.form}{stored})."
    return matrix, log


def _numbers_or_words(
    read: Callable[[ReadOptions, ReadingLog], LabelledMatrix], options: ReadOptions
) -> tuple[LabelledMatrix, ReadingLog]:
    """Read numbers, unless words prevent that or would be skipped in a third of the columns."""
    log, words_log, with_words = ReadingLog(), ReadingLog(), replace(options, kinds="auto")
    try:
        matrix = read(options, log)
    except ValueError:
        try:
            matrix = read(with_words, words_log)
            if any(matrix.levels or ()) and matrix.shape[1] > 2:  # Two columns may be pairs.
                return matrix, words_log
        except ValueError:
            if words_log.word_columns:  # The words are in order, so this is the real fault.
                raise
        raise
    if log.word_columns >= (least := max(2, matrix.shape[1] / 2)):
        with suppress(ValueError):
            variables = read(with_words, words_log)
            if words_log.word_columns >= least:
                return variables, words_log
    return matrix, log


def _as_network(matrix: LabelledMatrix, network: str) -> LabelledMatrix:
    rows, columns = matrix.shape
    if rows != columns:
        raise refusal(
            option("network", network),
            f" needs a square matrix or an edge list, but this is {rows} x {columns}; if each "
            "line is an edge, choose its two ends and any weight with ",
            option("columns"),
        )
    names = matrix.row_names or matrix.column_names
    return replace(
        matrix, row_names=names, column_names=matrix.column_names or names, _network=network
    )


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
    for form, start in _GRAPH_FORMATS.items():
        if re.match(start, data):
            from .graph_files import read_graph

            return with_chosen_columns(read_graph(data, form, options, log), options, log)
    from .tables import read_text_table

    return read_text_table(data, options, log)
