"""Atoms that a transverse beam drives and nothing damps: at a node or masked, with γ = 0.

They oscillate for ever, and have no effect on the rest. Solvers leave them in the ground state,
and their time averages are added afterwards.
"""

from collections.abc import Callable

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.solvers.response import AtomStates, Response


def are_spectators(batch: Batch) -> np.ndarray:
    """The atoms that are driven, but not coupled to the cavity (realizations × atoms)."""
    return (batch.coupling == 0) & (batch.transverse != 0)


def is_undamped(batch: Batch, points: Points) -> np.ndarray:
    """Where some such atom has no decay either (realizations × points)."""
    return are_spectators(batch).any(axis=1, keepdims=True) & (points.gamma == 0)


def spectator_states(batch: Batch, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """Their ⟨σ⟩ and ⟨σ†σ⟩ (realizations × points × atoms), with zero for all other atoms."""
    spectator = are_spectators(batch)
    drive = np.where(spectator, batch.transverse, 0)[:, None]
    gamma, delta = points.gamma[:, None], points.detuning[:, None] - batch.shift[:, None]
    # A steady state if there is decay, and the mean of a Rabi oscillation if there is none.
    power = np.where(gamma > 0, 1, 2) * abs(drive) ** 2
    width = np.where(spectator[:, None], gamma**2 + delta**2 + 2 * power, 1)
    return 1j * drive * (gamma + 1j * delta) / width, power / width


def with_spectators(solve: Callable[[Batch], Response], batch: Batch, points: Points) -> Response:
    """Solve for the coupled two-level atoms, then add the others in closed form."""
    spectator = are_spectators(batch)
    if not spectator.any():
        return solve(batch)
    response = solve(attrs.evolve(batch, transverse=np.where(spectator, 0, batch.transverse)))
    coherence, excited = spectator_states(batch, points)
    atoms = response.atoms and _joined(response.atoms, coherence, excited, spectator)
    unsettled = is_undamped(batch, points) | response.marks.get("unsettled", False)
    response = attrs.evolve(response, excited=response.excited + excited.sum(axis=-1), atoms=atoms)
    return response.marked(unsettled=unsettled)


def _joined(
    atoms: AtomStates, coherence: np.ndarray, excited: np.ndarray, spectator: np.ndarray
) -> AtomStates:
    coherence, excited = atoms.coherence + coherence, atoms.excited + excited
    if atoms.exchange is None or atoms.ground_coherence is None:
        return AtomStates(coherence=coherence, excited=excited)
    apart = (spectator[:, :, None] | spectator[:, None, :])[:, None]
    left, right = coherence[..., :, None], coherence[..., None, :]
    return AtomStates(
        coherence=coherence,
        excited=excited,
        ground_coherence=np.where(apart, (1 - excited[..., None]) * right, atoms.ground_coherence),
        exchange=np.where(apart, left * right.conj(), atoms.exchange),
    )
