"""The free parameters: where each starts, how far it may go, and what a large change of it is."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from cavitykit.fitting.curve import BACKGROUND, GAIN
from cavitykit.fitting.rows import Call
from cavitykit.model.experiment import modes_of
from cavitykit.model.script import is_in_script
from cavitykit.support.checks import as_real, is_number
from cavitykit.support.messages import parameter_suggestion, show
from cavitykit.support.names import is_rate
from cavitykit.system import System

_FAR = 1e6  # times its size: a field that is valid so far out has no bound
_CLOSE = 1e-9  # times its size: how near a bound is approached, if it is not valid itself


class Unknown(NamedTuple):
    """One parameter that the search varies."""

    name: str
    start: float
    size: float  #: a change that matters, in the parameter's own unit
    lowest: float = -np.inf
    highest: float = np.inf
    #: Whether it changes the shots one by one, as a chance of filling does.
    is_stepwise: bool = False

    def at(self, moved: float) -> float:
        """The parameter's value when the search has moved it by so many of its sizes."""
        return min(max(self.start + self.size * moved, self.lowest), self.highest)

    def moved_to(self, value: float) -> float:
        """The inverse of :meth:`at`, for a value that is first brought within the range."""
        return (min(max(value, self.lowest), self.highest) - self.start) / self.size


def is_wide(lowest: float, highest: float) -> bool:
    """Whether lmfit takes a range. It calls one empty that is below 1e-13, whatever its unit."""
    return not np.isclose(lowest, highest, 1e-12, 1e-12)


def range_of(parameter: Any) -> tuple[float, float]:
    """The bounds of an ``lmfit.Parameter``, including those that lmfit itself does not take."""
    is_narrow = isinstance(parameter.user_data, _Range)
    return tuple(parameter.user_data) if is_narrow else (parameter.min, parameter.max)


class _Range(NamedTuple):
    lowest: float
    highest: float


def add_parameter(
    parameters: Any, name: str, start: float, vary: bool, lowest: float, highest: float
) -> None:
    """Add a parameter with any range."""
    if is_wide(lowest, highest):
        parameters.add(name, start, vary, lowest, highest)
    else:
        parameters.add(name, start, vary)
        parameters[name].user_data = _Range(lowest, highest)


def as_parameters(
    free: Any, separate: Collection[str], known: Mapping[Any, Mapping[str, Any]], helpers: set[str]
) -> tuple[Any, dict[Any, dict[str, str]]]:
    """Any form of ``free`` as ``lmfit.Parameters``, and the names under which each trace sees them.

    ``known`` holds each trace's flat names, by label. ``helpers`` are those that formulas take.
    """
    import lmfit

    is_lmfit = isinstance(free, lmfit.Parameters)
    if unnamed := [each for each in free if not isinstance(each, str)]:
        raise TypeError(f"free must hold names, such as 'cavity_g0', but has {show(unnamed[0])}.")
    given = dict(free) if isinstance(free, Mapping) else dict.fromkeys(free)
    parameters = free.copy() if is_lmfit else lmfit.Parameters()
    constraints = " ".join(each.expr or "" for each in parameters.values())
    names: dict[Any, dict[str, str]] = {label: {} for label in known}
    everything = {name: value for fields in known.values() for name, value in fields.items()}
    split = {
        f"{name}_{label}": (name, label)
        for name in (*separate, *GAIN, *BACKGROUND)
        for label in known
        if label is not None
    }
    for name in dict.fromkeys([*(split.get(each, [each])[0] for each in given), *separate]):
        is_helper = name in helpers or (
            is_lmfit and name in free and (name in constraints or free[name].expr)
        )
        if name in everything or not (is_helper or name in (*GAIN, *BACKGROUND)):
            require_field(name, everything, helpers)
        for label, fields in known.items():
            whole = f"{name}_{label}" if f"{name}_{label}" in split else name
            start = given.get(whole) if given.get(whole) is not None else given.get(name)
            if name in everything and name not in fields:
                continue
            if name in (*GAIN, *BACKGROUND) and whole not in given and name not in given:
                continue
            names[label][name] = whole
            if whole not in parameters and isinstance(start, lmfit.Parameter):
                parameters.add(whole, start.value, start.vary, start.min, start.max)
            elif whole not in parameters:
                given_start = fields.get(name) if start is None else start
                add_parameter(parameters, whole, *_start_and_range(given_start, name))
    if is_lmfit:
        _separate_constraints(free, parameters, names)
    for name in set(parameters) - {each for own in names.values() for each in own.values()}:
        del parameters[name]
    return parameters, names


