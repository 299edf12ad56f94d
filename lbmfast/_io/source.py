"""Opening a file or standard input, and telling its format from its content."""

import gzip
import io
import os
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

from .limits import check_bytes

_CHUNK = 2**20
_KEPT_UNCOUNTED = 2**26
_SUSPECT_RATIO = 500  # Gzip reaches about 1,000 on one repeated byte.

_FORMATS = {
    rb"\x93NUMPY": "npy",
    rb"\xd0\xcf\x11\xe0": "xls",
    rb"\x89HDF": "HDF5",
    rb"PAR1\x15": "Parquet",
    rb"ARROW1\0": "Feather",
    rb"MATLAB 5\.0 MAT": "mat",
}
# The workbook's own part may have any name, but the archive's list of parts gives its type.
_WORKBOOK_TYPE = rb"(spreadsheetml\.\w+|ms-excel\.\w+\.macroEnabled)\.main\+xml"
_RESAVE = "save it as CSV or .xlsx"
_UNSUPPORTED = {
    rb"MATLAB 7\.3": "a MATLAB 7.3 (HDF5) file; write it with save(..., '-v7')",
    rb"# Created by Octave": "Octave's text format; write it with save -v7",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded; save the matrix as .npy or CSV",
    rb"RD[XA][23]\n|X\n\0\0\0": "an R data file; write the matrix with write.csv",
    rb"FEA1\0": "version 1 of Feather; write it again with a current pyarrow or arrow",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed, but not with gzip; unpack it first",
    rb"\x1f\x8b": "gzipped twice; unpack it first",
    rb"%PDF-": f"a PDF document; {_RESAVE}",
    rb"(?is)(?!.*<graphml)\s*<(\?xml|!doctype|html|table)": f"HTML or XML; {_RESAVE}",
    rb"\s*\[\s*[\[{]": f"JSON; {_RESAVE}",
}


@contextmanager
def parsing(form: str) -> Iterator[None]:
    """Report whatever another library's parser raises as a fault of the file.

    On damaged input, parsers raise nearly any type: KeyError, zlib.error, XML errors.
    """
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(f"the {form} is damaged or incomplete ({cause})") from error


@contextmanager
def open_source(path: str) -> Iterator[BinaryIO]:
    """Give a seekable stream of the uncompressed content, within the size limit."""
    with ExitStack() as stack:
        stream = _standard_input() if path == "-" else stack.enter_context(open(path, "rb"))
        if path == "-" or not os.path.isfile(path):
            stream = _drain(stream)
        if _peek(stream, 2) == b"\x1f\x8b":
            stream = _gunzip(stream)
        size = stream.seek(0, os.SEEK_END)
        if size == 0:
            raise ValueError("the file is empty")
        check_bytes(size)
        stream.seek(0)
        yield stream


def read_all(stream: BinaryIO) -> bytes:
    """Read a stream from its start. Given the size, a file does so without a second copy."""
    size = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    return stream.read(size)


def detect_format(stream: BinaryIO, path: str) -> str:
    """Name the stream's format. Whatever has to be decoded counts as text."""
    start = _peek(stream, 4096)
    for pattern, what in _UNSUPPORTED.items():
        if re.match(pattern, start):
            raise ValueError(f"this is {what}")
    for pattern, form in _FORMATS.items():
        if re.match(pattern, start):
            return form
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _archive_format(stream)
    # Version 4 of MATLAB's format has no signature, and text files are called .mat too.
    named_mat = path.lower().removesuffix(".gz").endswith(".mat")
    if named_mat and b"\0\0" in start[:4]:
        return "mat"
    return "text"


def _archive_format(stream: BinaryIO) -> str:
    with parsing("zip archive"), zipfile.ZipFile(stream) as archive:
        members, names, types = archive.infolist(), archive.namelist(), b""
        for name in {"[Content_Types].xml", "mimetype"}.intersection(names):
            with archive.open(name) as part:
                types += part.read(_CHUNK)
    stream.seek(0)
    # zipfile never gives more of a member than its declared size.
    check_bytes(sum(member.file_size for member in members))
    if "xl/workbook.xml" in names or re.search(_WORKBOOK_TYPE, types):
        return "xlsx"
    if b"opendocument.spreadsheet" in types:
        return "ods"
    if any(name.endswith(".npy") for name in names):
        return "npz"
    if b"ms-excel.sheet.binary" in types:
        raise ValueError(f"this is an .xlsb file; {_RESAVE}")
    raise ValueError("this zip archive is neither a workbook nor an .npz file; unpack it first")


def _peek(stream: BinaryIO, size: int) -> bytes:
    start = stream.read(size)
    stream.seek(0)
    return start


def _standard_input() -> BinaryIO:
    if sys.stdin is None:
        raise ValueError("the stream is closed")
    if hasattr(sys.stdin, "buffer"):
        return sys.stdin.buffer
    return io.BytesIO(sys.stdin.read().encode())


def _drain(stream: BinaryIO) -> BinaryIO:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        check_bytes(content.tell() + len(chunk))
        content.write(chunk)
    content.seek(0)
    return content


def _gunzip(stream: BinaryIO) -> BinaryIO:
    """Decompress. Gzip's own record of the size wraps around, so large content is counted first."""
    packed = stream.seek(0, os.SEEK_END)
    kept, size = [], 0
    for chunk in _gzip_chunks(stream):
        size += len(chunk)
        check_bytes(size)
        if size <= _KEPT_UNCOUNTED:
            kept.append(chunk)
        elif size > _SUSPECT_RATIO * stream.tell():
            # Counting to the limit takes seconds, so judge so steep a start by its rate.
            check_bytes(size * packed // stream.tell())
    return io.BytesIO(b"".join(kept if size <= _KEPT_UNCOUNTED else _gzip_chunks(stream)))


def _gzip_chunks(stream: BinaryIO) -> Iterator[bytes]:
    stream.seek(0)
    with parsing("gzip file"), gzip.GzipFile(fileobj=stream, mode="rb") as unpacked:
        while chunk := unpacked.read(_CHUNK):
            yield chunk
