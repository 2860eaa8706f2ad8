"""The closed hierarchy of correlation functions. It shares no operators with the QuTiP solver."""

import functools
from collections.abc import Iterator
from typing import ClassVar

import attrs
import numpy as np

from cavitykit.kernels import hierarchy, hierarchy_dynamics, two_atoms
from cavitykit.kernels.lapack import serial_lapack
from cavitykit.kernels.runge_kutta import tableau
from cavitykit.model.batch import Batch, Points
from cavitykit.model.checks import as_flag, checked
from cavitykit.model.schedule import Protocol
from cavitykit.solvers.base import STEP_TOLERANCE, Request, Solver
from cavitykit.solvers.flags import (
    ILL_CONDITIONED,
    LOST,
    UNDAMPED,
    UNSETTLED,
    Flag,
    elimination_flag,
    too_fast_to_eliminate,
)
from cavitykit.solvers.linear import LinearStochastic, inversion_objection, saturation_caution
from cavitykit.solvers.response import (
    AtomStates,
    Response,
    blank,
    from_observables,
    from_trajectories,
)
from cavitykit.solvers.spectators import (
    are_spectators,
    is_undamped,
    spectator_states,
    with_spectators,
)

_LOW_INTENSITY_ATOMS = 200
_ACCURATE = 1e-5


@attrs.frozen
class ExactHierarchy(Solver):
    """All correlation functions of up to 7 two-level atoms, with the cavity eliminated.

    For two atoms these are the 16 equations of Lee et al. Where dark states allow many steady
    states, it returns the one reached from the ground state.

    Parameters
    ----------
    low_intensity
        Solve the hierarchy to first order in the drive (Appendix B.1 of Lee et al.), for up to 200
        atoms. For given positions it closes at order N, as a dense N×N system.

    Examples
    --------
    >>> ExactHierarchy()
    ExactHierarchy(low_intensity=False)
    """

    low_intensity: bool = checked(as_flag, False)

    max_atoms: ClassVar[int] = 7
    flags: ClassVar[tuple[Flag, ...]] = (
        *(attrs.evolve(UNSETTLED, reported=False), UNDAMPED, ILL_CONDITIONED, LOST),
        elimination_flag("MasterEquation(eliminate_cavity=False)"),
    )

    def steady_state(self, batch: Batch, points: Points) -> Response:
        return self._steady(batch, points, resolved=False)

    def atom_states(self, batch: Batch, points: Points, pairs: bool) -> Response:
        return self._steady(batch, points, resolved=True)

    def evolve(self, batch: Batch, points: Points, protocol: Protocol) -> Response:
        if self.low_intensity:  # in time, the top of that hierarchy is the coupled oscillators
            return LinearStochastic().evolve(batch, points, protocol)
        marks = {"fast_atoms": too_fast_to_eliminate(batch, points)}
        densities = blank(batch, points, 2**batch.atoms, 2**batch.atoms, dtype=complex)
        if protocol.initial == "steady":
            densities, errors = _densities(batch, points)
            marks |= {
                "ill_conditioned": ~(errors < _ACCURATE),
                "unsettled": is_undamped(batch, points),
            }
        else:
            state = (batch.present << np.arange(batch.atoms)).sum(axis=1)
            state *= protocol.initial == "excited"
            densities[np.arange(len(batch)), :, state, state] = 1
        table = blank(batch, points, len(protocol.schedule.times), 4)
        hierarchy_dynamics.evolve_states(
            batch.arrays, points.arrays, protocol.schedule.arrays, tableau(), STEP_TOLERANCE,
            densities.reshape(*densities.shape[:2], -1).view(float), table,
        )  # fmt: skip
        return from_trajectories(table, points, protocol).marked(**marks)

    def atom_limit(self, request: Request) -> int:
        return _LOW_INTENSITY_ATOMS if self.low_intensity else self.max_atoms

    def objection(self, request: Request) -> str | None:
        return super().objection(request) or (
            inversion_objection(request) if self.low_intensity else None
        )

    def cautions(self, request: Request, excited_fraction: float) -> Iterator[Warning]:
        if self.low_intensity:
            yield from saturation_caution(excited_fraction, "low_intensity=False")

    def cost(self, request: Request) -> float:
        atoms = request.atoms
        if self.low_intensity:
            return (2e-6 + 2e-7 * atoms**2) * (1 + request.steps / 10)
        steady = 1.5e-6 if atoms <= 2 else 4e-6 * 2**atoms + 6e-10 * 29**atoms
        return steady * request.needs_steady_state + request.steps * 1e-7 * (1 + atoms) * 4**atoms

    def working_bytes(self, request: Request) -> int:
        if self.low_intensity:
            return 200 + 100 * request.atoms**2
        return (
            150 if request.verb == "steady_state" and request.atoms <= 2 else 64 * 4**request.atoms
        )

    def _steady(self, batch: Batch, points: Points, resolved: bool) -> Response:
        if self.low_intensity:
            return _low_intensity(batch, points)
        response = with_spectators(lambda own: _saturated(own, points, resolved), batch, points)
        return response.marked(fast_atoms=too_fast_to_eliminate(batch, points))


def _saturated(batch: Batch, points: Points, resolved: bool = False) -> Response:
    """The exact steady state of atoms that are driven only if they couple to the cavity."""
    if batch.atoms <= 2 and not resolved:
        table = _pair(_columns(batch.arrays, 2), points, resolved)[0]
        return from_observables(table, points.empty_field).marked(
            ill_conditioned=~np.isfinite(table[..., 3])
        )
    densities, errors = _densities(batch, points)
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
        marks={"ill_conditioned": ~(errors < _ACCURATE)},
    )


