"""The closed hierarchy of correlation functions. It shares no operators with the QuTiP solver."""

import functools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points, as_records, initial_of
from cavitykit.model.features import OF_ANY_MOTION
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.solvers.contract.flags import (
    FAST_ATOMS,
    ILL_CONDITIONED,
    LOST,
    UNDAMPED,
    UNRESOLVED,
    UNSETTLED,
    Flag,
    too_fast_to_eliminate,
)
from cavitykit.solvers.contract.paths import Cost, Path
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import (
    Coherences,
    Response,
    Spectra,
    blank,
    blank_observables,
    from_trajectories,
)
from cavitykit.solvers.contract.solver import STEP_TOLERANCE
from cavitykit.solvers.contract.theory import Theory
from cavitykit.solvers.hierarchy import dynamics, kronecker, low_intensity
from cavitykit.solvers.hierarchy.correlations import stationary_states
from cavitykit.solvers.hierarchy.densities import path_to_densities, set_atom, steady_densities
from cavitykit.solvers.hierarchy.fast import exponential, two_atoms
from cavitykit.solvers.hierarchy.steady_state import ACCURATE, response_of
from cavitykit.solvers.linear import LinearStochastic
from cavitykit.solvers.physics.regression import Stationary, rounding_floor, slowest_rate
from cavitykit.solvers.physics.spectators import is_undamped, with_spectators, without_spectators
from cavitykit.solvers.physics.spin import WINDINGS
from cavitykit.solvers.physics.terms import TERM_FEATURES
from cavitykit.solvers.physics.timetable import timetable
from cavitykit.support.checks import as_flag, checked


