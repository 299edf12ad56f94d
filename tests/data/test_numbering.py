import numpy as np
import pytest

import lbmfast as lbm
from tests import oracles


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, ">i4", np.int64, np.uint64])
@pytest.mark.parametrize("values", [(3, 0, 1), (9, 10), (11, 10), (-1, 2), (-128, 127), (7,)])
def test_integer_labels_are_numbered_as_they_appear_and_left_alone(values, dtype):
    given = np.random.default_rng(0).choice(values, 20).astype(dtype)[::2]
    given.flags.writeable = False
    fit = lbm.fit_blocks(np.eye(10), given, given[::-1])
    np.testing.assert_array_equal(fit.row_labels, oracles.first_appearance(given))
    np.testing.assert_array_equal(fit.column_labels, oracles.first_appearance(given[::-1]))


@pytest.mark.parametrize(("shape", "message"), [(4, "has length 4"), ((3, 1), "one-dimensional")])
def test_integer_labels_of_another_shape(shape, message):
    with pytest.raises(ValueError, match=message):
        lbm.fit_blocks(np.eye(3), np.zeros(shape, int), np.arange(3))
