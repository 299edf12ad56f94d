"""Standard output for results, and standard error for messages and progress."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import TextIO

from .._reports.text import printable

_QUIET_SECONDS, _TICK_SECONDS = 1.0, 0.5
_BAR_LOCK = threading.RLock()


def tolerate_any_encoding() -> None:
    """Escape the characters that the terminal lacks, in place of failing on them."""
    for stream in sys.stdout, sys.stderr:
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")


def show(text: str) -> None:
    """Print a result."""
    if not "≤".encode(getattr(sys.stdout, "encoding", None) or "utf-8", "ignore"):
        text = text.replace("≤ 0.", "<= 0.")
    try:
        print(text + "\n", end="", flush=True)  # One write, which `head` takes whole.
    except OSError as error:
        _discard(sys.stdout)
        error.filename = "standard output"
        raise


def say(message: str) -> None:
    """Print a one-line message. The work goes on even if standard error is closed."""
    if sys.stderr is None:
        return
    bars = sys.modules.get("tqdm") if _on_terminal() else None
    try:
        with bars.tqdm.external_write_mode(sys.stderr) if bars else nullcontext():
            print(printable(message), file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)


def warn(*messages: str) -> None:
    for message in messages:
        say(f"Warning: {message}")


def _discard(stream: TextIO) -> None:
    """Send a broken stream to the null device, or Python would fail on its buffer at exit."""
    with suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def say_interrupted(*advice: str) -> None:
    """The terminal's echo of ^C can push the cursor onto a progress bar, so wipe that first."""
    if _on_terminal() and os.name == "posix":
        with suppress(OSError):
            sys.stderr.write("\r\x1b[J")
    say(" ".join(["lbmfast: interrupted.", *advice]))


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def shows_progress() -> bool:
    """Whether standard error is a terminal. If it is, tqdm is also set up for progress bars."""
    if not _on_terminal():
        return False
    from tqdm import tqdm

    # Its default lock is a semaphore, which Python would report as leaked after Ctrl-C.
    tqdm.set_lock(_BAR_LOCK)
    return True


@contextmanager
def working(label: str) -> Iterator[Callable[[str], object]]:
    """On a terminal, show a label and a clock once the block has lasted a while.

    Yields a function that changes the label. The library's own bars appear on the line below.
    """
    if not shows_progress():
        yield lambda label: None
        return
    from tqdm import tqdm

    done = threading.Event()
    layout = "{desc} [{elapsed}]"
    with tqdm(desc=label, bar_format=layout, delay=_QUIET_SECONDS, miniters=0, leave=False) as line:

        def tick() -> None:
            while not done.wait(_TICK_SECONDS):
                line.update(0)

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield lambda label: line.set_description_str(label, refresh=False)
        finally:
            done.set()
            clock.join()
            line.clear()


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Explain the wait, once, if a kernel turns out not to be in the cache."""
    from .._kernels.compiler.dispatch import watching_compilation

    first = threading.Lock()

    def announce() -> None:
        if first.acquire(blocking=False):
            say("lbmfast is compiling its kernels, which takes a while. Later runs reuse them.")

    with watching_compilation(announce):
        yield
