"""Linear equations with the Liouvillian L, by the method that the shape of the basis favours.

The elements form a grid, on which L joins neighbours. A sparse LU is quick if few elements cut that
grid in two, as for one block or for populations alone. Otherwise each block is solved by itself,
in a Gauss-Seidel sweep down and up the blocks, and GMRES corrects what the sweep has missed.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from cavitykit.numerics.krylov import gmres
from cavitykit.numerics.stopping import stop_if_asked
from cavitykit.solvers.symmetric.dicke_basis import DickeBasis
from cavitykit.solvers.symmetric.liouvillian import Vectors

Solve = Callable[[np.ndarray], np.ndarray]

#: The elements across the grid up to which its LU is taken: for one solve, and for many.
_CUT_ONCE, _CUT_OFTEN = 90, 450
_SINGULAR = 1e-14  # the shift, over the fastest rate, that makes L invertible
_MOST_STEPS, _ROUNDS = 200, 12
_DROPPED = (0.2, 0.03, 1e-3)  # from the LU of a block with photons, at each try
_ORDERING, _SYMMETRIC = "MMD_AT_PLUS_A", {"SymmetricMode": True}
_CONVERGED, _ACCURATE = 1e-11, 1e-6


def fastest_rate(liouvillian: Any) -> float:
    """A bound on the rate at which any element changes."""
    return float(abs(liouvillian).sum(axis=1).max(initial=0))


def is_direct(basis: DickeBasis, most: int | None = None) -> bool:
    """Whether the whole grid gets one LU. By default, that is to serve many solves."""
    is_flat = not basis.photons and (basis.blocks == 1 or len(basis.orders) <= 3)
    return is_flat or _cut(basis, basis.size) <= (_CUT_OFTEN if most is None else most)


def steady_state(
    vectors: Vectors, coefficients: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The state that ``start`` leads to, and whether that is accurate."""
    liouvillian, trace = vectors.liouvillian(coefficients), vectors.trace
    if not (liouvillian @ start)[start == 0].any():
        return start, True
    shift = _SINGULAR * fastest_rate(liouvillian)
    if not is_direct(vectors.basis, _CUT_ONCE):
        for dropped in _DROPPED[: None if vectors.basis.photons else 1]:
            sweep = _sweep(vectors.basis, liouvillian, shift, dropped)
            if (found := _by_sweeps(sweep, liouvillian, trace))[1]:
                break
        return found
    solve, state = _factorized(liouvillian, shift, vectors.basis), start
    for _ in range(_ROUNDS):  # implicit steps, each of a very long time
        before, state = state, state + solve(liouvillian @ state)
        state /= trace @ state
        if (change := abs(state - before).max() / abs(state).max()) < _CONVERGED:
            break
    return state, bool(change < _ACCURATE)


@np.errstate(all="ignore")  # an incomplete LU can be unstable, and the result is then flagged
def _by_sweeps(sweep: Solve, liouvillian: Any, trace: np.ndarray) -> tuple[np.ndarray, bool]:
    """The sweep turns −L into an operator near one. Adding the trace removes its null vector."""
    even = (trace > 0) / trace.sum()

    def apply(vector: np.ndarray) -> np.ndarray:
        return even * (trace @ vector) - sweep(liouvillian @ vector)

    state, weakest, share = np.zeros(len(even)), 1.0, _CONVERGED
    for _ in range(3):  # later rounds are for a mode that is very slow, as in bistability
        rest = even - apply(state)
        found = gmres(apply, rest, share * float(np.linalg.norm(rest)), _MOST_STEPS)
        state, weakest, share = state + found.x, min(weakest, found.weakest), 1e-4
        error = found.residual / (weakest * np.linalg.norm(state))
        if not error > 0.1 * _ACCURATE or found.residual > 1e-3 * np.linalg.norm(rest):
            break
    return state / (trace @ state), bool(error < _ACCURATE)


