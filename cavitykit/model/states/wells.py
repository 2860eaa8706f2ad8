"""States in which atoms fill the wells of a lattice by a simple rule."""

from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cavitykit.model.ensemble import Draws
from cavitykit.model.lattice import MAX_ATOMS, Lattice, Placement
from cavitykit.model.states.base import AtomicState, choose
from cavitykit.support.checks import as_array, as_count, as_real, as_weights, checked
from cavitykit.support.messages import show


def _as_filling(value: Any, name: str) -> int | np.ndarray:
    if not np.iterable(value) or isinstance(value, str):
        return as_count(value, name, maximum=MAX_ATOMS)
    filling = as_array(value, name, minimum=0)
    if (filling % 1).any():
        raise ValueError(f"{name} must hold whole numbers, but got {show(value)}.")
    return filling


@attrs.frozen
class MottInsulator(AtomicState):
    """A fixed number of atoms on every site.

    Parameters
    ----------
    filling
        Atoms on a site: one number for all, or one for each site.

    Examples
    --------
    >>> MottInsulator(filling=[1, 2, 1]).max_atoms(Lattice(sites=3, width=0.08))
    4
    """

    needs_lattice: ClassVar[bool] = True
    has_random_filling: ClassVar[bool] = False
    filling: ArrayLike = checked(_as_filling, 1)

    def sample(self, lattice: Lattice, draws: Draws) -> Placement:
        filling = lattice.per_site(self.filling, "MottInsulator.filling").astype(int)
        return lattice.place(np.repeat(np.arange(lattice.sites), filling), draws)

    def max_atoms(self, lattice: Lattice) -> int:
        return int(lattice.per_site(self.filling, "MottInsulator.filling").sum())

    def mean_filling(self, lattice: Lattice) -> np.ndarray:
        return lattice.per_site(self.filling, "MottInsulator.filling")

    def is_random(self, lattice: Lattice) -> bool:
        return lattice.width > 0


@attrs.frozen
class Superfluid(AtomicState):
    """An ideal condensate: each atom picks its site independently of the others.

    Parameters
    ----------
    atoms
        Number of atoms.
    site_weights
        Relative probability of each site. Equal by default.

    Examples
    --------
    >>> Superfluid(atoms=8)
    Superfluid(atoms=8, site_weights=None)
    """

    needs_lattice: ClassVar[bool] = True
    atoms: int = checked(as_count, maximum=MAX_ATOMS)
    site_weights: ArrayLike | None = checked(as_weights, None)

    def sample(self, lattice: Lattice, draws: Draws) -> Placement:
        weights = np.ones(lattice.sites) if self.site_weights is None else self.site_weights
        return lattice.place(choose(np.cumsum(weights), draws.uniform(self.atoms)), draws)

    def validate(self, lattice: Lattice) -> None:
        if self.site_weights is not None:
            lattice.per_site(self.site_weights, "Superfluid.site_weights")

    def max_atoms(self, lattice: Lattice) -> int:
        return self.atoms

    def mean_filling(self, lattice: Lattice) -> np.ndarray:
        weights = np.ones(lattice.sites) if self.site_weights is None else self.site_weights
        return self.atoms * np.divide(weights, np.sum(weights))


def _as_probability(value: Any, name: str) -> float | np.ndarray:
    several = np.iterable(value) and not isinstance(value, str)
    probability = as_array(value, name, minimum=0) if several else as_real(value, name, minimum=0)
    if np.any(probability > 1):
        raise ValueError(f"{name} must lie between 0 and 1, but got {show(value)}.")
    return probability


@attrs.frozen
class RandomFilling(AtomicState):
    """A tweezer array: each site holds one atom or none, independently.

    Parameters
    ----------
    probability
        Chance that a site is filled: one number for all, or one for each site.

    Examples
    --------
    >>> RandomFilling(0.55)
    RandomFilling(probability=0.55)
    """

    needs_lattice: ClassVar[bool] = True
    probability: ArrayLike = checked(_as_probability)

    def sample(self, lattice: Lattice, draws: Draws) -> Placement:
        filled = draws.uniform(lattice.sites) < np.asarray(self.probability)
        return lattice.place(np.where(filled, np.arange(lattice.sites), -1), draws)

    def max_atoms(self, lattice: Lattice) -> int:
        return int((lattice.per_site(self.probability, "RandomFilling.probability") > 0).sum())

    def mean_filling(self, lattice: Lattice) -> np.ndarray:
        return lattice.per_site(self.probability, "RandomFilling.probability")
