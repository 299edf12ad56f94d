"""The parts of `lbmfast.plot`. All of them need matplotlib, which is optional."""

from .._runtime.extras import needing

with needing("matplotlib", "a picture"):
    import matplotlib  # noqa: F401
