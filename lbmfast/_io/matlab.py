"""MATLAB's .mat files, by way of SciPy."""

import io
import math
import struct
import zlib
from contextlib import nullcontext, suppress
from typing import BinaryIO

from scipy.io import loadmat, whosmat
from scipy.io.matlab import matfile_version, varmats_from_mat

from .._data.labelled import LabelledMatrix
from . import limits
from .arrays import StoredArray, choose_variable, unnamed_matrix
from .log import ReadingLog
from .options import ReadOptions
from .source import parsing, read_all

_NUMERIC_CLASSES = ("double", "single", "logical", "sparse", "int", "uint")

# From the description of version 5 of the format.
_HEADER_BYTES = 128
_COMPRESSED = 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}


def read_mat(stream: BinaryIO, options: ReadOptions, log: ReadingLog) -> LabelledMatrix:
    """Read one variable of a MATLAB file."""
    variables, classes, sources = {}, {}, {}
    with parsing("MATLAB file"):
        has_tags = matfile_version(stream)[0] == 1
        files = varmats_from_mat(stream) if has_tags else [("", io.BytesIO(read_all(stream)))]
        for _, file in files:
            # SciPy cannot list a string, table, datetime or other object, for it has no shape.
            with suppress(TypeError) if has_tags else nullcontext():
                for name, shape, kind in whosmat(file):
                    if not name.startswith("__"):
                        is_numeric = kind.startswith(_NUMERIC_CLASSES)
                        variables[name] = StoredArray(tuple(map(int, shape)), is_numeric)
                        classes[name], sources[name] = kind, file
    if not variables:
        raise ValueError("the file holds no matrix; if it has a table, save table2array of that")
    name = choose_variable(variables, options.variable, log)
    shape, kind, file = variables[name].shape, classes[name], sources[name]
    if not variables[name].numeric:
        raise ValueError(f"variable {name!r} is a MATLAB {kind}, not a matrix of numbers")
    # The listing does not say whether a logical matrix is sparse. The format itself keeps a
    # variable under 4 GiB, and a dense one is checked again before it is widened.
    limits.check_shape(shape, 0 if kind in ("sparse", "logical") else None)

    log.form = f"MATLAB variable {name!r}"
    with parsing("MATLAB file"):
        if has_tags:
            file = _checked(file.getvalue(), most=32 * (math.prod(shape) + max(shape)) + 2**20)
        values = loadmat(file, variable_names=[name], spmatrix=False)[name]
    return unnamed_matrix(values, log)


def _checked(content: bytes, most: int) -> io.BytesIO:
    """Unpack a file of one numeric variable, of at most `most` bytes, and check its tags.

    SciPy's reader crashes the interpreter on a tag of unknown type.
    """
    header, element = content[:_HEADER_BYTES], content[_HEADER_BYTES:]
    tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    if tag.unpack_from(element)[0] == _COMPRESSED:
        packed = memoryview(element)[tag.size :]
        _, size = tag.unpack(zlib.decompressobj().decompress(packed[:4096], tag.size))
        if size > most:
            raise ValueError(f"a variable declares {size:,} bytes, more than its shape can hold")
        element = zlib.decompressobj().decompress(packed, 2 * tag.size + size)

    at = tag.size
    while at + tag.size <= len(element):
        kind, size = tag.unpack_from(element, at)
        if kind >> 16:  # Up to four bytes of data are packed into the tag.
            kind, size = kind & 0xFFFF, 0
        at += tag.size + size
        if kind not in _DATA_TYPES or at > len(element):
            raise ValueError("a part of the variable has a wrong type or size")
        at += -at % tag.size
    return io.BytesIO(header + element)
