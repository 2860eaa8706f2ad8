"""The master equation on QuTiP, with the cavity eliminated or as a quantized mode."""

import functools
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.solvers.base import Solver
from cavitykit.solvers.flags import (
    FAST_ATOMS,
    ILL_CONDITIONED,
    LOST,
    UNRESOLVED,
    UNSETTLED,
    ConvergenceWarning,
    Flag,
    too_fast_to_eliminate,
)
from cavitykit.solvers.master_equation.dynamics import trajectory
from cavitykit.solvers.master_equation.operators import Operators, QutipModel, matrix
from cavitykit.solvers.offers import Cost, Limit, Offer, Request
from cavitykit.solvers.regression import Stationary, rounding_floor, slowest_rate
from cavitykit.solvers.response import (
    AtomStates,
    Coherences,
    Response,
    Spectra,
    blank,
    blank_atom_states,
    from_observables,
    from_trajectories,
    observable_count,
)
from cavitykit.solvers.spectators import is_undamped
from cavitykit.solvers.terms import EXCITED, FIELD_IMAG, FIELD_REAL, NOISE, POPULATIONS
from cavitykit.support.checks import as_count, as_flag, checked

MAX_DIMENSION = 512

_FEWEST_PHOTONS = 2
_CUTOFF_ERROR = 1e-7

_LOW_CUTOFF = Flag(
    "low_cutoff",
    ConvergenceWarning,
    "The Fock cutoff is too low in {share}: the highest photon number is populated. Raise "
    "MasterEquation.photons, or leave it at None. If it is None, the size limit was reached, and "
    "the pump is too strong. {remedy}",
)


@attrs.frozen(eq=False)
class _Solution:
    """One realization at one sweep point."""

    operators: Operators
    table: np.ndarray  #: times × observables
    state: np.ndarray  #: ρ at the first time
    marks: dict[str, bool]


