"""The trap: a row of Gaussian wells along the cavity axis."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cavitykit.model.ensemble import Draws
from cavitykit.support.checks import as_array, as_count, as_positive, as_real, checked

MAX_ATOMS = 10**7


@attrs.frozen(eq=False)
class Placement:
    """Positions (shots × atoms, NaN for a missing atom), and the site that holds each atom."""

    positions: np.ndarray
    sites: np.ndarray


@attrs.frozen
class Lattice:
    """Equally spaced wells, each with density ∝ exp[−(x − site)²/width²].

    Parameters
    ----------
    sites
        Number of wells. One wide well is a Gaussian cloud.
    width
        Width of a well in cavity wavelengths. Zero pins the atoms.
    spacing, offset
        Site i sits at ``offset + (i - sites // 2) * spacing``. The defaults are the antinodes of
        a standing wave.
    site_coupling
        One factor on g for each site; zero masks a site from the cavity.

    Examples
    --------
    >>> Lattice(sites=4, width=0.08).centers
    array([-0.75, -0.25,  0.25,  0.75])
    """

    sites: int = checked(as_count, minimum=1, maximum=MAX_ATOMS)
    width: float = checked(as_real, minimum=0)
    spacing: float = checked(as_positive, 0.5)
    offset: float = checked(as_real, 0.25)
    site_coupling: ArrayLike | None = checked(as_array, None, real=False)

    def __attrs_post_init__(self) -> None:
        if self.site_coupling is not None:
            self.per_site(self.site_coupling, "Lattice.site_coupling")

    @property
    def centers(self) -> np.ndarray:
        """The position of each site."""
        return self._center(np.arange(self.sites))

    def per_site(self, value: ArrayLike, name: str) -> np.ndarray:
        """One number for each site, from that many or from one for all."""
        if np.ndim(value) and np.size(value) != self.sites:
            raise ValueError(
                f"{name} has {np.size(value)} entries, but the lattice has {self.sites} sites. "
                "Give one for each site."
            )
        return np.broadcast_to(value, self.sites)

    def place(self, sites: ArrayLike, draws: Draws) -> Placement:
        """Spread atoms over their wells.

        ``sites`` holds the site index of each atom, or -1 for a missing one: either one row for
        each shot, or one row for all.
        """
        sites = np.asarray(sites)
        if sites.dtype.kind not in "iu" or ((sites < -1) | (sites >= self.sites)).any():
            raise ValueError(
                f"sites must be integers from 0 to {self.sites - 1}, or -1 for a missing atom, "
                f"but got {sites.dtype} values from {sites.min()} to {sites.max()}."
            )
        centers = np.where(sites < 0, np.nan, self._center(sites.astype(np.int64)))
        positions = draws.normal(sites.shape[-1])
        positions *= self.width / np.sqrt(2)
        positions += centers
        return Placement(positions, np.broadcast_to(sites, positions.shape))

    def nearest(self, positions: np.ndarray) -> np.ndarray:
        """The index of the site nearest to each position."""
        steps = np.rint((np.nan_to_num(positions) - self.offset) / self.spacing)
        return np.clip(steps + self.sites // 2, 0, self.sites - 1).astype(np.intp)

    def _center(self, sites: np.ndarray) -> np.ndarray:
        return self.offset + (sites - self.sites // 2) * self.spacing
