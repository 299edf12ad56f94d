"""The parts of `lbmfast.plot`. All of them need matplotlib, which is optional."""

try:
    import matplotlib  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "pictures need matplotlib, from the extra 'plot': "
        'run pip install ".[plot]" in the lbmfast checkout, or pip install matplotlib',
        name="matplotlib",
    ) from error
