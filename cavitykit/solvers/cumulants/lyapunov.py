"""A rough inverse of the pair closure's Jacobian, for systems that are too large to form it.

Let z hold all the means, which are each atom's ρ and the modes' x, and let M be the Jacobian of
mean field. The covariances c, u and s are the blocks of one symmetric matrix C over z. For many
atoms, small changes obey z′ = Mz and C′ = MC + CMᵀ. In the eigenbasis of M both are diagonal.
"""

import attrs
import numpy as np

from cavitykit.solvers.cumulants.equations import Equations, State
from cavitykit.solvers.cumulants.variables import Variables


@attrs.frozen(eq=False)
class RoughJacobian:
    """The eigenvalues of M about one state, and the change to its eigenbasis and back."""

    variables: Variables
    rates: np.ndarray
    into: np.ndarray
    back: np.ndarray

    @classmethod
    def of(cls, equations: Equations, variables: Variables, vector: np.ndarray) -> "RoughJacobian":
        """Each class counts by the root of its weight, which makes M nearly symmetric."""
        state = variables.unpacked(vector)
        means = state._replace(u=state.u[:0], c=state.c[:0, :0])
        of_means = Variables.of([equations], means, np.zeros(state.rho.shape[1]), takes_all=True)
        count = state.rho[:, 1:].size + state.x.size  # the modes' covariance comes after these
        matrix = of_means.jacobian(equations, of_means.packed(means))[:count, :count]
        sizes = np.ones(count)
        sizes[: state.rho[:, 1:].size] = np.repeat(
            np.maximum(equations.weights, 1) ** -0.5, state.rho.shape[1] - 1
        )
        rates, shapes = np.linalg.eig(matrix * sizes / sizes[:, None])
        return cls(variables, rates, np.linalg.pinv(shapes) / sizes, sizes[:, None] * shapes)

    def solve(self, source: np.ndarray, epsilon: float) -> np.ndarray:
        """Roughly (ε − Jacobian)⁻¹ times a vector of the variables."""
        rho, x, s, u, c = found = self.variables.changes(source)
        (classes, size), split = rho[:, 1:].shape, rho[:, 1:].size
        means = self.into @ np.append(rho[:, 1:], x) / (epsilon - self.rates)
        means = (self.back @ means).real
        rho[:, 1:], x[:] = means[:split].reshape(classes, size), means[split:]
        if len(c):
            mixed = u[..., 1:].swapaxes(0, 1).reshape(len(x), split)
            pairs = c[..., 1:, 1:].swapaxes(1, 2).reshape(split, split)
            whole = self.into @ np.block([[pairs, mixed.T], [mixed, s]]) @ self.into.T
            whole /= epsilon - np.add.outer(self.rates, self.rates)
            whole = (self.back @ whole @ self.back.T).real
            c[..., 1:, 1:] = whole[:split, :split].reshape([classes, size] * 2).swapaxes(1, 2)
            u[..., 1:] = whole[split:, :split].reshape(len(x), classes, size).swapaxes(0, 1)
            s[:] = whole[split:, split:]
        return self.variables.packed(State(*found))
