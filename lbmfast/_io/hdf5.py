"""The formats built on HDF5: AnnData's .h5ad, 10x Genomics' .h5, and version 2 of BIOM."""

import math
import warnings
from typing import BinaryIO

import h5py
import numpy as np
from scipy.sparse import csc_array

from .._data.labelled import LabelledMatrix
from .._runtime.extras import needing
from . import limits
from .arrays import StoredArray, choose_variable, named_matrix
from .biom import read_biom
from .log import ReadingLog
from .options import ReadOptions
from .single_cell import doubt_feature_types
from .source import parsing


def read_hdf5(stream: BinaryIO, options: ReadOptions, log: ReadingLog) -> LabelledMatrix:
    """Tell the format by the groups in the file, and read it."""
    options.allow_only(["variable"], "an HDF5 file")
    with parsing("HDF5 file"):
        file = h5py.File(stream, "r")
        groups = {name: item for name, item in file.items() if isinstance(item, h5py.Group)}
        matrices = {name: g for name, g in groups.items() if "barcodes" in g and "indptr" in g}
    with file:
        if "obs" in file and "var" in file:
            return _read_h5ad(file, options.variable, log)
        if matrices:
            return _read_10x(matrices, options.variable, log)
        if "observation" in groups and "sample" in groups:
            _check_size(file)
            return read_biom(file, options, log)
    raise ValueError(
        "this is an HDF5 file, but not AnnData's, 10x Genomics' or BIOM's; save the matrix as "
        ".h5ad, .npy, .npz or Matrix Market"
    )


def _read_h5ad(file: h5py.File, wanted: str | None, log: ReadingLog) -> LabelledMatrix:
    """Read X, raw or a layer, as observations by variables."""
    with needing("anndata", "an .h5ad file"):
        from anndata.io import read_elem

    def names(frame: h5py.HLObject) -> list[str]:
        if isinstance(frame, h5py.Group):
            return list(read_elem(frame[frame.attrs["_index"]]))
        return _texts(frame[frame.dtype.names[0]])  # Before anndata 0.7, a frame was records.

    with parsing(".h5ad file"):
        raw = "raw." if "raw.X" in file else "raw/"
        places = {"X": ("X", "var"), "raw": (f"{raw}X", f"{raw}var")}
        places = {name: place for name, place in places.items() if place[0] in file}
        for layer in file.get("layers", ()):
            if layer == "raw" and layer in places:
                places["raw.X"] = places.pop("raw")
            places["layers/X" if layer == "X" and layer in places else layer] = (
                f"layers/{layer}",
                "var",
            )
        shapes = {name: StoredArray(_shape(file[at]), True) for name, (at, _) in places.items()}
    name = choose_variable(shapes, wanted or ("X" if "X" in places else None), log)
    stored = file[places[name][0]]
    limits.check_shape(shapes[name].shape, 0 if isinstance(stored, h5py.Group) else None)
    with parsing(".h5ad file"):
        frames = file["obs"], file[places[name][1]]
    _check_size(stored, *frames)
    with parsing(".h5ad file"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*written without encoding metadata")
        values, rows, columns = read_elem(stored), *map(names, frames)
    log.form = f"AnnData's {name}"
    log.notes.insert(0, "Row names: obs. Column names: var.")
    return named_matrix(values, rows, columns)


def _read_10x(groups: dict[str, h5py.Group], wanted: str | None, log: ReadingLog) -> LabelledMatrix:
    """Read features by cells. Before version 3, Cell Ranger wrote a group for each genome."""
    with parsing("10x file"):
        shapes = {name: StoredArray(tuple(g["shape"][:2]), True) for name, g in groups.items()}
    name = choose_variable(shapes, wanted, log)
    group, shape = groups[name], shapes[name].shape
    limits.check_shape(shape, 0)
    _check_size(group)
    with parsing("10x file"):
        values = csc_array(tuple(group[part][()] for part in ("data", "indices", "indptr")), shape)
        rows = _texts(group["features/name" if "features" in group else "gene_names"][()])
        columns = _texts(group["barcodes"][()])
        doubt_feature_types(_texts(group.get("features/feature_type", [])[:]), log)
    log.form = "10x HDF5"
    log.notes.insert(0, "Row names: features. Column names: barcodes.")
    return named_matrix(values, rows, columns)


def _shape(matrix: h5py.HLObject) -> tuple[int, ...]:
    if isinstance(matrix, h5py.Dataset):
        return matrix.shape
    return tuple(matrix.attrs.get("shape", matrix.attrs.get("h5sparse_shape")))


def _texts(names: np.ndarray) -> list[str]:
    return [name.decode() if isinstance(name, bytes) else str(name) for name in names]


def _check_size(*elements: h5py.HLObject) -> None:
    """Refuse datasets that declare more than the limit, before any is read."""

    def size(element: h5py.HLObject) -> int:
        if isinstance(element, h5py.Group):
            return sum(map(size, element.values()))
        return math.prod(element.shape or ()) * element.dtype.itemsize

    with parsing("HDF5 file"):
        total = sum(map(size, elements))
    limits.check_bytes(total)
