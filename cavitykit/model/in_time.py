"""The parameters at one moment of a motion. Every solver gets them from here."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.parameters import ATOM, ENVELOPE, RAMP, Parameter
from cavitykit.model.shapes import evaluate


def at_moment(
    batch: Batch, points: Points, parameters: Sequence[Parameter], values: Any
) -> tuple[Batch, Points]:
    """The atoms and points while each parameter's envelope or ramp has the given value.

    Every array changes linearly with each value, which :func:`unit_moments` relies on.
    """
    for parameter, value in zip(parameters, values, strict=True):
        if value != parameter.neutral:
            value = complex(value) if parameter.dtype is complex else value.real
            if parameter.place == ATOM:
                batch = _changed(batch, parameter, value)
            else:
                points = _changed(points, parameter, value)
    return batch, points


def points_over_time(points: Points, parameters: Sequence[Parameter], values: np.ndarray) -> Points:
    """Each point at each time in turn, given the values over parameters × times."""
    moments = points[np.arange(len(points)).repeat(values.shape[1])]
    for parameter, row in zip(parameters, np.tile(values, len(points)), strict=True):
        if parameter.place != ATOM and (row != parameter.neutral).any():
            moments = _changed(moments, parameter, row if parameter.dtype is complex else row.real)
    return moments


def unit_moments(
    batch: Batch,
    points: Points,
    parameters: Sequence[Parameter],
    rows: np.ndarray,
    units: np.ndarray,
) -> Iterator[tuple[Batch, Points]]:
    """The atoms and points with the values in ``rows`` at zero, and then with each at its unit.

    Whatever is linear in the parameters follows from these at all times.
    """
    rest = np.array([each.neutral for each in parameters], complex)
    rest[rows] = 0
    yield at_moment(batch, points, parameters, rest)
    for row, unit in zip(rows, units, strict=True):
        yield at_moment(batch, points, parameters, rest + unit * (np.arange(len(rest)) == row))


def values_at(functions: Mapping[str, tuple[Parameter, Any]], times: np.ndarray) -> np.ndarray:
    """The checked values of a user's functions, over functions × times."""
    rows = []
    for name, (parameter, function) in functions.items():
        rows.append(row := evaluate(function, times, name, real=parameter.dtype is float))
        if parameter.is_rate and row.min(initial=0) < -1e-12 * abs(row).max(initial=0):
            raise ValueError(
                f"{name} is {row.min():g} at the time {times[row.argmin()]:g}, which makes a rate "
                "negative. Keep it at zero or above."
            )
    return np.array(rows, dtype=complex)


def _changed(table: Any, parameter: Parameter, value: Any) -> Any:
    if parameter.name in _INDIRECT:
        return attrs.evolve(table, **_INDIRECT[parameter.name](table, parameter, value))
    name = str(parameter.column)
    usual = getattr(table, name)
    if parameter.in_time == ENVELOPE:
        return attrs.evolve(table, **{name: value * usual})
    return attrs.evolve(table, **{name: usual + value * getattr(table, "present", 1)})


def _by_mode(parameter: Parameter, value: Any, modes: int) -> np.ndarray:
    """The value for each mode that it is meant for, along a last axis."""
    is_meant = np.isin(np.arange(modes), parameter.targets or range(modes))
    is_meant[list(parameter.spared)] = False
    return np.where(is_meant, np.asarray(value)[..., None], parameter.neutral)


def _drive(points: Points, parameter: Parameter, factor: Any) -> dict[str, Any]:
    if points.etas is None:
        return {"eta": _by_mode(parameter, factor, 1)[..., 0] * points.eta}
    etas = _by_mode(parameter, factor, points.etas.shape[1]) * points.etas
    return {"eta": (1 if parameter.targets else factor) * points.eta, "etas": etas}


def _coupling(batch: Batch, parameter: Parameter, factor: float) -> dict[str, Any]:
    factors = _by_mode(parameter, factor, batch.by_mode.shape[-1])
    if batch.couplings is None:
        return {"coupling": factors[..., 0] * batch.coupling}
    coupling = (1 if parameter.targets else factor) * batch.coupling
    return {"coupling": coupling, "couplings": factors * batch.couplings}


def _shift(batch: Batch, _: Parameter, factor: float) -> dict[str, Any]:
    return {"shift": batch.fixed_shift + factor * (batch.shift - batch.fixed_shift)}


def _cavity_rate(points: Points, parameter: Parameter, value: Any) -> dict[str, Any]:
    """κ is the real part of κ̄'s diagonal, and the cavity's frequency adds to the imaginary one."""

    def changed(rates: np.ndarray, values: Any) -> np.ndarray:
        return (
            rates + 1j * values
            if parameter.in_time == RAMP
            else values * rates.real + 1j * rates.imag
        )

    if points.kappa_bars is None:
        return {"kappa_bar": changed(points.kappa_bar, _by_mode(parameter, value, 1)[..., 0])}
    matrix, m = points.kappa_bars.copy(), np.arange(points.kappa_bars.shape[-1])
    matrix[:, m, m] = changed(matrix[:, m, m], _by_mode(parameter, value, len(m)))
    slowest = points.kappa_bar if parameter.targets else changed(points.kappa_bar, value)
    return {"kappa_bar": slowest, "kappa_bars": matrix}


def _bath(points: Points, parameter: Parameter, factor: Any) -> dict[str, Any]:
    if points.bath is None:
        return {}
    return {"bath": _by_mode(parameter, factor, points.bath.shape[1]) * points.bath}


def _mixing(points: Points, parameter: Parameter, factor: Any) -> dict[str, Any]:
    matrix, (m, n) = points.by_mode[0].copy(), parameter.targets or ()
    matrix[:, [m, n], [n, m]] *= np.asarray(factor)[..., None]
    return {"kappa_bars": matrix}


def _chirp(points: Points, parameter: Parameter, rise: Any) -> dict[str, Any]:
    changes = {"frequency": points.frequency + rise, "detuning": points.detuning + rise}
    return changes | _cavity_rate(points, parameter, -rise)


def _knob(points: Points, parameter: Parameter, value: Any) -> dict[str, Any]:
    column, count = parameter.targets or ()
    turns = np.zeros((len(points), count)) if points.turns is None else points.turns.copy()
    turns[:, column] = np.real(value) - parameter.neutral
    if parameter.dtype is complex:
        turns[:, column + 1] = np.imag(value)
    return {"turns": turns}


#: The parameters that are not simply a column of their own.
_INDIRECT: dict[str, Callable[[Any, Parameter, Any], dict[str, Any]]] = {
    "pump_eta": _drive,
    "pump_frequency": _chirp,
    "cavity_g0": _coupling,
    "cavity_kappa": _cavity_rate,
    "cavity_frequency": _cavity_rate,
    "cavity_mixing": _mixing,
    "cavity_thermal_photons": _bath,
    "atom_shift": _shift,
    "atom_frequency": lambda points, _, rise: {"detuning": points.detuning - rise},
    "atom_knob": _knob,
}
