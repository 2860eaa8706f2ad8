"""The exact solver for equal atoms: its verbs, its limits and its costs."""

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.features import OF_ANY_MOTION
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.lapack import serial_lapack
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
from cavitykit.solvers.contract.paths import Cost, Path
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import Coherences, Response, Spectra
from cavitykit.solvers.contract.theory import Theory, Unhandled
from cavitykit.solvers.cumulants.answers import Answers
from cavitykit.solvers.cumulants.basis import Basis
from cavitykit.solvers.cumulants.equations import Equations
from cavitykit.solvers.cumulants.motion import EquationsInTime
from cavitykit.solvers.cumulants.shot import Classes, Seen, Shot
from cavitykit.solvers.physics.rates import conserves_quanta, linewidth
from cavitykit.solvers.physics.regression import rounding_floor
from cavitykit.solvers.physics.spectators import is_undamped
from cavitykit.solvers.physics.terms import PAIR_FEATURES, TERM_FEATURES
from cavitykit.solvers.symmetric import motion, solution
from cavitykit.solvers.symmetric.alike import difference, fingerprint, with_own_phases
from cavitykit.solvers.symmetric.correlations import Light
from cavitykit.solvers.symmetric.dicke_basis import DickeBasis
from cavitykit.solvers.symmetric.resolvent import is_direct
from cavitykit.solvers.symmetric.solution import Settings, Solution
from cavitykit.solvers.symmetric.states import Start
from cavitykit.support.checks import as_count, as_flag, checked

_MOST_ATOMS, _MOST_PHOTONS = 100_000, 600
_MOST_ELEMENTS = {False: 1_100_000, True: 400_000}  # of a state, by whether the cavity is kept
_CORRELATED = ("coherence", "emission")

_SMALL_BASIS = Flag(
    "small_basis",
    ConvergenceWarning,
    "The basis of ExactSymmetric is too small in {share}: the state reaches beyond its "
    "edge. Raise ExactSymmetric.photons, or leave it at None. If it is None, the size limit "
    "was reached. {remedy}",
)