def resolvent(basis: DickeBasis, liouvillian: Any, shift: float) -> Solve:
    """b ↦ (shift − L)⁻¹b, for a real or complex b. It gives NaN if it does not converge."""
    if is_direct(basis):
        solve = _factorized(liouvillian, shift, basis)
    else:
        sweep = _sweep(basis, liouvillian, shift, _DROPPED[1])

        def apply(vector: np.ndarray) -> np.ndarray:
            return sweep(shift * vector - liouvillian @ vector)

        def solve(source: np.ndarray) -> np.ndarray:
            source = sweep(source)
            tolerance = 0.1 * _CONVERGED * float(np.linalg.norm(source))
            found = gmres(apply, source, tolerance, _MOST_STEPS)
            return found.x if found.residual <= 100 * tolerance else np.nan * source

    return lambda b: solve(b.real) + 1j * solve(b.imag) if np.iscomplexobj(b) else solve(b)


def _cut(basis: DickeBasis, elements: int) -> float:
    """Roughly the fewest elements that cut a grid of so many in two."""
    return elements / (max(basis.atoms, basis.photons) + 1)


def _factorized(matrix: Any, shift: float, basis: DickeBasis | None = None) -> Solve:
    """The sparse LU of shift − matrix. If quanta are only ever lost, it is triangular already."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    stop_if_asked()
    shifted, ordering = shift * sparse.eye_array(matrix.shape[0]) - matrix, _ORDERING
    order = np.arange(matrix.shape[0])
    if basis is not None and basis.blocks > 1 and basis.orders == (0,):
        quanta, entries = basis.quanta[basis.elements[0]], matrix.tocoo()
        if ((quanta[entries.row] < quanta[entries.col]) | (entries.row == entries.col)).all():
            order, ordering = np.argsort(quanta, kind="stable"), "NATURAL"
            shifted = shifted[order][:, order]
    try:
        factors = splu(shifted.tocsc(), ordering, 1e-4, options=_SYMMETRIC)
    except RuntimeError:  # the shift was lost in rounding
        return lambda source: np.nan * source
    back = np.argsort(order)
    return lambda source: factors.solve(source[order])[back]


def _incomplete(matrix: Any, shift: float, dropped: float) -> Solve:
    """An LU of shift − matrix that leaves out the entries below a share of their row."""
    from scipy import sparse
    from scipy.sparse.linalg import spilu

    stop_if_asked()
    shifted = (shift * sparse.eye_array(matrix.shape[0]) - matrix).tocsc()
    try:
        return spilu(shifted, dropped, 30, None, _ORDERING, 0.01, options=_SYMMETRIC).solve
    except RuntimeError:  # a pivot has vanished with what was left out
        return _factorized(matrix, shift)


def _sweep(basis: DickeBasis, liouvillian: Any, shift: float, dropped: float) -> Solve:
    """Roughly (shift − L)⁻¹, by one sweep towards smaller total spins and one back."""
    edges = np.searchsorted(basis.elements[0], basis.first_kets)
    blocks = [slice(*each) for each in itertools.pairwise(edges)]
    solves = [
        _incomplete(liouvillian[own, own], shift, dropped)
        if basis.photons and _cut(basis, own.stop - own.start) > _CUT_ONCE
        else _factorized(liouvillian[own, own], shift)
        for own in blocks
    ]
    neighbours = list(itertools.pairwise(blocks))
    downwards = [liouvillian[lower, upper] for upper, lower in neighbours]
    upwards = [liouvillian[upper, lower] for upper, lower in neighbours]

    def sweep(source: np.ndarray) -> np.ndarray:
        found = np.empty(len(source))
        found[blocks[0]] = solves[0](source[blocks[0]])
        for k, (upper, lower) in enumerate(neighbours):
            found[lower] = solves[k + 1](source[lower] + downwards[k] @ found[upper])
        for k, (upper, lower) in reversed(list(enumerate(neighbours))):
            found[upper] += solves[k](upwards[k] @ found[lower])
        return found

    return sweep