@attrs.frozen
class MasterEquation(Solver):
    """The full master equation, built and integrated with QuTiP.

    It takes up to 8 atoms and 512 states in all, counting Zeeman levels and photons. Where dark
    states allow many steady states, it returns the one reached from the ground state.
    :meth:`System.to_qutip` gives its operators.

    Parameters
    ----------
    eliminate_cavity
        False keeps the cavity as a quantized mode.
    photons
        The highest photon number of that mode. None raises it until the result has converged.
        A cutoff that is too low gives a warning.

    Examples
    --------
    >>> MasterEquation(eliminate_cavity=False)
    MasterEquation(eliminate_cavity=False, photons=None)
    """

    eliminate_cavity: bool = checked(as_flag, True)
    photons: int | None = checked(as_count, None, minimum=1, maximum=MAX_DIMENSION - 1)

    max_atoms: ClassVar[int] = 8
    features: ClassVar[Collection[str]] = frozenset(
        {"zeeman", "dephasing", "repump", "chirp", "prepared"}
    )
    flags: ClassVar[tuple[Flag, ...]] = (
        *(attrs.evolve(UNSETTLED, reported=False), ILL_CONDITIONED, LOST, _LOW_CUTOFF),
        *(FAST_ATOMS, UNRESOLVED),
    )

    def __attrs_post_init__(self) -> None:
        if self.eliminate_cavity and self.photons is not None:
            raise ValueError(
                f"MasterEquation.photons={self.photons} has no meaning with the cavity eliminated. "
                "Pass eliminate_cavity=False too, or leave photons out."
            )

    @property
    def approximation(self) -> str | None:
        return "eliminated" if self.eliminate_cavity else None

    @property
    def offers(self) -> Mapping[str, Offer]:
        offer = Offer(self._cost, limit=Limit(MAX_DIMENSION, "states", self._fewest_states))
        return dict.fromkeys(("steady_state", "evolve", "profiles", "coherence", "emission"), offer)

    def photon_limit(self, request: Request) -> float:
        if self.eliminate_cavity or self.photons:  # a cutoff of one's own only warns
            return np.inf
        return _most_photons(request.level_count, request.atoms)

    def trouble(self, request: Request, photons: float) -> str | None:
        most = self.photons or _most_photons(request.level_count, request.atoms)
        if self.eliminate_cavity or _poisson_cutoff(photons) <= most:
            return None
        return f"About {photons:.3g} photons do not fit below a Fock cutoff of {most}"

    def steady_state(self, batch: Batch, points: Points) -> Response:
        return self._respond(batch, points, None)

    def atom_states(self, batch: Batch, points: Points, pairs: bool) -> Response:
        atoms = blank_atom_states(batch, points, pairs)

        def resolve(row: int, p: int, solution: _Solution) -> None:
            _fill_atoms(solution, atoms, (row, p))

        response = self._respond(batch, points, None, resolve)
        return attrs.evolve(response, atoms=atoms)

    def evolve(self, batch: Batch, points: Points, protocol: Protocol) -> Response:
        return self._respond(batch, points, protocol)

    def coherence(self, batch: Batch, points: Points, delays: np.ndarray) -> Coherences:
        first, second = (blank(batch, points, len(delays), dtype=kind) for kind in (complex, float))

        def correlate(where: tuple[int, int], state: Stationary) -> bool:
            first[where], second[where], has_converged = state.coherence(delays)
            return has_converged

        response = self._correlated(batch, points, correlate)
        return Coherences(response, first, second, rounding_floor(batch, points))

    def emission(self, batch: Batch, points: Points, offsets: np.ndarray) -> Spectra:
        density, slowest = blank(batch, points, len(offsets)), slowest_rate(batch, points)

        def correlate(where: tuple[int, int], state: Stationary) -> bool:
            density[where], has_converged = state.emission(offsets, slowest)
            return has_converged

        return Spectra(self._correlated(batch, points, correlate), density)

    def model(self, batch: Batch, points: Points) -> tuple[QutipModel, Response]:
        """The QuTiP objects of the first realization and sweep point, with the response."""
        models = []

        def keep(row: int, p: int, solution: _Solution) -> None:
            models.append(solution.operators.model(points, p, solution.state))

        response = self._respond(batch, points, None, keep)
        return models[0], response

    def _correlated(
        self, batch: Batch, points: Points, correlate: Callable[[tuple[int, int], Stationary], bool]
    ) -> Response:
        unresolved = blank(batch, points, dtype=bool)

        def inspect(row: int, p: int, solution: _Solution) -> None:
            state = solution.operators.stationary(points, p, solution.state)
            with serial_lapack():
                unresolved[row, p] = not correlate((row, p), state)

        response = self._respond(batch, points, None, inspect, clicks=2)
        too_fast = self.eliminate_cavity & too_fast_to_eliminate(batch, points)
        return response.marked(unresolved=unresolved, fast_atoms=too_fast)

    def _fewest_states(self, request: Request) -> int:
        photons = 0 if self.eliminate_cavity else self.photons or _FEWEST_PHOTONS
        return request.level_count**request.atoms * (photons + 1)

    def _cost(self, request: Request) -> Cost:
        states = request.level_count**request.atoms
        states *= 1 if self.eliminate_cavity else self.photons or 10
        seconds = 5e-3 + 2e-6 * states**3 + request.steps * (2e-4 + 1e-6 * states**2)
        return Cost(seconds, 200 + 100 * request.atoms)

    def _respond(
        self,
        batch: Batch,
        points: Points,
        protocol: Protocol | None,
        inspect: Callable[[int, int, _Solution], None] | None = None,
        clicks: int = 1,
    ) -> Response:
        """``clicks`` is the number of photons whose correlation the cutoff must allow for."""
        times = 1 if protocol is None else len(protocol.schedule.times)
        table = blank(batch, points, times, observable_count(batch))
        marks = {
            name: blank(batch, points, dtype=bool) for name in ("ill_conditioned", "low_cutoff")
        }
        is_steady = protocol is None or protocol.initial == "steady"
        for row in range(len(batch)):
            build = functools.cache(functools.partial(Operators, batch, row))
            levels = 2 if batch.levels is None else batch.levels.size
            most = _most_photons(levels, int(batch.present[row].sum()))
            for p in range(len(points)):
                for photons in self._cutoffs(batch, points, p, protocol, most):
                    solution = _solve(build(photons), points, p, protocol, table.shape[2:], clicks)
                    if not solution.marks["low_cutoff"]:
                        break
                table[row, p] = solution.table
                for name, mark in solution.marks.items():
                    marks[name][row, p] = mark
                if inspect:
                    inspect(row, p, solution)
        if is_steady:
            marks["unsettled"] = is_undamped(batch, points)
        if self.eliminate_cavity and protocol is not None:
            marks["fast_atoms"] = too_fast_to_eliminate(batch, points)
        if protocol is not None:
            return from_trajectories(table, points, protocol, self.eliminate_cavity).marked(**marks)
        empty_field = points.empty_field if self.eliminate_cavity else 0.0
        return from_observables(table[:, :, 0], empty_field).marked(**marks)

    def _cutoffs(
        self, batch: Batch, points: Points, p: int, protocol: Protocol | None, most: int
    ) -> Iterable[int | None]:
        if self.eliminate_cavity or self.photons:
            return [self.photons]
        # Starting lower could pass a dim state as converged, and miss the bright one above it.
        amplitude = abs(points.empty_field[p])
        if protocol is not None and protocol.initial != "steady":
            amplitude = min(amplitude, abs(points.eta[p]) * np.ptp(protocol.schedule.times))
        amplitude += 0 if batch.start is None else abs(batch.start.field)
        cutoffs = [min(math.ceil(amplitude**2 + 6.5 * amplitude + 3), most)]
        while cutoffs[-1] < most:
            cutoffs.append(min(math.ceil(1.4 * cutoffs[-1] + 1), most))
        return cutoffs


