"""Atoms that are driven or repumped, but do not couple to the cavity: at a node, or masked.

They have no effect on the rest, and without damping they oscillate for ever. Solvers leave them
out, and their steady states or time averages are added afterwards.
"""

from collections.abc import Callable

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.solvers.contract.response import AtomStates, Response
from cavitykit.solvers.physics.rates import has_gain, linewidth
from cavitykit.solvers.physics.saturated_atom import lone_atoms


def are_spectators(batch: Batch, points: Points) -> np.ndarray:
    """Which atoms are driven but do not couple to the cavity, over realizations × atoms."""
    return (batch.coupling == 0) & (
        (batch.transverse != 0) | batch.present & has_gain(points).any()
    )


def is_undamped(batch: Batch, points: Points) -> np.ndarray:
    """Where some spectator is driven and has no damping (realizations × points)."""
    is_driven = (batch.coupling == 0) & (batch.transverse != 0)
    return is_driven.any(axis=1, keepdims=True) & (linewidth(points) == 0)


def spectator_states(batch: Batch, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """The spectators' ⟨σ⟩ and ⟨σ†σ⟩ (realizations × points × atoms), and zero for other atoms."""
    drive, detuning = batch.transverse[:, None], points.detuning[:, None] - batch.shift[:, None]
    rates = (each[:, None] for each in (points.gamma, points.dephasing, points.repump))
    steady, spectator = lone_atoms(drive, detuning, *rates), are_spectators(batch, points)[:, None]
    return spectator * steady.gain * drive, spectator * steady.excited


def without_spectators(batch: Batch, points: Points) -> Batch:
    """The batch with its spectators as good as missing."""
    stay = ~are_spectators(batch, points)
    return attrs.evolve(
        batch,
        transverse=stay * batch.transverse,
        present=stay & batch.present,
        weight=stay * batch.weight,
    )


def with_spectators(solve: Callable[[Batch], Response], batch: Batch, points: Points) -> Response:
    """Solve for the coupled two-level atoms, then add the others in closed form."""
    spectator = are_spectators(batch, points)
    if not spectator.any():
        return solve(batch)
    response = solve(without_spectators(batch, points))
    coherence, excited = spectator_states(batch, points)
    atoms = response.atoms and _joined(response.atoms, coherence, excited, spectator)
    unsettled = is_undamped(batch, points) | response.marks.get("unsettled", False)
    total = response.excited + (batch.weight[:, None] * excited).sum(axis=-1)
    return attrs.evolve(response, excited=total, atoms=atoms).marked(unsettled=unsettled)


def _joined(
    atoms: AtomStates, coherence: np.ndarray, excited: np.ndarray, spectator: np.ndarray
) -> AtomStates:
    coherence, excited = atoms.coherence + coherence, atoms.excited + excited
    if atoms.exchange is None or atoms.ground_coherence is None:
        return attrs.evolve(atoms, coherence=coherence, excited=excited)
    apart = (spectator[:, :, None] | spectator[:, None, :])[:, None]
    left, right = coherence[..., :, None], coherence[..., None, :]
    return AtomStates(
        coherence=coherence,
        excited=excited,
        ground_coherence=np.where(apart, (1 - excited[..., None]) * right, atoms.ground_coherence),
        exchange=np.where(apart, left * right.conj(), atoms.exchange),
    )
