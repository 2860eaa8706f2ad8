"""The general path of the linear theory: mean field, to the lowest order in the pumps.

Without the pumps the atoms are in their dark state. Every variable of ``cumulants`` then has one
order in the pumps:

    0   the elements of ρ among levels with as many quanta as some level of the dark state has;
    1   the fields, and the elements of ρ between levels that are one quantum apart;
    2   the elements of ρ among the other levels, which the pumps fill.

Each variable's equation keeps the terms of that order alone. So the dark state is never depleted,
and the field is in proportion to the pumps.
"""

from collections.abc import Iterator

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points, pumped
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.numerics.stationary import reachable
from cavitykit.solvers.contract.flags import ConvergenceWarning, Flag
from cavitykit.solvers.contract.response import Response
from cavitykit.solvers.cumulants.answers import Answers
from cavitykit.solvers.cumulants.equations import Equations, State
from cavitykit.solvers.cumulants.shot import Seen, Shot
from cavitykit.solvers.cumulants.steady_state import Search
from cavitykit.solvers.cumulants.variables import Variables
from cavitykit.solvers.physics.open_system import levels_in

#: The most elements in the density matrices of all atoms. The Jacobian holds their square.
MAX_ELEMENTS = 1600
_LEAST_RATE = 1e-14  # of the fastest rate, in place of no damping
_GROWING = 1e-9  # the growth, over the fastest rate, from which the dark state is unstable

UNSTABLE = Flag(
    "unstable",
    ConvergenceWarning,
    "The dark state is unstable in {share}, as above the threshold of a laser or of the Dicke "
    "model. No linear steady state exists, and the result is NaN there. {remedy}",
)


@attrs.frozen(eq=False)
class _Expansion(Variables):
    """Variables whose equations keep only their own order."""

    order: np.ndarray  #: of each variable
    is_eliminated: bool

    def rates(self, equations: Equations, vector: np.ndarray) -> np.ndarray:
        dark, first, second = (
            self.with_field(equations, vector) * (self.order == order) for order in range(3)
        )
        states = np.array([dark, dark + first, dark + second, dark - second])
        at_rest, probed, more, less = super().rates(equations, states)
        rates = np.where(self.order == 0, at_rest, probed + (self.order == 2) * (more - less) / 2)
        return rates * (self._is_atomic | (not self.is_eliminated))

    def with_field(self, equations: Equations, vector: np.ndarray) -> np.ndarray:
        """The vector in which an eliminated cavity holds the light that the atoms sustain."""
        if not self.is_eliminated:
            return vector
        state, cavity = self.unpacked(vector), equations.cavity
        x = (cavity.drive + equations.emitted(state.rho)) @ np.linalg.inv(-cavity.drift).T
        return self.packed(state._replace(x=x, s=cavity.covariance() + 0 * state.s))

    @property
    def _is_atomic(self) -> np.ndarray:
        return self.places < self.start.rho.size


