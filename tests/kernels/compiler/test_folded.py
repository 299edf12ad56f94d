import gc
import weakref
from typing import NamedTuple

import numba
import numpy as np

from lbmfast._kernels.compiler.folded import fold, unfolder
from lbmfast._kernels.simd.vectors import address


class Parts(NamedTuple):
    table: np.ndarray
    pair: tuple
    scale: float
    flag: bool


def parts(k):
    table = np.arange(6 * k, dtype=np.float32).reshape(k, 2, 3)
    return Parts(table, (np.zeros(2 + k, np.uint8), -(2**40) - k), 0.1 * k, k == 2)


unfold = unfolder(lambda: parts(1))


@numba.njit
def read_and_write(folded, row):
    table, (out, number), scale, flag = unfold(address(folded, row))
    out[-1] = 7
    return table.shape, table.size, table[1:].sum(), number, scale, flag


def test_a_kernel_gets_every_field_and_writes_to_the_same_memory():
    values = [parts(k) for k in (0, 2, 5)]
    folded = fold(values)
    for row, (table, (out, number), *rest) in enumerate(values):
        expected = table.shape, table.size, table[1:].sum(), number, *rest
        assert read_and_write(folded, row) == expected
        assert out.tolist() == [0] * (out.size - 1) + [7]


def test_the_buffers_live_as_long_as_the_fold():
    value = parts(3)
    table, folded = weakref.ref(value.table), fold([value])
    del value
    gc.collect()
    assert table() is not None
    del folded
    assert table() is None
