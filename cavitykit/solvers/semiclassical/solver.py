"""Saturable atoms, each in the mean field of the others."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points, Scan
from cavitykit.model.features import OF_ANY_MOTION, OF_GENERAL_PATHS
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.solvers.contract.flags import (
    FAST_ATOMS,
    LOST,
    MULTISTABLE,
    UNSETTLED,
    Flag,
    too_fast_to_eliminate,
)
from cavitykit.solvers.contract.paths import Cost, Limit, Path
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import Modes, Response
from cavitykit.solvers.contract.theory import Theory
from cavitykit.solvers.cumulants import shot
from cavitykit.solvers.physics.rates import has_gain
from cavitykit.solvers.physics.spectators import is_undamped, with_spectators
from cavitykit.solvers.physics.terms import TERM_FEATURES
from cavitykit.solvers.semiclassical import any_terms, kernels
from cavitykit.solvers.semiclassical.branches import RISING_ALONE
from cavitykit.solvers.semiclassical.eigenmodes import jacobian_modes, mode_count
from cavitykit.solvers.semiclassical.fast import few_atoms, rotations
from cavitykit.solvers.semiclassical.fast.medium import TwoLevelMedium, with_coupled_scan
from cavitykit.solvers.semiclassical.states import GeneralMedium, MakeMedium, Medium
from cavitykit.solvers.semiclassical.steady_state import along_scan, on_branch, without_phase
from cavitykit.support.checks import as_choice, as_flag, checked

BRANCHES = ("rising", "falling", "quench", "scan")

_MOST_WITH_ANY_TERMS = 1000  # atoms
_LONGER_STEPS = 30  # by which exact rotations typically shorten a motion
_ANY_PATH = OF_ANY_MOTION | {"weights", "inversion", "state", "lossless"}
_TWO_LEVELS = _ANY_PATH | {"dephasing", "repump"}
_ANY_LEVELS = _TWO_LEVELS | {"zeeman", "levels", "modes", "spin"}
_GENERAL = _ANY_LEVELS | TERM_FEATURES | OF_GENERAL_PATHS


@attrs.frozen
class SemiclassicalStochastic(Theory):
    """The factorized equations of Lee et al.: exact for the field at low intensity.

    Each atom keeps its own cavity decay and Lamb shift abs(gⱼ)²/κ̄, and sees the mean field of the
    others. So with the cavity eliminated, one atom is solved as exactly as elimination allows. With
    the cavity kept there is no such decay, and even one atom needs g²/κ ≪ γ.

    The equations can have several stable states or none. ``multistable_fraction`` is the
    share of realizations whose rising and falling states differ. ``unsettled_fraction`` is the
    share that reach no stable state; those are averaged over time, with a warning. Repumped
    atoms without a drive may lase: their ``field`` is then zero, with the light in
    ``quantum_noise``.

    Parameters
    ----------
    eliminate_cavity
        False keeps the field as a variable, which gives the Maxwell-Bloch equations.
    branch
        ``"rising"`` follows the stable state as all pumps rise slowly from zero, and ``"falling"``
        as they fall from saturation; both jump where the dynamics would. ``"quench"`` switches the
        pumps on at once. ``"scan"`` follows the state along the last swept name, in the order of
        its values and starting from the rising state, as a slow scan in the laboratory does.

    Notes
    -----
    The falling branch is always followed for ``multistable_fraction``, unless a grid over the
    cavity's state equation shows only one fixed point. In random systems of two to six atoms that
    missed 5 of 1,074 multistable cases; ``branch="falling"`` never skips. A motion gets 100
    lifetimes to settle, and more while it is closing in. Where the rising branch has not settled,
    the falling one gets only 25.

    A state is settled only if it is linearly stable. With more than two levels or one mode, that is
    tested at the final pump alone, and a kept cavity needs γ > 0. Modes that lase at several
    frequencies count as unsettled. A scan along a name that changes the atoms repeats the way to
    each point, so its time grows as the square of their number. The ``modes`` of a laser are found
    in the frame of its light, so that the one without decay has the laser's frequency.

    Examples
    --------
    >>> SemiclassicalStochastic(branch="falling")
    SemiclassicalStochastic(eliminate_cavity=True, branch='falling')
    """

    eliminate_cavity: bool = checked(as_flag, True)
    branch: str = checked(as_choice, "rising", choices=BRANCHES)

    max_atoms: ClassVar[int] = 10**6
    features: ClassVar[Collection[str]] = _GENERAL - {"inversion"}
    flags: ClassVar[tuple[Flag, ...]] = (
        *(MULTISTABLE, UNSETTLED, LOST),
        FAST_ATOMS,
    )

    @property
    def follows_sweep(self) -> bool:
        return self.branch == "scan"

    @property
    def approximation(self) -> str:
        return "semiclassical" if self.eliminate_cavity else "maxwell_bloch"

    @property
    def _paths(self) -> Mapping[str, Sequence[Path]]:
        return _paths(self.eliminate_cavity, self.branch, self.is_rough)

    def mode_count(self, request: Request) -> int:
        solved = self.as_solved(request)
        return mode_count(solved.atoms, solved.level_count, solved.mode_count * self.keeps_cavity)


@attrs.frozen
class _Verbs:
    """The verbs of one path, which differ between paths only in their medium."""

    make_medium: MakeMedium
    eliminated: bool
    branch: str
    is_rough: bool  #: whether the rising state will do without the search for a second one

    def steady_state(self, batch: Batch, points: Points, pairs: bool = False) -> Response:
        return self._steady(self.make_medium(batch, points, None), batch, points)[0]

    def with_closed_forms(self, batch: Batch, points: Points, pairs: bool = False) -> Response:
        """The steady state of two-level atoms, of which those that do not couple need no search."""
        solve = functools.partial(self.steady_state, points=points)
        return with_spectators(solve, with_coupled_scan(batch, points), points)

    def evolve(self, batch: Batch, points: Points, protocol: Protocol) -> Response:
        medium, marks = (
            self.make_medium(batch, points, protocol),
            self._doubts(batch, points),
        )
        if is_steady := protocol.initial == "steady":
            steady, states = self._steady(medium, batch, points)
            marks |= steady.marks
        else:
            states = medium.initial_states(protocol.initial)[:, None].repeat(len(points), axis=1)
        with serial_lapack():
            response = medium.trajectories(points, protocol, self.eliminated, states).marked(
                **marks
            )
        return without_phase(response, batch, points) if is_steady else response

    def modes(self, batch: Batch, points: Points, vectors: bool) -> Modes:
        medium = self.make_medium(batch, points, None)
        steady, states = self._steady(medium, batch, points)
        modes = jacobian_modes(medium, points, self.eliminated, states, vectors)
        return attrs.evolve(modes, marks={**steady.marks, **self._doubts(batch, points)})

    def _steady(self, medium: Medium, batch: Batch, points: Points) -> tuple[Response, np.ndarray]:
        if self.branch == "scan":
            scan = batch.scan or Scan((), (), len(points))
            found = along_scan(medium, batch, points, self.eliminated, scan)
        else:
            is_alone = self.is_rough and self.branch == "rising"
            branch = RISING_ALONE if is_alone else BRANCHES.index(self.branch)
            found = on_branch(medium, batch, points, self.eliminated, branch)
        with serial_lapack():
            response = medium.response(found)
        response = without_phase(response, batch, points).marked(
            unsettled=found.marks.unsettled | is_undamped(batch, points),
            multistable=found.marks.multistable,
        )
        return response, found.states

    def _doubts(self, batch: Batch, points: Points) -> dict[str, np.ndarray]:
        return {"fast_atoms": too_fast_to_eliminate(batch, points)} if self.eliminated else {}


@functools.cache
def _paths(eliminated: bool, branch: str, is_rough: bool) -> Mapping[str, Sequence[Path]]:
    verbs = functools.partial(_Verbs, eliminated=eliminated, branch=branch, is_rough=is_rough)
    few, many = (verbs(functools.partial(TwoLevelMedium.of, each)) for each in (few_atoms, kernels))
    general = verbs(GeneralMedium.of)
    whole = verbs(functools.partial(GeneralMedium.of, is_whole=True))

    def objection(request: Request) -> str | None:
        is_lossless = not (
            eliminated or ((request.points.gamma > 0) | has_gain(request.points)).all()
        )
        if not (is_lossless and request.needs_steady_state):
            return None
        owners = {"zeeman": "ZeemanAtom", "levels": "multilevel atom", "modes": "Multimode"}
        owner = next((owners[each] for each in owners if each in request.features), "system")
        return f"with eliminate_cavity=False needs gamma > 0 for a {owner}'s steady state"

    def lacks_terms(request: Request) -> str | None:
        if branch == "scan":
            return "has branch='scan' only for decay, dephasing and repumping, and no other term"
        return shot.objection(request) or objection(request)

    def ladder(*runs: Callable[..., Any]) -> list[Path]:
        limit = Limit(10**7, "matrix elements", _matrix_elements)
        compiled = [
            Path("few atoms", _TWO_LEVELS, runs[0], _few_atom_cost, _fills_lanes),
            Path("two levels", _TWO_LEVELS, runs[1], _two_level_cost),
            Path("any levels", _ANY_LEVELS, runs[2], _general_cost, objection=objection),
        ]
        return [
            *(path._replace(limit=limit, has_own_limits=True) for path in compiled),
            Path(
                "any terms",
                _GENERAL,
                functools.partial(runs[3], eliminated=eliminated, branch=branch),
                _cost_of_any_terms,
                objection=lacks_terms,
                max_atoms=_MOST_WITH_ANY_TERMS,
            ),
        ]

    steady = ladder(
        few.with_closed_forms, many.with_closed_forms, general.steady_state, any_terms.steady_state
    )
    *two_levels, any_levels, any_path = ladder(
        few.evolve, many.evolve, general.evolve, any_terms.evolve
    )
    rotating = any_levels._replace(
        name="fast rotations",
        run=verbs(rotations.RotatingMedium.of).evolve,
        cost=_rotating_cost,
        applies=functools.partial(rotations.is_worthwhile, eliminated=eliminated),
    )
    return {
        "steady_state": steady,
        "profiles": steady,
        "evolve": [*two_levels, rotating, any_levels, any_path],
        "modes": [
            Path("few atoms", _TWO_LEVELS, few.modes, _modes_cost, _fills_lanes),
            Path("two levels", _TWO_LEVELS, many.modes, _modes_cost),
            steady[-2]._replace(
                run=whole.modes, cost=_modes_cost, limit=Limit(3000, "modes", _atomic_modes)
            ),
        ],
    }


def _fills_lanes(request: Request) -> bool:
    """Steady states share their lanes out as they go, but a motion needs enough to fill them."""
    is_enough = request.verb != "evolve" or request.cells >= few_atoms.FEWEST_CELLS
    return request.atoms <= few_atoms.MOST_ATOMS and is_enough


def _matrix_elements(request: Request) -> int:
    return request.atoms * request.level_count**2


def _steps_for_rotations(request: Request) -> float:
    """The further steps that the splittings of an atom, or the far tail of a line, call for."""
    if request.schedule is None:
        return 0.0
    fastest = rotations.fastest_rotation(request) - abs(request.points.detuning).max()
    return max(fastest, 0) * float(np.ptp(request.schedule.times))


def _cost(request: Request, work: float, each: float, variables: int, lanes: int = 1) -> Cost:
    steady = 2e-5 + each * work if request.needs_steady_state else 0.0
    motion = (request.steps + _steps_for_rotations(request)) * (3e-7 + 1.5e-7 * work) / lanes
    return Cost(steady + motion, 200 + 40 * request.atoms + 8 * variables)


def _few_atom_cost(request: Request) -> Cost:
    return _cost(request, request.atoms, 4e-5, 3 * request.atoms, lanes=16)


def _two_level_cost(request: Request) -> Cost:
    return _cost(request, request.atoms, 4e-5, 3 * request.atoms)


def _general_cost(request: Request) -> Cost:
    work = _matrix_elements(request) / 8
    if "modes" in request.features:
        work += request.atoms * (4 + request.mode_count**2)
    return _cost(request, work, 6e-6, _matrix_elements(request))


def _rotating_cost(request: Request) -> Cost:
    usual = _general_cost(request)
    return Cost(usual.seconds / _LONGER_STEPS, 2 * usual.memory)


def _cost_of_any_terms(request: Request) -> Cost:
    size = _matrix_elements(request)
    steady = 0.2 + 2e-7 * min(size, 1200) ** 2 * 50 if request.needs_steady_state else 0.005
    return Cost(
        steady + request.steps * (1e-3 + 1e-7 * size * request.atoms), 200 + 64 * request.atoms
    )


def _atomic_modes(request: Request) -> int:
    return mode_count(request.atoms, request.level_count, 0)


def _modes_cost(request: Request) -> Cost:
    steady = (_two_level_cost if request.features <= _TWO_LEVELS else _general_cost)(request)
    count = _atomic_modes(request)
    return Cost(steady.seconds + 3e-7 * count**2 + 1e-9 * count**3, steady.memory + 100 * count**2)
