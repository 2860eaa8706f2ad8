"""Correlations of the light between two times, about a steady state of the pair closure.

The covariance of each variable X(τ) with a(0) starts from its value in that steady state. It then
moves as a small change of X does in the mean field.
"""

import attrs
import numpy as np

from cavitykit.solvers.cumulants.equations import Equations, State
from cavitykit.solvers.cumulants.shot import Shot

_BLUR = 1e-13  # a damping, over the fastest rate, that keeps conserved quantities regular


@attrs.frozen(eq=False)
class Fluctuations:
    """The covariances z of the mean field's variables with each mode, which obey z′ = Mz."""

    motion: np.ndarray  #: M
    starts: np.ndarray  #: z at no delay: modes × variables
    readers: np.ndarray  #: the rows that give a change of each mode's ⟨a⟩: modes × variables
    field: np.ndarray
    by_atom: np.ndarray  #: the incoherent photons of one atom of each class: classes × modes
    weights: np.ndarray

    @classmethod
    def of(cls, shot: Shot, state: State) -> "Fluctuations":
        """The fluctuations about a steady state."""
        from scipy.linalg import matrix_balance

        equations, mean = shot.equations(), attrs.evolve(shot, is_correlated=False)
        lit, dark = shot.with_light(equations, state), mean.start()
        about = dark._replace(rho=state.rho, x=state.x, s=state.s)
        variables = mean.variables([equations], about, takes_all=True)
        to_a = np.kron([1, 1j], np.eye(len(lit.x) // 2)) / np.sqrt(2)
        starts = [
            variables.packed(dark._replace(rho=row @ lit.u, x=row @ lit.s[:, : len(dark.x)]))
            for row in to_a
        ]
        zero = variables.unpacked(np.zeros(len(variables)))
        changes = variables.unpacked(np.eye(len(variables)))
        x = changes.x
        if not shot.keeps_cavity:
            x = np.linalg.solve(-equations.drift, equations.emitted(changes.rho - zero.rho).T).T
        motion, (sizes, _) = matrix_balance(
            variables.jacobian(equations, variables.packed(about)), permute=False, separate=True
        )
        by_atom = _light_of_one_atom(equations, about, lit.s.diagonal().reshape(2, -1).mean(axis=0))
        return cls(
            motion, starts / sizes, to_a @ x.T * sizes, to_a @ lit.x, by_atom, equations.weights
        )

    def spectrum(self, offsets: np.ndarray) -> np.ndarray:
        """The density of each mode's incoherent photons, over modes × offsets."""
        from scipy.linalg import schur, solve_triangular

        density = np.zeros((len(self.field), len(offsets)))
        if not self.motion.size:
            return density
        triangle, turn = schur(self.motion + 0j, "complex")
        starts, readers = turn.conj().T @ self.starts.T, self.readers.conj() @ turn
        for index, rate in enumerate(1j * offsets + _BLUR * abs(triangle).max()):
            answers = solve_triangular(rate * np.eye(len(turn)) - triangle, starts)
            density[:, index] = (readers * answers.T).sum(axis=1).real / np.pi
        return density

    def coherence(self, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """⟨a†(τ)a⟩ and ⟨a†a†(τ)a(τ)a⟩ over modes × delays, the second by Wick's theorem."""
        from scipy.linalg import expm

        moved, states, step, propagator = self.starts, [self.starts], 0.0, np.eye(len(self.motion))
        for gap in np.diff(delays, prepend=0) if self.motion.size else 0 * delays:
            if abs(gap - step) > 1e-12 * gap:
                step, propagator = gap, expm(gap * self.motion)
            states.append(moved := moved @ propagator.T)
        normal, squeezed = (
            np.einsum("mv,tmv->mt", rows, np.array(states))
            for rows in (self.readers.conj(), self.readers)
        )
        noise, normal, squeezed = normal[:, :1].real, normal[:, 1:], squeezed[:, 1:]
        mean = self.field[:, None]
        coherent = abs(mean) ** 2
        second = abs(mean**2 + squeezed) ** 2 + 2 * coherent * (noise + normal.real)
        return coherent + normal, second + noise**2 + abs(normal) ** 2

    def pairs_of_one_atom(self) -> np.ndarray:
        """The part of each mode's ⟨a†a†aa⟩ in which Wick's theorem lets one atom emit twice."""
        return 2 * self.weights @ self.by_atom**2


def _light_of_one_atom(equations: Equations, state: State, noise: np.ndarray) -> np.ndarray:
    """The incoherent photons that one atom of each class gives by itself, over classes × modes.

    They are found for a cavity that follows at once, and so are cut to the ``noise`` that there is.
    """
    cold = equations.cavity._replace(diffusion=0 * equations.diffusion)
    u = np.linalg.solve(-cold.drift, equations.source_of_u(state, cold.diffusion))
    exchanged = equations.sends_to_mode[:, :, 0] @ u.mT
    variances = np.array([cold.covariance(each + each.T).diagonal() for each in exchanged])
    photons = abs(variances.reshape(len(u), 2, len(noise)).mean(axis=1))
    return photons * np.minimum(abs(noise) / (equations.weights @ photons + 1e-300), 1)
