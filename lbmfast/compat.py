"""Stand-ins for functions of SciPy and for the package TracyWidom: change the import, no more.

Every public name of ``scipy.cluster.hierarchy`` is here. Those that build no tree are SciPy's own.
`patch` speeds up code whose imports you cannot change.
"""

from scipy.cluster import hierarchy as _hierarchy
from scipy.cluster.hierarchy import *  # noqa: F403
from scipy.cluster.hierarchy import ClusterWarning

from ._compat.hierarchy import average, complete, fclusterdata, linkage, single, ward, weighted
from ._compat.patching import patch
from ._compat.singular import svds
from ._tracy_widom.stand_in import TracyWidom

__all__ = [
    "ClusterWarning",
    "TracyWidom",
    "average",
    "complete",
    "fclusterdata",
    "linkage",
    "patch",
    "single",
    "svds",
    "ward",
    "weighted",
]
__all__ += [name for name in _hierarchy.__all__ if name not in __all__]
