"""Stand-ins for functions of SciPy and for the package TracyWidom: change the import, no more."""

from ._compat.hierarchy import linkage
from ._compat.singular import svds
from ._tracy_widom.stand_in import TracyWidom

__all__ = ["TracyWidom", "linkage", "svds"]
