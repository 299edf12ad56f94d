"""NumPy's .npy and .npz files, SciPy's sparse ones included, and checks on any loaded array."""

import math
import os
import zipfile
from collections.abc import Iterable, Sequence
from typing import IO, BinaryIO, NamedTuple

import numpy as np
from scipy import sparse

from .._data.labelled import LabelledMatrix
from . import limits
from .log import ReadingLog, listed, option, refusal
from .options import ReadOptions
from .source import parsing


class StoredArray(NamedTuple):
    """What a file declares about one of its arrays."""

    shape: tuple[int, ...]
    numeric: bool


def read_npy(stream: BinaryIO, options: ReadOptions, log: ReadingLog) -> LabelledMatrix:
    """Read a .npy file."""
    log.form = "NumPy array"
    with parsing("NumPy array"):
        shape, dtype = _read_header(stream)
    _check_declared(shape, dtype, stream.seek(0, os.SEEK_END))
    stream.seek(0)
    with parsing("NumPy array"):
        values = np.load(stream, allow_pickle=False)
    return unnamed_matrix(values, log)


def read_npz(stream: BinaryIO, options: ReadOptions, log: ReadingLog) -> LabelledMatrix:
    """Read one array of an .npz file, or the sparse matrix that SciPy saved in it."""
    with parsing(".npz file"), zipfile.ZipFile(stream) as archive:
        arrays = np.lib.npyio.NpzFile(stream, allow_pickle=False)
        declared = {
            file.filename[:-4]: (*_read_header(archive.open(file)), file.file_size)
            for file in archive.infolist()
            if file.filename.endswith(".npy")
        }
    if {"format", "shape", "data"} <= declared.keys():
        options.allow_only((), "a SciPy sparse matrix")
        for part in declared.values():
            _check_declared(*part)
        log.form = "SciPy sparse matrix"
        with parsing("sparse matrix"):
            sides = [int(side) for side in arrays["shape"][:32]]
        limits.check_shape(sides, 0)
        stream.seek(0)
        with parsing("sparse matrix"):
            values = sparse.load_npz(stream)
        return unnamed_matrix(values, log)

    variables = {
        name: StoredArray(shape, dtype.kind in "biufc")
        for name, (shape, dtype, _) in declared.items()
    }
    name = choose_variable(variables, options.variable, log)
    log.form = f"NumPy array {name!r}"
    _check_declared(*declared[name])
    with parsing("NumPy array"):
        values = arrays[name]
    return unnamed_matrix(values, log)


def unnamed_matrix(values: np.ndarray | sparse.sparray, log: ReadingLog) -> LabelledMatrix:
    """Check the values of a file that has no names."""
    log.notes.insert(0, "Row names: none. Column names: none.")
    return LabelledMatrix(_as_float64(values))


def named_matrix(
    values: np.ndarray | sparse.sparray, rows: Sequence[str], columns: Sequence[str]
) -> LabelledMatrix:
    """Check the values of a file against the names that it stores apart from them."""
    values = _as_float64(values)
    if values.shape != (len(rows), len(columns)):
        raise ValueError(
            f"the matrix is {values.shape[0]} x {values.shape[1]}, but there are names for "
            f"{len(rows)} x {len(columns)}"
        )
    return LabelledMatrix(values, tuple(map(str, rows)), tuple(map(str, columns)))


def _as_float64(values: np.ndarray | sparse.sparray) -> np.ndarray | sparse.csr_array:
    """Return a two-dimensional real array as float64, in C order or as a CSR array."""
    if values.dtype.kind not in "biuf":
        what = {"c": "complex numbers", "U": "text", "S": "text", "V": "records"}
        raise ValueError(
            f"the array holds {what.get(values.dtype.kind, values.dtype)}, not real numbers"
        )
    if values.ndim != 2:
        raise ValueError(f"a matrix has 2 dimensions, but the array has shape {values.shape}")
    if isinstance(values, np.ndarray):
        limits.check_shape(values.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.ascontiguousarray(values, dtype=np.float64)
    limits.check_shape(values.shape, values.data.size)
    with parsing("sparse matrix"):
        # SciPy's conversions trust the indices, and crash on one that is out of range.
        if hasattr(values, "check_format"):
            values.check_format(full_check=True)
            if (np.diff(values.indptr) < 0).any():
                raise ValueError("its index pointers decrease")
        values.data = values.data.astype(np.float64, copy=False)  # The array's own method sorts.
        matrix = sparse.csr_array(values)
    matrix.sum_duplicates()
    return matrix


def choose_variable(variables: dict[str, StoredArray], wanted: str | None, log: ReadingLog) -> str:
    """Return the variable asked for, or else the only matrix among vectors, scalars and text."""

    def describe(names: Iterable[str]) -> str:
        shapes = {name: " x ".join(map(str, variables[name].shape)) or "scalar" for name in names}
        return listed([f"{name!r} ({shape})" for name, shape in shapes.items()], 20)

    if not variables:
        raise ValueError("the file holds no variables")
    if wanted is None:
        tables = [name for name, v in variables.items() if v.numeric and len(v.shape) == 2]
        matrices = [name for name in tables if min(variables[name].shape) > 1]
        candidates = matrices or tables or list(variables)
        if len(candidates) > 1:
            raise refusal(
                f"the file holds {describe(candidates)}; choose one with ", option("variable")
            )
        wanted = candidates[0]
    elif wanted not in variables:
        raise refusal(
            f"there is no variable {wanted!r}; ",
            option("variable"),
            f" can be {describe(variables)}",
        )
    if others := [name for name in variables if name != wanted]:
        log.notes.append(f"Other variables, not read: {describe(others)}.")
    return wanted


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    npy = np.lib.format
    is_first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(stream)
    return shape, dtype


def _check_declared(shape: tuple[int, ...], dtype: np.dtype, size: int) -> None:
    if dtype.hasobject:
        raise ValueError(
            "the array holds pickled Python objects, which are never loaded; save a numeric "
            "array, or use scipy.sparse.save_npz for a sparse one"
        )
    cells = math.prod(shape)
    if len(shape) == 2 and cells > limits.MAX_CELLS:
        limits.check_shape(shape)
    limits.check_bytes(cells * dtype.itemsize)
    if cells * dtype.itemsize > size:
        raise ValueError(
            f"the NumPy array is damaged or incomplete (shape {shape} in only {size:,} bytes)"
        )
