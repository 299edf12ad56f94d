"""NumPy's steps from a seed to the states of streams, for kernels that seed each trial themselves.

NumPy promises that these algorithms' output never changes. A *key* is a 128-bit number, held as
four 32-bit words, the lowest first. Every array of words is uint64.
"""

import numpy as np

from ..compiler.jit import Array, Pointer, inner, kernel
from ..simd.vectors import address

Word = np.uint64
_LOW, _HALF, _ONE = Word(2**32 - 1), Word(32), Word(1)
# SeedSequence: the start and the factor of its two hashes, and the factors of its mix.
_TAKE_IN, _GIVE_OUT = (Word(0x43B0D7E5), Word(0x931E8875)), (Word(0x8B51F9DD), Word(0x58F38DED))
_MIX = Word(0xCA01F9DD), Word(0x4973F715)
_PCG = Word(0x2360ED051FC65DA4), Word(0x4385DF649FCCF645)
_PHILOX = Word(0xD2E7470EE14C6C93), Word(0xCA5A826395121157)
_PHILOX_BUMPS = Word(0x9E3779B97F4A7C15), Word(0xBB67AE8584CAA73B)


def _crc_table() -> Array:
    table = np.arange(256)
    for _ in range(8):
        table = (table >> 1) ^ (0xEDB88320 * (table & 1))
    return table


_CRC = _crc_table()


def words_of(number: int) -> list[int]:
    return [number >> shift & 2**32 - 1 for shift in range(0, max(number.bit_length(), 1), 32)]


@inner
def _hashed(word: Word, constant: Word, factor: Word) -> tuple[Word, Word]:
    following = constant * factor & _LOW
    word = (word ^ constant) * following & _LOW
    return word ^ (word >> Word(16)), following


@inner
def _mixed(one: Word, other: Word) -> Word:
    word = (_MIX[0] * one - _MIX[1] * other) & _LOW
    return word ^ (word >> Word(16))


@kernel
def _seed_sequence(entropy: Array, room: Array) -> tuple[Word, Word, Word, Word]:
    """``SeedSequence(entropy).generate_state(4, uint64)``. `room` holds 12 words."""
    pool, out, constant = address(room, 0), address(room, 4), _TAKE_IN[0]
    for i in range(4):
        word = entropy[i] if i < entropy.size else Word(0)
        pool[i], constant = _hashed(word, constant, _TAKE_IN[1])
    for source in range(max(4, entropy.size)):
        for target in range(4):
            if source != target:
                word = pool[source] if source < 4 else entropy[source]
                word, constant = _hashed(word, constant, _TAKE_IN[1])
                pool[target] = _mixed(pool[target], word)
    constant = _GIVE_OUT[0]
    for i in range(8):
        out[i], constant = _hashed(pool[i % 4], constant, _GIVE_OUT[1])
    return _joined(out, 0), _joined(out, 2), _joined(out, 4), _joined(out, 6)


@inner
def _joined(words: Pointer, i: int) -> Word:
    return words[i] | words[i + 1] << _HALF


@inner
def _product(x: Word, y: Word) -> tuple[Word, Word]:
    """The high and the low word of a 128-bit product."""
    middle = (x >> _HALF) * (y & _LOW) + ((x & _LOW) * (y & _LOW) >> _HALF)
    carried = (x & _LOW) * (y >> _HALF) + (middle & _LOW)
    return (x >> _HALF) * (y >> _HALF) + (middle >> _HALF) + (carried >> _HALF), x * y


@inner
def _added(x: tuple[Word, Word], y: tuple[Word, Word]) -> tuple[Word, Word]:
    return x[0] + y[0] + Word(x[1] + y[1] < x[1]), x[1] + y[1]


@inner
def _pcg_step(state: tuple[Word, Word], increment: tuple[Word, Word]) -> tuple[Word, Word]:
    high, low = _product(state[1], _PCG[1])
    return _added((high + state[0] * _PCG[1] + state[1] * _PCG[0], low), increment)


@kernel
def draw_key(entropy: Array, room: Array, key: Array) -> None:
    """Overwrite `key` with ``default_rng(entropy).bytes(16)``."""
    a, b, c, d = _seed_sequence(entropy, room)
    increment = c << _ONE | d >> Word(63), d << _ONE | _ONE
    state = _pcg_step(_added(increment, (a, b)), increment)
    for i in range(2):
        state = _pcg_step(state, increment)
        folded, turn = state[0] ^ state[1], state[0] >> Word(58)
        word = folded >> turn | folded << ((Word(64) - turn) & Word(63))
        key[2 * i], key[2 * i + 1] = word & _LOW, word >> _HALF


@kernel
def write_states(key: Array, count: int, room: Array, out: Array) -> None:
    """Overwrite the first rows of `out` with ``stream_states(key, 0, count)``."""
    seeded = _seed_sequence(key, room)
    for row in range(count):
        (one, other), a, b, c, d = seeded[:2], Word(row + 1), Word(0), Word(0), Word(0)
        for _ in range(10):
            first, second = _product(_PHILOX[0], a), _product(_PHILOX[1], c)
            a, b, c, d = second[0] ^ b ^ one, second[1], first[0] ^ d ^ other, first[1]
            one, other = one + _PHILOX_BUMPS[0], other + _PHILOX_BUMPS[1]
        out[row, 0], out[row, 1], out[row, 2], out[row, 3] = a, b, c, d


@inner
def with_number(checksum: int, number: float) -> int:
    """``zlib.crc32`` of the bytes of a little-endian float64, continued from `checksum`."""
    word, state = np.float64(number).view(np.int64), checksum ^ (2**32 - 1)
    for shift in range(0, 64, 8):
        state = _CRC[(state ^ (word >> shift)) & 255] ^ (state >> 8)
    return state ^ (2**32 - 1)
