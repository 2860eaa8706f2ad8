"""The master equation on QuTiP, with the cavity eliminated or as a quantized mode."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.features import OF_ANY_MOTION, OF_GENERAL_PATHS
from cavitykit.model.levels import two_levels
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.numerics.lindblad import DENSE
from cavitykit.solvers.contract.flags import (
    FAST_ATOMS,
    ILL_CONDITIONED,
    LOST,
    UNRESOLVED,
    UNSETTLED,
    ConvergenceWarning,
    Flag,
    too_fast_to_eliminate,
)
from cavitykit.solvers.contract.paths import Cost, Limit, Path
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import (
    Coherences,
    Response,
    Spectra,
    blank,
    blank_atom_states,
    blank_extras,
)
from cavitykit.solvers.contract.theory import Theory
from cavitykit.solvers.master_equation.export import Functions, QutipModel, exported
from cavitykit.solvers.master_equation.fock import (
    BRIGHT,
    CUTOFF_ERROR,
    MAX_STATES,
    Fock,
    first_bases,
    poisson_cutoff,
)
from cavitykit.solvers.master_equation.operators import Operators
from cavitykit.solvers.master_equation.solution import (
    Solution,
    converged_solution,
    fill_atoms,
    solution_of,
)
from cavitykit.solvers.physics.regression import Stationary, rounding_floor, slowest_rate
from cavitykit.solvers.physics.spectators import is_undamped
from cavitykit.solvers.physics.spin import WINDINGS
from cavitykit.support.checks import as_count, as_flag, checked

_MAX_STEADY_STATES = 1024  # without photons
_FEWEST_PHOTONS = 2
_THERMAL_TAIL = 8  # the least cutoff, over the mean of thermal light

_LOW_CUTOFF = Flag(
    "low_cutoff",
    ConvergenceWarning,
    "The Fock cutoff is too low in {share}: the highest photon number is populated. Raise "
    "MasterEquation.photons, or leave it at None. If it is None, the size limit was reached, and "
    "the pump is too strong. {remedy}",
)


@attrs.frozen
class MasterEquation(Theory):
    """The full master equation, built and integrated with QuTiP.

    It takes up to 512 states in all, counting levels and photons, and 1,024 or ten atoms for a
    steady state with the cavity eliminated. Where dark
    states allow many steady states, it returns the one reached from the ground state.
    :meth:`System.to_qutip` gives its operators.

    Parameters
    ----------
    eliminate_cavity
        False keeps the cavity as a quantized mode.
    photons
        The highest photon number of each mode. None raises it until the result has converged, and
        counts a bright field from that of the empty cavity. A cutoff that is too low gives a
        warning.

    Notes
    -----
    With ``photons=None`` the cutoff starts above the most light that the pumps could bring, and
    grows until the top level holds under 1e-7 of the photons. The steady state of several dim modes
    is limited in its total quanta too, by the same rule. Correlations follow from the quantum
    regression theorem, and spectra from the resolvent, so any offsets will do. Where interference
    leaves under 1e-13 of the light, ``g1`` and ``g2`` are NaN.

    Examples
    --------
    >>> MasterEquation(eliminate_cavity=False)
    MasterEquation(eliminate_cavity=False, photons=None)
    """

    eliminate_cavity: bool = checked(as_flag, True)
    photons: int | None = checked(as_count, None, minimum=1, maximum=MAX_STATES - 1)

    max_atoms: ClassVar[int] = 10
    #: The states that a cutoff of its own choice may fill, and the photons' share in the highest.
    most_states: ClassVar[int] = MAX_STATES
    cutoff_error: ClassVar[float] = CUTOFF_ERROR
    features: ClassVar[Collection[str]] = (
        OF_ANY_MOTION
        | {"zeeman", "levels", "modes", "dephasing", "repump"}
        | OF_GENERAL_PATHS
        | {"state", "fock", "whole", "pair_states", "lossless", "free_space"}
        | {"atom_thermal", "cavity_thermal", "counter_rotating", "van_der_waals"}
    )
    finds_plain_cases: ClassVar[bool] = False  # as the cross-check, it takes matrices as they are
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
    def _paths(self) -> Mapping[str, Sequence[Path]]:
        def path(run: Callable[..., Any], states: int, lacks: Collection[str] = ()) -> list[Path]:
            handles = frozenset({*self.features, "inversion"})
            handles -= {"fock", "lossless", *lacks} if self.eliminate_cavity else set()
            limit = Limit(states, "states", self._fewest_states)
            return [Path("QuTiP", handles, run, self._cost, objection=self._objection, limit=limit)]

        steady = _MAX_STEADY_STATES if self.eliminate_cavity else MAX_STATES
        return {
            "steady_state": path(self._steady_state, steady),
            "profiles": path(self._atom_states, steady),
            "evolve": path(self._respond, MAX_STATES),
            # The white noise of a bath that is eliminated has no spectrum.
            "coherence": path(self._coherence, MAX_STATES, ["cavity_thermal"]),
            "emission": path(self._emission, MAX_STATES, ["cavity_thermal"]),
        }

    def minds_stiffness(self, request: Request) -> bool:
        atoms = request.level_count**request.atoms
        is_narrow = atoms <= 4 and request.mode_count == 1
        is_cheap = is_narrow or (atoms * 4**request.mode_count) ** 2 <= DENSE
        is_bright = abs(request.points.empty_field).max() > BRIGHT and not self.photons
        return not (request.is_stepwise and is_cheap and not is_bright)

    def _objection(self, request: Request) -> str | None:
        most = self.photons or _most_photons(request) - 1
        if request.initial_photons > max(most, 0):
            given = request.initial_photons
            return f"holds at most {most} photons here, and Prepared.photons is {given}"
        thermal = 0.0 if request.points.bath is None else request.points.bath.max()
        if thermal and self.eliminate_cavity and request.mode_count > 1:
            return "eliminates thermal light only in one mode"
        if not (self.eliminate_cavity or self.photons) and thermal > max(most, 0) / _THERMAL_TAIL:
            return f"holds at most {most} photons here, too few for {thermal:g} thermal ones"
        return None

    def photon_limit(self, request: Request) -> float:
        if self.eliminate_cavity or self.photons:  # a cutoff of one's own only warns
            return np.inf
        return _most_photons(request)

    def trouble(self, request: Request, photons: float) -> str | None:
        most = self.photons or _most_photons(request)
        if self.eliminate_cavity or poisson_cutoff(photons) <= most:
            return None
        return f"About {photons:.3g} photons do not fit below a Fock cutoff of {most}"

    def _steady_state(self, batch: Batch, points: Points) -> Response:
        return self._respond(batch, points, None)

    def _atom_states(self, batch: Batch, points: Points, pairs: bool) -> Response:
        atoms = blank_atom_states(batch, points, pairs)
        response = self._respond(
            batch, points, None, lambda at, found: fill_atoms(found, atoms, at)
        )
        return attrs.evolve(response, atoms=atoms)

    def _coherence(self, batch: Batch, points: Points, delays: np.ndarray) -> Coherences:
        response, (first, second) = self._correlated(
            batch, points, lambda each: each.coherence(delays)
        )
        return Coherences(response, first, second, rounding_floor(batch, points))

    def _emission(self, batch: Batch, points: Points, offsets: np.ndarray) -> Spectra:
        slowest = slowest_rate(batch, points)
        response, (density,) = self._correlated(
            batch, points, lambda each: each.emission(offsets, slowest)
        )
        return Spectra(response, density)

    def model(
        self, batch: Batch, points: Points, shares: np.ndarray, initial: str, functions: Functions
    ) -> tuple[QutipModel, Response]:
        """The QuTiP objects of one realization at one point, with its steady response."""
        found: list[Solution] = []
        has_no_state = points.is_lossless.any()
        if has_no_state and not self.photons:
            raise ValueError(
                "A lossless cavity has no steady state to choose a cutoff by. Pass "
                "MasterEquation(False, photons=...)."
            )
        if has_no_state:
            fock = Fock((self.photons or 0,) * len(shares))
            operators, state = Operators(batch, 0, fock, points.counter_rotating[0]), None
            response = Response(field=blank(batch, points), excited=blank(batch, points))
        else:
            response = self._respond(
                batch, points, None, lambda _, each: found.append(each), prefers_plain=True
            )
            operators, state = found[0].operators, found[0].state
        if operators.fock.is_displaced and (functions or initial != "ground"):
            raise ValueError(
                "This cavity is too bright for plain Fock states, which envelopes, ramps and "
                "initial need. Weaken the pump, or eliminate the cavity."
            )
        return exported(
            operators, points, (operators.initial_state(initial), state), shares, functions
        ), response

    def _correlated(
        self, batch: Batch, points: Points, correlate: Callable[[Stationary], tuple]
    ) -> tuple[Response, list[np.ndarray]]:
        """The steady state, and the arrays that ``correlate`` gives before its last value."""
        found: list[tuple] = []

        def inspect(where: tuple[int, int], solution: Solution) -> None:
            modes = solution.operators.stationary(points[where[1] : where[1] + 1], solution.state)
            with serial_lapack():
                found.extend(map(correlate, modes))

        response = self._respond(batch, points, None, inspect, clicks=2)
        *arrays, has_converged = (
            np.reshape(each, (*response.field.shape, -1)) for each in zip(*found, strict=True)
        )
        return response.marked(
            unresolved=np.sum(~has_converged.reshape(len(batch), len(points), -1), axis=-1) > 0,
            fast_atoms=self.eliminate_cavity & too_fast_to_eliminate(batch, points),
        ), arrays

    def _fewest_states(self, request: Request) -> int:
        photons = 0 if self.eliminate_cavity else self.photons or _FEWEST_PHOTONS
        return request.level_count**request.atoms * (photons + 1) ** request.mode_count

    def _cost(self, request: Request) -> Cost:
        states = request.level_count**request.atoms
        if self.keeps_cavity:
            states *= (self.photons or (4 if self.is_rough else 6)) * 3 ** (request.mode_count - 1)
        steady = min(2e-6 * states**3, 0.06 + 1.5e-7 * states**3)
        steady += 0.02 * self.keeps_cavity * (request.verb in ("coherence", "emission"))
        steady *= 4 if request.verb in ("coherence", "emission") and not self.is_rough else 1
        steps = min(request.steps, 1e3 + request.outputs) if request.is_stepwise else request.steps
        seconds = 8e-3 + steady + steps * (1.5e-4 + 5e-7 * states**2)
        return Cost(seconds, 200 + 100 * request.atoms)

    def _respond(
        self,
        batch: Batch,
        points: Points,
        protocol: Protocol | None,
        inspect: Callable[[tuple[int, int], Solution], None] | None = None,
        clicks: int = 1,
        prefers_plain: bool = False,
    ) -> Response:
        times = () if protocol is None else (len(protocol.schedule.times),)
        modes = batch.by_mode.shape[-1]
        levels = batch.levels or two_levels(modes)
        field, noise = (
            blank(batch, points, *times, modes, dtype=kind) for kind in (complex, float)
        )
        populations = blank(batch, points, *times, levels.size)
        spin = blank(
            batch, points, *times, len(WINDINGS) * (batch.spin_phase is not None), dtype=complex
        )
        extras = blank_extras(batch, points, *times)
        marks = {
            name: blank(batch, points, dtype=bool) for name in ("ill_conditioned", "low_cutoff")
        }
        for row in range(len(batch)):
            build = functools.cache(functools.partial(Operators, batch, row))
            room = self.most_states // levels.size ** int(batch.present[row].sum())
            for p in range(len(points)):
                point = points[p : p + 1]

                def solve(fock: Fock, point: Points = point, build: Any = build) -> Solution:
                    operators = build(fock, point.counter_rotating[0])
                    return solution_of(operators, point, protocol, clicks, self.cutoff_error)

                if self.eliminate_cavity or self.photons:
                    found = solve(Fock((self.photons,) * modes if self.photons else ()))
                else:
                    bases = first_bases(batch, row, point, protocol, room, self.cutoff_error)
                    if prefers_plain and poisson_cutoff(abs(point.empty_field[0]) ** 2) < room:
                        bases.sort(key=lambda fock: fock.is_displaced)  # as QuTiP's users expect
                    found = converged_solution(solve, bases, room)
                field[row, p] = found.field
                noise[row, p] = found.noise
                populations[row, p], spin[row, p] = found.populations, found.spin
                for time, states in enumerate(found.states):
                    for name, each in states.items():
                        extras[name][(row, p, time)[: 2 + len(times)]] = each
                marks["ill_conditioned"][row, p] = not found.is_accurate
                marks["low_cutoff"][row, p] = found.is_low.any()
                if inspect:
                    inspect((row, p), found)
        if protocol is None or protocol.initial == "steady":
            marks["unsettled"] = is_undamped(batch, points)
        if protocol is not None:
            marks["lost"] = np.isnan(populations[:, :, -1, 0])
            if self.eliminate_cavity:
                marks["fast_atoms"] = too_fast_to_eliminate(batch, points)
        light = np.s_[..., 0] if batch.couplings is None else np.s_[...]
        return Response(
            field=field[light],
            quantum_noise=noise[light],
            excited=populations @ levels.is_excited,
            populations=None if batch.levels is None else populations,
            spin=None if batch.spin_phase is None else spin,
            marks=marks,
            extras=extras,
        )


def _most_photons(request: Request) -> int:
    """The highest cutoff that fits beside the atoms and the other modes; negative if none does."""
    others = (_FEWEST_PHOTONS + 1) ** (request.mode_count - 1)
    return MAX_STATES // (request.level_count**request.atoms * others) - 1
