"""Sobol's direction numbers, from the table of Joe and Kuo that comes with SciPy.

Importing ``scipy.stats`` takes longer than a small run, so the table is read from its file.
"""

import functools
import threading

import numpy as np

from cavitykit.numerics.private.libraries import sobol_table

_table = functools.cache(sobol_table)
# SciPy 1.13 lets a second thread read its table while the first still fills it.
_LOADING = threading.Lock()


@functools.lru_cache(maxsize=64)
def sobol_directions(dimensions: int, bits: int) -> np.ndarray:
    """The direction numbers over bits × dimensions, as the leading digits of 64."""
    if (table := _table()) is None:
        return from_scipy(dimensions, bits)
    polynomials, first = (column[:dimensions].astype(np.int64) for column in table)
    odd = _recurrence(polynomials, first, bits)
    return odd.astype(np.uint64) << (63 - np.arange(bits, dtype=np.uint64))[:, None]


def _recurrence(polynomials: np.ndarray, first: np.ndarray, count: int) -> np.ndarray:
    """mₖ = mₖ₋ₛ ⊕ 2a₁mₖ₋₁ ⊕ … ⊕ 2ˢaₛmₖ₋ₛ, where the aᵢ are the bits of a polynomial of degree s."""
    degrees, dimensions = np.frexp(polynomials)[1] - 1, np.arange(len(polynomials))
    numbers = np.ones((count, len(polynomials)), np.int64)
    for k in range(count):
        new = numbers[np.maximum(k - degrees, 0), dimensions]
        for i in range(1, min(k, degrees.max(initial=0)) + 1):
            bit = polynomials << i >> degrees & 1  # aᵢ, and zero beyond the degree
            new ^= bit * numbers[k - i] << i
        numbers[k] = np.where(k < degrees, first[:, min(k, first.shape[1] - 1)], new)
    return numbers


def from_scipy(dimensions: int, bits: int) -> np.ndarray:
    """The direction numbers from SciPy's public engine, in which number b is point 2ᵇ⁺¹ − 1."""
    from scipy.stats import qmc

    with _LOADING:
        engine = qmc.Sobol(dimensions, scramble=False)
    engine.random(1)
    directions = np.empty((bits, dimensions), np.uint64)
    for bit in range(bits):
        engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated)
        directions[bit] = engine.random(1)[0] * 2.0**64
    return directions
