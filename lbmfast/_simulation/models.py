"""Latent block models to draw matrices from."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._data.family import family_code, family_named
from .._data.matrix import row_spans
from .._data.options import as_choice, as_generator, as_pair, as_real
from .._kernels.families._cellwise import Cellwise
from .._kernels.random.networks import NetworkCells
from .._kernels.random.sampling import Sampler, draw_effects, draw_labels, draw_rows
from .._kernels.random.streams import AnyGenerator
from .._model.fit import BlockFit
from .._runtime.memory import require_memory
from .._runtime.messages import Message, Option
from .networks import check_network_model, check_square
from .parameters import as_parameters, as_spreads, as_table, as_weights

_PAPER_MEANS = np.array([[9, 1, 4], [2, 7, 3], [3, 2, 8], [6, 9, 1]], np.float64)
_PAPER_STDS = [[0.08, 0.06, 0.15], [0.14, 0.12, 0.07], [0.09, 0.1, 0.11], [0.16, 0.13, 0.05]]
# For each family of the paper: the divisor of its means, the largest contrast, and its stds.
_PAPER_MODELS = {
    "gaussian": (10, 1e80, _PAPER_STDS),
    "bernoulli": (10, 1.25, None),
    "poisson": (1, 1.25, None),
}
PAPER_FAMILIES = tuple(_PAPER_MODELS)


@dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """A matrix drawn from a block model.

    Attributes
    ----------
    matrix : ndarray of float64, shape (n, p)
    row_labels, column_labels : ndarray of int, shapes (n,) and (p,)
        The true clusters, as indices into the model's `means`. A model function may give any
        labels, and they are None where it gave a bare matrix.
    """

    matrix: NDArray[np.float64]
    row_labels: NDArray[np.int64] | None
    column_labels: NDArray[np.int64] | None

    def __repr__(self) -> str:
        return f"Sample(shape={np.shape(self.matrix)})"


@dataclass(frozen=True, eq=False, repr=False, init=False)
class BlockModel:
    """A latent block model: independent cells, given each row's and each column's cluster.

    Parameters
    ----------
    family : {"gaussian", "bernoulli", "poisson", "negative-binomial"}
    means : array_like, shape (K, H)
        Each block's mean: a probability if Bernoulli, and at most 1e15 for counts.
    stds : float or array_like of shape (K, H)
        Each block's standard deviation. Gaussian models need it, and no others take it.
    row_weights, column_weights : array_like, lengths K and H, optional
        Positive numbers in proportion to the chance of each cluster. Equal by default.
    dispersion : float or array_like of shape (K, H)
        Negative binomial models need it: a cell's variance is ``mean + dispersion * mean**2``.
    row_spread, column_spread : float
        The standard deviations of normal row and column effects, which add to a cell's mean if
        Gaussian, to its log-odds if Bernoulli, and to its logarithm for counts. `means` is then
        the mean of a cell whose effects are 0.
    network : {None, "undirected", "directed"}
        Draw networks: square matrices with one set of labels, and zeros on the diagonal. `means`
        is then K x K, and symmetric if undirected. `row_weights` serves the nodes. Effects make
        hubs: an undirected pair gets those of both its nodes, which have `row_spread`. A directed
        network has `row_spread` for sending, and `column_spread` for receiving.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> model = lbm.BlockModel("bernoulli", [[0.9, 0.1], [0.2, 0.6]], row_weights=[3, 1])
    >>> model.row_weights
    array([0.75, 0.25])
    >>> model.sample((50, 20), rng=0)
    Sample(shape=(50, 20))
    """

    family: str
    means: NDArray[np.float64]
    stds: NDArray[np.float64] | None
    row_weights: NDArray[np.float64]
    column_weights: NDArray[np.float64]
    dispersion: NDArray[np.float64] | None = None
    row_spread: float = 0.0
    column_spread: float = 0.0
    network: str | None = None

    def __init__(
        self,
        family: str,
        means: ArrayLike,
        stds: ArrayLike | None = None,
        row_weights: ArrayLike | None = None,
        column_weights: ArrayLike | None = None,
        *,
        dispersion: ArrayLike | None = None,
        row_spread: float = 0.0,
        column_spread: float = 0.0,
        network: str | None = None,
    ) -> None:
        table = as_table(means, "means", family_named(family).mean_range, f"a {family} model")
        if network is not None:
            row_weights = column_weights if row_weights is None else row_weights
            column_weights = row_weights if column_weights is None else column_weights
        if network == "undirected":
            row_spread, column_spread = row_spread or column_spread, column_spread or row_spread
        fields = {
            "network": network,
            "family": family,
            "means": table,
            **as_parameters({"stds": stds, "dispersion": dispersion}, family, table.shape),
            "row_weights": as_weights(row_weights, table.shape[0], "row_weights"),
            "column_weights": as_weights(column_weights, table.shape[1], "column_weights"),
            **as_spreads({"row_spread": row_spread, "column_spread": column_spread}, family, table),
        }
        if network is not None:
            check_network_model(fields)
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        network = f", network={self.network!r}" if self.network else ""
        return f"BlockModel(family={self.family!r}, n_clusters={self.means.shape}{network})"

    @classmethod
    def from_fit(cls, fit: BlockFit, family: str) -> "BlockModel":
        """The model with a fit's block moments, and its cluster sizes as the weights.

        Effects that were fitted under this family carry over, as their standard deviations.
        The fit of a network gives a model of networks. If `analyze` counted the values in steps,
        a model of counts or of binary data is one of those steps.
        """
        if not isinstance(fit, BlockFit):
            raise TypeError(f"fit must be a BlockFit; got {type(fit).__name__}")
        if not np.all(fit.counts):
            k, h = np.argwhere(fit.counts == 0)[0]
            raise ValueError(f"fit has no data in block ({k}, {h}), so it defines no model")
        sizes = np.bincount(fit.row_labels), np.bincount(fit.column_labels)
        own, keywords = family_named(family).parameters, dict[str, Any]()
        fit = fit if family_named(family).has_own_variance else fit._as_fitted
        if fit._typical is None or fit._family != family:
            means = fit.means
            keywords |= {each.name: each.estimate(means, fit.stds, fit.counts) for each in own}
        else:
            means, scales = fit._typical
            keywords |= {each.name: scales for each in own}
            for name, effects in (("row", fit.row_effects), ("column", fit.column_effects)):
                if effects is not None and (finite := effects[np.isfinite(effects)]).size:
                    keywords[f"{name}_spread"] = float(finite.std())
        if fit._network == "undirected":  # The two sides' estimates differ by rounding.
            keywords.pop("column_spread", None)
            means = (means + means.T) / 2
            keywords |= {x.name: (keywords[x.name] + keywords[x.name].T) / 2 for x in own}
        keywords |= {"row_weights": sizes[0], "column_weights": sizes[1]}
        return cls(family, means, network=fit._network, **keywords)

    def sample(self, shape: tuple[int, int], *, rng: Any = None) -> Sample:
        """Draw each row's and column's cluster, and then the cells. A cluster may come out empty.

        A network's `shape` is (n, n). `rng` is a seed or a ``numpy.random.Generator``.
        """
        shape = as_pair(shape, "shape")
        return draw_sample(make_sampler(self, shape), shape, as_generator(rng))


def reference_model(family: str, contrast: float = 1.0) -> BlockModel:
    """The 4 x 3 model of Watanabe and Suzuki's experiments.

    Parameters
    ----------
    family : {"gaussian", "bernoulli", "poisson"}
    contrast : float
        The factor on the block means' distances from 0.5, or from 5 if Poisson. The paper's
        setting t is ``contrast = 1 - t / 10``.

    Examples
    --------
    >>> import lbmfast as lbm
    >>> lbm.reference_model("poisson", 0.5).means[0]
    array([7. , 3. , 4.5])
    """
    divisor, largest, stds = _PAPER_MODELS[as_choice(family, "family", PAPER_FAMILIES)]
    if not 0 <= as_real(contrast, "contrast") <= largest:
        limits = f" must lie in [0, {largest:g}] for {family}; got {contrast}"
        raise ValueError(Message(Option("contrast"), limits))
    return BlockModel(family, (5 + contrast * (_PAPER_MEANS - 5)) / divisor, stds)


MODEL_FIELDS = tuple(field.name for field in dataclasses.fields(BlockModel))


def describe_model(model: BlockModel) -> dict[str, Any]:
    """A model's fields as plain JSON values, as checkpoints and model files hold them.

    A keyword that is at its default is left out, as it is in the files of releases that lack it.
    """
    fields = [(f, np.asarray(getattr(model, f.name)).tolist()) for f in dataclasses.fields(model)]
    return {field.name: value for field, value in fields if value != field.default}


def draw_sample(sampler: Sampler, shape: tuple[int, int], generator: np.random.Generator) -> Sample:
    require_memory(8 * math.prod(shape), f"A {shape[0]:,} x {shape[1]:,} matrix")
    matrix, rows, columns = (
        np.empty(shape),
        np.empty(shape[0], np.int64),
        np.empty(shape[1], np.int64),
    )
    with generator.bit_generator.lock:
        draw_labels(sampler, generator, rows, columns)
        if sampler.row_spread or sampler.column_spread:  # Most runs need not compile this.
            draw_effects(sampler, generator, matrix)
        is_network = isinstance(sampler.cells, NetworkCells)
        for first, last in [(0, shape[0])] if is_network else row_spans(shape):
            draw_rows(
                sampler, AnyGenerator(generator), rows[first:last], columns, matrix[first:last]
            )
    return Sample(matrix, rows, columns)


def make_sampler(model: BlockModel, shape: tuple[int, int]) -> Sampler:
    """The kernels' form of the model, for matrices of this shape alone."""
    family = family_named(model.family)
    parameters = {each.name: np.array(getattr(model, each.name)) for each in family.parameters}
    means, spreads = np.array(model.means), (model.row_spread, model.column_spread)
    if family.sampler is None or any(spreads):
        scales = next(iter(parameters.values()), np.zeros_like(means))
        levels = family.link.function(means)
        cells: Any = Cellwise(family_code(model.family), levels, scales, any(spreads))
    else:
        cells = family.sampler(means, **parameters)
    if model.network is not None:
        check_square(shape)
        cells = NetworkCells(cells, model.network == "directed", any(spreads))
        spreads = spreads if cells.directed else (model.row_spread, 0.0)
    return Sampler(cells, np.cumsum(model.row_weights), np.cumsum(model.column_weights), *spreads)
