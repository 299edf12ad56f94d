"""Checking where results will go, before the work."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from .._runtime.atomic import require_writable


def check_targets(targets: Sequence[Path], folder: Path | None, sources: Sequence[str]) -> None:
    """Refuse files that cannot be written, or that are an input. Nothing is created.

    `folder` will be made if it is missing. Every other folder must exist.
    """
    made = []
    if folder is not None:
        chain = [_real(folder), *_real(folder).parents]
        made = [path for path in chain if not os.path.lexists(path)]
        _check_folder(chain[len(made)], folder)
    for index, target in enumerate(targets):
        real = _real(target)
        if real in map(_real, targets[:index]):
            raise ValueError(f"{target} is named for two results; give each its own file")
        if real in made or (real.exists() and not real.is_file()):
            raise ValueError(f"cannot write {target}: it is a folder or a device, not a file")
        if any(_is_source(real, source) for source in sources):
            raise ValueError(f"writing {target} would replace the input; choose another place")
        if real.parent not in made:
            _check_folder(real.parent, target)


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _check_folder(folder: Path, target: Path) -> None:
    if not folder.is_dir():
        fault = "is not a folder" if folder.exists() else "does not exist"
        raise ValueError(f"cannot write to {target}: {folder} {fault}")
    try:
        require_writable(folder)
    except OSError as error:
        raise OSError(error.errno, f"cannot write to {target}: {error.strerror}") from error


def _is_source(target: Path, source: str) -> bool:
    with suppress(OSError, ValueError):
        if source == "-" and sys.stdin is not None:  # It may be redirected from a file.
            return os.path.samestat(os.fstat(sys.stdin.fileno()), target.stat())
        return target.samefile(os.path.expanduser(source))
    return False
