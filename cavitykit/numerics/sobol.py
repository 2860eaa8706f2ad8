"""Uniform numbers as pure functions of (seed, realization, dimension).

Any chunk of realizations can be drawn on its own and in any order, which SciPy's sequential
engines cannot do. The Sobol points get a nested (Owen) scramble: its errors are closer to normal
than those of a linear scramble, and the error bars rely on that.
"""

import numpy as np

from cavitykit.numerics.compiling import Array, hot, kernel

_WORD = np.uint64
_GOLDEN = _WORD(0x9E3779B97F4A7C15)


@hot
def _hash(key: np.uint64, counter: int) -> np.uint64:
    """Output number ``counter`` of the SplitMix64 generator seeded with ``key``."""
    word = key + _WORD(counter + 1) * _GOLDEN
    word = (word ^ (word >> _WORD(30))) * _WORD(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> _WORD(27))) * _WORD(0x94D049BB133111EB)
    return word ^ (word >> _WORD(31))


@hot
def _to_unit(word: np.uint64) -> float:
    return (np.int64(word >> _WORD(12)) + 0.5) * 2.0**-52


@hot
def _reverse(word: np.uint64) -> np.uint64:
    for shift, bits in (
        (1, 0x5555555555555555),
        (2, 0x3333333333333333),
        (4, 0x0F0F0F0F0F0F0F0F),
        (8, 0x00FF00FF00FF00FF),
        (16, 0x0000FFFF0000FFFF),
        (32, 0x00000000FFFFFFFF),
    ):
        word = ((word >> _WORD(shift)) & _WORD(bits)) | ((word & _WORD(bits)) << _WORD(shift))
    return word


@hot
def _scramble(digits: np.uint64, first: np.uint64, second: np.uint64) -> np.uint64:
    """Flip each binary digit as a random function of the digits before it.

    The leading digit is the lowest bit, so carries in sums and products run only towards later
    digits. Each step is a bijection, so adding a uniform key makes the result exactly uniform.
    """
    digits = (digits + first) * (second | _WORD(1))
    digits ^= digits * _WORD(0xD6E8FEB86659FD92)
    digits = (digits + (second >> _WORD(32))) * ((first >> _WORD(32)) | _WORD(1))
    digits ^= digits * _WORD(0xA0761D6478BD642E)
    return digits ^ (digits * _WORD(0xE7037ED1A0B428DA))


@kernel
def fill_uniform(
    key: np.uint64, first: int, dimension: int, directions: Array, groups: int, out: Array
) -> None:
    """Fill ``out`` for the realizations from ``first`` on, and dimensions from ``dimension`` on.

    ``directions`` (bits × columns) makes the leading columns Sobol; the rest are pseudo-random.
    Realization k is then point ``k // groups`` of scrambling ``k % groups``.
    """
    shots, columns = out.shape
    sobol = directions.shape[1]
    keys = np.empty((2, groups, sobol), np.uint64)
    for realization in range(first, first + min(shots, groups)):
        group = realization % groups
        for column in range(sobol):
            base = _hash(_hash(~key, group), dimension + column)
            keys[0, group, column], keys[1, group, column] = _hash(base, 0), _hash(base, 1)
    point = np.empty(sobol, np.uint64)
    for shot in range(shots):
        index, group = divmod(first + shot, groups)
        if shot == 0 or group == 0:
            for column in range(sobol):
                digits = _WORD(0)
                for bit in range(len(directions)):
                    if (index >> bit) & 1:
                        digits ^= directions[bit, column]
                point[column] = _reverse(digits)
        for column in range(sobol):
            digits = _scramble(point[column], keys[0, group, column], keys[1, group, column])
            out[shot, column] = _to_unit(_reverse(digits))
        stream = _hash(key, first + shot)
        for column in range(sobol, columns):
            out[shot, column] = _to_unit(_hash(stream, dimension + column))
