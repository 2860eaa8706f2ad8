"""The trap: Gaussian wells, in a row along the cavity axis or at any points."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cavitykit.model.ensemble import Draws
from cavitykit.support.checks import (
    as_array,
    as_coordinates,
    as_count,
    as_positive,
    as_real,
    checked,
)
from cavitykit.support.messages import show

MAX_ATOMS = 10**7


@attrs.frozen(eq=False)
class Placement:
    """Positions (shots × atoms, NaN for a missing atom), and the site that holds each atom."""

    positions: np.ndarray
    sites: np.ndarray
    y: np.ndarray | None = None  #: the positions across the axis, unless they are all zero
    z: np.ndarray | None = None
    disorder: np.ndarray | None = None  #: each atom's shift from ``Atom.broadening``
    columns: np.ndarray | None = None  #: where each atom was before missing ones were moved last


def _as_radial_width(value: Any, name: str) -> float | np.ndarray:
    if not np.iterable(value) or isinstance(value, str):
        return as_real(value, name, minimum=0)
    if (widths := as_array(value, name, minimum=0)).size != 2:
        raise ValueError(f"{name} must be one width or a pair (y, z), but got {show(value)}.")
    return widths


def _as_points(value: Any, name: str) -> np.ndarray:
    points = as_array(value, name, ndim=(2,))
    if points.shape[1] != 3 or not len(points):
        raise ValueError(
            f"{name} must have a row (x, y, z) for each well, but has the shape {points.shape}."
        )
    return points


@attrs.frozen
class Lattice:
    """Wells along the axis, each with density ∝ exp[−(x − site)²/width²].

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
    radial_width
        Width of a well across the axis, meant like ``width``: a number, or a pair for y and z.
    site_shift
        One shift of the transition for each site, such as a tweezer's light shift.
    points
        The wells' centres in place of a row; see :meth:`at`.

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
    radial_width: ArrayLike = checked(_as_radial_width, 0.0)
    site_shift: ArrayLike | None = checked(as_array, None)
    points: ArrayLike | None = checked(_as_points, None)

    def __attrs_post_init__(self) -> None:
        for name in ("site_coupling", "site_shift"):
            if getattr(self, name) is not None:
                self.per_site(getattr(self, name), f"Lattice.{name}")
        if self.points is not None:
            self.per_site(np.asarray(self.points)[:, 0], "Lattice.points")
            if (self.spacing, self.offset) != (0.5, 0.25):
                raise ValueError(
                    f"Lattice.spacing={self.spacing:g} and offset={self.offset:g} have no meaning "
                    "for wells at given points. Change the points instead."
                )

    @classmethod
    def at(
        cls,
        points: ArrayLike,
        width: float,
        radial_width: ArrayLike = 0.0,
        site_coupling: ArrayLike | None = None,
        site_shift: ArrayLike | None = None,
    ) -> "Lattice":
        """Wells at any rows (x, y, z), such as a pattern of tweezers.

        >>> Lattice.at([[0.25, 0, 0], [0.25, 3, 0]], width=0.05).centers
        array([0.25, 0.25])
        """
        points = _as_points(points, "Lattice.points")
        return cls(len(points), width, 0.5, 0.25, site_coupling, radial_width, site_shift, points)

    @property
    def centers(self) -> np.ndarray:
        """The position of each site along the axis."""
        return self._center(np.arange(self.sites))

    @property
    def is_spread_across(self) -> bool:
        """Whether the wells have a width across the axis."""
        width: Any = self.radial_width
        return bool(width if isinstance(width, float) else width.any())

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

    def nearest(self, positions: np.ndarray, y: ArrayLike = 0.0, z: ArrayLike = 0.0) -> np.ndarray:
        """The index of the site nearest to each position."""
        positions, y, z = as_coordinates(positions=positions, y=y, z=z)
        if self.points is not None:
            from scipy.spatial import KDTree

            places = np.stack(np.broadcast_arrays(positions, y, z), axis=-1)
            return KDTree(self.points).query(np.nan_to_num(places))[1]
        steps = np.rint((np.nan_to_num(positions) - self.offset) / self.spacing)
        return np.clip(steps + self.sites // 2, 0, self.sites - 1).astype(np.intp)

    def _center(self, sites: np.ndarray) -> np.ndarray:
        if self.points is not None:
            return np.asarray(self.points)[sites, 0]
        return self.offset + (sites - self.sites // 2) * self.spacing


def spread_across(lattice: Lattice, placement: Placement, draws: Draws) -> Placement:
    """Give the atoms their places across the axis, about the centres of their wells."""
    if lattice.points is None and not lattice.is_spread_across:
        return placement
    across = {}
    for axis, width in enumerate(np.broadcast_to(lattice.radial_width, 2), start=1):
        center: Any = 0.0 if lattice.points is None else np.asarray(lattice.points)[:, axis]
        if width or np.any(center):
            values = (
                draws.normal(placement.sites.shape[1]) if width else np.zeros(placement.sites.shape)
            )
            values *= width / np.sqrt(2)
            across["xyz"[axis]] = values + center[placement.sites] if np.ndim(center) else values
    return attrs.evolve(placement, **across) if across else placement
