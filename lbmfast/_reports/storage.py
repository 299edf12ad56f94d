"""Saving a result to a file or a folder, and loading it again."""

import json
import os
from pathlib import Path
from typing import Any

from . import files
from .records import record_of, result_of
from .tables import FILES, tables

RECORD = "result.json"


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a path; got {type(path).__name__}")
    return Path(os.path.expanduser(path))


def save(result: Any, path: str | os.PathLike[str]) -> None:
    place, record = _as_path(path), record_of(result)
    if place.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        files.write_folder(place, dict(zip(FILES, tables(result), strict=True)), RECORD, record)
    else:
        files.write_json(place, record)


def load(path: str | os.PathLike[str]) -> Any:
    """Open a saved result, whichever release wrote it.

    Parameters
    ----------
    path : path
        A file that a result's ``save`` wrote, or the folder or the ``result.json`` that a
        command's ``--out`` wrote.

    Returns
    -------
    GofResult, Selection or Analysis

    Examples
    --------
    >>> import lbmfast as lbm
    >>> A = lbm.reference_model("gaussian").sample((200, 150), rng=0).matrix
    >>> lbm.select_clusters(A).save("blocks.json")
    >>> lbm.load("blocks.json")
    Selection(n_clusters=(4, 3), 19 pairs tried)
    """
    place = _as_path(path)
    place = place / RECORD if place.is_dir() else place
    content = place.read_bytes()
    try:
        record = json.loads(content)
        if (version := record["format_version"]) <= files.FORMAT_VERSION:
            return result_of(record)
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{place} is damaged, or is not a saved result: {cause}") from error
    except RecursionError:
        raise ValueError(f"{place} is not a saved result: it is nested too deeply") from None
    raise ValueError(f"{place} has format_version {version}: upgrade lbmfast")
