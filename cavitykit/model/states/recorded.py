"""Positions that the user supplies."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cavitykit.model.ensemble import Draws
from cavitykit.model.lattice import Lattice
from cavitykit.model.states.base import AtomicState
from cavitykit.support.checks import as_array, checked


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
