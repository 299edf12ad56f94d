"""Writing a file so that a crash leaves either the old one or the new one."""

import glob
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
    temporary = _temporary_for(path)
    try:
        with open(temporary, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(temporary, path)
    finally:
        with suppress(OSError):
            temporary.unlink()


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
