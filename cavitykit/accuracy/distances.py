"""The relative error of each variable, from what a solver and a better one give for a case."""

from collections.abc import Iterable

import numpy as np

from cavitykit.accuracy.cases import TRAJECTORIES, Case
from cavitykit.averaging.measurement import Measurement
from cavitykit.averaging.statistics import Arrays

#: The relative error of each variable.
Errors = dict[str, float]

_OF_LIGHT = ("photon_number", "field", "g1", "g2", "emission")
_OF_ATOMS = (
    *("excited_fraction", "ground_population", "excited_population", "level_population"),
    *("spin", "spin_covariance", "squeezing", "atom_state", "pair_state"),
)
_AMPLITUDES = ("field", "spin")
_DIM = 1e-4  # of the brightest mode's photons, below which a mode is not judged
_INCOHERENT = 0.3  # of the root of the photon number, below which the field's error is absolute
_LEAST_G2, _MOST_SQUEEZING = 0.1, 4.0  # beyond which an error is absolute, or does not count
_DARK_STATE = 1e-9  # an excitation, over the photon number, that counts as none
_FADED = 1e-3  # of a motion's peak, below which an error at the output times is absolute


def judged_in(measurement: Measurement) -> list[str]:
    """The variables of a verb that are judged. All others follow from these."""
    return [name for name in (*_OF_LIGHT, *_OF_ATOMS) if name in measurement.dimensions()]


def distances(case: Case, found: Arrays, better: Arrays) -> Errors:
    """Each variable's largest error, over its peak in time, delay or offset."""
    dimensions, is_output = case.measurement.dimensions(), case.measurement.is_output
    photons = _by_mode(better["photon_number"], dimensions["photon_number"]).max(axis=(1, 2))
    if len(photons) == 1:
        photons = np.maximum(photons, case.sizes.get("photon_number", 0))
    floors = {
        "photon_number": photons,
        "field": _INCOHERENT * np.sqrt(abs(photons)),
        "g1": 1.0,
        "g2": _LEAST_G2,
        "excited_fraction": max(
            case.sizes.get("excited_fraction", 0), _DARK_STATE * photons.max() / max(case.atoms, 1)
        ),
        "spin": np.sqrt(case.atoms),
    }
    errors = {}
    for name in judged_in(case.measurement):
        if name.endswith("_state") and not _has_same_atoms(found, better):
            errors[name] = np.nan
            continue
        gap = abs(found[name] - better[name])
        if (noise := found.get(f"{name}_error", better.get(f"{name}_error"))) is not None:
            # What exceeds the noise of these few trajectories, beside the noise of the whole run.
            # A mean amplitude may well be zero, and its noise then shows in its error bar alone.
            share = np.sqrt(TRAJECTORIES / case.sampler.realizations) * (name not in _AMPLITUDES)
            gap = np.hypot(np.maximum(gap - 2 * noise, 0), share * noise)
        gap, size = (_by_mode(each, dimensions[name]) for each in (gap, abs(better[name])))
        if name == "squeezing":  # which matters most where it is least
            gap, size = np.where(size < _MOST_SQUEEZING, gap / size.clip(1e-300), 0), 1 + 0 * gap
            size = np.nan_to_num(size, nan=1.0)
        peak = np.maximum(size.max(axis=(1, 2)), np.maximum(floors.get(name, 0), 1e-300))
        error = gap.max(axis=(1, 2)) / peak
        if is_output is not None:
            # Atoms remember an error between the output times, but light soon forgets its own.
            shown = size[:, is_output].max(axis=(1, 2), initial=0)
            shown = peak if case.sizes else np.maximum(shown, np.maximum(_FADED * peak, 1e-300))
            shown = peak if name in _AMPLITUDES else shown
            at_outputs = gap[:, is_output].max(axis=(1, 2), initial=0) / shown
            error = np.maximum(error * (name in _OF_ATOMS), at_outputs)
        is_dark = name == "excited_fraction" and found[name].max() < _DARK_STATE * photons.max()
        error = error[photons >= _DIM * photons.max()] if len(error) > 1 else error
        errors[name] = float(error.max(initial=0)) * (not (is_dark and size.max() < 1e-6))
    return errors


def combined(*parts: Errors) -> Errors:
    """The errors from causes that have nothing to do with each other."""
    return {name: float(np.linalg.norm([each[name] for each in parts])) for name in parts[0]}


def largest(errors: Iterable[float]) -> float:
    """The largest that is known; NaN if none is."""
    return float(np.fmax.reduce([np.nan, *errors]))


def _has_same_atoms(*both: Arrays) -> bool:
    """False if one solver has had a column for each atom, and the other one for each class."""
    first, second = (np.einsum("...aa", each["atom_state"]) for each in both)
    return first.shape == second.shape and np.allclose(first, second)


def _by_mode(values: np.ndarray, dimensions: tuple[str, ...]) -> np.ndarray:
    """The values over modes × times × all else, with the length one for an axis that they lack."""
    values = np.asarray(values)
    for name in ("time", "cavity_mode"):
        if name not in dimensions:
            values, dimensions = values[None], (name, *dimensions)
    values = np.moveaxis(
        values, [dimensions.index(each) for each in ("cavity_mode", "time")], [0, 1]
    )
    return values.reshape(*values.shape[:2], -1)
