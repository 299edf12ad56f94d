"""Oversized files are refused before memory is set aside for them."""

import gzip
import io
import struct
import tracemalloc
import zipfile
from contextlib import suppress

import numpy as np
import pytest
import scipy.io

from lbmfast._io import limits, source


def huge_npy():
    content = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
    np.lib.format.write_array_header_1_0(content, header)
    return content.getvalue()


def zipped(name, data):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, data)
    return content.getvalue()


def huge_sparse_npz():
    content = io.BytesIO()
    np.savez(content, format="coo", shape=(10**11, 2), data=[1], row=[0], col=[0])
    return content.getvalue()


def huge_mat():
    content = io.BytesIO()
    scipy.io.savemat(content, {"A": np.ones((3, 7))})
    return content.getvalue().replace(struct.pack("=2i", 3, 7), struct.pack("=2i", 10**5, 10**5))


def peak_of_refusal(read, content):
    with suppress(ValueError):
        read(content[:200])  # The memory of a first import is not the file's.
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"too large.*limit"):
            read(content)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "content",
    [
        huge_npy(),
        zipped("A.npy", huge_npy()),
        huge_sparse_npz(),
        huge_mat(),
        "%%MatrixMarket matrix array real general\n100000 100000\n1\n",
        "%%MatrixMarket matrix coordinate real general\n100000000000 2 1\n1 1 1\n",
        "%%MatrixMarket matrix coordinate real general\n9 9 100000000000\n1 1 1\n",
    ],
    ids=["npy", "npz", "sparse npz", "mat", "mtx array", "mtx rows", "mtx entries"],
)
def test_declared_size(read, content):
    assert peak_of_refusal(read, content) < 4 * 2**20


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped("xl/workbook.xml", data)])
def test_decompressed_size(read, pack, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 30 * 2**20)
    monkeypatch.setattr(source, "_KEPT_UNCOUNTED", 2**20)
    assert peak_of_refusal(read, pack(b"0,1\n" * 2**23)) < 8 * 2**20


def test_gzip_past_the_real_limit(read):
    assert peak_of_refusal(read, gzip.compress(b"0," * 2**21) * 2000) < 90 * 2**20


def test_gzip_that_is_counted_first_is_read_whole(read, monkeypatch):
    monkeypatch.setattr(source, "_KEPT_UNCOUNTED", 10)
    assert read(gzip.compress(b"0,1\n" * 50_000))[0].values.shape == (50_000, 2)


@pytest.mark.parametrize(("limit", "text"), [("MAX_CELLS", "0,1,1\n" * 4), ("MAX_SIDE", "\n" * 11)])
def test_size_of_a_table(read, monkeypatch, limit, text):
    monkeypatch.setattr(limits, limit, 10)
    with pytest.raises(ValueError, match=r"too large.*limit"):
        read(text)


def test_the_spaces_that_align_a_table_are_not_counted_as_cells(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 10)
    assert read("    0     1\n" * 4)[0].shape == (4, 2)


def test_large_sparse_matrix_is_within_the_limits(read):
    text = "%%MatrixMarket matrix coordinate real general\n1000000 200000 1\n1 1 1\n"
    assert read(text)[0].values.shape == (1_000_000, 200_000)
