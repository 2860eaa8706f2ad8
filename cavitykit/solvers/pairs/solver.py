"""Quantum correlations between pairs of atoms: the step between mean field and exact."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points, as_records, batch_of, initial_of
from cavitykit.model.features import OF_ANY_MOTION, OF_GENERAL_PATHS
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.stiff_motion import DENSE
from cavitykit.solvers.contract.flags import (
    FAST_ATOMS,
    LOST,
    MULTISTABLE,
    UNSETTLED,
    ApproximationWarning,
    ConvergenceWarning,
    Flag,
    too_fast_to_eliminate,
)
from cavitykit.solvers.contract.paths import Cost, Path
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import (
    AtomStates,
    Response,
    Spectra,
    blank,
    blank_atom_states,
    blank_observables,
    from_observables,
    from_trajectories,
)
from cavitykit.solvers.contract.solver import ROUGH_TOLERANCE, STEP_TOLERANCE
from cavitykit.solvers.contract.theory import Theory
from cavitykit.solvers.cumulants import shot
from cavitykit.solvers.pairs.any_terms import AnyTerms
from cavitykit.solvers.pairs.cavity import light_size
from cavitykit.solvers.pairs.emission import spectrum
from cavitykit.solvers.pairs.equations import (
    HISTORY,
    NEGATIVITY,
    PAIR_SIZE,
    SURROUNDINGS,
    Pairs,
    evolve_state,
    inspect,
)
from cavitykit.solvers.pairs.steady_state import (
    Steady,
    find_steady_state,
    is_large,
    partners,
    product_state,
    step_tolerance,
)
from cavitykit.solvers.physics.observables import columns_of
from cavitykit.solvers.physics.rates import linewidth
from cavitykit.solvers.physics.spectators import is_undamped
from cavitykit.solvers.physics.terms import TERM_FEATURES
from cavitykit.solvers.physics.timetable import timetable
from cavitykit.solvers.semiclassical import SemiclassicalStochastic
from cavitykit.support.checks import as_flag, checked

_RINGS = 100  # the fastest rate over the slowest
_TWO_LEVELS = OF_ANY_MOTION | {"dephasing", "repump", "weights", "state", "spin", "lossless"}
_MOST_REPRESENTED = 10**7  # atoms, beyond which the kernel's moments lose their digits
_MOST_DENSE = 12  # atoms, for which the kernel's search forms the Jacobian
_GATHERED = 25  # the atoms in each class, on average, from which gathering beats the kernel
_STIFF, _FEW = 1e5, 6  # κ times a motion's length, and the atoms, for which implicit steps pay

_UNSETTLED = attrs.evolve(
    UNSETTLED,
    message="PairCorrelated diverged, did not settle or reached an unphysical state in {share}. "
    "Do not trust the result where unsettled_fraction is above zero. {damping}{remedy}",
)
_NEGATIVE = Flag(
    "negative",
    ConvergenceWarning,
    "The spectrum of PairCorrelated is negative, and so unphysical, in {share}. {remedy}",
)
_NOT_GAUSSIAN = Flag(
    "not_gaussian",
    ApproximationWarning,
    "So few atoms give the incoherent light that it is not Gaussian in {share}, and the g2 of "
    "PairCorrelated is too large. {remedy}",
)


@attrs.frozen
class PairCorrelated(Theory):
    """All one- and two-atom expectation values, with third-order cumulants set to zero.

    With the cavity eliminated it is exact for two atoms. It takes any levels, modes and terms, and
    a ``Cloud`` of any size. Equal atoms are gathered into classes, and work and memory grow as the
    square of their number: it holds 1,000 different two-level atoms in one mode, or about 150
    different three-level atoms. It works best with ``gamma`` above zero. Its ``coherence`` takes
    the light to be Gaussian, and so refuses a laser's.

    The steady state is the stable one reached from the ground state. ``multistable_fraction`` is
    the share of realizations in which saturated atoms end in another. ``unsettled_fraction`` is the
    share that diverge, keep moving or are unphysical, and comes with a warning; those that reach no
    fixed point give their last physical time average.

    Parameters
    ----------
    eliminate_cavity
        False keeps the field's first and second moments, and its correlations with each atom.
        Unlike the Maxwell-Bloch equations, that has each atom's decay into the cavity.

    Notes
    -----
    The motion is integrated until it is near a fixed point, and Newton's method finishes the
    search. For up to 12 atoms, eigenvalues prove that point stable. For more, the motion must come
    within 3e-4 of it, which is rare with γ = 0. With γ > 0 a root is also taken if γ outweighs
    every nonlinear term, or if it lies within 2% of the only stable semiclassical state. A state is
    unphysical if a two-atom density matrix or the field's variance is negative by more than 2% of
    the largest excitation, or 15% with the cavity kept.

    The peak of a superradiant burst of 100 atoms comes out 25% too high. The spectrum is exact for
    one atom; for more, each atom's fluctuations move in the mean field. For two atoms in a bad
    cavity its error is at most 0.4% of the peak at g²/κγ = 0.1, 10% at 1, and 54% at 10.

    Examples
    --------
    >>> PairCorrelated()
    PairCorrelated(eliminate_cavity=True)
    """

    eliminate_cavity: bool = checked(as_flag, True)

    max_atoms: ClassVar[int] = 1000
    features: ClassVar[Collection[str]] = (
        _TWO_LEVELS
        | {"zeeman", "levels", "modes", "pair_states", "homodyne"}
        | TERM_FEATURES
        | OF_GENERAL_PATHS
    )
    keeps_spin_digits: ClassVar[bool] = True
    flags: ClassVar[tuple[Flag, ...]] = (
        *(MULTISTABLE, _UNSETTLED, LOST),
        *(FAST_ATOMS, _NEGATIVE, _NOT_GAUSSIAN),
    )

    @property
    def approximation(self) -> str:
        return "pairs" if self.eliminate_cavity else "pairs_and_field"

    @property
    def _paths(self) -> Mapping[str, Sequence[Path]]:
        general, handles = (
            AnyTerms(self.keeps_cavity, self.is_rough),
            frozenset({*self.features, "inversion"}),
        )
        # The white noise of a bath that is eliminated has no spectrum.
        in_time = handles - (set() if self.keeps_cavity else {"cavity_thermal"})

        def any_terms(run: Any, handles: frozenset[str] = handles) -> Path:
            return Path("any terms", handles, run, self._general_cost, objection=shot.objection)

        def kernel(run: Any) -> Path:
            def unless_outdone(batch: Batch, points: Points, *arguments: Any) -> Any:
                is_outdone = _is_outdone(batch, points, self.keeps_cavity, *arguments)
                return None if is_outdone else run(batch, points, *arguments)

            handles = _TWO_LEVELS | {"inversion"}
            return Path("two levels", handles, unless_outdone, self._cost, self._suits_kernel)

        return {
            "steady_state": [kernel(self._steady_state), any_terms(general.steady_state)],
            "profiles": [kernel(self._atom_states), any_terms(general.steady_state)],
            "evolve": [kernel(self._evolve), any_terms(general.evolve)],
            "emission": [kernel(self._emission), any_terms(general.emission, in_time)],
            "coherence": [any_terms(general.coherence, in_time)],
        }

    def _suits_kernel(self, request: Request) -> bool:
        """The kernel follows a kept cavity's ringing, which the general path can leap over."""
        points = request.points
        if self.is_rough and self.keeps_cavity and request.verb != "evolve":
            fastest = np.maximum(abs(points.kappa_bar), abs(points.detuning))
            if (fastest > _RINGS * np.minimum(linewidth(points), points.kappa_bar.real)).any():
                return False
        return _keeps_digits(request)

    def trouble(self, request: Request, photons: float) -> str | None:
        if (
            request.needs_steady_state
            and request.represented > 2
            and not linewidth(request.points).all()
        ):
            return "Without gamma, the pair equations of more than two atoms often do not settle"
        return None

    def _cost(self, request: Request) -> Cost:
        """For a few atoms the search forms the Jacobian. A cavity that is kept makes it stiff."""
        atoms, points = request.atoms, request.points
        steady = 2e-3 + 2e-4 * atoms**2 + 2.5e-5 * atoms**4 * (atoms <= _MOST_DENSE)
        if self.keeps_cavity:
            stiffness = (abs(points.kappa_bar) / linewidth(points).clip(1e-300)).max()
            steady *= 1.5 + min(stiffness / 30, 8)
        motion = request.steps * (3e-6 + 4e-7 * atoms**2)
        seconds = motion + (steady if request.needs_steady_state else 5e-5)
        return Cost(seconds, 200 + 64 * atoms * (1 + atoms * request.pairs))

    def _general_cost(self, request: Request) -> Cost:
        further_modes = (request.mode_count - 1) * self.keeps_cavity
        variables = 0.35 * (request.atoms * request.level_count**2 + 2.4 * further_modes) ** 2
        search = 4e-7 * variables**2 if variables <= DENSE else 0.3 + 2e-5 * variables
        steady = 0.035 + search * (1 + further_modes)
        motion = min(request.steps, 3000) * (2e-4 + 4e-8 * variables)
        seconds = 0.01 + motion + steady * request.needs_steady_state
        return self._cost(request)._replace(seconds=seconds * (1 if self.is_rough else 3))

    def _steady_state(self, batch: Batch, points: Points) -> Response:
        return self._atom_states(batch, points, pairs=False)

    def _atom_states(self, batch: Batch, points: Points, pairs: bool) -> Response:
        return self._steady(batch, points, pairs, np.zeros(0)).response

    def emission(self, batch: Batch, points: Points, offsets: np.ndarray) -> Spectra:
        response, density = super().emission(batch, points, offsets)
        by_cell = density.reshape(len(batch), len(points), -1)
        is_negative = by_cell.min(axis=-1) < -NEGATIVITY * abs(by_cell).max(axis=-1)
        return Spectra(response.marked(negative=is_negative), density)

    def _emission(self, batch: Batch, points: Points, offsets: np.ndarray) -> Spectra:
        response, density = self._steady(batch, points, False, offsets)
        too_fast = self.eliminate_cavity & too_fast_to_eliminate(batch, points)
        return Spectra(response.marked(fast_atoms=too_fast), density)

    def _steady(self, batch: Batch, points: Points, pairs: bool, offsets: np.ndarray) -> Spectra:
        table, density = blank_observables(batch, points), blank(batch, points, len(offsets))
        unsettled, multistable = (blank(batch, points, dtype=bool) for _ in range(2))
        atoms = blank_atom_states(batch, points, pairs)
        fields = columns_of(table).field[..., 0]
        fields += points.empty_field  # where there are no atoms
        for where, equations in equations_of(batch, points, self.eliminate_cavity):
            state, unsettled[where], multistable[where] = self._search(equations, points, where[1])
            inspect(equations, state, 0.0, table[where])
            _unpack(state, equations, atoms, where)
            if len(offsets) and len(equations.atoms):
                density[where] = spectrum(equations, state, fields[where], offsets)
        response = attrs.evolve(from_observables(table, batch), atoms=atoms)
        unsettled |= is_undamped(batch, points)
        return Spectra(response.marked(unsettled=unsettled, multistable=multistable), density)

    def _search(self, equations: Pairs, points: Points, p: int) -> Steady:
        """Many damped atoms are close to their mean field, so that is tried first."""
        if not (is_large(equations) and points.gamma[p] > 0 and points.repump[p] == 0):
            return find_steady_state(equations)
        rough = SemiclassicalStochastic(self.eliminate_cavity).steady_state(
            batch_of(equations.atoms[None]), points[p : p + 1]
        )
        if rough.atoms is None or any(mark.any() for mark in rough.marks.values()):
            return find_steady_state(equations)
        atoms = rough.atoms.excited[0, 0], rough.atoms.coherence[0, 0]
        return find_steady_state(equations, product_state(equations, *atoms, rough.field[0, 0]))

    def _evolve(self, batch: Batch, points: Points, protocol: Protocol) -> Response:
        out = blank_observables(batch, points, len(protocol.schedule.times))
        fields = columns_of(out).field[..., 0]
        fields += (
            protocol.over_time(points).empty_field.reshape(len(points), -1)
            if self.eliminate_cavity
            else 0
        )
        unsettled, multistable = (blank(batch, points, dtype=bool) for _ in range(2))
        start, table = initial_of(batch, protocol.initial), timetable(batch, points, protocol)
        dipole, excited = start.dipole, start.excited
        duration = np.inf if protocol.initial == "steady" else np.ptp(protocol.schedule.times)
        for (row, p), equations in equations_of(batch, points, self.eliminate_cavity, duration):
            if protocol.initial == "steady":
                state, unsettled[row, p], multistable[row, p] = self._search(equations, points, p)
            else:
                own = row, slice(len(equations.atoms))
                state = product_state(equations, excited[own], dipole[own], start.field)
            # The motion overwrites its records, so it gets copies.
            atoms, point = equations.atoms.copy(), as_records(points[p : p + 1])
            moving, tolerance = (
                equations._replace(atoms=atoms, point=point[0]),
                step_tolerance(
                    equations, ROUGH_TOLERANCE / 10 if self.is_rough else STEP_TOLERANCE
                ),
            )
            evolve_state(
                moving,
                point,
                table.of_one(row, atoms.nbytes // 8, p),
                tolerance,
                state,
                out[row, p],
            )
            unsettled[row, p] |= equations.history["was_unphysical"][0]
        response = from_trajectories(out, batch)
        if protocol.initial == "steady":
            response = response.marked(multistable=multistable)
            unsettled |= is_undamped(batch, points)
        return response.marked(
            unsettled=unsettled | response.marks["lost"],
            fast_atoms=self.eliminate_cavity & too_fast_to_eliminate(batch, points),
        )


def equations_of(
    batch: Batch, points: Points, eliminated: bool = True, duration: float = np.inf
) -> Iterator[tuple[tuple[int, int], Pairs]]:
    """The equations of each realization that has anything to move, at each sweep point."""
    for row, everyone in enumerate(as_records(batch)):
        atoms = everyone[everyone["present"]]
        count, is_weighted = len(atoms), bool((atoms["weight"] != 1).any())
        pairs = count * (count + 1) // 2 if is_weighted else count * (count - 1) // 2
        light = 0 if eliminated else light_size(count)
        order = np.full(3 * count + PAIR_SIZE * pairs + light, 2, np.int8)
        order[: 2 * count] = order[len(order) - light :][:2] = 1
        strongest = atoms["weight"] @ abs(atoms["coupling"])  # drive of the cavity
        for p, point in enumerate(as_records(points) if count or light else ()):
            unit = (strongest + abs(point["eta"])) / _filling_rate(point, duration) or 1.0
            surroundings, sources = np.zeros((2, count), SURROUNDINGS)
            work = order, surroundings, sources, np.zeros(1, HISTORY)
            yield (row, p), Pairs(atoms, point, is_weighted, 0.0 if eliminated else unit, *work)


def _filling_rate(point: Any, duration: float) -> float:
    """The inverse of the time for which the cavity can gather light."""
    return max(point["kappa_bar"].real, 1 / duration if duration else 0.0)


def _unpack(state: np.ndarray, equations: Pairs, atoms: AtomStates, where: tuple[int, int]) -> None:
    """Copy one state into the values of all realizations and points."""
    count = len(equations.atoms)
    coherence = atoms.coherence[where][:count] = state[: 2 * count].view(complex)
    atoms.excited[where][:count] = state[2 * count : 3 * count]
    if atoms.ground_coherence is not None and atoms.exchange is not None:
        j, m = partners(equations)
        moments = (
            state[3 * count :][: PAIR_SIZE * len(j)]
            .reshape(-1, PAIR_SIZE)[:, :-1]
            .copy()
            .view(complex)
        )
        _, exchange, sigma_n, n_sigma = moments.T
        ground, exchanged = atoms.ground_coherence[where], atoms.exchange[where]
        ground[j, m], ground[m, j] = coherence[m] - n_sigma, coherence[j] - sigma_n
        exchanged[j, m], exchanged[m, j] = exchange, exchange.conj()


def _keeps_digits(request: Request) -> bool:
    return request.represented <= _MOST_REPRESENTED


def _is_outdone(batch: Batch, points: Points, keeps_cavity: bool, argument: Any = None) -> bool:
    """Whether the general path does better: for huge clouds, equal atoms or a stiff motion."""
    if batch.weight.sum(axis=1).max() > _MOST_REPRESENTED:
        return True
    length = np.ptp(argument.schedule.times) if isinstance(argument, Protocol) else 0
    is_stiff = keeps_cavity and points.kappa_bar.real.max() * length > _STIFF
    if not (is_stiff or batch.atoms >= _GATHERED):
        return False
    most = max(_FEW * is_stiff, batch.atoms // _GATHERED)
    return all(len(shot.Classes.of(batch, row, points).atoms) <= most for row in range(len(batch)))
