"""A cloud of any number of atoms, which may be simulated by a few that stand for all."""

from typing import Any

import attrs
import numpy as np

from cavitykit.model.ensemble import Draws
from cavitykit.model.lattice import MAX_ATOMS, Lattice, Placement
from cavitykit.model.states.base import AtomicState
from cavitykit.support.checks import as_count, as_flag, as_real, checked

MAX_CLOUD = 1e18

_NEGLECTED = 1e-9  # the chance of more atoms than a Poisson cloud has room for
_NEARLY_NORMAL = 1e4  # the mean from which three cumulants describe a Poisson number


@attrs.frozen
class Cloud(AtomicState):
    """Independent atoms, spread evenly over the wells. Without a lattice, all sit at one antinode.

    Parameters
    ----------
    atoms
        The number of atoms, up to 1e18. With ``samples`` the number need not be whole.
    samples
        If given, only this many atoms are simulated, and each stands for about ``atoms / samples``
        identical ones. They are spread evenly over positions and broadening. Their weights give
        the cloud's mean coupling, and vary from shot to shot as real numbers of atoms do. So
        results are those of all the atoms, with ``position_noise``, and a warning says when they
        need more samples. Atoms that are all alike need no ``samples``, however many they are.
    poisson
        Whether the number varies from shot to shot, with ``atoms`` as its mean.

    Notes
    -----
    A sample radiates with its weight, but saturates as one atom does. The shots share 32 sets of
    samples. The scatter between the shots of one set is real, and counts as ``position_noise``. Any
    further difference between the sets comes from sampling, and goes into the errors. More samples
    reduce that difference, and more realizations do not. With fewer than 64 realizations the two
    kinds of scatter cannot be told apart, so ``position_noise`` is an upper bound.

    A result warns if the sets' fields differ by more than about a sixth, if atoms that are spread
    out have fewer than 32 samples, or if their frequencies lie further apart than a line is wide.
    Fewer than 30 atoms are better simulated without samples. A Poissonian number is then cut off
    where a chance of 1e-9 is left.

    Examples
    --------
    >>> Cloud(atoms=1e12, samples=4096)
    Cloud(atoms=1000000000000.0, samples=4096, poisson=False)
    """

    atoms: float = checked(as_real, minimum=0)
    samples: int | None = checked(as_count, None, minimum=1, maximum=MAX_ATOMS)
    poisson: bool = checked(as_flag, False)

    def __attrs_post_init__(self) -> None:
        if self.atoms > MAX_CLOUD:
            raise ValueError(
                f"Cloud.atoms is {self.atoms:g}, and the limit is {MAX_CLOUD:g}. Use fewer."
            )
        if not (self.samples or self.poisson or self.atoms.is_integer()):
            raise ValueError(
                f"Cloud.atoms must be a whole number, but got {self.atoms:g}. For any number, pass "
                "samples= or poisson=True too."
            )

    def sample(self, lattice: Lattice, draws: Draws) -> Placement:
        columns = self.max_atoms(lattice)
        number = self._numbers(draws) if self.poisson and not self.samples else columns
        sites = np.zeros(columns, np.intp)
        if lattice.sites > 1:
            sites = (draws.uniform(columns) * lattice.sites).astype(np.intp)
        return lattice.place(np.where(np.arange(columns) < number, sites, -1), draws)

    def max_atoms(self, lattice: Lattice) -> int:
        if self.samples:
            return self.samples
        return int(_poisson(1 - _NEGLECTED, self.atoms) if self.poisson else self.atoms)

    def is_random(self, lattice: Lattice) -> bool:
        return self.poisson or lattice.width > 0 or lattice.sites > 1

    def mean_filling(self, lattice: Lattice) -> np.ndarray:
        return np.full(lattice.sites, self.atoms / lattice.sites)

    def classes(self) -> int | None:
        return self.samples

    def weights(self, draws: Draws) -> np.ndarray:
        numbers = self._numbers(draws) if self.poisson else np.full((draws.shots, 1), self.atoms)
        return numbers / (self.samples or 1)

    def _numbers(self, draws: Draws) -> np.ndarray:
        return _poisson(draws.uniform(1), self.atoms)


def _poisson(share: Any, mean: float) -> Any:
    """The quantiles of a Poisson distribution."""
    from scipy import special

    if mean < _NEARLY_NORMAL:
        counts = np.arange(int(mean + 10 * np.sqrt(mean) + 30))
        return np.searchsorted(special.pdtr(counts, mean), share).astype(float)
    normal = special.ndtri(share)
    return np.rint(mean + np.sqrt(mean) * normal + (normal**2 - 1) / 6)
