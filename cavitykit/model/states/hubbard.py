"""Interacting bosons: site occupations from the exact ground state of a Bose-Hubbard chain."""

import functools
import math
import threading
from typing import Any, ClassVar

import attrs
import numpy as np

from cavitykit.model.ensemble import Draws
from cavitykit.model.lattice import MAX_ATOMS, Lattice, Placement
from cavitykit.model.states.base import AtomicState, choose
from cavitykit.support.checks import as_count, as_real, checked

MAX_CONFIGURATIONS = math.comb(23, 12)  # 12 atoms on 12 sites
MAX_SITES = 64

# Beyond this U/J, tunnelling drowns in the rounding of the interaction energy, while the state
# differs from the one at infinite U/J only at order J/U.
_HARD_CORE = 1e6
_DENSE = 200
_solving = threading.Lock()


@attrs.frozen
class BoseHubbard(AtomicState):
    """The ground state of H = −J Σ (bᵢ† bᵢ₊₁ + h.c.) + (U/2) Σ nᵢ(nᵢ − 1) on the open chain.

    It is found once in each process and kept. The largest chain is 12 atoms on 12 sites, or any
    other of at most 64 sites with no more configurations than that.

    Parameters
    ----------
    atoms
        Number of atoms.
    interaction
        U/J, zero or repulsive.

    Examples
    --------
    >>> BoseHubbard(atoms=6, interaction=4)
    BoseHubbard(atoms=6, interaction=4.0)
    """

    needs_lattice: ClassVar[bool] = True
    atoms: int = checked(as_count, maximum=MAX_ATOMS)
    interaction: float = checked(as_real, minimum=0)

    def sample(self, lattice: Lattice, draws: Draws) -> Placement:
        with _solving:
            cumulative = _cumulative(lattice.sites, self.atoms, min(self.interaction, _HARD_CORE))
        ranks = choose(cumulative, draws.uniform(1)[:, 0])
        totals = _running_totals(ranks, lattice.sites, self.atoms)
        # Atom k sits on the first site whose running total exceeds k.
        sites = (totals[:, :, None] <= np.arange(self.atoms)).sum(axis=0)
        return lattice.place(sites, draws)

    def validate(self, lattice: Lattice) -> None:
        sites = lattice.sites
        if sites > MAX_SITES or _dimension(sites, self.atoms) > MAX_CONFIGURATIONS:
            raise ValueError(
                f"BoseHubbard with {self.atoms} atoms on {sites} sites is too large: the limit is "
                f"{MAX_SITES} sites and {MAX_CONFIGURATIONS:,} configurations (12 atoms on 12 "
                "sites). Use fewer, or the limiting states Superfluid and MottInsulator."
            )

    def max_atoms(self, lattice: Lattice) -> int:
        return self.atoms


def _dimension(sites: int, atoms: int) -> int:
    return math.comb(atoms + sites - 1, sites - 1)


def _binomials(atoms: int, site: int, lower: int) -> np.ndarray:
    return np.array([math.comb(total + site, lower) for total in range(atoms + 1)])


def _running_totals(ranks: np.ndarray, sites: int, atoms: int) -> np.ndarray:
    """Sᵢ, the atoms on sites 0 … i, of the configurations with rank Σᵢ C(Sᵢ + i, i + 1)."""
    totals = np.full((sites, ranks.size), atoms, dtype=np.int32)
    for site in reversed(range(sites - 1)):
        steps = _binomials(atoms, site, site + 1)
        totals[site] = np.searchsorted(steps, ranks, side="right") - 1
        ranks = ranks - steps[totals[site]]
    return totals


def _hamiltonian(sites: int, atoms: int, interaction: float) -> Any:
    """H/J as a sparse matrix, with the least interaction energy as its zero."""
    from scipy import sparse

    size = _dimension(sites, atoms)
    totals = _running_totals(np.arange(size), sites, atoms)
    occupations = np.diff(totals, axis=0, prepend=np.int32(0))
    pairs = sum(occupation * (occupation - 1.0) / 2 for occupation in occupations)
    hops = sparse.csr_array((size, size))
    for site in range(sites - 1):
        # A hop to the left raises one running total, and with it the rank by one binomial.
        start = np.flatnonzero(occupations[site + 1])
        end = start + _binomials(atoms, site, site)[totals[site, start]]
        amplitude = np.sqrt(occupations[site + 1, start] * (occupations[site, start] + 1.0))
        where = (end.astype(np.int32), start.astype(np.int32))
        hops += sparse.csr_array((amplitude, where), shape=(size, size))
    return sparse.diags_array(interaction * (pairs - np.min(pairs))).tocsr() - hops - hops.T


@functools.lru_cache(maxsize=32)
def _cumulative(sites: int, atoms: int, interaction: float) -> np.ndarray:
    """The running sum of the ground state's probabilities over configurations."""
    from scipy.sparse import linalg

    hamiltonian = _hamiltonian(sites, atoms, interaction)
    if hamiltonian.shape[0] <= _DENSE:
        return np.cumsum(np.linalg.eigh(hamiltonian.toarray())[1][:, 0] ** 2)
    # All amplitudes of the ground state are positive, so a positive start overlaps with it.
    weight = 1 / (hamiltonian.diagonal() + 2 * atoms)
    if interaction < 30:
        _, vectors = linalg.eigsh(hamiltonian, k=1, which="SA", v0=weight**2, tol=1e-9)
        return np.cumsum(vectors[:, 0] ** 2)
    # Lanczos needs of the order of √(U/J) times more steps, which a preconditioner takes back.
    residual = 1e-7 * atoms
    energy, vectors = linalg.lobpcg(
        hamiltonian,
        weight[:, None] ** 2,
        M=lambda vector: weight[:, None] * vector,
        largest=False,
        tol=residual,
        maxiter=5000,
    )
    if np.linalg.norm(hamiltonian @ vectors - energy * vectors) > 10 * residual:
        raise RuntimeError(
            f"The ground state of BoseHubbard(atoms={atoms}, interaction={interaction:g}) on "
            f"{sites} sites did not converge. Try a smaller interaction."
        )
    return np.cumsum(vectors[:, 0] ** 2)
