import math

import numpy as np

from lbmfast._kernels.compiler.jit import kernel
from lbmfast._kernels.simd.logarithm import log, x_log_x


@kernel
def apply(values, out):
    for i in range(values.size):
        out[0, i], out[1, i] = log(values[i]), x_log_x(values[i])


def both(values):
    apply(values := np.array(values, float), out := np.empty((2, values.size)))
    return out


def test_it_matches_the_c_library_from_the_least_float_to_the_largest():
    rng = np.random.default_rng(0)
    near_one = 1 + rng.normal(size=5000) * 10.0 ** rng.uniform(-15, -1, 5000)
    ends = [5e-324, 1e-310, 1e-300, math.sqrt(0.5), math.sqrt(2), 1.79e308]
    x = np.r_[10.0 ** rng.uniform(-323, 308, 5000), rng.uniform(0.3, 3, 20_000), near_one, ends]
    np.testing.assert_array_max_ulp(both(x)[0], np.array([math.log(each) for each in x]), 3)


def test_an_empty_or_full_share_adds_exactly_nothing():
    assert both([0.0, -1e-17, 1.0, 2.0])[1].tolist() == [0, 0, 0, 2 * math.log(2)]
