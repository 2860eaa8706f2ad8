"""Steady states as the limit of very long implicit Euler steps, x ← x + (ε − L)⁻¹ x′.

Unlike a solve for a null vector, such as ``qutip.steadystate``, these steps keep whatever the
motion conserves. So where dark states allow many steady states, they find the one that is reached.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

_ITERATIONS = 12


def relax(
    state: np.ndarray,
    change: Callable[[np.ndarray, float], np.ndarray],
    size: Callable[[np.ndarray, np.ndarray], float],
    slow: float,
    fast: float,
) -> tuple[np.ndarray, bool]:
    """Take steps ``change(state, ε)`` until ``size(step, state)`` is negligible, if it gets so.

    ``slow`` and ``fast`` are the typical rate of relaxation and the largest rate of all. Rounding
    moves conserved quantities in proportion to 1/ε, so ε is made no smaller than it has to be.
    """
    for epsilon in slow * np.array([1e-4, 1e-7, 1e-10, 1e-13]):
        tolerance = np.clip(1e-15 * fast / epsilon, 1e-10, 1e-7)
        for _ in range(_ITERATIONS):
            step = change(state, epsilon)
            state = state + step
            if not (moved := size(step, state)) < np.inf:
                return state, False
            if moved <= tolerance:
                return state, True
    return state, False


def reachable(feeds: Any, reached: np.ndarray) -> np.ndarray:
    """All that can become non-zero, if element j feeds i wherever ``feeds[i, j]`` is positive."""
    while (grown := reached | (feeds @ reached.astype(float) > 0)).sum() > reached.sum():
        reached = grown
    return reached
