"""What to say when an optional package is not installed."""

from collections.abc import Iterator
from contextlib import contextmanager

# What pip installs for a module, where the two names differ. The advice names the package itself
# and not one of our extras, which pip can find only in a checkout.
_PACKAGES = {
    "arff": "liac-arff",
    "biom": "biom-format",
    "distributed": '"dask[distributed]"',
    "sklearn": "scikit-learn",
}


@contextmanager
def needing(module: str, purpose: str) -> Iterator[None]:
    """Wrap the import of an optional `module`. `purpose` is what needs it, in the singular."""
    try:
        yield
    except ModuleNotFoundError as error:
        package = _PACKAGES.get(module, module)
        raise ModuleNotFoundError(
            f"{purpose} needs a package that is not installed; run: pip install {package}",
            name=module,
        ) from error
