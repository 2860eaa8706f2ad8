"""Where a motion ends: it is followed until it is near a root, and Newton's method finishes."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np

from cavitykit.numerics.krylov import gmres
from cavitykit.numerics.stationary import relax
from cavitykit.numerics.stiff_motion import DENSE, Integrator
from cavitykit.solvers.cumulants.equations import Equations
from cavitykit.solvers.cumulants.lyapunov import RoughJacobian
from cavitykit.solvers.cumulants.variables import Variables

_LOOSE, _TIGHT = 1e-4, 1e-9  # the error in a step, with and without Newton's method to follow
_NEAR, _STILL = 0.1, 1e-7  # the distance from a stable root, and the change that counts as none
_MOST_STEPS, _LONGEST = 2000, 1e18  # the second is a time, over the shortest of the equations
_LEAPS = 22  # implicit steps, each five times as long as the last
_KICK = 1e-3  # the share of its size by which a state is pushed off an unstable root
_KRYLOV, _MOST_PRODUCTS = 1e-4, 40  # the accuracy of a Newton step without a Jacobian, and its work
_MOST_MEANS = 2 * DENSE  # whose Jacobian is diagonalized for those steps
_NEUTRAL = 1e-13  # a rate, over the fastest, that rounding cannot tell from zero
#: The distance at which two states count as different.
DISTINCT = 1e-4


class Settled(NamedTuple):
    """The end of a motion."""

    vector: np.ndarray
    is_settled: bool
    visited: np.ndarray | None = None  #: if it has not settled, states along its last stretch


def fastest_rate(equations: Equations, keeps_cavity: bool) -> float:
    """A rough bound on all rates: of each atom, of the modes, and of their collective motion."""

    def largest(maps: np.ndarray) -> np.ndarray:
        return abs(maps).max(axis=tuple(range(1, maps.ndim)), initial=0)

    weights, rate = np.maximum(equations.weights, 1), largest(equations.own).max(initial=0)
    rate += largest(equations.feels_atom).max(initial=0) * (
        weights @ largest(equations.sends_to_atom.swapaxes(0, 1))
    )
    if keeps_cavity:
        rate += abs(equations.drift).max() + np.sqrt(weights @ largest(equations.feels_mode) ** 2)
    return float(rate) or 1.0


def amplitude_of(
    variables: Variables, equations: Equations, vector: np.ndarray, fast: float
) -> float:
    """The size of a dipole that the start has, or that the drives give it in the shortest time."""
    reached = abs(vector) + abs(variables.rates(equations, vector)) / fast
    reached /= variables.floors * variables.crowding
    roots = reached[variables.orders > 0] ** (1 / variables.orders[variables.orders > 0])
    return float(np.clip(roots.max(initial=0), 0, 1)) or 1.0


@attrs.frozen(eq=False)
class Search:
    """Finds the steady states of one set of equations."""

    equations: Equations
    variables: Variables
    fast: float
    amplitude: float

    @classmethod
    def of(cls, equations: Equations, variables: Variables) -> "Search":
        """The search, with the scales that the variables' own start implies."""
        fast = fastest_rate(equations, variables.start.x.size > 0)
        start = variables.packed(variables.start)
        return cls(equations, variables, fast, amplitude_of(variables, equations, start, fast))

    @property
    def is_dense(self) -> bool:
        """Whether the Jacobian can be formed."""
        return len(self.variables) <= DENSE

    @property
    def finds_roots(self) -> bool:
        """Whether Newton's method can be used. Otherwise the motion itself must come to rest."""
        start = self.variables.start
        return self.is_dense or (start.c.size > 0 and start.rho.size <= _MOST_MEANS)

    def sizes(self, vector: np.ndarray) -> np.ndarray:
        """What a change of each variable is measured against."""
        return self.variables.sizes(vector, self.amplitude)

    def distance(self, first: np.ndarray, second: np.ndarray) -> float:
        """The largest difference between two states, relative to their sizes."""
        sizes = self.sizes(np.maximum(abs(first), abs(second)))
        return float(abs((first - second) / sizes).max(initial=0))

    def settle(
        self,
        vector: np.ndarray,
        invariants: Callable[[np.ndarray], np.ndarray] | None = None,
        known: np.ndarray | None = None,
        patience: float = 1.0,
    ) -> Settled:
        """Follow the motion over ever longer stretches. If it never ends, give its time average.

        A state that turns for ever, as a laser's does, has settled once its ``invariants`` have.
        A root that is ``known`` to attract ends the search as soon as the motion comes near it.
        ``patience`` is the share of the usual steps that a stretch may take.
        """
        if not vector.size:
            return Settled(vector, True)
        is_loose = self.finds_roots and invariants is None
        motion = Integrator(vector, self.sizes, _LOOSE if is_loose else _TIGHT)
        samples = 256 if len(vector) < 10**4 else 8  # of a stretch, for its time average
        jacobian = (lambda _, y: self._jacobian(y)) if self.is_dense else None
        length, average, visited, before = 10 / self.fast, vector, vector[None], np.inf
        root = None
        while length < _LONGEST / self.fast:
            start, times = motion.state, np.linspace(0, length, samples + 1)[1:]
            states: Any = [
                *motion.follow(
                    lambda _, y: self._rates(y), jacobian, times, round(patience * _MOST_STEPS)
                )
            ]
            if len(states) < len(times):
                break
            visited, length = np.array(states), 2 * length
            average, states = visited.mean(axis=0), visited[samples // 8 - 1 :: samples // 8]
            if known is not None and self.distance(motion.state, known) < _NEAR:
                return Settled(known, True)
            moved = max(self.distance(each, start) for each in states)
            if not self.finds_roots and moved < _STILL:
                return Settled(motion.state, True)
            if invariants is not None and moved > DISTINCT:
                values = np.array([invariants(each) for each in (start, *states)])
                if (np.ptp(values, axis=0) <= _STILL * abs(values).max(axis=0)).all():
                    return Settled(motion.state, True)
            if not self.finds_roots or self.distance(average, motion.state) > 3 * _NEAR:
                continue
            # A root is dear without the Jacobian, and so is sought anew only if the motion leaves.
            if self.is_dense or root is None or self.distance(average, root) > _NEAR:
                root = self.root(average, 1 / length)
            if root is None:
                continue
            gap = max(self.distance(each, root) for each in states)
            if gap < _NEAR and (gap < before or gap < DISTINCT):
                if not self.is_dense:  # the motion has closed in on the root, which must then do
                    if gap < before < _NEAR or gap < DISTINCT:
                        return Settled(root, True)
                    before = gap
                    continue
                rates, shapes = self.modes(root)
                if self.is_stable(rates):
                    return Settled(root, True)
                if gap < _STILL:
                    kick = shapes[:, rates.real.argmax()]
                    kick = (kick / kick[abs(kick).argmax()]).real
                    motion.state = root + _KICK * kick * self.sizes(root)
            before = gap
        return Settled(average, False, visited)

    def leap(self, vector: np.ndarray) -> np.ndarray | None:
        """A stable root, by ever longer implicit steps, which pass over any ringing on the way.

        Of several stable roots, this need not be the one that the motion reaches.
        """
        for epsilon in self.fast * 0.2 ** np.arange(_LEAPS):
            with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
                step = self._newton_step(vector, epsilon, None)
                vector = vector + step * self.sizes(vector)
                if abs(step).max() < _LOOSE and (root := self.root(vector, epsilon)) is not None:
                    is_sound = self.is_isolated(root) and self.is_stable(self.modes(root)[0])
                    return root if is_sound else None
        return None

    def root(self, vector: np.ndarray, slow: float) -> np.ndarray | None:
        """The root near a state, by Newton's method; None if that loses its way."""
        last = np.inf
        rough = None if self.is_dense else RoughJacobian.of(self.equations, self.variables, vector)

        def change(vector: np.ndarray, epsilon: float) -> np.ndarray:
            nonlocal last
            sizes = self.sizes(vector)
            try:
                step = self._newton_step(vector, epsilon, rough)
            except np.linalg.LinAlgError:
                return np.nan * sizes
            is_lost, last = abs(step).max() > max(last, _NEAR), abs(step).max()
            return sizes * (np.nan if is_lost else step)

        def size(step: np.ndarray, vector: np.ndarray) -> float:
            return abs(step / self.sizes(vector)).max()

        with np.errstate(all="ignore"):
            root, is_found = relax(vector, change, size, slow, self.fast)
        return root if is_found else None

    def modes(self, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rate of growth of each small change about a root, and its shape over the sizes."""
        return np.linalg.eig(self._scaled_jacobian(root))

    def is_stable(self, rates: np.ndarray) -> bool:
        """Whether none of these modes grows."""
        damping = np.median(abs(rates.real))
        return bool(rates.real.max() < _NEUTRAL * self.fast + 1e-9 * damping)

    def is_isolated(self, root: np.ndarray) -> bool:
        """Whether nothing is conserved, so that another root is not just that of another start."""
        return not self.is_dense or abs(self.modes(root)[0]).min() > 1e3 * _NEUTRAL * self.fast

    def _newton_step(
        self, vector: np.ndarray, epsilon: float, rough: RoughJacobian | None
    ) -> np.ndarray:
        """(ε − Jacobian)⁻¹ times the rates, over the sizes. With a rough Jacobian, by GMRES."""
        sizes = self.sizes(vector)
        if rough is None:
            matrix = epsilon * np.eye(len(sizes)) - self._scaled_jacobian(vector)
            return np.linalg.solve(matrix, self._rates(vector) / sizes)

        def apply(step: np.ndarray) -> np.ndarray:
            slope = self.variables.slope(self.equations, vector, sizes * step)
            return rough.solve(epsilon * sizes * step - slope, epsilon) / sizes

        source = rough.solve(self._rates(vector), epsilon) / sizes
        length = float(np.linalg.norm(source))
        found = gmres(apply, source, _KRYLOV * length, _MOST_PRODUCTS)
        return found.x if found.residual <= 0.1 * length else np.nan * sizes

    def _rates(self, vector: np.ndarray) -> np.ndarray:
        return self.variables.rates(self.equations, vector)

    def _jacobian(self, vector: np.ndarray) -> np.ndarray:
        return self.variables.jacobian(self.equations, vector)

    def _scaled_jacobian(self, vector: np.ndarray) -> np.ndarray:
        sizes = self.sizes(vector)
        return self._jacobian(vector) * sizes / sizes[:, None]
