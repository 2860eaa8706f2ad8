"""Quantities derived from finished results."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from cavitykit.support.files import require_complex
from cavitykit.support.messages import show


def overlap(profile_a: ArrayLike, profile_b: ArrayLike) -> Any:
    """The overlap Θ = abs(∫ a* b dx) / (∫ abs(a)² dx ∫ abs(b)² dx)^½ of two profiles.

    It runs from 0 for orthogonal profiles to 1 for equal shapes. Variables of a result are
    integrated over ``x`` with their bin widths, and their other dimensions are kept. Plain arrays
    are summed over their last axis. A profile that is zero everywhere gives NaN.

    Examples
    --------
    >>> float(overlap([1, 1j], [2j, -2])), float(overlap([1, 1], [1, -1]))
    (1.0, 0.0)
    """
    a, b = _as_profile(profile_a, "profile_a"), _as_profile(profile_b, "profile_b")
    if a.sizes["x"] != b.sizes["x"] or (
        "x" in a.coords and "x" in b.coords and not np.array_equal(a.x, b.x)
    ):
        raise ValueError(
            f"profile_a and profile_b lie on different bins ({a.sizes['x']} and {b.sizes['x']} "
            "of them). Compute both with the same bins."
        )
    width = a.coords.get("bin_width", b.coords.get("bin_width", 1.0))

    a, b = (each / abs(each).max("x") for each in (a, b))  # so that no power underflows

    def product(left: xr.DataArray, right: xr.DataArray) -> xr.DataArray:
        return abs((left.conj() * right * width).sum("x", skipna=False))

    theta = (product(a, b) / np.sqrt(product(a, a) * product(b, b))).clip(max=1)
    is_labelled = isinstance(profile_a, xr.DataArray) or isinstance(profile_b, xr.DataArray)
    return theta.rename("overlap") if is_labelled else theta.values[()]


def _as_profile(profile: Any, name: str) -> xr.DataArray:
    if isinstance(profile, xr.DataArray) and "x" in profile.dims:
        require_complex(profile, name)
        return profile
    if not isinstance(profile, xr.DataArray | xr.Dataset):
        try:
            values = np.asarray(profile)
        except ValueError:  # rows of unequal length
            values = np.array(None)
        if values.ndim and values.dtype.kind in "iufc":
            return xr.DataArray(
                values, dims=[*(f"axis_{k}" for k in range(1 - values.ndim, 0)), "x"]
            )
    found = (
        type(profile).__name__ if isinstance(profile, xr.DataArray | xr.Dataset) else show(profile)
    )
    raise TypeError(
        f"{name} must be one variable over x, but got {found}. "
        "Pass result.polarization or modes.profile, say."
    )
