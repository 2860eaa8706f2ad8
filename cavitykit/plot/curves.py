"""Curves with error bands."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from cavitykit.plot.axes import (
    PARTS,
    axis_label,
    given_or_new,
    is_counted,
    value_label,
    variable_of,
)
from cavitykit.support.checks import as_choice, as_flag, as_positive
from cavitykit.support.names import is_rate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_CURVES = 24
_SWEPT = (
    "cavity_",
    "state_",
    "pump_",
    "lattice_",
    "atom_",
    "ensemble_",
    "initial_",
    "envelopes_",
    "ramps_",
    "chirp",
    "homodyne_",
)
_DASHES = ("-", "--", "-.", ":")


def spectrum(
    result: xr.Dataset,
    variable: str = "coherent_intensity",
    *,
    ax: "Axes | None" = None,
    x: str | None = None,
    scale: float = 1.0,
    unit: str | None = None,
    part: str | None = None,
    **style: Any,
) -> "Axes":
    """A swept steady state, with one curve for each value of any other swept name.

    Parameters
    ----------
    x
        The swept name along the axis: by default ``pump_frequency``, or else the longest.
    scale, unit
        The axis is divided by ``scale``, and labelled with the text ``unit``. If it is a rate, so
        are the rates in the legend.
    part
        ``"real"``, ``"imag"`` or ``"abs"``. By default a complex variable shows the first two.
    """
    values = variable_of(result, variable, (), "System.steady_state")
    return _draw(result, values, _swept(values, x), ax, scale, unit, part, style)


def comparison(
    result: xr.Dataset,
    variable: str = "coherent_intensity",
    *,
    ax: "Axes | None" = None,
    deviation: bool = False,
    x: str | None = None,
    scale: float = 1.0,
    unit: str | None = None,
    part: str | None = None,
    **style: Any,
) -> "Axes":
    """One curve for each solver of ``System.compare``, or one point if nothing was swept.

    With ``deviation``, it shows the differences from the reference. The rest is as in
    :func:`spectrum`.
    """
    name = f"{variable}_deviation" if as_flag(deviation, "deviation") else variable
    values = variable_of(result, name, ("solver",), "System.compare")
    along = "solver" if values.ndim == 1 else _swept(values, x)
    return _draw(result, values, along, ax, scale, unit, part, style)


def evolution(
    result: xr.Dataset,
    variable: str = "photon_number",
    *,
    ax: "Axes | None" = None,
    scale: float = 1.0,
    unit: str | None = None,
    part: str | None = None,
    **style: Any,
) -> "Axes":
    """A variable of ``System.evolve`` over time. The options are those of :func:`spectrum`."""
    values = variable_of(result, variable, ("time",), "System.evolve")
    return _draw(result, values, "time", ax, scale, unit, part, style)


def coherence(
    result: xr.Dataset,
    variable: str = "g2",
    *,
    ax: "Axes | None" = None,
    scale: float = 1.0,
    unit: str | None = None,
    part: str | None = None,
    **style: Any,
) -> "Axes":
    """``g2`` or ``g1`` over the delay, or over the sweep if there is only one delay.

    The options are those of :func:`spectrum`.
    """
    values = variable_of(result, variable, ("delay",), "System.coherence")
    if values.sizes["delay"] == 1 and values.ndim > 1:
        return spectrum(
            result.isel(delay=0), variable, ax=ax, scale=scale, unit=unit, part=part, **style
        )
    return _draw(result, values, "delay", ax, scale, unit, part, style)


def emission(
    result: xr.Dataset,
    *,
    ax: "Axes | None" = None,
    scale: float = 1.0,
    unit: str | None = None,
    **style: Any,
) -> "Axes":
    """The spectrum of ``System.emission``, as photons for each ``unit`` of the offset."""
    values = variable_of(result, "emission", ("offset",), "System.emission")
    factor = as_positive(scale, "scale")
    scaled = {
        name: factor * result[name] for name in ("emission", "emission_error") if name in result
    }
    ax = _draw(result.assign(scaled), factor * values, "offset", ax, scale, unit, None, style)
    ax.set_ylabel(f"emission (photons/{unit})" if unit else "emission")
    return ax


def profile(
    result: xr.Dataset,
    variable: str | None = None,
    *,
    ax: "Axes | None" = None,
    part: str | None = None,
    **style: Any,
) -> "Axes":
    """A density over x: by default ``polarization``, or the ``profile`` of each mode."""
    if variable is None:
        variable = "profile" if "profile" in getattr(result, "data_vars", ()) else "polarization"
    values = variable_of(result, variable, ("x",), "System.profiles")
    return _draw(result, values, "x", ax, 1.0, None, part, style)


def _swept(values: xr.DataArray, x: str | None) -> str:
    dims = [str(dim) for dim in values.dims if dim != "solver"]
    if not dims:
        raise ValueError("result has no swept name to plot against. Pass sweep= when you solve.")
    if x is not None:
        return as_choice(x, "x", dims)
    is_scanned = values.sizes.get("pump_frequency", 0) > 1
    if is_scanned:
        return "pump_frequency"
    # What labels joined runs or levels goes on the axis only if nothing else does.
    swept = [dim for dim in dims if dim.startswith(_SWEPT) and values.sizes[dim] > 1]
    return max(swept or dims, key=lambda dim: values.sizes[dim])


def _draw(
    result: xr.Dataset,
    values: xr.DataArray,
    along: str,
    ax: "Axes | None",
    scale: float,
    unit: str | None,
    part: str | None,
    style: dict[str, Any],
) -> "Axes":
    scale, is_complex = as_positive(scale, "scale"), values.dtype.kind == "c"
    default = ["real", "imag"] if is_complex else ["real"]
    parts = default if part is None else [as_choice(part, "part", PARTS)]
    others = [dim for dim in values.dims if dim != along]
    if (count := math.prod(values.sizes[dim] for dim in others)) > _MAX_CURVES:
        raise ValueError(
            f"result would give {count} curves, one for each value of {others}, and the limit is "
            f"{_MAX_CURVES}. Pick some first, with result.isel({others[0]}=[0, 1]), say."
        )
    errors = result.get(f"{values.name}_error", 0 * abs(values)).broadcast_like(values)
    is_reliable = result.get("error_is_reliable", xr.DataArray(True))
    is_reliable = is_reliable.all(set(is_reliable.dims) - set(values.dims)).broadcast_like(values)
    x, x_part = _abscissa(values[along].values, scale)
    ax, prefix = given_or_new(ax), style.pop("label", None)
    for index in np.ndindex(*(values.sizes[dim] for dim in others)):
        where = dict(zip(others, index, strict=True))
        curve, error = values.isel(where), errors.isel(where).values
        reliable = is_reliable.isel(where).values
        shown = (scale, unit) if is_rate(along) or along == "offset" else (1.0, None)
        words = [
            prefix,
            *(value_label(dim, values[dim].values[where[dim]], *shown) for dim in others),
        ]
        for number, (name, take) in enumerate(PARTS[each] for each in parts):
            label = ", ".join(filter(None, [*words, name if is_complex or part == "abs" else None]))
            dashes = _DASHES[(where.get("solver", 0) + number) % len(_DASHES)]
            options = {"label": label or None, **style}
            if x.dtype.kind == "U":
                ax.errorbar(x, take(curve.values), error, **{"fmt": "o", **options})
                ax.tick_params(axis="x", labelrotation=15)
                continue
            if is_counted(values[along].values, along):
                options.setdefault("marker", "o")
                if ax.get_xscale() == "linear":
                    ax.locator_params(axis="x", integer=scale == 1)
            if "ls" not in style:
                options.setdefault("linestyle", dashes)
            _band(ax, x, take(curve.values), error, reliable, options)
    ax.set(xlabel=x_part + axis_label(along, unit), ylabel=axis_label(values.name))
    if ax.get_yscale() == "linear":
        ax.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False, fontsize="small")
    return ax


def _abscissa(values: np.ndarray, scale: float) -> tuple[np.ndarray, str]:
    """Where points go along the axis, and the words for which part of a complex value that is."""
    if values.dtype.kind in "OUTSb":
        return np.array([str(value) for value in values]), ""
    if values.dtype.kind in "mM":
        return values, ""
    if not values.imag.any():
        return values.real / scale, ""
    for words, part, other in (
        ("Re ", values.real, values.imag),
        ("Im ", values.imag, values.real),
    ):
        if np.ptp(other) <= 1e-12 * abs(values).max():
            return part / scale, words
    if np.ptp(abs(values)) <= 1e-9 * abs(values).max():
        return np.unwrap(np.angle(values)), "phase of "
    return abs(values) / scale, "size of "


def _band(
    ax: "Axes", x: np.ndarray, y: np.ndarray, error: np.ndarray, reliable: np.ndarray, style: dict
) -> None:
    """A curve with its errors. Where those are not reliable, the band is hatched and not filled."""
    order = np.argsort(x, kind="stable")
    x, y, error, reliable = x[order], y[order], error[order], reliable[order]
    if x.size == 1:
        style = {"marker": "o", **style}
    (line,) = ax.plot(x, y, **style)
    color, low, high = line.get_color(), y - error, y + error
    ax.fill_between(x, low, high, reliable, color=color, alpha=0.25, linewidth=0)
    if not reliable.all():
        # Each unreliable point takes the stretch up to its neighbours, so that no gap is left.
        near = np.convolve(~reliable, np.ones(3))[1:-1] > 0
        hatched: dict[str, Any] = {
            "facecolor": "none",
            "edgecolor": color,
            "hatch": "////",
            "linewidth": 0.4,
        }
        ax.fill_between(x, low, high, near, alpha=0.6, **hatched)
