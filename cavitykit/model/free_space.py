"""The coupling of dipoles through the vacuum outside the cavity.

It adds γ Σ Im Gⱼₖ σⱼ†σₖ to H, and gives the atoms' decay the matrix 2γ Re G. So in the linear
theory σ′ gains −γGσ.
"""

from typing import NamedTuple

import numpy as np

_COINCIDENT = 1e-5  # wavelengths
_NEAR = 0.03  # the phase below which a series keeps the digits of Re G


def distances(places: np.ndarray, field: str) -> np.ndarray:
    """The distance of each pair of atoms, and NaN on the diagonal. ``field`` is what needs them."""
    distance = np.sqrt(sum((own[:, None] - own) ** 2 for own in places.T))
    np.fill_diagonal(distance, np.nan)
    if (distance < _COINCIDENT).any():
        x, y, z = places[np.nonzero(distance < _COINCIDENT)[0][0]]
        raise ValueError(
            f"Two atoms coincide at ({x:g}, {y:g}, {z:g}), where their interaction is infinite. "
            f"Give the wells a width, or leave Atom.{field} out."
        )
    return distance


class FreeSpace(NamedTuple):
    """What that coupling needs to know of a batch."""

    places: np.ndarray  #: realizations × atoms × (x, y, z), in wavelengths; NaN for a missing atom
    direction: np.ndarray  #: of the dipole, as a unit vector

    def coupling(self, row: int) -> np.ndarray:
        """G of one realization. It is 1 on the diagonal, and a missing atom couples to none."""
        places = self.places[row]
        gaps = [own[:, None] - own for own in places.T]
        distance = distances(places, "dipole_direction")
        along = abs(sum(d * gap for d, gap in zip(self.direction, gaps, strict=True) if d)) ** 2
        along, x = along / distance**2, 2 * np.pi * distance
        far, near, sine, cosine = (1 - along) / x, (1 - 3 * along) / x**2, np.sin(x), np.cos(x)
        damped = np.where(
            x < _NEAR,
            (1 - 3 * along) * (x**2 / 30 - x**4 / 840 - 1 / 3),
            near * (cosine - sine / x),
        )
        coupling = far * sine + damped + 1j * (near * (sine + cosine / x) - far * cosine)
        coupling = np.nan_to_num(1.5 * coupling, copy=False)
        np.fill_diagonal(coupling, 1)
        return coupling
