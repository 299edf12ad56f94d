"""The command line: the only part of the package that prints.

Parsing imports neither Numba nor SciPy, so that help and mistakes in flags come back at once.
"""

import errno
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from . import console
from .parser import parse
from .wording import worded

__all__ = ["main"]

FAILURE, MISTAKE, INTERRUPTED, CLOSED_PIPE = 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Without `argv`, it takes over the process."""
    if argv is not None:
        return _status_of(argv)
    console.tolerate_any_encoding()
    sys.unraisablehook = _exit_on_dropped_interrupt
    status = _status_of(sys.argv[1:])
    if status == INTERRUPTED:
        _exit_at_once()
    gc.freeze()  # Otherwise the exit would wait for a collection of Numba's many objects.
    return status


def _status_of(argv: Sequence[str]) -> int:
    try:
        arguments = parse(argv)
        module, function = arguments.handler.split(":")
        getattr(import_module(f".{module}", __name__), function)(arguments)
    except SystemExit as stop:  # From --help and --version.
        return int(stop.code or 0)
    except KeyboardInterrupt as interrupt:
        console.say_interrupted(*interrupt.args)
        return INTERRUPTED
    except BrokenPipeError:
        return CLOSED_PIPE
    except MemoryError as error:
        return _fail(f"out of memory. {worded(error)}", FAILURE)
    except RuntimeError as error:
        return _fail(worded(error), FAILURE)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)
        return _fail(f"{place}{error.strerror or error}", FAILURE if full else MISTAKE)
    except (ValueError, ImportError) as error:
        return _fail(worded(error), MISTAKE)
    return 0


def _fail(message: str, status: int) -> int:
    console.say(f"lbmfast: error: {message.strip()}")
    return status


def _exit_on_dropped_interrupt(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python drops a Ctrl-C that arrives in a destructor or in one of the compiler's callbacks."""
    if not isinstance(unraisable.exc_value, KeyboardInterrupt):
        sys.__unraisablehook__(unraisable)
        return
    console.say_interrupted()
    _exit_at_once()


def _exit_at_once() -> NoReturn:
    """An orderly exit would wait for any thread that is compiling. All output is flushed by now."""
    os._exit(INTERRUPTED)
