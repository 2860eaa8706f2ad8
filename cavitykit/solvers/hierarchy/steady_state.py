"""The light and the correlation functions that steady density matrices hold."""

import functools

import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.solvers.contract.response import AtomStates, Response

#: The relative error above which a steady state is flagged.
ACCURATE = 1e-5


def response_of(
    batch: Batch, points: Points, densities: np.ndarray, errors: np.ndarray
) -> Response:
    """The response in the steady states that ``densities`` has found."""
    atoms = _atom_states(densities, batch.atoms)
    g = batch.coupling[:, None]
    mean = (g.conj() * atoms.coherence).sum(axis=-1)
    intensity = np.einsum(
        "rj,rpjl,rl->rp", batch.coupling.conj(), np.asarray(atoms.exchange), batch.coupling
    ).real
    return Response(
        field=points.empty_field + 1j * mean / points.kappa_bar,
        quantum_noise=np.maximum(intensity - abs(mean) ** 2, 0) / abs(points.kappa_bar) ** 2,
        excited=atoms.excited.sum(axis=-1),
        atoms=atoms,
        marks={"ill_conditioned": ~(errors < ACCURATE)},
    )


@functools.cache
def _transitions(atoms: int, upper: int, lower: int) -> tuple[np.ndarray, np.ndarray]:
    """The states with the bits ``upper`` set and ``lower`` clear, then the same without upper."""
    states = np.arange(2**atoms)
    states = states[(states & upper == upper) & (states & lower == 0)]
    return states, states ^ upper


def _atom_states(densities: np.ndarray, atoms: int) -> AtomStates:
    """One- and two-atom correlation functions. The diagonal of ``exchange`` holds ⟨σⱼ†σⱼ⟩."""
    shape = densities.shape[:2]
    coherence = np.empty((*shape, atoms), complex)
    ground = np.zeros((*shape, atoms, atoms), complex)
    exchange = np.empty_like(ground)
    for j in range(atoms):
        excited, lowered = _transitions(atoms, 1 << j, 0)
        coherence[..., j] = densities[..., excited, lowered].sum(axis=-1)
        exchange[..., j, j] = densities[..., excited, excited].sum(axis=-1)
        for other in set(range(atoms)) - {j}:
            excited, lowered = _transitions(atoms, 1 << j, 1 << other)
            ground[..., other, j] = densities[..., excited, lowered].sum(axis=-1)
            exchange[..., j, other] = densities[..., excited, lowered | 1 << other].sum(axis=-1)
    populations = np.diagonal(exchange, axis1=-2, axis2=-1).real
    return AtomStates(
        coherence=coherence, excited=populations, ground_coherence=ground, exchange=exchange
    )
