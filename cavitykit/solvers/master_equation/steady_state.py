"""The state that a Lindblad equation reaches from a given one."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from cavitykit.numerics.lindblad import DENSE, BetweenJumps, factorized
from cavitykit.numerics.stationary import reachable, relax
from cavitykit.numerics.stopping import stop_if_asked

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

    def find(self, slow: float, excitation: float, confirm: bool) -> tuple[np.ndarray, bool]:
        """ρ and whether it is well determined, given a rough relaxation rate and excitation.

        With ``confirm``, the same ρ must also be reached from a mixture of all populations.
        """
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
        """GMRES, which needs about one iteration for each quantum jump on the way."""
        from scipy.sparse.linalg import LinearOperator, gmres

        def apply(between_jumps: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
            stop_if_asked()
            x = between_jumps(x)
            return epsilon * x - self._matrix @ x

        step, left = np.zeros_like(state), rates
        for _ in range(20):
            solve = self._between_jumps(epsilon)
            operator = LinearOperator(
                self._matrix.shape, functools.partial(apply, solve), dtype=complex
            )
            step += solve(gmres(operator, left, rtol=1e-7, restart=_RESTART, maxiter=1)[0])
            left = rates - epsilon * step + self._matrix @ step
            if not np.isfinite(left).all():
                break
            self._guess = self._density(state + step)
            floor = 1e-12 * np.linalg.norm(rates) + 2e-15 * self._fast * np.linalg.norm(step)
            if np.linalg.norm(left) <= floor:
                return step
        return step * np.nan

    def _between_jumps(self, epsilon: float) -> Callable[[np.ndarray], np.ndarray]:
        """The inverse of ε − L without its jumps.

        Subtracting its mean from a jump operator, and making up for that in H, leaves L as it is
        and spares the many jumps of a bright coherent field.
        """
        drift = -1j * self._hamiltonian.toarray()
        for jump in self._jumps:
            mean = (jump @ self._guess).trace() / self._guess.trace()
            drift += (mean.conjugate() * jump - jump.conj().T @ jump / 2).toarray()
            drift -= abs(mean) ** 2 / 2 * np.eye(self._states)
        between = BetweenJumps(drift, epsilon)
        return lambda elements: between.solve(self._density(elements)).ravel("F")[self._kept]
