import numpy as np
import pytest

from lbmfast._kernels.families.bernoulli import FAMILY
from lbmfast._kernels.random.sampling import Sampler, draw_rows
from lbmfast._kernels.random.streams import AnyGenerator, allocate_stream


def by_the_definition(chances, rng):
    """Five cells take ten bits each of one number. Where those do not decide, another follows."""
    out = np.empty(chances.shape)
    for (i, j), chance in np.ndenumerate(chances):
        if j % 5 == 0:
            word = int(rng.random() * 2**50)
        piece, edge = word >> 10 * (j % 5) & 1023, (1 - chance) * 1024
        out[i, j] = edge - piece <= (rng.random() if piece < edge < piece + 1 else 0)
    return out


@pytest.mark.parametrize("p", [1, 5, 79])
@pytest.mark.parametrize("as_stream", [True, False])
def test_binary_cells_and_the_state_left_are_those_of_the_definition(p, as_stream):
    rng, H = np.random.default_rng(p), 9
    means = np.vstack([rng.random((3, H)), rng.choice([0, 1e-4, 0.5, 1 - 1e-4, 1], H)])
    rows, columns = rng.integers(4, size=12_000 // p), rng.integers(H, size=p)
    stream, twin, out = allocate_stream(), allocate_stream().generator, np.empty((len(rows), p))
    sampler = Sampler(FAMILY.sampler(means), np.ones(1), np.ones(1), 0.0, 0.0)
    draw_rows(sampler, stream if as_stream else AnyGenerator(stream.generator), rows, columns, out)
    np.testing.assert_array_equal(out, by_the_definition(means[np.ix_(rows, columns)], twin))
    assert stream.generator.random() == twin.random()
