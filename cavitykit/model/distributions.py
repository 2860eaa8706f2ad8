"""Distributions of the transition frequency, for ``Atom.broadening``."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cavitykit.model.shapes import as_table_points
from cavitykit.support.checks import as_real, as_weights, checked
from cavitykit.support.messages import show


@attrs.frozen
class Normal:
    """A Gaussian about zero, with the standard deviation ``rms``.

    >>> float(Normal(3.0).ppf(0.5))
    0.0
    """

    rms: float = checked(as_real, minimum=0)

    def ppf(self, share: ArrayLike) -> Any:
        """The quantile function: the shift below which the given share of the atoms lies."""
        from scipy.special import ndtri

        return self.rms * ndtri(share)


@attrs.frozen
class Lorentzian:
    """A Lorentzian about zero, with the half-width at half maximum ``half_width``.

    >>> round(float(Lorentzian(2.0).ppf(0.75)), 9)
    2.0
    """

    half_width: float = checked(as_real, minimum=0)

    def ppf(self, share: ArrayLike) -> Any:
        """The quantile function: the shift below which the given share of the atoms lies."""
        return self.half_width * np.tan(np.pi * (np.asarray(share) - 0.5))


@attrs.frozen
class Tabulated:
    """A distribution of shifts whose ``density`` is linear between ``values``, and else zero.

    >>> float(Tabulated([0, 2], [0, 5]).ppf(0.25))
    1.0
    """

    values: ArrayLike = checked(as_table_points)
    density: ArrayLike = checked(as_weights)

    def __attrs_post_init__(self) -> None:
        if np.size(self.values) != np.size(self.density):
            raise ValueError(
                f"Tabulated.density has {np.size(self.density)} entries for {np.size(self.values)} "
                "values. Give one for each value."
            )

    def ppf(self, share: ArrayLike) -> Any:
        """The quantile function: the shift below which the given share of the atoms lies."""
        order = np.argsort(self.values)
        values, density = np.asarray(self.values)[order], np.asarray(self.density)[order]
        widths, density = np.diff(values), density / density.max()
        below = np.append(0, np.cumsum(widths * (density[:-1] + density[1:]) / 2))
        wanted = np.asarray(share) * below[-1]
        piece = np.clip(np.searchsorted(below, wanted) - 1, 0, widths.size - 1)
        # Within a piece the area is quadratic; this form of its root also holds where it is flat.
        area = wanted - below[piece]
        start = density[piece]
        slope = (np.diff(density) / widths)[piece]
        end = np.sqrt(np.maximum(start**2 + 2 * slope * area, 0))
        return values[piece] + 2 * area / np.maximum(start + end, 1e-300)


def as_distribution(value: Any, name: str) -> Any:
    """Anything that has a quantile function."""
    if isinstance(value, type) or not callable(getattr(value, "ppf", None)):
        raise TypeError(
            f"{name} must be a distribution, but got {show(value)}. Pass Normal(rms), "
            "Lorentzian(half_width), Tabulated(values, density) or one from scipy.stats."
        )
    return value


def quantiles(distribution: Any, shares: np.ndarray) -> np.ndarray:
    """``distribution.ppf(shares)``, checked."""
    values = np.asarray(distribution.ppf(shares))
    if (
        values.shape != shares.shape
        or values.dtype.kind not in "iuf"
        or not np.isfinite(values).all()
    ):
        raise ValueError(
            f"Atom.broadening.ppf returned {show(values)} for shares between 0 and 1. It must "
            "give one finite, real number for each; check the distribution's parameters."
        )
    return values.astype(float)
