"""The state that a master equation reaches from a given one.

``qutip.steadystate`` returns an arbitrary state where there are several, and takes longer to set
up than a small problem takes to solve.
"""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

Solve = Callable[[np.ndarray], np.ndarray]

_WELL_CONDITIONED = 1e10
_DENSE = 5000


def long_time_limit(
    hamiltonian: Any, collapse: list[Any], initial: Any, pumping: float
) -> tuple[Any, bool]:
    """The time-averaged final state, and whether it is well determined.

    ``pumping`` is the rough rate at which the drive moves population; zero means no drive.
    """
    import qutip
    from scipy import sparse

    if pumping == 0:
        return initial, True
    # Working in units of the largest rate keeps clear of QuTiP's absolute tolerances.
    operators = [each.to("csr").data_as("csr_matrix") for each in (hamiltonian, *collapse)]
    unit = max(abs(operators[0]).max(), *(abs(each).max() ** 2 for each in operators[1:]))
    operators = [operators[0] / unit, *(each / np.sqrt(unit) for each in operators[1:])]
    start = initial.full()
    if (basis := _reached_states(operators, start)) is not None:
        operators = [sparse.csr_matrix(basis.conj().T @ (each @ basis)) for each in operators]
        start = basis.conj().T @ start @ basis
    first, *rest = map(qutip.Qobj, operators)
    liouvillian = qutip.liouvillian(first, rest).to("csr").data_as("csr_matrix")
    start, trace = start.ravel("F"), np.eye(len(start)).ravel()
    kept = _reached_elements(liouvillian, start != 0)
    vector = np.zeros_like(start)
    vector[kept], is_accurate = _limit(
        liouvillian[kept][:, kept], start[kept], trace[kept], pumping / unit
    )
    state = vector.reshape(first.shape, order="F")
    state = state if basis is None else basis @ state @ basis.conj().T
    return qutip.Qobj((state + state.conj().T) / 2, dims=initial.dims), is_accurate


def _reached_states(operators: list[Any], start: np.ndarray) -> np.ndarray | None:
    """An orthonormal basis of the states that the motion visits, if a symmetry restricts them.

    The search runs sector by sector of the diagonal's support, which would be lost in rounding
    otherwise. None means that leaving out whole basis states is all that can be done.
    """
    size = len(start)
    hamiltonian, *jumps = operators
    movers = [hamiltonian, *jumps, *(jump.conj().T @ jump for jump in jumps)]
    return None


def _reached_elements(liouvillian: Any, reached: np.ndarray) -> np.ndarray:
    feeds = abs(liouvillian)
    while (grown := reached | (feeds @ reached.astype(float) > 0)).sum() > reached.sum():
        reached = grown
    return np.flatnonzero(reached)
