"""Figures over a plane: the cloud of modes, pair correlations, and any two swept names."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from cavitykit.plot.axes import PARTS, axis_label, given_or_new, variable_of
from cavitykit.support.checks import as_choice, as_flag, as_positive
from cavitykit.support.names import is_rate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DECADES = 14  # rates further below the largest one are rounding


def modes(
    result: xr.Dataset,
    *,
    ax: "Axes | None" = None,
    scale: float = 1.0,
    unit: str | None = None,
    colorbar: bool = True,
    **style: Any,
) -> "Axes":
    """Each mode of each realization, by frequency and decay rate, coloured by cavity overlap.

    Both axes are divided by ``scale`` and labelled with the text ``unit``. Decay rates are on a
    logarithmic axis; if some are zero or negative, it turns linear around zero.
    """
    scale = as_positive(scale, "scale")
    frequency, rate, overlap = (
        variable_of(result, name, (), "System.modes").values.ravel()
        for name in ("frequency", "decay_rate", "cavity_overlap")
    )
    ax, rate = given_or_new(ax), rate / scale
    size = float(np.clip(2e4 / rate.size, 1.5, 25))
    options: dict[str, Any] = {"s": size, "linewidths": 0, "rasterized": True}
    if not {"c", "color"} & style.keys():
        options |= {"c": overlap, "vmin": 0, "vmax": 1, "cmap": "coolwarm"}
    dots = ax.scatter(frequency / scale, rate, **options | style)
    floor = np.nanmax(abs(rate), initial=0) * 10.0**-_DECADES
    if (rate <= floor).any() and floor > 0:
        decade = np.floor(np.log10(abs(rate[abs(rate) > floor]).min()))
        ax.set_yscale("symlog", linthresh=10.0 ** (decade - 1))
    elif floor > 0:
        ax.set_yscale("log")
    ax.set(xlabel=axis_label("frequency", unit), ylabel=axis_label("decay_rate", unit))
    if as_flag(colorbar, "colorbar") and "c" in options:
        ax.figure.colorbar(dots, ax=ax, label=axis_label("cavity_overlap"))
    return ax


def pair_correlation(
    result: xr.Dataset,
    variable: str = "ground_polarization",
    *,
    ax: "Axes | None" = None,
    colorbar: bool = True,
    **style: Any,
) -> "Axes":
    """The magnitude of a two-body correlation function over x and x2."""
    values = variable_of(result, variable, ("x", "x2"), "System.profiles(..., pairs=True)")
    if others := [dim for dim in values.dims if dim not in ("x", "x2") and values.sizes[dim] > 1]:
        raise ValueError(
            f"result is swept over {others}, and a map shows one point. "
            f"Pick it first, with result.isel({others[0]}=0), say."
        )
    magnitude = abs(values).transpose(..., "x2", "x").values.reshape(values.sizes["x2"], -1)
    ax, half = given_or_new(ax), result.bin_width.values / 2
    x, x2 = result.x.values, result.x2.values
    if np.array_equal(x, x2):  # the true edges, which matter for uneven bins
        x = x2 = np.append(x - half, x[-1] + half[-1])
    style = {"vmin": 0, "rasterized": True, **style}
    mesh = ax.pcolormesh(x, x2, magnitude, **style)
    ax.set(xlabel=axis_label("x"), ylabel=axis_label("x2"), aspect="equal")
    if as_flag(colorbar, "colorbar"):
        ax.figure.colorbar(mesh, ax=ax, label=axis_label(variable))
    return ax


def map(
    result: xr.Dataset,
    variable: str | None = None,
    *,
    ax: "Axes | None" = None,
    x: str | None = None,
    scale: float = 1.0,
    unit: str | None = None,
    part: str | None = None,
    colorbar: bool = True,
    **style: Any,
) -> "Axes":
    """A variable in colour over two dimensions, as for an avoided crossing.

    By default it is ``transmission``, or else ``photon_number``, and ``pump_frequency`` is ``x``.
    Axes that are rates are divided by ``scale``, and labelled with ``unit``. A complex variable
    shows its size, unless ``part`` is ``"real"`` or ``"imag"``.
    """
    if variable is None:
        variable = (
            "transmission"
            if "transmission" in getattr(result, "data_vars", ())
            else "photon_number"
        )
    values = variable_of(result, variable, (), "System.steady_state").squeeze()
    scale = as_positive(scale, "scale")
    dims = [str(dim) for dim in values.dims]
    if len(dims) != 2:
        raise ValueError(
            f"result runs over {dims}, and a map needs two dimensions. Sweep two names, or pick "
            "values of the others with result.sel."
        )
    x = (
        ("pump_frequency" if "pump_frequency" in dims else dims[1])
        if x is None
        else as_choice(x, "x", dims)
    )
    (y,) = set(dims) - {x}
    is_complex = values.dtype.kind == "c"
    usual = "abs" if is_complex else "real"
    word, take = PARTS[usual if part is None else as_choice(part, "part", PARTS)]
    values, ax = values.sortby(dims).transpose(y, x), given_or_new(ax)
    is_scaled = {dim: is_rate(dim) or dim == "offset" for dim in dims}
    edges = (values[dim].values.real / (scale if is_scaled[dim] else 1) for dim in (x, y))
    mesh = ax.pcolormesh(*edges, take(values.values), **{"rasterized": True, **style})
    ax.set_xlabel(axis_label(x, unit if is_scaled[x] else None))
    ax.set_ylabel(axis_label(y, unit if is_scaled[y] else None))
    if as_flag(colorbar, "colorbar"):
        ax.figure.colorbar(mesh, ax=ax, label=f"{word} " * is_complex + axis_label(variable))
    return ax
