"""What all figures share: finding the variable, making the axes, and naming things."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from cavitykit.support.checks import as_instance
from cavitykit.support.files import require_complex
from cavitykit.support.messages import show, suggestion
from cavitykit.support.names import is_rate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMES = {
    "field": r"field $\langle a\rangle$",
    "coherent_intensity": r"coherent intensity $|\langle a\rangle|^2$",
    "photon_number": r"photon number $\langle a^\dagger a\rangle$",
    "g1": r"$g^{(1)}$",
    "g2": r"$g^{(2)}$",
    "offset": "offset from the pump",
    "pump_eta": r"pump strength $\eta$",
    "x": r"position $x$ ($\lambda$)",
    "x2": r"position $x'$ ($\lambda$)",
    "density": r"density ($1/\lambda$)",
    "excited_density": r"excited density ($1/\lambda$)",
    "polarization": r"polarization $P$ ($1/\lambda$)",
    "profile": r"mode profile ($1/\lambda$)",
    "pair_density": r"pair density ($1/\lambda^2$)",
    "ground_polarization": r"$|P_2|$ ($1/\lambda^2$)",
    "polarization_correlation": r"$|\langle:P^+P^-:\rangle|$ ($1/\lambda^2$)",
}
_SYMBOLS = {"pump_eta": "η", "atom_gamma": "γ", "m_ground": "m", "m_excited": "m′"}
PARTS: dict[str, tuple[str, Any]] = {
    "real": ("Re", np.real),
    "imag": ("Im", np.imag),
    "abs": ("abs", np.abs),
}


def axis_label(name: Any, unit: str | None = None) -> str:
    """A variable's name as a reader sees it."""
    text = _NAMES.get(name, str(name).replace("_", " "))
    return f"{text} ({unit})" if as_unit(unit) else text


def as_unit(unit: Any) -> str | None:
    """The text that names a unit, if there is one."""
    return None if unit is None else as_instance(unit, "unit", str, "'MHz'")


def given_or_new(ax: "Axes | None", size: tuple[float, float] | None = None) -> "Axes":
    """The axes, or those of a new figure."""
    if ax is not None:
        from matplotlib.axes import Axes

        return as_instance(ax, "ax", Axes, "one of the axes that plt.subplots returned")
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def variable_of(
    result: xr.Dataset, variable: str, dims: tuple[str, ...], call: str
) -> xr.DataArray:
    """One variable of a result that has the given dimensions, as ``call`` returns it."""
    as_instance(result, "result", xr.Dataset, f"what {call} returned")
    if missing := [dim for dim in dims if dim not in result.dims]:
        raise ValueError(f"result has no dimension {missing[0]!r}. Pass what {call} returned.")
    names = [str(name) for name, array in result.items() if set(dims) <= set(array.dims)]
    if not (isinstance(variable, str) and variable in names):
        raise ValueError(f"result has no variable {show(variable)}. {suggestion(variable, names)}")
    values = result[variable]
    require_complex(values, f"result[{variable!r}]")
    return values


def value_label(dim: Any, value: Any, scale: float = 1.0, unit: str | None = None) -> str:
    """One value of a dimension, for a legend. Only a rate is divided by ``scale``."""
    if isinstance(value, str):
        return value
    name = _SYMBOLS.get(dim, str(dim).replace("_", " "))
    if isinstance(value, np.complexfloating) and not value.imag:
        value = value.real
    if is_rate(str(dim)) and (as_unit(unit) or scale != 1):
        return f"{name} = {value / scale:.4g} {unit or ''}".strip()
    return f"{name} = {value:.4g}" if isinstance(value, np.inexact) else f"{name} = {value}"


def is_counted(values: np.ndarray, name: str) -> bool:
    """Whether an axis counts something, so that there is nothing between its points."""
    is_count = name.endswith(("atoms", "sites", "filling", "samples", "realizations", "seed"))
    is_whole = values.dtype.kind in "iu" or (is_count and not (values % 1).any())
    return is_whole and not is_rate(name) and name not in ("time", "delay", "offset")