def _poisson_cutoff(photons: float) -> int:
    """The lowest cutoff at which coherent light of that many photons counts as converged."""
    if not photons < MAX_DIMENSION:
        return MAX_DIMENSION
    cutoff, share = 1, math.exp(-photons)  # the share of the photons that are in the top level
    while cutoff < photons or share > _CUTOFF_ERROR:
        cutoff, share = cutoff + 1, share * photons / cutoff
    return cutoff


def _most_photons(levels: int, atoms: int) -> int:
    """The highest cutoff that fits beside the atoms; negative if the atoms alone do not."""
    return MAX_DIMENSION // levels**atoms - 1


def _solve(
    operators: Operators,
    points: Points,
    p: int,
    protocol: Protocol | None,
    shape: tuple[int, ...],
    clicks: int,
) -> _Solution:
    if protocol is None or protocol.initial == "steady":
        first, is_accurate = operators.steady_state(points, p)
    else:
        first, is_accurate = operators.initial_state(protocol.initial), True
    states: Iterable[np.ndarray] = [first]
    if protocol is not None and len(first) == 1:
        states = [first] * shape[0]
    elif protocol is not None:
        states = trajectory(operators, points, p, protocol.schedule, first)
    table, field = np.full(shape, np.nan), matrix(operators.radiated(points, p))
    intensity, excitation = field.conj().T @ field, operators.excitation.diag().real
    highest = brightest = 0.0
    responses = np.ones(len(table), complex)  # an eliminated cavity responds anew to a chirp
    if protocol is not None and not operators.photons:
        responses = points.kappa_bar[p] / (points.kappa_bar[p] - 1j * protocol.chirp)
    for observed, state, response in zip(table, states, responses, strict=False):
        mean, number = (
            response * _expect(field, state),
            abs(response) ** 2 * _expect(intensity, state).real,
        )
        excited = excitation @ state.diagonal().real
        observed[FIELD_REAL], observed[FIELD_IMAG] = mean.real, mean.imag
        observed[NOISE], observed[EXCITED] = max(number - abs(mean) ** 2, 0), excited
        populations = operators.populations(state)
        if observed.size > POPULATIONS:
            observed[POPULATIONS:] = sum(populations[: operators.count])
        if operators.photons:
            ways = [math.perm(photons, clicks) for photons in range(operators.photons + 1)]
            highest = max(highest, max(ways[-1], 1) * populations[-1][-1])
            brightest = max(brightest, ways @ populations[-1], number**clicks)
    is_low = highest > _CUTOFF_ERROR * brightest + 1e-30**clicks
    return _Solution(
        operators, table, first, {"ill_conditioned": not is_accurate, "low_cutoff": is_low}
    )


def _expect(operator: Any, state: np.ndarray) -> complex:
    entries = operator.tocoo()
    return complex(entries.data @ state[entries.col, entries.row])


def _fill_atoms(solution: _Solution, atoms: AtomStates, where: tuple[int, int]) -> None:
    """Copy one solution into the values of all realizations and points."""
    operators, state = solution.operators, solution.state
    lowering = [matrix(each) for each in operators.lowering]
    for j, excited in enumerate(map(matrix, operators.excited)):
        atoms.coherence[where][j] = _expect(lowering[j], state)
        atoms.excited[where][j] = _expect(excited, state).real
        if atoms.ground_coherence is not None and atoms.exchange is not None:
            for m, sigma in enumerate(lowering):
                atoms.ground_coherence[where][j, m] = _expect(sigma - excited @ sigma, state)
                atoms.exchange[where][j, m] = _expect(lowering[j] @ sigma.conj().T, state)
