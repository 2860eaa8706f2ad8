"""What every many-body state offers."""

import abc
from typing import ClassVar

import numpy as np

from cavitykit.model.ensemble import Draws
from cavitykit.model.lattice import Lattice, Placement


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
    #: Whether shots can differ in which sites are filled, and not only within the wells.
    has_random_filling: ClassVar[bool] = True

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

    def mean_filling(self, lattice: Lattice) -> np.ndarray | None:
        """The mean number of atoms on each site, if they are independent within their wells."""
        return None

    def recorded_shots(self) -> int | None:
        """The number of shots, if the state fixes it in place of the ensemble."""
        return None

    def classes(self) -> int | None:
        """The number of atoms that are simulated in place of all, if the state is sampled so."""
        return None

    def weights(self, draws: Draws) -> np.ndarray:
        """How many real atoms each sample stands for in each shot, if the state has classes."""
        raise NotImplementedError

    def cost(self, lattice: Lattice, atoms: int) -> float:
        """Rough seconds to draw one shot. It only sets the size of a chunk of work."""
        return 5e-8 * atoms


def choose(cumulative: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Indices drawn with the weights whose running sum is ``cumulative``."""
    return np.searchsorted(cumulative, uniform * cumulative[-1])
