"""The closed hierarchy of correlation functions. It shares no operators with the QuTiP solver."""

from collections.abc import Iterator
from typing import ClassVar

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points, as_records
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.numerics.runge_kutta import tableau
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
from cavitykit.solvers.hierarchy import dynamics
from cavitykit.solvers.hierarchy.steady_state import ACCURATE, saturated, steady_densities
from cavitykit.solvers.linear.solver import (
    LinearStochastic,
    inversion_objection,
    saturation_caution,
)
from cavitykit.solvers.response import (
    AtomStates,
    Response,
    blank,
    from_trajectories,
)
from cavitykit.solvers.spectators import (
    is_undamped,
    with_spectators,
)
from cavitykit.solvers.terms import POPULATIONS
from cavitykit.support.checks import as_flag, checked

_LOW_INTENSITY_ATOMS = 200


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
            densities, errors = steady_densities(batch, points)
            marks |= {
                "ill_conditioned": ~(errors < ACCURATE),
                "unsettled": is_undamped(batch, points),
            }
        else:
            state = (batch.present << np.arange(batch.atoms)).sum(axis=1)
            state *= protocol.initial == "excited"
            densities[np.arange(len(batch)), :, state, state] = 1
        table = blank(batch, points, len(protocol.schedule.times), POPULATIONS)
        dynamics.evolve_states(
            as_records(batch), as_records(points), protocol.schedule.arrays, tableau(),
            STEP_TOLERANCE, densities.reshape(*densities.shape[:2], -1).view(float), table,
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
        response = with_spectators(lambda own: saturated(own, points, resolved), batch, points)
        return response.marked(fast_atoms=too_fast_to_eliminate(batch, points))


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
        if resonant.any():
            # Dark modes are orthogonal to the rest, so the least norm leaves them empty.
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
