"""Uniform numbers as pure functions of (seed, realization, dimension).

Any chunk of realizations can be drawn on its own and in any order, which SciPy's sequential
engines cannot do. The Sobol points get a nested (Owen) scramble: its errors are closer to normal
than those of a linear scramble, and the error bars rely on that.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from cavitykit.numerics.compiling import Array, kernel

_WORD = np.uint64
_GOLDEN = _WORD(0x9E3779B97F4A7C15)
_FEW = 2**14  # numbers, up to which a draw is not worth waiting for the compiler


@register_jitable
def _hash(key: Any, counter: Any) -> Any:
    """Output number ``counter`` of the SplitMix64 generator seeded with ``key``."""
    word = key + _WORD(counter + 1) * _GOLDEN
    word = (word ^ (word >> _WORD(30))) * _WORD(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> _WORD(27))) * _WORD(0x94D049BB133111EB)
    return word ^ (word >> _WORD(31))


@register_jitable
def _to_unit(word: Any) -> Any:
    return (np.int64(word >> _WORD(12)) + 0.5) * 2.0**-52


@register_jitable
def _reverse(word: Any) -> Any:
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


@register_jitable
def _scramble(digits: Any, first: Any, second: Any) -> Any:
    """Flip each binary digit as a random function of the digits before it.

    The leading digit is the lowest bit, so carries in sums and products run only towards later
    digits. Each step is a bijection, so adding a uniform key makes the result exactly uniform.
    """
    digits = (digits + first) * (second | _WORD(1))
    digits ^= digits * _WORD(0xD6E8FEB86659FD92)
    digits = (digits + (second >> _WORD(32))) * ((first >> _WORD(32)) | _WORD(1))
    digits ^= digits * _WORD(0xA0761D6478BD642E)
    return digits ^ (digits * _WORD(0xE7037ED1A0B428DA))


def fill_uniform(
    key: np.uint64, first: int, dimension: int, directions: Array, groups: int, out: Array
) -> None:
    """Fill ``out`` for the realizations from ``first`` on, and dimensions from ``dimension`` on.

    ``directions`` (bits × columns) makes the leading columns Sobol; the rest are pseudo-random.
    Realization k is then point ``k // groups`` of scrambling ``k % groups``.
    """
    fill = all_at_once if out.size <= _FEW else in_a_loop
    fill(key, first, dimension, directions, groups, out)


def all_at_once(
    key: np.uint64, first: int, dimension: int, directions: Array, groups: int, out: Array
) -> None:
    """:func:`fill_uniform` in NumPy. Its integer arithmetic gives the very bits of the kernel."""
    shots, sobol = first + np.arange(len(out))[:, None], directions.shape[1]
    (index, group), dimensions = np.divmod(shots, groups), dimension + np.arange(out.shape[1])
    base, point = _hash(_hash(~key, group), dimensions[:sobol]), np.zeros((len(out), sobol), _WORD)
    for bit, direction in enumerate(directions):
        point ^= direction * _WORD(index >> bit & 1)
    digits = _scramble(_reverse(point), _hash(base, np.array([0])), _hash(base, np.array([1])))
    out[:, :sobol] = _to_unit(_reverse(digits))
    out[:, sobol:] = _to_unit(_hash(_hash(key, shots), dimensions[sobol:]))


@kernel
def in_a_loop(
    key: np.uint64, first: int, dimension: int, directions: Array, groups: int, out: Array
) -> None:
    """:func:`fill_uniform` as a kernel, which is ten times as fast as NumPy."""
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
