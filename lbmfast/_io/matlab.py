"""MATLAB's .mat files, by way of SciPy."""

import io
import math
import struct
import zlib
from typing import Any, BinaryIO

from scipy.io import loadmat, whosmat
from scipy.io.matlab import matfile_version

from . import limits
from .arrays import Variable, as_matrix, choose_variable
from .log import ReadingLog
from .options import Options
from .source import reading

_NUMERIC_CLASSES = ("double", "single", "logical", "sparse", "int", "uint")

# From the description of version 5 of the format.
_HEADER_BYTES = 128
_COMPRESSED = 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}


def read_mat(stream: BinaryIO, options: Options, log: ReadingLog) -> Any:
    """Read one variable of a MATLAB file."""
    with reading("MATLAB file"):
        has_tags = matfile_version(stream)[0] == 1
        listing = whosmat(stream)
    variables = {
        name: Variable(tuple(map(int, shape)), kind.startswith(_NUMERIC_CLASSES))
        for name, shape, kind in listing
        if not name.startswith("__")
    }
    name = choose_variable(variables, options.variable, log)
    index = [entry[0] for entry in listing].index(name)
    shape, kind = variables[name].shape, listing[index][2]
    if not variables[name].numeric:
        raise ValueError(f"variable {name!r} is a MATLAB {kind}, not a matrix of numbers")
    # The listing does not say whether a logical matrix is sparse. The format itself keeps a
    # variable under 4 GiB, and as_matrix checks a dense one before it is widened.
    limits.check_shape(shape, 0 if kind in ("sparse", "logical") else None)

    log.form = f"MATLAB variable {name!r}"
    with reading("MATLAB file"):
        stream.seek(0)
        if has_tags:
            stream = _isolate(stream, index, most=32 * (math.prod(shape) + max(shape)) + 2**20)
        else:  # unlike a file, BytesIO does not allocate a declared size that is not there
            stream = io.BytesIO(stream.read())
        values = loadmat(stream, variable_names=[name], spmatrix=False)[name]
    return as_matrix(values)


def _isolate(stream: BinaryIO, index: int, most: int) -> BinaryIO:
    """Return a file of one numeric variable, of at most `most` bytes, with its tags checked.

    SciPy's reader crashes the interpreter on a tag of unknown type.
    """
    header = stream.read(_HEADER_BYTES)
    tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    for _ in range(index):
        stream.seek(tag.unpack(stream.read(tag.size))[1], io.SEEK_CUR)
    start = stream.tell()
    kind, size = tag.unpack(stream.read(tag.size))
    stored = stream.seek(0, io.SEEK_END) - start
    stream.seek(start)
    element = stream.read(min(tag.size + size, stored))
    if kind == _COMPRESSED:
        packed = memoryview(element)[tag.size :]
        _, size = tag.unpack(zlib.decompressobj().decompress(packed[:4096], tag.size))
        if size > most:
            raise ValueError(f"a variable declares {size:,} bytes, more than its shape can hold")
        element = zlib.decompressobj().decompress(packed, 2 * tag.size + size)

    at = tag.size
    while at + tag.size <= len(element):
        kind, size = tag.unpack_from(element, at)
        if kind >> 16:  # up to four bytes of data, packed into the tag
            kind, size = kind & 0xFFFF, 0
        at += tag.size + size
        if kind not in _DATA_TYPES or at > len(element):
            raise ValueError("a part of the variable has a wrong type or size")
        at += -at % tag.size
    return io.BytesIO(header + element)
