"""Steady states as the limit of very long implicit Euler steps, x ← x + (ε − L)⁻¹ x′.

Unlike a solve for a null vector, such as ``qutip.steadystate``, these steps keep whatever the
motion conserves. So where dark states allow many steady states, they find the one that is reached.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

Vector = Callable[[np.ndarray], np.ndarray]

_DENSE = 4500  # the most unknowns that are ever factorized as a dense matrix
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


def long_time_limit(
    liouvillian: Any, initial: np.ndarray, quanta: np.ndarray, slow: float
) -> tuple[np.ndarray, bool]:
    """The time-averaged final density matrix, and whether it is well determined.

    ``liouvillian`` is a sparse matrix that acts on stacked columns, and ``quanta`` counts the
    excitations in each basis state.
    """
    states = len(initial)
    # A Hermitian matrix is held in the real numbers Re ρ + Im ρ, which quarters the work.
    transposed = np.arange(states**2).reshape(states, states).T.ravel()
    real = (liouvillian.real + liouvillian.imag[:, transposed]).tocsr()
    start = (initial.real + initial.imag).ravel("F")
    kept = np.flatnonzero(reachable(abs(real), start != 0))
    # With the most excited eliminated first, a weak drive's slow rates keep their digits.
    order = np.add.outer(quanta, quanta).ravel()
    kept = kept[np.argsort(-order[kept], kind="stable")]
    real, order, trace = real[kept][:, kept], order[kept], kept % (states + 1) == 0
    solver = functools.lru_cache(maxsize=1)(functools.partial(_shifted_solver, real))

    def change(state: np.ndarray, epsilon: float) -> np.ndarray:
        after = state + solver(epsilon)(real @ state)
        return after / after[trace].sum() - state

    def size(step: np.ndarray, state: np.ndarray) -> float:
        # The floor lets a state that is pumped dark converge.
        excitation = abs(state[trace] @ order[trace]) + 1e-6 * first
        return abs(step / min(excitation, 1) ** (np.minimum(order, 2) / 2)).max()

    fast = abs(real).max()
    first = max(abs(change(start[kept], 1e-4 * slow)[trace] @ order[trace]), 1e-200)
    if (quanta == 0).sum() > 1:
        first = max(first, slow / fast)
    packed = np.zeros(states**2)
    packed[kept], is_accurate = relax(start[kept], change, size, slow, fast)
    packed = packed.reshape(states, states, order="F")
    return ((1 + 1j) * packed + (1 - 1j) * packed.T) / 2, is_accurate


def reachable(feeds: Any, reached: np.ndarray) -> np.ndarray:
    """All that can become non-zero, if element j feeds i wherever ``feeds[i, j]`` is positive."""
    while (grown := reached | (feeds @ reached.astype(float) > 0)).sum() > reached.sum():
        reached = grown
    return reached


def _shifted_solver(matrix: Any, epsilon: float) -> Vector:
    """b ↦ (ε − matrix)⁻¹ b."""
    from scipy import linalg, sparse

    size = matrix.shape[0]
    shifted = epsilon * sparse.eye_array(size) - matrix
    if size <= _DENSE and matrix.nnz > size**2 / 250:
        factors, pivots, _ = linalg.lapack.dgetrf(shifted.toarray(order="F"), overwrite_a=True)
        return lambda b: linalg.lapack.dgetrs(factors, pivots, b)[0]
    try:
        return sparse.linalg.splu(shifted.tocsc()).solve
    except RuntimeError:  # ε was lost in rounding
        return lambda b: np.full(size, np.nan)
