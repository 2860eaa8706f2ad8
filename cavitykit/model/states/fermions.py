"""Free fermions at zero temperature, sampled exactly."""

from typing import ClassVar

import attrs
import numpy as np

from cavitykit.model.ensemble import Draws
from cavitykit.model.lattice import Lattice, Placement
from cavitykit.model.states.base import AtomicState
from cavitykit.support.checks import as_choice, as_count, checked

MAX_FERMIONS = 2000
MAX_SITES = 4000


@attrs.frozen
class FermiGas(AtomicState):
    """Spinless fermions that fill the lowest orbitals.

    Parameters
    ----------
    atoms
        Number of atoms, at most 2,000.
    orbitals
        ``"band"`` for the lowest band of the open chain, of at most 4,000 sites. ``"harmonic"``
        for the oscillator levels of a one-site lattice, whose ``width`` is the oscillator length.

    Examples
    --------
    >>> FermiGas(atoms=100, orbitals="harmonic")
    FermiGas(atoms=100, orbitals='harmonic')
    """

    needs_lattice: ClassVar[bool] = True
    atoms: int = checked(as_count, minimum=1, maximum=MAX_FERMIONS)
    orbitals: str = checked(as_choice, "band", choices=("band", "harmonic"))

    def sample(self, lattice: Lattice, draws: Draws) -> np.ndarray | Placement:
        if self.orbitals == "harmonic":
            return lattice.centers[0] + lattice.width * _oscillator_positions(self.atoms, draws)
        return lattice.place(_band_sites(lattice.sites, draws.uniform(self.atoms)), draws)

    def validate(self, lattice: Lattice) -> None:
        if self.orbitals == "harmonic" and (lattice.sites != 1 or lattice.width == 0):
            raise ValueError(
                "FermiGas(orbitals='harmonic') needs one site of positive width, but got "
                f"sites={lattice.sites}, width={lattice.width:g}. Use Lattice(sites=1, width=...), "
                "or orbitals='band'."
            )
        if self.orbitals == "band" and not self.atoms <= lattice.sites <= MAX_SITES:
            raise ValueError(
                f"FermiGas.atoms={self.atoms} on {lattice.sites} sites: a band holds one fermion "
                f"a site, on at most {MAX_SITES:,} sites. Change atoms or Lattice.sites."
            )

    def max_atoms(self, lattice: Lattice) -> int:
        return self.atoms

    def cost(self, lattice: Lattice, atoms: int) -> float:
        return 1e-6 * atoms + 3e-8 * atoms**2 + 3e-10 * lattice.sites * atoms**2


def _oscillator_positions(atoms: int, draws: Draws) -> np.ndarray:
    """Positions with density ∝ Π (xᵢ − xⱼ)² exp(−Σ xᵢ²), the filled oscillator levels.

    That is the law of the eigenvalues of the Gaussian unitary ensemble, whose tridiagonal form
    has independent normal and χ-distributed entries.
    """
    from scipy.linalg import eigvalsh_tridiagonal
    from scipy.special import gammaincinv

    diagonal = draws.normal(atoms) / np.sqrt(2)
    beside = np.sqrt(gammaincinv(np.arange(atoms - 1, 0, -1), draws.uniform(atoms - 1)) / 2)
    if atoms > 32:
        return np.array([eigvalsh_tridiagonal(*row) for row in zip(diagonal, beside, strict=True)])
    index = np.arange(atoms)
    matrices = np.zeros((draws.shots, atoms, atoms))
    matrices[:, index, index] = diagonal
    matrices[:, index[1:], index[:-1]] = beside
    return np.linalg.eigvalsh(matrices)


def _band_sites(sites: int, uniform: np.ndarray) -> np.ndarray:
    """Occupied sites of the filled standing waves, one row for each row of ``uniform``."""
    atoms = uniform.shape[1]
    phases = np.outer(np.arange(1, sites + 1), np.arange(1, atoms + 1)) * np.pi / (sites + 1)
    orbitals = np.sqrt(2 / (sites + 1)) * np.sin(phases)
    correlation = orbitals @ orbitals.T
    shots = max(1, 2**18 // (sites * atoms))  # as many at once as stay in the cache
    blocks = (uniform[start : start + shots] for start in range(0, len(uniform), shots))
    return np.sort(np.vstack([_one_by_one(correlation, block) for block in blocks]), axis=1)


def _one_by_one(correlation: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Place each atom by its density given those placed, a Schur complement of ⟨cᵢ† cⱼ⟩."""
    shots, atoms = uniform.shape
    shot = np.arange(shots)
    density = np.tile(correlation.diagonal(), (shots, 1))
    factors = np.zeros((shots, atoms, len(correlation)))
    chosen = np.empty((shots, atoms), dtype=np.intp)
    for atom in range(atoms):
        cumulative = np.cumsum(density, axis=1)
        site = (cumulative < uniform[:, atom, None] * cumulative[:, -1:]).sum(axis=1)
        explained = factors[shot, :atom, site][:, None] @ factors[:, :atom]
        factor = (correlation[site] - explained[:, 0]) / np.sqrt(density[shot, site])[:, None]
        density = np.maximum(density - factor**2, 0)
        density[shot, site] = 0
        factors[:, atom], chosen[:, atom] = factor, site
    return chosen
