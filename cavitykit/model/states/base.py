"""Many-body states as distributions of atom positions: the base class and the simple kinds."""

import abc
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cavitykit.model.ensemble import Draws
from cavitykit.model.lattice import MAX_ATOMS, Lattice, Placement
from cavitykit.support.checks import as_array, as_count, as_real, as_weights, checked, show


class AtomicState(abc.ABC):
    """The many-body state that atom positions are drawn from.

    A subclass needs only :meth:`sample`. Make it an attrs class, and its numeric fields can be
    swept as ``state_<field>``.

    Examples
    --------
    Two atoms that always share a site:

    >>> class BoundPair(AtomicState):
    ...     def sample(self, lattice, draws):
    ...         site = (draws.uniform(1) * lattice.sites).astype(int)
    ...         return lattice.place(np.hstack([site, site]), draws)
    """

    #: Whether a system with this state and no lattice is refused.
    needs_lattice: ClassVar[bool] = False

    @abc.abstractmethod
    def sample(self, lattice: Lattice, draws: Draws) -> np.ndarray | Placement:
        """Positions for ``draws.shots`` shots, using no randomness but ``draws``.

        Return what :meth:`Lattice.place` returns, or an array with a row for each shot, the same
        number of columns every time, and NaN for a missing atom.
        """

    def validate(self, lattice: Lattice) -> None:  # noqa: B027
        """Raise ``ValueError`` if the state does not fit on this lattice."""

    def max_atoms(self, lattice: Lattice) -> int | None:
        """The most atoms in any shot, or None to count the columns of a sample."""
        return None

    def is_random(self, lattice: Lattice) -> bool:
        """Whether shots differ. If not, one is solved and the errors are zero."""
        return True

    def recorded_shots(self) -> int | None:
        """The number of shots, if the state fixes it in place of the ensemble."""
        return None

    def cost(self, lattice: Lattice, atoms: int) -> float:
        """Rough seconds to draw one shot. It only sets the size of a chunk of work."""
        return 5e-8 * atoms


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
    filling: ArrayLike = checked(_as_filling, 1)

    def sample(self, lattice: Lattice, draws: Draws) -> Placement:
        filling = lattice.per_site(self.filling, "MottInsulator.filling").astype(int)
        return lattice.place(np.repeat(np.arange(lattice.sites), filling), draws)

    def max_atoms(self, lattice: Lattice) -> int:
        return int(lattice.per_site(self.filling, "MottInsulator.filling").sum())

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


def choose(cumulative: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Indices drawn with the weights whose running sum is ``cumulative``."""
    return np.searchsorted(cumulative, uniform * cumulative[-1])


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


@attrs.frozen
class FixedPositions(AtomicState):
    """Positions that you supply, such as measured ones. It needs no lattice.

    Each row is used exactly once, whatever the ensemble's ``realizations`` and ``tolerance``. If
    the system has a lattice, an atom takes the ``site_coupling`` of the nearest site.

    Parameters
    ----------
    positions
        In wavelengths: one configuration, or a row for each shot with NaN for a missing atom.

    Examples
    --------
    >>> FixedPositions([[0.25, 0.75], [0.25, np.nan]]).recorded_shots()
    2
    """

    positions: ArrayLike = checked(as_array, ndim=(1, 2), allow_nan=True)

    def __attrs_post_init__(self) -> None:
        if not self.recorded_shots():
            raise ValueError("FixedPositions.positions has no rows. Give at least one shot.")

    @property
    def _rows(self) -> np.ndarray:
        return np.atleast_2d(self.positions)

    def sample(self, lattice: Lattice, draws: Draws) -> np.ndarray:
        return self._rows[draws.first : draws.first + draws.shots]

    def max_atoms(self, lattice: Lattice) -> int:
        return int(np.isfinite(self._rows).sum(axis=1).max())

    def is_random(self, lattice: Lattice) -> bool:
        return len(self._rows) > 1

    def recorded_shots(self) -> int:
        return len(self._rows)
