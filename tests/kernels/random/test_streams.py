import numpy as np
import pytest

from lbmfast._kernels.families.gaussian import GaussianSampler
from lbmfast._kernels.random.sampling import Batch, Sampler, draw_batch
from lbmfast._kernels.random.streams import allocate_stream, stream_states


def numpy_stream(key, number):
    source, block = np.random.SFC64(), np.random.Philox(key).random_raw((number + 1, 4))[number]
    source.state = source.state | {"state": {"state": block}}
    return np.random.Generator(source)


@pytest.mark.parametrize("key", [0, 2**100 + 1])
def test_a_batch_is_what_numpy_draws_from_each_stream(key):
    means, stds = np.arange(6.0).reshape(3, 2), np.full((3, 2), 0.5)
    thresholds = np.array([0.2, 0.7, 1.0]), np.array([0.5, 1.0])
    out = Batch(np.empty((4, 9, 7)), np.empty((4, 9), np.int64), np.empty((4, 7), np.int64))
    sampler = Sampler(GaussianSampler(means, stds), *thresholds, 0.0, 0.0)
    draw_batch(sampler, allocate_stream(), stream_states(key, 5, 9), out)
    for t, (values, *labels) in enumerate(zip(*out, strict=True)):
        rng = numpy_stream(key, 5 + t)
        for found, cumulative in zip(labels, thresholds, strict=True):
            np.testing.assert_array_equal(
                found, np.searchsorted(cumulative, rng.random(found.size))
            )
        np.testing.assert_allclose(
            values, means[np.ix_(*labels)] + 0.5 * rng.standard_normal((9, 7))
        )


def test_normal_numbers_are_numpys_to_the_bit_in_the_tails_too():
    thresholds, shape = (np.ones(1), np.ones(1)), (300, 400)
    out = Batch(np.empty((1, *shape)), *(np.empty((1, size), np.int64) for size in shape))
    sampler = Sampler(GaussianSampler(np.zeros((1, 1)), np.ones((1, 1))), *thresholds, 0.0, 0.0)
    draw_batch(sampler, allocate_stream(), stream_states(1, 0, 1), out)
    rng = numpy_stream(1, 0)
    rng.random(sum(shape))
    np.testing.assert_array_max_ulp(out.values[0], expected := rng.standard_normal(shape), 1)
    assert abs(expected).max() > 4
