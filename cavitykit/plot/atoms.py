"""Figures of the atoms themselves: their collective spin, and the populations of each."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from cavitykit.plot.axes import given_or_new, variable_of
from cavitykit.support.checks import as_positive

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TURN = np.linspace(0, 2 * np.pi, 121)
_ELLIPSES = {
    "spin_covariance": ("all shots", "C0"),
    "conditional_spin_covariance": ("given the record", "C3"),
}


def spin(
    result: xr.Dataset, *, ax: "Axes | None" = None, magnify: float = 1.0, **style: Any
) -> "Axes":
    """The collective spin on its Bloch sphere, seen from the direction in which it points.

    An ellipse marks one standard deviation of its noise, and a dashed circle marks that of
    uncorrelated atoms. For a motion, the last time is shown, with the way that led there.

    Parameters
    ----------
    magnify
        The factor by which the noise is enlarged. That of N atoms is only 1/√N of the radius.
    """
    means = variable_of(result, "spin", ("component",), "a verb with spin=True")
    _require_only(means, "time", "component")
    magnify, path = as_positive(magnify, "magnify"), means.values.reshape(-1, 3)
    last = result.isel(time=-1) if "time" in result.dims else result
    if not np.isfinite(last.squeezing):
        raise ValueError("result has no mean spin to look along. Select a time at which it has.")
    # Wineland's ξ² is the least variance across the spin, over that of uncorrelated atoms.
    view, length = _view_along(path[-1]), np.linalg.norm(path[-1])
    least = np.linalg.eigvalsh(view[:2] @ last.spin_covariance.values @ view[:2].T)[0]
    radius = np.linalg.norm(path, axis=1).max()

    ax = given_or_new(ax, (4.6, 4.8))
    _draw_sphere(ax, view)
    if len(path) > 1:
        ax.plot(*_near_side(path / radius, view), color="0.3", linewidth=1, label="mean spin")
    circle = magnify / radius * np.array([np.cos(_TURN), np.sin(_TURN)])
    plain = np.sqrt(least / last.squeezing.item()) if least > 0 else np.sqrt(length / 2)
    ax.plot(*plain * circle, "--", color="0.4", linewidth=1, label="standard quantum limit")
    for name, (label, color) in _ELLIPSES.items():
        if name in last:
            variances, axes = np.linalg.eigh(view[:2] @ last[name].values @ view[:2].T)
            outline = axes * np.sqrt(variances.clip(0)) @ circle
            ax.fill(*outline, **{"color": color, "alpha": 0.45, "label": label, **style})
    ax.set(aspect="equal", xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))
    ax.set_axis_off()
    title = None if magnify == 1 else f"noise × {magnify:g}"
    ax.legend(
        title=title,
        frameon=False,
        fontsize="small",
        loc="upper center",
        ncols=2,
        bbox_to_anchor=(0.5, 0.02),
    )
    return ax


def populations(result: xr.Dataset, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
    """The population of each level in each atom, as stacked bars, from a verb with ``states=True``.

    The whole height of a bar is the chance that the atom is there. Select one time of a motion.
    """
    states = variable_of(result, "atom_state", ("atom", "level"), "a verb with states=True")
    _require_only(states, "atom", "level", "level2")
    ax, atoms = given_or_new(ax, (6, 3.4)), states["atom"].values
    shares = np.einsum("jaa->aj", states.values).real
    for label, share, top in zip(
        states["level"].values, shares, shares.cumsum(axis=0), strict=True
    ):
        ax.bar(atoms, share, bottom=top - share, label=str(label), **style)
    ax.set(xlabel="atom", ylabel="population", ylim=(0, 1.02))
    ax.locator_params(axis="x", integer=True)
    ax.legend(title="level", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _require_only(values: xr.DataArray, *dims: str) -> None:
    if others := [dim for dim in values.dims if dim not in dims]:
        raise ValueError(
            f"result also runs over {others[0]!r}. Select one value, as with "
            f"result.isel({others[0]}=-1)."
        )


def _view_along(direction: np.ndarray) -> np.ndarray:
    """The unit vectors to the right, upwards and towards the reader, as rows."""
    azimuth = np.arctan2(direction[1], direction[0])
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    towards = direction / np.linalg.norm(direction)
    return np.array([right, np.cross(towards, right), towards])


def _near_side(points: np.ndarray, view: np.ndarray) -> np.ndarray:
    """The places of some points in the picture; NaN for those behind the sphere."""
    seen = view @ points.T
    return np.where(seen[2] > -1e-9, seen[:2], np.nan)


def _draw_sphere(ax: "Axes", view: np.ndarray) -> None:
    """The outline, circles of latitude and longitude every 30°, and the ends of the axes."""
    cos, sin = np.cos(_TURN), np.sin(_TURN)
    ax.plot(cos, sin, color="0.6", linewidth=1)
    for angle in np.arange(6) * np.pi / 6:
        c, s = np.cos(angle), np.sin(angle)
        for circle in ([s * cos, s * sin, c + 0 * cos], [c * cos, s * cos, sin]):
            ax.plot(*_near_side(np.transpose(circle), view), color="0.87", linewidth=0.7, zorder=0)
    names = ["+x", "+y", "+z", "−x", "−y", "−z"]
    for name, place in zip(
        names, _near_side(np.vstack([np.eye(3), -np.eye(3)]), view).T, strict=True
    ):
        if np.hypot(*place) > 0.5:  # the middle is left to the noise
            ax.annotate(name, 1.09 * place, ha="center", va="center", color="0.3")
