"""The free parameters: where each starts, how far it may go, and what a large change of it is."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cavitykit.model.experiment import modes_of
from cavitykit.support.checks import as_real, is_number, show, suggestion
from cavitykit.support.names import flat_fields, is_rate
from cavitykit.system import System

#: The detector's own parameters. The last of each pair is for complex data.
GAIN, BACKGROUND = ("scale", "phase"), ("background", "background_imag")

_FAR = 1e6  # times its size: a field that is valid so far out has no bound
_CLOSE = 1e-9  # times its size: how near a bound is approached, if it is not valid itself


class Unknown(NamedTuple):
    """One parameter that the search varies."""

    name: str
    start: float
    size: float  #: a change that matters, in the parameter's own unit
    lowest: float = -np.inf
    highest: float = np.inf


def as_parameters(free: Any, system: System) -> Any:
    """Any form of ``free`` as ``lmfit.Parameters``."""
    import lmfit

    if isinstance(free, lmfit.Parameters):
        return free.copy()
    if isinstance(free, str) or not np.iterable(free):
        raise TypeError(
            f"free must be a list of flat names, but got {show(free)}. Pass ['cavity_g0'], say."
        )
    parameters, fields = lmfit.Parameters(), dict(flat_fields(system))
    for name, given in (free if isinstance(free, Mapping) else dict.fromkeys(free)).items():
        require_field(name, fields, needs_value=given is None)
        parameters.add(name, *_start_and_range(fields.get(name) if given is None else given, name))
    return parameters


def _start_and_range(given: Any, name: str) -> tuple[float, bool, float, float]:
    if not isinstance(given, tuple | list):
        given = (given, None, None)
    if len(given) != 3:
        raise ValueError(
            f"free[{name!r}] must be a start or (start, lowest, highest), but got {show(given)}."
        )
    start = as_real(given[0], f"The start of {name}")
    lowest = -np.inf if given[1] is None else given[1]
    highest = np.inf if given[2] is None else given[2]
    if not (lowest <= start <= highest and lowest < highest):
        raise ValueError(
            f"free[{name!r}] is {show(given)}, whose start is not within its range. Give (start, "
            "lowest, highest)."
        )
    return start, True, lowest, highest


def require_field(name: Any, fields: Mapping[str, Any], needs_value: bool = False) -> None:
    """Refuse a name that cannot be varied smoothly."""
    if name in (*GAIN, *BACKGROUND) and not needs_value:
        return
    if name not in fields:
        remedy = (
            f"Pass {name}=True."
            if name in ("scale", "background")
            else suggestion(str(name), fields)
        )
        raise ValueError(f"Unknown name {name!r} in free. {remedy}")
    value = fields[name]
    if (
        isinstance(value, int)
        or name.startswith("ensemble_")
        or name in ("atom_ground", "atom_excited")
    ):
        raise ValueError(
            f"{name} is a whole number or a setting, here {show(value)}, so it cannot be fitted. "
            "To fit the number of atoms, use Cloud(atoms, samples=...) and free state_atoms."
        )
    if value is None and needs_value:
        raise ValueError(f"{name} is None, so it needs a start. Pass free={{{name!r}: ...}}.")
    if value is not None and not is_number(value):
        raise ValueError(
            f"{name} is {show(value)}, and only numbers can be free. Free one of its fields."
        )


def unknown_field(parameter: Any, system: System) -> Unknown:
    """A field of the system, kept within the range that the system accepts."""
    name, start = parameter.name, float(parameter.value)
    if name == "state_atoms" and not (
        system.state.classes() or getattr(system.state, "poisson", False)
    ):
        require_field(name, {name: int(start)})
    size = abs(start) or 1.0
    if is_rate(name) and (name.endswith(("frequency", "shift", "detuning")) or not start):
        size = typical_rate(system)  # a frequency counts from any zero, so its value says nothing
    lowest, highest = (_edge(system, name, start, side * size) for side in (-1, 1))
    return Unknown(name, start, size, max(lowest, parameter.min), min(highest, parameter.max))


def typical_rate(system: System) -> float:
    """A width between those of the cavity and of the atoms."""
    kappa = min(mode.kappa for mode in modes_of(system).values())
    return float(np.sqrt(kappa) * np.sqrt(system.atom.gamma + system.atom.dephasing or kappa))


def _edge(system: System, name: str, start: float, size: float) -> float:
    """The last valid value towards ``size``. Asking the system serves users' classes too."""

    def is_valid(value: float) -> bool:
        try:
            system.replace(**{name: value})
        except (ValueError, TypeError):
            return False
        return True

    if is_valid(outside := start + _FAR * size):
        return np.copysign(np.inf, size)
    inside, margin = start, _CLOSE * size
    for usual in (0.0, 1.0):
        if (
            (usual - start) * size >= 0
            and not is_valid(usual + margin)
            and is_valid(usual - margin)
        ):
            return usual if is_valid(usual) else usual - margin
    for _ in range(60):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if is_valid(middle) else (inside, middle)
    return inside