def _separate_constraints(free: Any, parameters: Any, names: dict[Any, dict[str, str]]) -> None:
    """Give each trace its own copy of a constraint, in its own names."""
    for label, own in names.items():
        for name, whole in own.items():
            is_given = whole != name and whole in free
            if is_given or name not in free or not (text := free[name].expr):
                continue
            renamed = re.sub(r"[A-Za-z_]\w*", lambda word, own=own: own.get(word[0], word[0]), text)  # type: ignore[misc]
            if whole == name and renamed != text:
                raise ValueError(
                    f"The constraint {name} = {text} uses a name that differs between the traces, "
                    f"as in {label!r}. Add {name!r} to separate too."
                )
            parameters[whole].expr = renamed


def _start_and_range(given: Any, name: str) -> tuple[float, bool, float, float]:
    if given is None and name in (*GAIN, *BACKGROUND):
        raise ValueError(f"Unknown name {name!r} in free. Pass scale=True or background=True.")
    if given is None:
        raise ValueError(f"{name} is None, so it needs a start. Pass free={{{name!r}: ...}}.")
    if not isinstance(given, tuple | list):
        given = (given, None, None)
    if len(given) != 3:
        raise ValueError(
            f"free[{name!r}] must be a start or (start, lowest, highest), but got {show(given)}."
        )
    start = as_real(given[0], f"The start of {name}")
    lowest = -np.inf if given[1] is None else _as_bound(given[1], f"The lowest value of {name}")
    highest = np.inf if given[2] is None else _as_bound(given[2], f"The highest value of {name}")
    if not (lowest <= start <= highest and lowest < highest):
        raise ValueError(
            f"free[{name!r}] is {show(given)}, whose start is not within its range. Give (start, "
            "lowest, highest)."
        )
    return start, True, lowest, highest


def _as_bound(value: Any, name: str) -> float:
    return value if isinstance(value, float) and np.isinf(value) else as_real(value, name)


def require_field(name: Any, fields: Mapping[str, Any], helpers: Collection[str] = ()) -> None:
    """Refuse a name that cannot be varied smoothly."""
    if name not in fields:
        advice = parameter_suggestion(name, [*fields, *helpers])
        raise ValueError(f"Unknown name {show(name)} in free. {advice}")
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
    if value is not None and not is_number(value):
        raise ValueError(
            f"{name} is {show(value)}, and only numbers can be free. Free one of its fields."
        )


def unknown_field(parameter: Any, name: str, call: Call) -> Unknown:
    """A field of the system or of its protocol, kept within the range that those accept."""
    start, system, state = float(parameter.value), call.system, call.system.state
    if name == "state_atoms" and not (state.classes() or getattr(state, "poisson", False)):
        require_field(name, {name: int(start)})
    size = abs(start) or 1.0
    if is_rate(name) and (
        name.endswith(("frequency", "shift", "detuning", "splitting")) or not start
    ):
        size = typical_rate(system)  # a frequency counts from any zero, so its value says nothing
    if is_in_script(name) and name.endswith(("start", "stop", "center", "at")):
        size = _duration(call, name) or size  # and so does a time
    lowest, highest = (_edge(call, name, start, side * size) for side in (-1, 1))
    is_smooth = not name.startswith("state_") or (
        state.classes() and not getattr(state, "poisson", False)
    )
    lowest, highest = max(lowest, range_of(parameter)[0]), min(highest, range_of(parameter)[1])
    return Unknown(parameter.name, start, size, lowest, highest, not is_smooth)


def typical_rate(system: System) -> float:
    """A width that lies between the cavity's and the atoms'."""
    kappa = min(mode.kappa or mode.g0 or 1.0 for mode in modes_of(system).values())
    return float(np.sqrt(kappa) * np.sqrt(system.atom.gamma + system.atom.dephasing or kappa))


def _duration(call: Call, name: str) -> float:
    """The length of the pulse that one of its times belongs to; zero if it has none."""
    shape = call.fields[name.rpartition("_")[0]]
    return getattr(shape, "width", 0) or getattr(shape, "stop", 0) - getattr(shape, "start", 0)


def _edge(call: Call, name: str, start: float, size: float) -> float:
    """The last valid value towards ``size``. Asking the system serves users' classes too."""

    def is_valid(value: float) -> bool:
        try:
            call.replace(**{name: value})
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
