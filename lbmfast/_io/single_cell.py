"""The formats of single-cell data: AnnData's .h5ad files, and 10x Genomics' folders."""

import math
import os
import re
from collections import Counter
from typing import Any, BinaryIO

from .._data.labelled import LabelledMatrix
from .._runtime.extras import needing
from .._runtime.messages import parts_of
from . import limits
from .arrays import as_matrix
from .decoding import normalise
from .log import ReadingLog, listed, option, quoted, refusal
from .market import read_market
from .options import Options
from .source import open_source, read_all, reading


def read_h5ad(stream: BinaryIO, options: Options, log: ReadingLog) -> LabelledMatrix:
    """Read X, or the layer that `variable` names, as observations by variables."""
    options.allow_only(["variable"], "an .h5ad file")
    with needing("anndata", "an .h5ad file"):
        import h5py
        from anndata.io import read_elem
    with reading("HDF5 file"):
        file = h5py.File(stream, "r")
    with file:
        with reading(".h5ad file"):
            places = _matrices(file) if "obs" in file and "var" in file else None
        if places is None:
            raise ValueError(
                "this is an HDF5 file, but not AnnData's; save the matrix as .h5ad, .npy, .npz "
                "or Matrix Market"
            )
        name = _choose(list(places), options.variable, log)
        with reading(".h5ad file"):
            stored = file[places[name]]
            frames = file["obs"], file["raw/var" if name == "raw" else "var"]
            indices = [frame[frame.attrs["_index"]] for frame in frames]
            is_sparse = isinstance(stored, h5py.Group)
            shape = tuple(stored.attrs["shape"] if is_sparse else stored.shape)
            entries = stored["data"].size if is_sparse else None
            size = sum(map(_declared_bytes, [stored, *indices]))
        limits.check_shape(shape, entries)
        limits.check_bytes(size)
        with reading(".h5ad file"):
            values = read_elem(stored)
            rows, columns = (tuple(map(str, read_elem(index))) for index in indices)
    log.form = f"AnnData's {name}"
    log.notes.insert(0, "Row names: obs. Column names: var.")
    values = as_matrix(values)
    _check_names(values, rows, columns)
    return LabelledMatrix(values, rows, columns)


def _matrices(file: Any) -> dict[str, str]:
    """The place in the file of each matrix, by its name."""
    layers = {name: f"layers/{name}" for name in file.get("layers", ())}
    places = {"X": "X", "raw": "raw/X"}
    return {name: place for name, place in places.items() if place in file} | layers


def _choose(names: list[str], wanted: str | None, log: ReadingLog) -> str:
    if not names:
        raise ValueError("the file holds no matrix")
    if wanted is None and ("X" in names or len(names) == 1):
        wanted = names[0]
    if wanted not in names:
        shown = listed(list(map(repr, names)), 20)
        raise refusal(f"the file holds {shown}; choose one with ", option("variable"))
    if others := [repr(name) for name in names if name != wanted]:
        log.notes.append(f"Other variables, not read: {listed(others)}.")
    return wanted


def _declared_bytes(element: Any) -> int:
    if hasattr(element, "dtype"):
        return math.prod(element.shape) * element.dtype.itemsize
    return sum(map(_declared_bytes, element.values()))


def read_10x(folder: str, options: Options, log: ReadingLog) -> LabelledMatrix:
    """Read Cell Ranger's three files, as features by cells. They may share a prefix, as at GEO."""
    matrix = _find(folder, r"matrix\.mtx")
    options.allow_only(["encoding"], "a 10x folder")
    prefix = re.escape(matrix[: matrix.rindex("matrix.mtx")])
    parts = (
        _find(folder, rf"^{prefix}(features|genes)\.tsv"),
        _find(folder, rf"^{prefix}barcodes\.tsv"),
    )

    def text(name: str) -> bytes:
        try:
            with open_source(os.path.join(folder, name)) as stream:
                return normalise(read_all(stream), options.encoding, log)
        except ValueError as error:
            raise refusal(f"{name}: ", *parts_of(error)) from error

    values = read_market(text(matrix), log)
    features, barcodes = (
        [line.split("\t") for line in text(name).decode().split("\n") if line.strip()]
        for name in parts
    )
    # A feature's line holds its ID, its symbol and, since Cell Ranger 3, its type.
    rows = tuple(fields[:2][-1].strip() for fields in features)
    columns = tuple(fields[0].strip() for fields in barcodes)
    _check_names(values, rows, columns)
    types = Counter(fields[2].strip() for fields in features if len(fields) > 2)
    if len(types) > 1:
        shown = listed([f"{quoted(kind)} ({count:,})" for kind, count in types.items()])
        log.doubt(f"Kept features of several types together: {shown}.")
    log.form = "10x folder"
    log.notes.insert(0, f"Row names: {parts[0]}. Column names: {parts[1]}.")
    return LabelledMatrix(values, rows, columns)


def _find(folder: str, pattern: str) -> str:
    found = sorted(name for name in os.listdir(folder) if re.search(rf"{pattern}(\.gz)?$", name))
    if not found:
        raise ValueError(
            "this is a folder, and only a 10x one can be read: it must hold matrix.mtx, "
            "barcodes.tsv, and features.tsv or genes.tsv"
        )
    if len({name.removesuffix(".gz") for name in found}) > 1:
        raise ValueError(f"the folder holds {listed(found)}; give each sample a folder of its own")
    return found[0]


def _check_names(values: Any, rows: tuple[str, ...], columns: tuple[str, ...]) -> None:
    if values.shape != (len(rows), len(columns)):
        raise ValueError(
            f"the matrix is {values.shape[0]} x {values.shape[1]}, but there are names for "
            f"{len(rows)} x {len(columns)}"
        )
