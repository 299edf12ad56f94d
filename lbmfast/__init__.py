"""Goodness-of-fit tests and cluster-number selection for latent block models."""

from importlib import import_module as _import_module

from ._runtime import forks as _forks  # noqa: F401  It must watch the first lazy import too.

__version__ = "0.3.0"

# Names load on first use, so that a program pays only for the parts that it calls.
_HOMES = {
    "Analysis": "_analysis.result",
    "Stability": "_analysis.stability",
    "BlockFit": "_model.fit",
    "BlockModel": "_simulation.models",
    "GofResult": "_inference.results",
    "LabelledMatrix": "_data.labelled",
    "ReliabilityWarning": "_runtime.warn",
    "Sample": "_simulation.models",
    "Selection": "_inference.results",
    "SimulatedGrid": "_simulation.grid_result",
    "SimulatedSelections": "_simulation.results",
    "SimulatedTests": "_simulation.results",
    "analyze": "_analysis.analysis",
    "fit_blocks": "_inference.steps",
    "gof_test": "_inference.gof",
    "gof_test_many": "_simulation.many",
    "icl": "_inference.steps",
    "load": "_loading",
    "read_matrix": "_io",
    "reference_model": "_simulation.models",
    "select_clusters": "_inference.selection",
    "select_clusters_many": "_simulation.many",
    "simulate_grid": "_simulation.grid",
    "simulate_selection": "_simulation.simulate",
    "simulate_test": "_simulation.simulate",
    "standardize": "_inference.steps",
    "top_singular_value": "_inference.steps",
    "tracy_widom": "_tracy_widom.distribution",
    "ward": "_clustering.ward",
}
_SUBMODULES = ("compat", "estimator", "plot")

__all__ = [
    "Analysis",
    "BlockFit",
    "BlockModel",
    "GofResult",
    "LabelledMatrix",
    "ReliabilityWarning",
    "Sample",
    "Selection",
    "SimulatedGrid",
    "SimulatedSelections",
    "SimulatedTests",
    "Stability",
    "analyze",
    "fit_blocks",
    "gof_test",
    "gof_test_many",
    "icl",
    "load",
    "read_matrix",
    "reference_model",
    "select_clusters",
    "select_clusters_many",
    "simulate_grid",
    "simulate_selection",
    "simulate_test",
    "standardize",
    "top_singular_value",
    "tracy_widom",
    "ward",
]

TYPE_CHECKING = False  # Type checkers know the name, and `typing` is slow to import.
if TYPE_CHECKING:
    from ._analysis.analysis import analyze
    from ._analysis.result import Analysis
    from ._analysis.stability import Stability
    from ._clustering.ward import ward
    from ._data.labelled import LabelledMatrix
    from ._inference.gof import gof_test
    from ._inference.results import GofResult, Selection
    from ._inference.selection import select_clusters
    from ._inference.steps import fit_blocks, icl, standardize, top_singular_value
    from ._io import read_matrix
    from ._loading import load
    from ._model.fit import BlockFit
    from ._runtime.warn import ReliabilityWarning
    from ._simulation.grid import simulate_grid
    from ._simulation.grid_result import SimulatedGrid
    from ._simulation.many import gof_test_many, select_clusters_many
    from ._simulation.models import BlockModel, Sample, reference_model
    from ._simulation.results import SimulatedSelections, SimulatedTests
    from ._simulation.simulate import simulate_selection, simulate_test
    from ._tracy_widom.distribution import tracy_widom
else:

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return _import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]


del TYPE_CHECKING
