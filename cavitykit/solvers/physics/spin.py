"""The collective spin S⁻ = Σ uⱼσⱼ, where uⱼ is the phase of gⱼ*.

Theories give six moments: ⟨S⁻⟩, ⟨Sz⟩, ⟨S⁻S⁻⟩, ⟨S⁺S⁻ + S⁻S⁺⟩/2, ⟨S⁻Sz + SzS⁻⟩/2 and ⟨Sz²⟩.
"""

from typing import NamedTuple

import numpy as np

from cavitykit.numerics.compiling import Array, hot, scaled
from cavitykit.solvers.physics.coefficients import set_dipole

#: The power of S⁻ in each moment, and so of any phase that the frame gives it.
WINDINGS = np.array([1, 0, 2, 0, 1, 0])


class PairSums(NamedTuple):
    """Sums over all ordered pairs of distinct atoms j and l."""

    both: complex  #: of uⱼuₗ⟨σⱼσₗ⟩
    exchange: float  #: of uⱼuₗ*⟨σⱼσₗ†⟩
    sigma_n: complex  #: of uⱼ⟨σⱼnₗ⟩
    n_n: float


@hot
def set_spin(out: Array, atoms: float, lowering: complex, excited: float, pairs: PairSums) -> None:
    """Fill in the moments of so many atoms, given ⟨S⁻⟩ and the number that are excited."""
    set_dipole(out, 0, lowering)
    set_dipole(out, 1, complex(excited - atoms / 2))
    set_dipole(out, 2, pairs.both)
    set_dipole(out, 3, complex(atoms / 2 + pairs.exchange))
    set_dipole(out, 4, pairs.sigma_n - scaled((atoms - 1) / 2, lowering))
    set_dipole(out, 5, complex(pairs.n_n - (atoms - 1) * excited + atoms * atoms / 4))


def as_if_sharp(moments: np.ndarray) -> np.ndarray:
    """The moments, along a last axis, of a spin that has the same mean and no noise at all."""
    lowering, z = moments[..., 0], moments[..., 1]
    return np.stack([lowering, z, lowering**2, abs(lowering) ** 2, lowering * z, z**2], axis=-1)


def upside_down(moments: np.ndarray) -> np.ndarray:
    """The moments of the same spin with up and down exchanged, so that S⁻ becomes S⁺."""
    return moments.conj() * np.array([1, -1, 1, 1, -1, 1])


def cartesian(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of (Sx, Sy, Sz) and its covariance, from moments along a last axis."""
    lowering, z, both, across, mixed, square = np.moveaxis(moments, -1, 0)
    mean = np.stack([lowering.real, -lowering.imag, z.real], axis=-1)
    rows = (
        [(across + both).real / 2, -both.imag / 2, mixed.real],
        [-both.imag / 2, (across - both).real / 2, -mixed.imag],
        [mixed.real, -mixed.imag, square.real],
    )
    second = np.moveaxis(np.array(rows), (0, 1), (-2, -1))
    return mean, second - mean[..., :, None] * mean[..., None, :]


def squeezing(mean: np.ndarray, covariance: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """Wineland's ξ²: N times the least variance across the mean spin, over its squared length."""
    length = (mean**2).sum(axis=-1)
    length = np.where(length > 1e-24 * atoms**2, length, np.nan)
    across = np.eye(3) - mean[..., :, None] * mean[..., None, :] / length[..., None, None]
    flat = across @ covariance @ across  # whose third eigenvalue is zero
    middle = np.trace(flat, axis1=-2, axis2=-1) / 2
    gap = np.sqrt(((flat - middle[..., None, None] * across) ** 2).sum(axis=(-2, -1)) / 2)
    return atoms * (middle - gap) / length
