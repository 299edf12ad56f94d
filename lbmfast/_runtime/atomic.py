"""Writing files so that an error or a crash leaves either the old ones or the new ones."""

import glob
import os
import secrets
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_SUFFIX = ".partial"
# Windows does not replace a file that another program has open, as virus scanners and indexers
# briefly do with every new file. These are its codes for that, and the seconds between attempts.
_HELD_OPEN = (5, 32, 33)
_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` once the block has ended without an error."""
    path = Path(os.path.realpath(path))  # A link keeps pointing at the file.
    with _scratch_beside(path) as temporary:
        with _synced(temporary) as file:
            yield file
        _replace(temporary, path)


def replace_all(contents: Mapping[Path, bytes]) -> None:
    """Give every file its new content or, on an error, leave them all as they were.

    Nothing is replaced until all is on disk, with a copy of each old file to put back. An OSError
    has the path that caused it as its `filename`.
    """
    with ExitStack() as scratch, ExitStack() as undo:
        staged = []
        try:
            for path, content in contents.items():
                real = Path(os.path.realpath(path))
                remove_leftovers(real)
                new, old = (scratch.enter_context(_scratch_beside(real)) for _ in range(2))
                with _synced(new) as file:
                    file.write(content)
                if real.exists() and len(contents) > 1:
                    shutil.copy2(real, old)
                staged.append((path, real, new, old))
            for path, real, new, old in staged:  # noqa: B007  The handler names the path.
                _replace(new, real)
                if old.exists():
                    undo.callback(_replace, old, real)
                elif len(contents) > 1:
                    undo.callback(real.unlink)
        except OSError as error:
            raise OSError(error.errno, error.strerror or str(error), str(path)) from error
        undo.pop_all()


@contextmanager
def _scratch_beside(path: Path) -> Iterator[Path]:
    """A free name in the same folder. Whatever has it at the end is deleted."""
    temporary = _temporary_for(path)
    try:
        yield temporary
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def _synced(path: Path) -> Iterator[BinaryIO]:
    with open(path, "xb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def _temporary_for(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}{_SUFFIX}")


def _replace(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        try:
            return os.replace(source, target)
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _HELD_OPEN:
                raise
        time.sleep(pause)
    os.replace(source, target)


def require_writable(folder: Path) -> None:
    """Raise OSError unless a file can be made in `folder`.

    On Windows `os.access` ignores access lists, and `tempfile` answers a refusal by trying
    another name, for hours.
    """
    probe = _temporary_for(folder / "lbmfast")
    probe.touch(exist_ok=False)
    with suppress(OSError):
        probe.unlink()


def remove_leftovers(path: Path) -> None:
    """Delete the temporary files of writes to `path` that were killed."""
    path = Path(os.path.realpath(path))
    for leftover in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}{_SUFFIX}"):
        with suppress(OSError):
            leftover.unlink()
