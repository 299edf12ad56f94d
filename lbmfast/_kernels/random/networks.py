"""Drawing a network: one set of labels, an empty diagonal, and one draw for an undirected pair."""

from typing import Any, NamedTuple

from ..compiler.jit import Array, implements
from .sampling import draw_cells
from .streams import Source


class NetworkCells(NamedTuple):
    """Makes a family's sampler of `cells` draw a whole network in one call.

    The columns' labels are overwritten with the rows'. If the network is undirected and `shifted`,
    the matrix comes holding each node's effect along its row.
    """

    cells: tuple[Any, ...]
    directed: bool
    shifted: bool


@implements(draw_cells, NetworkCells)
def _draw(network: NetworkCells, source: Source, rows: Array, columns: Array, out: Array) -> None:
    n = rows.size
    for i in range(n):
        columns[i] = rows[i]
    for i in range(n):
        if network.shifted and not network.directed:
            for j in range(i):
                out[i, j] += out[j, i]
        others = columns[: n if network.directed else i]
        draw_cells(network.cells, source, rows[i : i + 1], others, out[i : i + 1])
        out[i, i] = 0.0
        if not network.directed:
            for j in range(i):
                out[j, i] = out[i, j]
