"""Drawing each cell from a law of its own, as row and column effects require."""

from typing import NamedTuple

from ..compiler.jit import Array, implements
from ..random.sampling import draw_cells
from ..random.streams import Source
from ._registry import by_code

_draw_cell = by_code("draw_cell")


class Cellwise(NamedTuple):
    """`levels` and `scales` are (K, H). If `shifted`, the matrix comes holding the effects."""

    family: int
    levels: Array
    scales: Array
    shifted: bool


@implements(draw_cells, Cellwise)
def _draw(sampler: Cellwise, source: Source, rows: Array, columns: Array, out: Array) -> None:
    for i in range(rows.size):
        for j in range(columns.size):
            k, h = rows[i], columns[j]
            predictor = sampler.levels[k, h] + (out[i, j] if sampler.shifted else 0.0)
            out[i, j] = _draw_cell(
                sampler.family, source.generator, predictor, sampler.scales[k, h]
            )
