"""Sobol's direction numbers, from the table of Joe and Kuo that comes with SciPy.

Importing ``scipy.stats`` takes longer than a small run, so the table is read from its file.
"""

import functools
import threading
from pathlib import Path

import numpy as np

_FEW = 256  # dimensions, beyond which SciPy's compiled recurrence makes up for the import
# SciPy 1.13 lets a second thread read its table while the first still fills it.
_LOADING = threading.Lock()


@functools.lru_cache(maxsize=64)
def sobol_directions(dimensions: int, bits: int) -> np.ndarray:
    """Over bits × dimensions, as the leading digits of 64."""
    if dimensions <= _FEW and (table := _table()) is not None:
        rows = [_recurrence(*each, bits) for each in table[1:dimensions]]
        odd = np.array([[1] * bits, *rows], np.uint64).T
        return np.ascontiguousarray(odd << (63 - np.arange(bits, dtype=np.uint64))[:, None])
    return from_scipy(dimensions, bits)


@functools.cache
def _table() -> list[tuple[int, list[int]]] | None:
    """Each dimension's polynomial and first numbers; None if SciPy has moved them."""
    import scipy

    try:
        with np.load(
            Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz"
        ) as file:
            return list(
                zip(file["poly"][:_FEW].tolist(), file["vinit"][:_FEW].tolist(), strict=True)
            )
    except (OSError, KeyError):
        return None


def _recurrence(polynomial: int, first: list[int], count: int) -> list[int]:
    """mₖ = mₖ₋ₛ ⊕ 2a₁mₖ₋₁ ⊕ … ⊕ 2ˢaₛmₖ₋ₛ, where the aᵢ are the bits of a polynomial of degree s."""
    degree = polynomial.bit_length() - 1
    numbers = first[:degree]
    while len(numbers) < count:
        new = numbers[-degree]
        for i in range(1, degree + 1):
            new ^= (polynomial >> (degree - i) & 1) * numbers[-i] << i
        numbers.append(new)
    return numbers[:count]


def from_scipy(dimensions: int, bits: int) -> np.ndarray:
    """The same from SciPy's engine, in whose Gray-code order number b is point 2ᵇ⁺¹ − 1."""
    from scipy.stats import qmc

    with _LOADING:
        engine = qmc.Sobol(dimensions, scramble=False)
    engine.random(1)
    directions = np.empty((bits, dimensions), np.uint64)
    for bit in range(bits):
        engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated)
        directions[bit] = engine.random(1)[0] * 2.0**64
    return directions