@attrs.frozen
class ExactHierarchy(Theory):
    """All correlation functions of up to 10 two-level atoms, with the cavity eliminated.

    For two atoms these are the 16 equations of Lee et al. Where dark states allow many steady
    states, it returns the one reached from the ground state. With thermal light, a
    counter-rotating coupling or a term on two atoms, it takes up to six atoms.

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

    max_atoms: ClassVar[int] = 10
    features: ClassVar[Collection[str]] = (
        OF_ANY_MOTION | {"state", "spin", "atom_states", "pair_states"} | TERM_FEATURES
    )
    flags: ClassVar[tuple[Flag, ...]] = (
        *(attrs.evolve(UNSETTLED, reported=False), UNDAMPED, ILL_CONDITIONED, LOST),
        *(FAST_ATOMS, UNRESOLVED),
    )

    @property
    def approximation(self) -> str:
        return "linear" if self.low_intensity else "eliminated"

    @property
    def _paths(self) -> Mapping[str, Sequence[Path]]:
        return _LOW_INTENSITY_PATHS if self.low_intensity else _PATHS


def _steady_state(batch: Batch, points: Points, pairs: bool = True) -> Response:
    def solve(coupled: Batch) -> Response:
        return response_of(coupled, points, *steady_densities(coupled, points))

    if batch.spin_phase is None:
        return with_spectators(solve, batch, points)
    densities, errors = steady_densities(batch, points)
    spin = blank(batch, points, len(WINDINGS), dtype=complex)
    dynamics.spins(as_records(batch), densities, spin.view(float))
    response = attrs.evolve(response_of(batch, points, densities, errors), spin=spin)
    return response.marked(unsettled=is_undamped(batch, points))


def _two_atoms(batch: Batch, points: Points) -> Response:
    return with_spectators(lambda coupled: two_atoms.response_of(coupled, points), batch, points)


def _evolve(
    move: Callable[..., None], batch: Batch, points: Points, protocol: Protocol
) -> Response:
    """``move`` fills a table of observables, from the density matrices at the start."""
    marks = {"fast_atoms": too_fast_to_eliminate(batch, points)}
    densities = blank(batch, points, 2**batch.atoms, 2**batch.atoms, dtype=complex)
    if protocol.initial == "steady":
        densities, errors = steady_densities(batch, points)
        marks |= {"ill_conditioned": ~(errors < ACCURATE), "unsettled": is_undamped(batch, points)}
    else:
        start, densities[..., 0, 0] = initial_of(batch, protocol.initial), 1
        for j in range(batch.atoms):
            set_atom(densities, j, start.atoms[:, None, j])
    table = blank_observables(batch, points, len(protocol.schedule.times))
    with serial_lapack():
        move(batch, points, protocol, densities, table)
    return from_trajectories(table, batch).marked(**marks)


def _in_steps(
    batch: Batch, points: Points, protocol: Protocol, densities: np.ndarray, table: np.ndarray
) -> None:
    dynamics.evolve_states(
        as_records(batch), as_records(points), timetable(batch, points, protocol),
        STEP_TOLERANCE, densities.reshape(*densities.shape[:2], -1).view(float), table,
    )  # fmt: skip


def _coherence(batch: Batch, points: Points, delays: np.ndarray) -> Coherences:
    first, second = (blank(batch, points, len(delays), dtype=kind) for kind in (complex, float))
    response, states, converged = _stationary(batch, points)
    with serial_lapack():
        for where, state in states:
            first[where], second[where], converged[where] = state.coherence(delays)
    floor = rounding_floor(batch, points)
    return Coherences(response.marked(unresolved=~converged), first, second, floor)


def _emission(batch: Batch, points: Points, offsets: np.ndarray) -> Spectra:
    density, slowest = blank(batch, points, len(offsets)), slowest_rate(batch, points)
    response, states, converged = _stationary(batch, points)
    with serial_lapack():
        for where, state in states:
            density[where], converged[where] = state.emission(offsets, slowest)
    return Spectra(response.marked(unresolved=~converged), density)


def _stationary(
    batch: Batch, points: Points
) -> tuple[Response, Iterator[tuple[Any, Stationary]], np.ndarray]:
    """The steady response, the states to correlate, and room to mark which have converged."""
    batch = without_spectators(batch, points)
    densities, errors = steady_densities(batch, points, "coherence")
    response = response_of(batch, points, densities, errors)
    response = response.marked(fast_atoms=too_fast_to_eliminate(batch, points))
    return response, stationary_states(batch, points, densities), blank(batch, points, dtype=bool)


def _correlation_cost(request: Request) -> Cost:
    elements, outputs = 4**request.atoms, request.outputs
    seconds = 2e-7 * elements * (elements + outputs / 4) if request.atoms <= 3 else 2e-4 * elements
    memory = 100 * elements * (elements + outputs) if request.atoms <= 3 else 2000 * elements
    return Cost(_cost(request).seconds + seconds, memory)


def _cost(request: Request) -> Cost:
    steady = path_to_densities(attrs.evolve(request, verb="steady_state")).cost(request)
    motion = request.steps * 1e-7 * (1 + request.atoms) * 4**request.atoms
    return Cost(steady.seconds * request.needs_steady_state + motion, steady.memory)


def _two_atom_cost(request: Request) -> Cost:
    """The cost of two atoms, which give their observables without storing ρ."""
    return _cost(request)._replace(memory=150)


def _exponential_cost(request: Request) -> Cost:
    return Cost(3.15e-5 + 2e-7 * request.outputs, 30_000 + 400 * request.outputs)


def _kronecker(run: Callable[..., Response]) -> Path:
    def cost(request: Request) -> Cost:
        steady = 0.01 + 1e-9 * 30**request.atoms * request.needs_steady_state
        return Cost(steady + request.steps * 3e-4 * (1 + request.atoms**2), 200 * request.atoms**2)

    handles = frozenset({*ExactHierarchy.features, "inversion"})
    return Path("any terms", handles, run, cost, max_atoms=kronecker.MAX_ATOMS)


_HANDLES = OF_ANY_MOTION | {"dephasing", "repump", "state", "spin", "inversion"}
_DENSITY_MATRIX = Path("density matrix", _HANDLES, _steady_state, _cost, has_own_limits=True)
_PATHS = {
    "steady_state": [
        Path(
            "two atoms",
            _HANDLES - {"spin"},
            _two_atoms,
            _two_atom_cost,
            two_atoms.is_accurate,
        ),
        _DENSITY_MATRIX,
        _kronecker(kronecker.steady_state),
    ],
    "profiles": [_DENSITY_MATRIX, _kronecker(kronecker.steady_state)],
    "evolve": [
        Path(
            "exponentials",
            _HANDLES - {"spin"},
            functools.partial(_evolve, exponential.evolve_states),
            _exponential_cost,
            exponential.is_worthwhile,
        ),
        Path("steps", _HANDLES, functools.partial(_evolve, _in_steps), _cost, has_own_limits=True),
        _kronecker(kronecker.evolve),
    ],
    "coherence": [Path("regression", _HANDLES, _coherence, _correlation_cost, max_atoms=8)],
    "emission": [Path("regression", _HANDLES, _emission, _correlation_cost, max_atoms=8)],
}

_FIRST_ORDER = Path(
    "first order",
    OF_ANY_MOTION,
    low_intensity.steady_state,
    low_intensity.cost,
    max_atoms=low_intensity.MAX_ATOMS,
)
_LOW_INTENSITY_PATHS = {
    "steady_state": [_FIRST_ORDER],
    "profiles": [_FIRST_ORDER],
    # In time, the top of that hierarchy is the coupled oscillators.
    "evolve": [_FIRST_ORDER._replace(run=LinearStochastic().evolve)],
}
