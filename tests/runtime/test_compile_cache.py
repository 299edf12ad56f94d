import os
import time
from pathlib import Path

import pytest

import lbmfast
from lbmfast._runtime import compile_cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return compile_cache.folder()


def test_the_cache_is_outside_the_package(monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    assert not compile_cache.folder().is_relative_to(Path(lbmfast.__file__).parent)


def raise_as_platformdirs_does(*arguments, **options):
    raise RuntimeError("could not determine the home directory")


@pytest.mark.parametrize("lookup", [raise_as_platformdirs_does, lambda *_, **__: Path("~/.cache")])
def test_a_user_without_a_home_has_no_cache(lookup, monkeypatch, tmp_path):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr("platformdirs.user_cache_path", lookup)
    monkeypatch.chdir(tmp_path)
    compile_cache.write("a", b"machine code")
    assert compile_cache.read("a") is None
    assert not list(tmp_path.iterdir())
    with pytest.raises(FileNotFoundError, match="no home folder"):
        compile_cache.folder()


def test_any_damage_reads_as_a_miss(folder):
    compile_cache.write("a", b"machine code")
    assert (compile_cache.read("a"), compile_cache.read("b")) == (b"machine code", None)
    path = folder / "a.kernel"
    whole = path.read_bytes()
    for at in range(len(whole)):
        for damaged in whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]:
            path.write_bytes(damaged)
            assert compile_cache.read("a") is None
    (folder / "b.kernel").write_bytes(whole)
    assert compile_cache.read("b") is None


def test_pruning_spares_what_was_used_last_and_files_of_others(folder, monkeypatch):
    for key in "abcd":
        compile_cache.write(key, bytes(1000))
    (folder / "notes.txt").touch()
    (folder / ".e.kernel.0123abcd.partial").touch()
    for path in folder.iterdir():
        days = {"a": 4, "b": 3, "c": 2, "d": 1}.get(path.stem, 1000)
        os.utime(path, (time.time() - days * 86400,) * 2)
    compile_cache.read("a")
    monkeypatch.setattr(compile_cache, "MAX_BYTES", 2500)
    compile_cache.prune(folder)
    assert sorted(os.listdir(folder)) == ["a.kernel", "d.kernel", "notes.txt"]
