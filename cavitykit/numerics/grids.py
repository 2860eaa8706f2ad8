"""Evenly spread points in a few dimensions: a rank-one lattice, for any number of points.

Point j is j·z/count, shifted at random, modulo one. Along each single dimension that is a regular
grid. A comb of equally spaced atomic lines gives, on average over its shift, the same linear field
as the continuum, which jittered points would not.
"""

import functools
import math

import numpy as np

_WORK = 2**20  # points times candidates that the search for each number may take


def grid_column(count: int, dimension: int, shifts: np.ndarray) -> np.ndarray:
    """One coordinate of all points, strictly between 0 and 1, for each row of two shifts.

    One moves the grid by whole spacings and the other within a spacing, where it matters most.
    """
    shift = (np.floor(shifts[:, 1:] * count) + shifts[:, :1]) / count
    points = _steps(count, _generator(count, dimension)) + shift
    points -= points >= 1
    return np.clip(points, 2.0**-53, 1 - 2.0**-53, out=points)


def _steps(count: int, generator: int) -> np.ndarray:
    return np.arange(count) * generator % count / count


@functools.lru_cache(maxsize=256)
def _generator(count: int, dimension: int) -> int:
    """The z of one dimension that spreads the points best beside the dimensions before it."""
    if dimension == 0 or count < 3:
        return 1

    def unevenness(generator: int) -> np.ndarray:
        x = _steps(count, generator)
        return 1 + np.pi**2 * (x * x - x + 1 / 6)  # whose mean is the error on smooth functions

    before = math.prod(unevenness(_generator(count, earlier)) for earlier in range(dimension))
    tried = np.arange(1, max(8, min(_WORK // count, 200)) + 1) + 1000 * dimension
    candidates = [
        z
        for z in (tried * math.sqrt(2) % 1 * count).astype(int).tolist()
        if math.gcd(z, count) == 1
    ]
    return min(candidates, key=lambda z: np.sum(before * unevenness(z)), default=1)