@attrs.frozen(eq=False)
class _WeakShot(Shot):
    """A shot of the Maxwell-Bloch equations, whose variables are those of the expansion."""

    is_filled: np.ndarray  #: for each level, whether it has the order zero
    is_eliminated: bool

    @classmethod
    def about_the_dark_state(
        cls, shot: Shot, is_eliminated: bool, protocol: Protocol | None = None
    ) -> "_WeakShot":
        """Levels count as filled if any term of a shot can fill them without the pumps."""
        batch, point = _unpumped(shot)
        unpumped = attrs.evolve(shot, batch=batch, point=point)
        dark = shot.variables(unpumped.typical_equations(protocol), shot.start())
        arbitrary = dark.unpacked(np.random.default_rng(0).uniform(0.1, 0.2, len(dark)))
        populations = shot.densities(arbitrary).diagonal(0, 1, 2).real
        quanta = levels_in(shot.batch).quanta
        is_filled = np.isin(quanta, quanta[(abs(populations) > 1e-14).any(axis=0)])
        fields = attrs.asdict(shot, recurse=False)
        return cls(**fields, is_filled=is_filled, is_eliminated=is_eliminated)

    def variables(
        self, equations: list[Equations], start: State, takes_all: bool = True
    ) -> _Expansion:
        rows, columns = np.divmod(self.basis.elements, self.basis.size)
        quanta = levels_in(self.batch).quanta
        gaps = abs(quanta[rows] - quanta[columns])
        # Levels that are further apart meet only at a higher order, and are left out.
        by_element = np.select([gaps == 1, gaps > 1, self.is_filled[rows]], [1, 3, 0], 2)
        whole = super().variables(equations, start, takes_all=True)
        order = whole.packed(start._replace(rho=by_element + 0 * start.rho, x=1 + 0 * start.x))
        fields = attrs.asdict(whole, recurse=False)
        return _Expansion(**fields, order=order, is_eliminated=self.is_eliminated)

    def seen(self, equations: Equations, state: State) -> Seen:
        cavity, weights = equations.cavity, self.classes.weights
        if self.is_eliminated:
            x = cavity.mean(equations.emitted(state.rho))
            state = state._replace(x=x, s=cavity.covariance())
        seen = super().seen(equations, state)
        # The first level holds whatever the others leave, but the pumps must not deplete it.
        populations = seen.populations.copy()
        populations[0] = self.is_filled[0] * (weights.sum() - populations[1:] @ self.is_filled[1:])
        return seen._replace(populations=populations if self.is_filled[0] else seen.populations)

    def steady(self) -> tuple[State, bool]:
        """The steady state, order by order, and whether the dark state is stable."""
        equations, unpumped, start = (
            self.equations(),
            self.equations(*_unpumped(self)),
            self.start(),
        )
        symmetric = Shot.variables(self, [unpumped], start)
        search = Search.of(unpumped, symmetric)
        dark = symmetric.unpacked(search.settle(symmetric.packed(start)).vector)
        variables = attrs.evolve(self.variables([equations], start), is_eliminated=False)
        vector, is_stable = variables.packed(dark), True
        jacobian = variables.jacobian(equations, vector)
        for order in (1, 2):
            source, is_own = variables.rates(equations, vector), variables.order == order
            feeds = abs(jacobian) * is_own[:, None]
            is_lit = (source != 0) | (variables.places >= start.rho.size)
            own = np.flatnonzero(reachable(feeds, is_own & is_lit))
            block = jacobian[np.ix_(own, own)]
            vector[own] = np.linalg.solve(
                _LEAST_RATE * abs(block).max(initial=0) * np.eye(len(own)) - block, source[own]
            )
            growth = np.linalg.eigvals(block).real.max(initial=0)
            is_stable &= bool(growth <= _GROWING * search.fast)
        return variables.unpacked(vector if is_stable else np.nan * vector), is_stable


def _unpumped(shot: Shot) -> tuple[Batch, Points]:
    return pumped(shot.batch, shot.point, 0.0, 0.0)


def _shots(
    batch: Batch, points: Points, is_eliminated: bool, protocol: Protocol | None = None
) -> Iterator[tuple[tuple[int, int], _WeakShot]]:
    for where, shot in Shot.each(batch, points, True, False, protocol):
        yield where, _WeakShot.about_the_dark_state(shot, is_eliminated, protocol)


@serial_lapack()
def steady_state(batch: Batch, points: Points, pairs: bool = False) -> Response:
    """The response, with each atom's state."""
    answers = Answers(batch, points, ["unstable"])
    for where, shot in _shots(batch, points, False):
        state, is_stable = shot.steady()
        answers.add(where, shot.seen(shot.equations(), state))
        answers.add_atoms(where, shot, state)
        answers.marks["unstable"][where] = not is_stable
    assert answers.atoms is not None
    answers.atoms = attrs.evolve(answers.atoms, saturates=False)
    return answers.response()


@serial_lapack()
def evolve(batch: Batch, points: Points, protocol: Protocol, eliminated: bool) -> Response:
    """The response over time."""
    answers = Answers(batch, points, ["lost", "unstable"], protocol)
    for where, shot in _shots(batch, points, eliminated, protocol):
        if protocol.initial == "steady":
            start, is_stable = shot.steady()
        else:
            start, is_stable = _as_oscillators(shot, shot.start(protocol.initial)), True
        answers.marks["unstable"][where] = not is_stable
        if is_stable:
            answers.add_motion(where, shot, protocol, start)
    return answers.response()


def _as_oscillators(shot: _WeakShot, start: State) -> State:
    """A tipped atom is excited by its squared dipole, to the second order."""
    if shot.batch.start is None or shot.batch.levels is not None:
        return start
    dipole = shot.batch.start.dipole[shot.row, shot.classes.atoms]
    densities = shot.densities(start)
    densities[:, 1, 1] = abs(dipole) ** 2
    densities[:, 0, 0] = 1 - densities[:, 1, 1]
    return start._replace(rho=shot.basis.vectors(densities))
