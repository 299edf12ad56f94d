"""Forks, and the ways of Windows as its documentation gives them."""

import ctypes
import multiprocessing
import os
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from lbmfast._runtime import atomic, memory
from lbmfast._runtime.blas_threads import serial_blas


def limits():
    return {found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas"}


def limits_around_a_call():
    before = limits()
    with serial_blas():
        inside = limits()
    return before, inside, limits()


def in_a_fork(function):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(function).get(60)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_blas_guard_forgets_the_threads_that_a_fork_left_behind():
    if limits_around_a_call()[1] != {1}:
        pytest.skip("threadpoolctl does not know this BLAS")
    guard = serial_blas()
    with threadpool_limits(2), ThreadPoolExecutor(1) as other:
        other.submit(guard.__enter__).result()
        try:
            assert in_a_fork(limits_around_a_call) == ({2}, {1}, {2})
        finally:
            other.submit(guard.__exit__, None, None, None).result()
        with serial_blas():  # The thread that forks is still inside, in the child too.
            assert in_a_fork(limits_around_a_call) == ({1}, {1}, {1})
        assert limits() == {2}


@pytest.mark.parametrize(
    ("winerror", "refusals", "content"), [(32, 3, b"new"), (5, 99, b"old"), (None, 1, b"old")]
)
def test_a_file_that_a_scanner_holds_is_waited_for(
    tmp_path, monkeypatch, winerror, refusals, content
):
    (path := tmp_path / "file").write_bytes(b"old")
    error, left, replace = PermissionError(13, "held"), iter(range(refusals)), os.replace
    error.winerror = winerror

    def held(*paths):
        if next(left, None) is not None:
            raise error
        replace(*paths)

    monkeypatch.setattr(os, "replace", held)
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    raised = False
    try:
        with atomic.replacing(path) as file:
            file.write(b"new")
    except PermissionError:
        raised = True
    assert (path.read_bytes(), raised) == (content, content == b"old")
    assert list(tmp_path.iterdir()) == [path]


def test_a_folder_that_refuses_files_is_asked_once(tmp_path, monkeypatch):
    atomic.require_writable(tmp_path)
    assert not list(tmp_path.iterdir())
    attempts = []

    def refuse(*arguments):
        attempts.append(arguments)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(PermissionError, match="denied"):
        atomic.require_writable(tmp_path)
    assert len(attempts) == 1


def test_windows_tells_its_memory(monkeypatch):
    layout = struct.Struct("=2I7Q")  # MEMORYSTATUSEX

    def fill(status):
        assert layout.unpack(status)[0] == layout.size
        layout.pack_into(status, 0, layout.size, 50, 2**20, 2, 3, 4, 5, 6, 0)
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    assert memory.available_memory() == 2**20