@attrs.frozen
class ExactSymmetric(Theory):
    """The exact state of equal two-level atoms, in the Dicke basis.

    The atoms may decay, dephase and be repumped, each by itself. Their couplings may differ by a
    phase, if their transverse drives differ by the same phase, and their number may differ from
    shot to shot. The steady state is the one that is reached from the ground state.

    With the cavity eliminated, the solver takes about 350 driven atoms, or 145 in ``coherence``
    and ``emission``. It takes 2,000 without a coherent drive, and 4,000 driven ones if no atom
    decays or dephases by itself. Without either it takes 100,000.

    Parameters
    ----------
    eliminate_cavity
        False keeps one mode, which is quantized. Each photon then lowers the limits: 20 driven
        atoms may have 13 photons beside the mean field of a steady state.
    photons
        The highest photon number of that mode. None raises it until the result has converged. A
        cutoff that is too low gives a warning.

    Examples
    --------
    >>> ExactSymmetric()
    ExactSymmetric(eliminate_cavity=True, photons=None)
    """

    eliminate_cavity: bool = checked(as_flag, True)
    photons: int | None = checked(as_count, None, minimum=1, maximum=_MOST_PHOTONS)

    features: ClassVar[Collection[str]] = (
        OF_ANY_MOTION
        | {"modes", "weights", "state", "fock", "spin", "atom_states", "pair_states", "lossless"}
        | TERM_FEATURES - PAIR_FEATURES
    )
    flags: ClassVar[tuple[Flag, ...]] = (
        *(attrs.evolve(UNSETTLED, reported=False), ILL_CONDITIONED, LOST, _SMALL_BASIS),
        *(FAST_ATOMS, UNRESOLVED),
    )

    def __attrs_post_init__(self) -> None:
        if self.eliminate_cavity and self.photons is not None:
            raise ValueError(
                f"ExactSymmetric.photons={self.photons} has no meaning with the cavity eliminated. "
                "Pass eliminate_cavity=False too, or leave photons out."
            )

    @property
    def approximation(self) -> str | None:
        return "eliminated" if self.eliminate_cavity else None

    @property
    def _paths(self) -> Mapping[str, Sequence[Path]]:
        def path(run: Callable[..., Any], lacks: Collection[str] = ()) -> list[Path]:
            handles = frozenset({*self.features, "inversion"})
            handles -= {"fock", "lossless", *lacks} if self.eliminate_cavity else {"modes"}
            return [Path("Dicke basis", handles, run, self._cost, objection=self._objection)]

        return {
            "steady_state": path(self._steady_state),
            "evolve": path(self._evolve),
            # The white noise of a bath that is eliminated has no spectrum.
            "coherence": path(self._coherence, ["cavity_thermal"]),
            "emission": path(self._emission, ["cavity_thermal"]),
        }

    @property
    def _settings(self) -> Settings:
        most = _MOST_ELEMENTS[self.keeps_cavity] // (50 if self.is_rough else 1)
        return Settings(self.photons, most, self.is_rough)

    def minds_stiffness(self, request: Request) -> bool:
        return not request.is_stepwise

    def _objection(self, request: Request) -> str | None:
        atoms = request.represented
        if atoms > _MOST_ATOMS:
            return f"handles at most {_MOST_ATOMS:,} atoms, and this system has {atoms:,.0f}"
        if request.initial_photons > (self.photons or _MOST_PHOTONS):
            most = self.photons or _MOST_PHOTONS
            return (
                f"holds at most {most} photons, and Prepared.photons is {request.initial_photons}"
            )
        if objection := _unequal(request.first_shots(), request.points):
            return objection
        if (size := self._basis(request).size) > (most := self._settings.most_elements):
            return f"holds at most {most:,} elements, and these {atoms:,.0f} atoms need {size:,}"
        return None

    def _basis(self, request: Request) -> DickeBasis:
        """Roughly the basis that a request will need."""
        batch, points = request.first_shots(), request.points
        start = Start.of(batch, 0, request.initial)
        is_driven = bool(points.eta.any() or batch.transverse.any())
        step = 1 if is_driven else 2 * (not conserves_quanta(points).all())
        light = abs(start.field) ** 2 + (0 if points.bath is None else 4 * points.bath.max())
        if request.verb == "evolve":  # whose field is counted from zero
            light += (
                np.minimum(
                    abs(points.empty_field), abs(points.eta) * min(request.duration, 1e100)
                ).max()
                ** 2
            )
        photons = self._settings.cutoff_for(min(light, _MOST_PHOTONS), start.photons)
        jumps, widest = 0.0, linewidth(points).max()
        if widest:  # an envelope on a rate may well raise it
            jumps = np.inf if "varying" in request.features else 2 * widest * request.duration
        atoms, is_whole = round(min(request.represented, _MOST_ATOMS)), request.verb in _CORRELATED
        return solution.basis_for(atoms, start, step, jumps, photons * self.keeps_cavity, is_whole)

    def _cost(self, request: Request) -> Cost:
        basis = self._basis(request)
        size = basis.size * (1 + self.keeps_cavity * (1 if self.is_rough else 2))  # cutoffs grow
        steady = 5e-3 + (4e-5 if self.keeps_cavity else 1.5e-5) * size
        solves = request.needs_steady_state + 3 * (request.verb in _CORRELATED)
        motion = request.steps * (1 + basis.atoms / 8) * (1 + 2 * self.keeps_cavity)
        motion *= (1e-4 + 2e-8 * size) * (0.5 if self.is_rough else 1)
        if request.is_stepwise and is_direct(basis):
            motion = min(motion, 0.1 + (5 + basis.atoms / 50) * steady)
        seconds = solves * steady + motion + 4e-4 * request.outputs * (request.verb == "evolve")
        return Cost(5e-3 + seconds, 200 + 100 * request.atoms)

    def _steady_state(self, batch: Batch, points: Points) -> Response:
        return self._respond(batch, points, None)[0]

    def _evolve(self, batch: Batch, points: Points, protocol: Protocol) -> Response:
        return self._marked(self._respond(batch, points, protocol)[0], batch, points)

    def _coherence(self, batch: Batch, points: Points, delays: np.ndarray) -> Coherences:
        response, (first, second) = self._correlated(
            batch, points, lambda light: light.coherence(delays), clicks=2
        )
        return Coherences(response, first, second, rounding_floor(batch, points))

    def _emission(self, batch: Batch, points: Points, offsets: np.ndarray) -> Spectra:
        response, (density,) = self._correlated(
            batch, points, lambda light: light.emission(offsets)
        )
        return Spectra(response, density)

    def _correlated(
        self, batch: Batch, points: Points, correlate: Callable[[Light], tuple], clicks: int = 1
    ) -> tuple[Response, list[np.ndarray]]:
        """The steady state, and the arrays that ``correlate`` gives before its last value."""
        response, found = self._respond(
            batch,
            points,
            None,
            lambda steady: [*map(correlate, Light.of_each_mode(steady))],
            clicks,
        )
        *arrays, has_converged = (
            np.reshape(each, (*response.field.shape, -1))
            for each in zip(*itertools.chain(*found), strict=True)
        )
        unresolved = np.sum(~has_converged.reshape(len(batch), len(points), -1), axis=-1) > 0
        return self._marked(response.marked(unresolved=unresolved), batch, points), arrays

    def _marked(self, response: Response, batch: Batch, points: Points) -> Response:
        too_fast = self.eliminate_cavity & too_fast_to_eliminate(batch, points)
        return response.marked(fast_atoms=too_fast)

    @serial_lapack()
    def _respond(
        self,
        batch: Batch,
        points: Points,
        protocol: Protocol | None,
        inspect: Callable[[Solution], Any] | None = None,
        clicks: int = 1,
    ) -> tuple[Response, list[Any]]:
        """The response, and what ``inspect`` gives for each realization at each point in turn."""
        if objection := _unequal(batch, points):
            raise Unhandled(f"ExactSymmetric {objection}. Use PairCorrelated().")
        answers = Answers(batch, points, ("ill_conditioned", "small_basis", "lost"), protocol)
        known: dict[Any, tuple] = {}  # shots with the same atoms are solved once
        inspected = []
        for row, p in np.ndindex(len(batch), len(points)):
            shot = _shot(batch, row, points[p : p + 1], self.keeps_cavity)
            if (key := (p, *fingerprint(batch, row))) not in known:
                if protocol is None:
                    found = solution.steady(
                        shot, self._settings, clicks, is_whole=inspect is not None
                    )
                else:
                    found = motion.moved(shot, self._settings, protocol)
                marks = {
                    "ill_conditioned": not found.is_accurate,
                    "small_basis": found.is_cutoff_low(clicks) or found.needs_orders,
                    "lost": len(found.outputs) < (len(protocol.schedule.times) if protocol else 1),
                }
                known[key] = list(_observables(found, protocol)), marks, inspect and inspect(found)
            observables, marks, more = known[key]
            for time, seen in enumerate(observables):
                seen = seen._replace(extras=with_own_phases(batch, row, seen.extras))
                answers.add((row, p) if protocol is None else (row, p, time), seen)
            for name, mark in marks.items():
                answers.marks[name][row, p] = mark
            inspected.append(more)
        response = attrs.evolve(answers.response(), atoms=None)
        if protocol is None or protocol.initial == "steady":
            response = response.marked(unsettled=is_undamped(batch, points))
        return response, inspected


