"""What the record of a homodyne detector tells about a state that is near Gaussian.

Let z hold the means, which are each class's ρ and any kept modes' x. Given a record, z differs from
its average over all records, and those differences have the covariance Σ. Whatever the record has
explained is no longer noise: a conditional covariance is the unconditional one less Σ.

The detector reads m·x, with abs(m) = 2√(κ_out × efficiency). Each bit of its record moves z by the
gain v, which is the conditional covariance of z with m·x. With M the Jacobian of mean field,

    Σ′ = MΣ + ΣMᵀ + vvᵀ,   v = (u, s) m − Σ ∂(m·x)/∂z.

This is the Kalman filter. Thermal light adds to the detector's noise, and its own share of s tells
nothing. The state itself follows the pair closure, as it does without a detector.
"""

import functools

import attrs
import numpy as np

from cavitykit.solvers.cumulants.equations import Equations, State
from cavitykit.solvers.cumulants.shot import Shot
from cavitykit.solvers.cumulants.variables import Variables, exact_jacobian

_FAINTEST = 1e-3  # of the projection noise, below which Σ need not keep its digits


@attrs.frozen(eq=False, slots=False)
class Filtered:
    """The variables of the pair closure, followed by the upper half of Σ."""

    shot: Shot
    variables: Variables
    detector: np.ndarray  #: m/√κ

    def __len__(self) -> int:
        return len(self.variables) + len(self._upper[0])

    def packed(self, state: State) -> np.ndarray:
        """The vector of a state about which no record says anything yet."""
        return np.append(self.variables.packed(state), np.zeros(len(self._upper[0])))

    def unpacked(self, vector: np.ndarray) -> State:
        """The unconditional state."""
        return self.variables.unpacked(vector[..., : len(self.variables)])

    def sizes(self, vector: np.ndarray, amplitude: float) -> np.ndarray:
        """What a change of each variable is measured against."""
        own, scatter = np.split(vector, [len(self.variables)])
        floors = np.outer(self._noise, self._noise)[self._upper]
        largest = abs(scatter / floors).max(initial=_FAINTEST)
        return np.append(self.variables.sizes(own, amplitude), largest * floors)

    def rates(self, equations: Equations, vector: np.ndarray) -> np.ndarray:
        """The derivative of a vector by time."""
        state, scatter = self.unpacked(vector), self._scatter(vector)
        drift = _mean_field_jacobian(equations, state) @ scatter
        gain = self._gain(equations, state, scatter)
        change = drift + drift.mT + gain[..., None] * gain[..., None, :]
        own = self.variables.packed(equations.rates(state))
        return np.concatenate([own, change[..., *self._upper]], axis=-1)

    def jacobian(self, equations: Equations, vector: np.ndarray) -> np.ndarray:
        """The derivative of the rates by each variable."""
        return exact_jacobian(functools.partial(self.rates, equations), vector, len(self))

    def recorded_spin(self, vector: np.ndarray) -> np.ndarray:
        """The part of the spin's noise that the record explains, as moments of ``physics.spin``."""
        weights, atoms = self.shot.classes.weights, self.variables.start.rho[:, 1:].size
        lower, z = (
            (weights[:, None] * self.shot.basis.means(each)[:, 1:]).ravel()
            for each in self.shot.spin_operators()
        )
        scatter = self._scatter(vector)[:atoms, :atoms]
        partners = (lower, lower), (lower.conj(), lower), (lower, z), (z, z)
        return np.array([0, 0, *(first @ scatter @ second for first, second in partners)])

    def _gain(self, equations: Equations, state: State, scatter: np.ndarray) -> np.ndarray:
        """v, over the root of the detector's noise."""
        kappa, leading = -equations.drift.diagonal(), scatter.shape[:-2]
        m, bath = self.detector * np.sqrt(kappa), equations.diffusion.diagonal() / (2 * kappa)
        if self.shot.keeps_cavity:
            with_atoms = (m @ state.u)[..., 1:].reshape(*leading, -1)
            gain = np.concatenate([with_atoms, state.s @ m - bath * m], axis=-1)
            slope = np.append(np.zeros(with_atoms.shape[-1]), m)
        else:  # x and u are steady under the atoms
            heard = np.linalg.solve(-equations.drift.T, m)
            source = equations.source_of_u(state, equations.cavity.covariance())
            gain = (heard @ source)[..., 1:].reshape(*leading, -1)
            slope = heard @ _emission(equations)
        return (gain - scatter @ slope) / np.sqrt(1 + self.detector**2 @ bath / 2)

    def _scatter(self, vector: np.ndarray) -> np.ndarray:
        """Σ."""
        scatter = np.zeros((*vector.shape[:-1], *[len(self._noise)] * 2), vector.dtype)
        rows, columns = self._upper
        scatter[..., rows, columns] = scatter[..., columns, rows] = vector[
            ..., len(self.variables) :
        ]
        return scatter

    @functools.cached_property
    def _noise(self) -> np.ndarray:
        """The projection noise of each entry of z. That of a class of w atoms is about 1/√w."""
        start, weights = self.variables.start, np.maximum(self.shot.classes.weights, 1)
        return np.append(np.repeat(weights**-0.5, start.rho.shape[1] - 1), np.ones(start.x.size))

    @functools.cached_property
    def _upper(self) -> tuple[np.ndarray, ...]:
        return np.triu_indices(len(self._noise))


def _emission(equations: Equations) -> np.ndarray:
    """How each element of each class's ρ drives each quadrature."""
    traces = equations.weights[:, None, None] * equations.sends_to_mode[:, :, 0, 1:]
    return traces.swapaxes(0, 1).reshape(len(equations.drive), -1)


def _mean_field_jacobian(equations: Equations, state: State) -> np.ndarray:
    """M. An atom feels its own ρ, the force of all other atoms, and any kept modes."""
    rho, leading, size = state.rho, state.rho.shape[:-2], state.rho[..., 1:].shape[-2:]
    atoms, traces = size[0] * size[1], equations.sends_to_atom[..., 0, :]
    felt = np.einsum("jmab,...jb->...jam", equations.feels_atom, rho)
    blocks = np.einsum("...jam,jkmb->...jakb", felt, equations.others[..., None, None] * traces)
    blocks += np.einsum("jk,...jab->...jakb", np.eye(size[0]), equations.generator(state))
    among_atoms = blocks[..., 1:, :, 1:].reshape(*leading, atoms, atoms)
    if not (modes := state.x.shape[-1]):
        return among_atoms
    matrix = np.zeros((*leading, atoms + modes, atoms + modes), rho.dtype)
    matrix[..., :atoms, :atoms], matrix[..., atoms:, atoms:] = among_atoms, equations.drift
    lit = np.einsum("jmab,...jb->...jam", equations.feels_mode[:, :, 1:], rho)
    matrix[..., :atoms, atoms:] = lit.reshape(*leading, atoms, modes)
    matrix[..., atoms:, :atoms] = _emission(equations)
    return matrix
