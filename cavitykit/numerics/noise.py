"""Random numbers for kernels, as a pure function of a key and a count."""

import math

import numpy as np

from cavitykit.numerics.compiling import inlined

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@inlined
def random_bits(key: np.uint64, count: int) -> np.uint64:
    """Number ``count`` of the SplitMix64 sequence (Steele, Lea and Flood, 2014)."""
    bits = key + np.uint64(count) * _GOLDEN
    bits = (bits ^ bits >> np.uint64(30)) * _FIRST
    bits = (bits ^ bits >> np.uint64(27)) * _SECOND
    return bits ^ bits >> np.uint64(31)


@inlined
def complex_normal(bits: np.uint64) -> complex:
    """Two standard normal numbers, as the parts of one."""
    radius = math.sqrt(-2 * math.log((float(bits >> np.uint64(32)) + 0.5) / 2**32))
    angle = 2 * math.pi / 2**32 * float(bits & np.uint64(2**32 - 1))
    return complex(radius * math.cos(angle), radius * math.sin(angle))


@inlined
def even_noise(bits: np.uint64, part: int) -> float:
    """One of three uniform numbers with unit variance. Many small kicks add up like normal ones."""
    digits = np.int32(bits >> np.uint64(21 * part) & np.uint64(2**21 - 1))
    return (float(digits) - (2**20 - 0.5)) * (math.sqrt(12) / 2**21)