def _unequal(batch: Batch, points: Points) -> str | None:
    """Why some shot has no symmetric state, as words that follow the solver's name."""
    atoms = batch.weight.sum(axis=1)
    if (is_broken := abs(atoms - np.rint(atoms)) > 1e-9 * atoms).any():
        return f"needs a whole number of atoms, and this system has {atoms[is_broken][0]:g}"
    if (words := difference(batch, points)) is not None:
        return f"needs atoms that are all alike, and these differ in {words}"
    return None


def _shot(batch: Batch, row: int, point: Points, keeps_cavity: bool) -> Shot:
    """The shot in which the first atom stands for all. The phases of the others are gauged away."""
    atoms = np.rint(batch.weight[row].sum())
    first = np.arange(int(atoms > 0))
    classes = Classes(first, np.full(len(first), atoms), np.zeros(batch.present[row].sum(), int))
    return Shot(batch, row, point, classes, keeps_cavity, True, Basis.whole(2))


def _observables(found: Solution, protocol: Protocol | None) -> Iterator[Seen]:
    """The observables of the steady state, or at each output time that a motion has reached."""
    frame, shot = found.frame, found.frame.shot
    equations: Iterable[Equations] = [shot.equations()]
    if protocol is not None:
        equations = map(EquationsInTime(shot, protocol).at, protocol.signals.at_times)
    alpha = frame.alpha if shot.keeps_cavity else None
    for moments, each in zip(found.outputs, equations, strict=False):
        yield shot.seen(each, moments.as_state(frame.basis.atoms, alpha))
