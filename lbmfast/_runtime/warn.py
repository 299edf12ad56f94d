"""The package's warning, and the line that it should point to."""

import inspect

_INSIDE = ("lbmfast.", "contextlib")  # The package's context managers are entered from the latter.


class ReliabilityWarning(UserWarning):
    """A result was computed, but there is reason to doubt it. The message says what to do."""


def outside_level() -> int:
    """The caller's `stacklevel` for the nearest frame that is not the package's."""
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    return level
