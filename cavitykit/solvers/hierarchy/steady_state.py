"""The saturated steady states of the hierarchy, and the correlation functions in them."""

import functools

import numpy as np

from cavitykit.model.batch import Batch, Points, as_records
from cavitykit.model.initial import Initial
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.solvers.contract.response import AtomStates, Response, blank, from_observables
from cavitykit.solvers.hierarchy.fast import elimination, two_atoms
from cavitykit.solvers.hierarchy.operators import master_equation, quanta_of
from cavitykit.solvers.physics.jump_map import reached_state
from cavitykit.solvers.physics.observables import columns_of, observable_count
from cavitykit.solvers.physics.regression import rough_excitations
from cavitykit.solvers.physics.spectators import are_spectators, spectator_states

#: The relative error above which a steady state is flagged.
ACCURATE = 1e-5


def is_solved_by_jumps(atoms: int, points: Points) -> bool:
    """Whether ``jump_map`` is faster than elimination. Spontaneous decay makes it converge soon."""
    return atoms > (5 if points.gamma.all() else 6)


def of_two_atoms(batch: Batch, points: Points) -> Response:
    """The observables of at most two atoms, which are driven only if they couple to the cavity."""
    table, _ = _pair(as_records(batch), points, resolved=False)
    response = from_observables(table, batch)
    return response.marked(ill_conditioned=~np.isfinite(response.excited))


def response_of(
    batch: Batch, points: Points, densities: np.ndarray, errors: np.ndarray
) -> Response:
    """The response in the steady states that :func:`steady_densities` has found."""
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


def _pair(atoms: np.ndarray, points: Points, resolved: bool) -> tuple[np.ndarray, ...]:
    """The observables of at most two atoms, and their ρ if ``resolved``."""
    if missing := 2 - atoms.shape[1]:
        atoms = np.hstack([atoms, np.zeros((len(atoms), missing), atoms.dtype)], dtype=atoms.dtype)
    shape, size = (len(atoms), len(points)), 4 * resolved
    table, densities = (
        np.empty((*shape, observable_count())),
        np.empty((*shape, size, size), complex),
    )
    two_atoms.steady_states(atoms, as_records(points), table, densities)
    return table, densities


def steady_densities(
    batch: Batch, points: Points, refined: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """ρ and its relative error. Atoms that do not couple are left out of the solve.

    Two atoms take a faster way, unless even their smallest elements must be ``refined``.
    """
    densities = blank(batch, points, 2**batch.atoms, 2**batch.atoms, dtype=complex)
    errors, records = blank(batch, points), as_records(batch)
    patterns = ((batch.coupling != 0) << np.arange(batch.atoms)).sum(axis=1)
    for pattern in np.unique(patterns):
        rows = np.flatnonzero(patterns == pattern)
        coupled = np.flatnonzero(pattern >> np.arange(batch.atoms) & 1)
        atoms = records[np.ix_(rows, coupled)]
        size = 2**coupled.size
        if coupled.size <= (1 if refined else 2):
            table, part = _pair(atoms, points, resolved=True)
            error = 0 * columns_of(table).excited[..., 0]
        elif is_solved_by_jumps(coupled.size, points):
            guesses = rough_excitations(batch, points)[rows].sum(axis=-1) + (points.repump > 0)
            part, error = _by_jumps(atoms, as_records(points), guesses)
        else:
            part, error = np.empty((rows.size, len(points), size, size), complex), errors[rows]
            with serial_lapack():
                elimination.steady_states(atoms, as_records(points), part, error)
        states = np.flatnonzero(np.arange(2**batch.atoms) & ~pattern == 0)
        densities[np.ix_(rows, np.arange(len(points)), states, states)] = part[..., :size, :size]
        errors[rows] = error
    for atom in range(batch.atoms):
        _add_spectator(densities, batch, points, atom)
    return densities, errors


def _by_jumps(
    atoms: np.ndarray, points: np.ndarray, guesses: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    quanta = quanta_of(atoms.shape[1])
    densities, errors = np.zeros((*guesses.shape, len(quanta), len(quanta)), complex), 0 * guesses
    densities[..., 0, 0] = 1
    with serial_lapack():
        for row, p in zip(*np.nonzero(guesses), strict=True):
            equation, _ = master_equation(atoms[row], points[p])
            densities[row, p], errors[row, p] = reached_state(
                equation, atoms[row], points[p], quanta, guesses[row, p]
            )
    return densities, errors


def _add_spectator(densities: np.ndarray, batch: Batch, points: Points, atom: int) -> None:
    """Replace the ground state of a driven, uncoupled atom by its own steady state."""
    if not (rows := are_spectators(batch, points)[:, atom]).any():
        return
    coherence, excited = (values[rows, :, atom] for values in spectator_states(batch, points))
    part = densities[rows]
    set_atom(part, atom, Initial.of_two_levels(coherence, excited).atoms)
    densities[rows] = part


def set_atom(densities: np.ndarray, atom: int, state: np.ndarray) -> None:
    """Put an atom that is in its ground state into the given one, uncorrelated with the rest."""
    lower = np.flatnonzero(~np.arange(densities.shape[-1]) >> atom & 1)
    others = densities[..., lower[:, None], lower]
    for a, b in np.ndindex(2, 2):
        densities[..., lower[:, None] | a << atom, lower | b << atom] = (
            state[..., a, b, None, None] * others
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
