"""The spectrum of the light, with correlations between two times kept for single atoms.

For X = σⱼ, σⱼ†, nⱼ, a and a†, the covariance of X(τ) with a(0) starts from its value in the steady
state of the pairs. It then moves as a small change of X does in the mean field. In Laplace space
each atom is a 3×3 system, driven by the covariances of a and a†.
"""

import numpy as np

from cavitykit.solvers.pairs.cavity import PHOTONS, SQUARE, light_size
from cavitykit.solvers.pairs.equations import Pairs

_BLUR = 1e-12  # a linewidth, over κ, that keeps an undamped atom's system regular


def spectrum(
    equations: Pairs, state: np.ndarray, field: complex, offsets: np.ndarray
) -> np.ndarray:
    """The density of the incoherent photons. ``inspect`` must have been called on ``state``."""
    atoms = equations.atoms
    point = equations.point
    around = equations.surroundings
    count = len(equations.atoms)
    sigma, excited = state[: 2 * count].view(complex), state[2 * count : 3 * count]
    g, emission, none = atoms["coupling"], around["emission"], np.zeros(count)
    drive = g * (field - emission * sigma) + atoms["transverse"]

    # The rows are σ, σ† and n. An atom's own light is part of a, but does not drive it.
    by_field = 1j * g * np.array([1 - 2 * excited, none, sigma.conj()])
    by_dagger = by_field.conj()[[1, 0, 2]]
    motion = np.array(
        [
            [-around["rate"], none, -2j * drive],
            [none, -around["rate"].conj(), 2j * drive.conj()],
            [-1j * drive.conj(), 1j * drive, -2 * around["decay"]],
        ]
    )
    motion[:, 0] -= by_field * emission
    motion[:, 1] -= by_dagger * emission.conj()
    start = np.array([around[name] for name in ("with_sigma", "with_dagger", "with_excited")])
    start += emission * np.array([-(sigma**2), excited - abs(sigma) ** 2, -excited * sigma])

    sources = np.stack([by_field.T, by_dagger.T, start.T], axis=-1)
    radiates = 1j * atoms["weight"] * g.conj()
    radiates, density = np.array([radiates, radiates.conj()]), np.empty(len(offsets))
    for part in np.array_split(np.arange(len(offsets)), 1 + count * len(offsets) // 50_000):
        z = 1j * offsets[part] + _BLUR * point["kappa_bar"].real
        answers = np.linalg.solve(
            z[:, None, None, None] * np.eye(3) - motion.transpose(2, 0, 1), sources
        )
        radiated = np.einsum("xj,zjxs->zxs", radiates, answers[:, :, :2])
        cavity = np.diag([point["kappa_bar"], point["kappa_bar"].conj()])
        if unit := equations.field_unit:
            moments = state[-light_size(count) :].copy().view(complex)
            cavity = cavity + z[:, None, None] * np.eye(2)
            radiated[..., 2] += unit**2 * moments[[SQUARE, PHOTONS]]
        light = np.linalg.solve(cavity - radiated[..., :2], radiated[..., 2:])
        density[part] = light[:, 1, 0].real / np.pi
    return density