def _columns(arrays: tuple[np.ndarray, ...], count: int) -> tuple[np.ndarray, ...]:
    """The arrays, padded with missing atoms."""
    missing = count - arrays[0].shape[1]
    return tuple(np.pad(array, [(0, 0), (0, missing)]) for array in arrays) if missing else arrays


def _pair(arrays: tuple[np.ndarray, ...], points: Points, resolved: bool) -> tuple[np.ndarray, ...]:
    shape, size = (len(arrays[0]), len(points)), 4 * resolved
    table, densities = np.empty((*shape, 4)), np.empty((*shape, size, size), complex)
    two_atoms.steady_states(arrays, points.arrays, table, densities)
    return table, densities


def _densities(batch: Batch, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """ρ and its relative error. Atoms that do not couple are left out of the solve."""
    densities = blank(batch, points, 2**batch.atoms, 2**batch.atoms, dtype=complex)
    errors = blank(batch, points)
    patterns = ((batch.coupling != 0) << np.arange(batch.atoms)).sum(axis=1)
    for pattern in np.unique(patterns):
        rows = np.flatnonzero(patterns == pattern)
        coupled = np.flatnonzero(pattern >> np.arange(batch.atoms) & 1)
        arrays = tuple(np.ascontiguousarray(array[rows][:, coupled]) for array in batch.arrays)
        size = 2**coupled.size
        if coupled.size <= 2:
            table, part = _pair(_columns(arrays, 2), points, resolved=True)
            error = 0 * table[..., 3]
        else:
            part, error = np.empty((rows.size, len(points), size, size), complex), errors[rows]
            with serial_lapack():
                hierarchy.steady_states(arrays, points.arrays, part, error)
        states = np.flatnonzero(np.arange(2**batch.atoms) & ~pattern == 0)
        densities[np.ix_(rows, np.arange(len(points)), states, states)] = part[..., :size, :size]
        errors[rows] = error
    for atom in range(batch.atoms):
        _add_spectator(densities, batch, points, atom)
    return densities, errors


def _add_spectator(densities: np.ndarray, batch: Batch, points: Points, atom: int) -> None:
    """Replace the ground state of a driven, uncoupled atom by its own steady state."""
    if not (rows := are_spectators(batch)[:, atom]).any():
        return
    coherence, excited = (values[rows, :, atom] for values in spectator_states(batch, points))
    own = np.array([[1 - excited, coherence.conj()], [coherence, excited]])
    lower = np.flatnonzero(~np.arange(densities.shape[-1]) >> atom & 1)
    part = densities[rows]
    others = part[..., lower[:, None], lower]
    for a, b in np.ndindex(2, 2):
        part[..., lower[:, None] | a << atom, lower | b << atom] = (
            own[a, b][..., None, None] * others
        )
    densities[rows] = part


@functools.cache
def _transitions(atoms: int, upper: int, lower: int) -> tuple[np.ndarray, np.ndarray]:
    """The states with the bits ``upper`` set and ``lower`` clear, then the same without upper."""
    states = np.arange(2**atoms)
    states = states[(states & upper == upper) & (states & lower == 0)]
    return states, states ^ upper


def _atom_states(densities: np.ndarray, atoms: int) -> AtomStates:
    """One- and two-atom correlation functions. The diagonal of ``exchange`` holds ⟨σⱼ†σⱼ⟩."""
    shape = densities.shape[:2]
    coherence, ground = (
        np.empty((*shape, atoms), complex),
        np.zeros((*shape, atoms, atoms), complex),
    )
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


def _low_intensity(batch: Batch, points: Points) -> Response:
    """The equations for P_N, the polarization of each atom with all others in the ground state."""
    g, kappa_bar = batch.coupling[:, None], points.kappa_bar[:, None]
    rates = points.gamma[:, None] - 1j * (points.detuning[:, None] - batch.shift[:, None])
    matrix = (g / kappa_bar)[..., None] * g.conj()[..., None, :] + rates[..., None] * np.eye(
        batch.atoms
    )
    drive = 1j * (g * points.empty_field[:, None] + batch.transverse[:, None])[..., None]
    resonant = (rates == 0).any(axis=-1)
    coherence, undamped = np.zeros_like(drive), np.zeros_like(resonant)
    with serial_lapack():
        coherence[~resonant] = np.linalg.solve(matrix[~resonant], drive[~resonant])
        if (
            resonant.any()
        ):  # dark modes are orthogonal to the rest, so the least norm leaves them empty
            singular, source = matrix[resonant], drive[resonant]
            coherence[resonant] = np.linalg.pinv(singular, rtol=1e-14) @ source
            miss = abs(singular @ coherence[resonant] - source).max(axis=(1, 2))
            undamped[resonant] = miss > 1e-8 * abs(source).max(axis=(1, 2))
    coherence = np.where(undamped[..., None], np.nan, coherence[..., 0])
    excited = abs(coherence) ** 2
    return Response(
        field=points.empty_field + (g.conj() * coherence).sum(axis=-1) * (1j / points.kappa_bar),
        excited=excited.sum(axis=-1),
        atoms=AtomStates(coherence=coherence, excited=excited, saturates=False),
        marks={"undamped": undamped},
    )
