"""The kernels' seeding against NumPy's own."""

import zlib

import numpy as np
import pytest

from lbmfast._kernels.compiler.jit import kernel
from lbmfast._kernels.random import seeding


@pytest.mark.parametrize("seed", [0, 7, 2**32, 2**96 - 1, 3**80, 2**200 + 5])
@pytest.mark.parametrize("trial", [0, 12345])
def test_a_trials_key_and_its_streams_are_numpys(seed, trial):
    key, room, states = (np.zeros(size, np.uint64) for size in (4, 12, (5, 4)))
    seeding.draw_key(np.array([*seeding.words_of(seed), trial], np.uint64), room, key)
    expected = np.random.default_rng([seed, trial]).bytes(16)
    assert key.astype("<u4").tobytes() == expected
    for words in 4, 1:  # A key whose high words are 0 is a shorter number to NumPy.
        key[words:] = 0
        seeding.write_states(key, 5, room, states)
        number = int.from_bytes(expected[: 4 * words], "little")
        np.testing.assert_array_equal(states, np.random.Philox(number).random_raw((5, 4)))


def test_the_checksum_is_zlibs():
    with_number = seeding.with_number
    both = kernel(lambda x, y: with_number(with_number(0, x), y))
    assert both(-1.5, 1e300) == zlib.crc32(np.array([-1.5, 1e300], "<f8").tobytes())
