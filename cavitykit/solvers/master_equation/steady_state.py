"""The state that a Lindblad equation reaches from a given one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cavitykit.numerics.krylov import gmres
from cavitykit.numerics.lindblad import DENSE, BetweenJumps, Lindblad, dagger, factorized
from cavitykit.numerics.stationary import reachable, relax

_RESTART = 100


class LongTimeLimit:
    """The time-averaged final density matrix, from sparse matrices.

    ``liouvillian`` acts on stacked columns, and ``quanta`` counts each basis state's excitations.
    ``is_narrow`` says that only photons make the problem large, so its LU factors stay sparse.
    """

    def __init__(
        self,
        liouvillian: Any,
        hamiltonian: Any,
        jumps: list[Any],
        initial: np.ndarray,
        quanta: np.ndarray,
        is_narrow: bool,
    ) -> None:
        self._hamiltonian, self._jumps, self._states = hamiltonian, jumps, len(initial)
        kept = np.flatnonzero(reachable(abs(liouvillian), initial.ravel("F") != 0))
        # With the most excited eliminated first, a weak drive's slow rates keep their digits.
        order = np.add.outer(quanta, quanta).ravel()
        self._kept = kept = kept[np.argsort(-order[kept], kind="stable")]
        self._matrix, self._start = liouvillian[kept][:, kept], initial.ravel("F")[kept]
        self._order, self._diagonal = order[kept], kept % (self._states + 1) == 0
        self._fast = abs(self._matrix).max()
        self._factors: tuple[float, Callable[[np.ndarray], np.ndarray]] | None = None
        self._guess, self._is_narrow = initial, is_narrow
        self._drain = 0 * self._start
        self._grounds, self._first_length = int(np.count_nonzero(quanta == 0)), 0.0

    def find(self, slow: float, excitation: float, confirm: bool) -> tuple[np.ndarray, bool]:
        """ρ and whether it is well determined, given a rough relaxation rate and excitation.

        With ``confirm``, the same ρ must also be reached from a mixture of all populations.
        """
        self._drain = slow * self._start
        mixture = self._diagonal * min(excitation, 0.5) ** (self._order / 2) + 0j
        rival = mixture / mixture.sum() if confirm else None

        def size(step: np.ndarray, state: np.ndarray) -> float:
            # The floor lets a state that is pumped dark converge.
            quanta = abs(state @ (self._order * self._diagonal)) + 1e-6 * excitation
            return abs(step / min(quanta, 1) ** (np.minimum(self._order, 2) / 2)).max()

        with np.errstate(invalid="ignore", over="ignore"):  # a failure is reported, as NaN
            state, is_accurate = relax(self._start, self._change, size, slow, self._fast, rival)
        density = self._density(state)
        return (density + density.conj().T) / 2, is_accurate

    def _density(self, elements: np.ndarray) -> np.ndarray:
        full = np.zeros(self._states**2, complex)
        full[self._kept] = elements
        return full.reshape(self._states, -1, order="F")

    def _change(self, state: np.ndarray, epsilon: float) -> np.ndarray:
        size, rates = state.size, self._matrix @ state
        if size <= DENSE or self._is_narrow:
            if self._factors is None or self._factors[0] != epsilon:
                self._factors = epsilon, factorized(self._matrix, epsilon)
            step = self._factors[1](rates)
        else:
            step = self._iterate(state, rates, epsilon)
        drift = step[self._diagonal].sum()
        return (step - drift * state) * (1 / (1 + drift) if np.isfinite(drift) else np.nan)

    def _iterate(self, state: np.ndarray, rates: np.ndarray, epsilon: float) -> np.ndarray:
        """GMRES, which needs about one iteration for each quantum jump on the way.

        A step has no trace. So a decay of the trace changes nothing, and removes the slowest mode.
        """

        def loss(x: np.ndarray) -> np.ndarray:
            return epsilon * x - self._matrix @ x + self._drain * x[self._diagonal].sum()

        if self._factors is None or self._factors[0] != epsilon:
            self._factors = epsilon, self._rough_inverse(epsilon)
        step, left, length = np.zeros_like(state), rates, float(np.linalg.norm(rates))
        # Each step starts nearer than the one before, and has fewer digits left to find.
        self._first_length = self._first_length or length
        aim = float(np.clip(1e-12 * self._first_length, 1e-12 * length, 1e-6 * length))
        for _ in range(20):
            solve = self._factors[1]
            found = gmres(lambda x, solve=solve: loss(solve(x)), left, aim / 2, _RESTART)  # type: ignore[misc]
            step += solve(found.x)
            left = rates - loss(step)
            if not np.isfinite(left).all():
                break
            if np.linalg.norm(left) <= aim + 2e-15 * self._fast * np.linalg.norm(step):
                return step
            if found.residual > aim:
                self._guess = self._density(state + step)
                self._factors = epsilon, self._rough_inverse(epsilon)
        return step * np.nan

    def _rough_inverse(self, epsilon: float) -> Callable[[np.ndarray], np.ndarray]:
        """An approximate inverse of ε − L, with only the jumps that end in the slowest states.

        Subtracting its mean from a jump operator, and making up for that in H, leaves L as it is
        and spares the many jumps of a bright coherent field. The slow states are the ground levels
        as the pump dresses them, between which optical pumping would take dozens of iterations.
        """
        drift, unit, jumps = -1j * self._hamiltonian.toarray(), np.eye(self._states), []
        for jump in self._jumps:
            mean = (jump @ self._guess).trace() / self._guess.trace()
            drift += (mean.conjugate() * jump - jump.conj().T @ jump / 2).toarray()
            drift -= abs(mean) ** 2 / 2 * unit
            jumps.append((jump, mean))
        between = BetweenJumps(drift, epsilon)
        slow = between.slowest(self._grounds if self._grounds**2 <= DENSE else 0)
        if not len(slow):
            return lambda elements: between.solve(self._density(elements)).ravel("F")[self._kept]
        left, block = between.left[slow], np.ix_(slow, slow)
        landings = np.array([(left @ jump - mean * left) @ between.right for jump, mean in jumps])
        among = Lindblad(np.diag(between.rates[slow]), list(landings[..., slow])).matrix()
        traces = (dagger(between.right) @ between.right).T
        drain = left @ self._density(self._drain) @ dagger(left)
        returns = np.linalg.inv(np.outer(drain, traces[block]) - among)

        def solve(elements: np.ndarray) -> np.ndarray:
            x = between.divide(between.enter(self._density(elements)))
            landed = (landings @ x @ dagger(landings)).sum(axis=0) - drain * (traces * x).sum()
            x[block] += (returns @ landed.ravel()).reshape(landed.shape)
            return between.leave(x).ravel("F")[self._kept]

        return solve
