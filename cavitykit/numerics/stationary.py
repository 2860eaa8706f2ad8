"""Steady states as the limit of very long implicit Euler steps, x ← x + (ε − L)⁻¹ x′.

Unlike a solve for a null vector, such as ``qutip.steadystate``, these steps keep whatever the
motion conserves. So where dark states allow many steady states, they find the one that is reached.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cavitykit.numerics.stopping import stop_if_asked

Change = Callable[[np.ndarray, float], np.ndarray]
Size = Callable[[np.ndarray, np.ndarray], float]

_LADDER = np.array([1e-4, 1e-7, 1e-10, 1e-13])  # ε, over the typical rate of relaxation
_ITERATIONS = 12


def relax(
    state: np.ndarray,
    change: Change,
    size: Size,
    slow: float,
    fast: float,
    rival: np.ndarray | None = None,
) -> tuple[np.ndarray, bool]:
    """Take steps ``change(state, ε)`` until ``size(step, state)`` is negligible, if it gets so.

    ``slow`` and ``fast`` are the typical rate of relaxation and the largest rate of all. Rounding
    moves conserved quantities in proportion to 1/ε, so ε is made no smaller than it has to be.
    Where nothing is conserved, a ``rival`` start must end in the same state. That exposes a mode
    which is too slow to move in these steps.
    """
    if rival is None:
        return _descend(state, change, size, slow * _LADDER, fast)
    ends = [_descend(start, change, size, slow * _LADDER[2:], fast) for start in (state, rival)]
    (state, is_found), (rival, is_confirmed) = ends
    return state, is_found and is_confirmed and size(rival - state, state) < 1e-6


def may_hide_slow_modes(atoms: np.ndarray, gamma: float, decay: float) -> bool:
    """Whether two-level atoms have one steady state, but next to no γ to bring them there."""
    if gamma > 1e-4 * decay:
        return False
    lit = atoms[(atoms["coupling"] != 0) | (atoms["transverse"] != 0), None]
    g, shift, h = lit["coupling"], lit["shift"], lit["transverse"]

    def same(values: np.ndarray) -> np.ndarray:
        return abs(values - values.T) <= 1e-12 * abs(values)

    twins = same(abs(g)) & same(shift) & same(h * g.T)
    return bool(gamma > 0 or (g.all() and twins.sum() == len(g)))


def _descend(
    state: np.ndarray,
    change: Change,
    size: Size,
    ladder: np.ndarray,
    fast: float,
) -> tuple[np.ndarray, bool]:
    for epsilon in ladder:
        tolerance = np.clip(1e-15 * fast / epsilon, 1e-10, 1e-7)
        for _ in range(_ITERATIONS):
            stop_if_asked()
            step = change(state, epsilon)
            if not (moved := size(step, state := state + step)) < np.inf:
                return state, False
            if moved <= tolerance:
                return state, True
    return state, False


def reachable(feeds: Any, reached: np.ndarray) -> np.ndarray:
    """All that can become non-zero, if element j feeds i wherever ``feeds[i, j]`` is positive."""
    while (grown := reached | (feeds @ reached.astype(float) > 0)).sum() > reached.sum():
        reached = grown
    return reached
