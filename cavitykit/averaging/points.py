"""From a system and the values of its swept names to the points that a solver gets."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from cavitykit.model.batch import NO_LOSS, Points, empty_fields
from cavitykit.model.experiment import Experiment, modes_of
from cavitykit.model.multimode import Multimode
from cavitykit.model.parameters import COLUMNS, POINT
from cavitykit.model.shapes import vanishes
from cavitykit.support.labelled import Labelled


def points_of(
    system: Experiment, swept: Mapping[str, np.ndarray], shape: tuple[int, ...]
) -> Points:
    """The points of a system, with some shared names replaced by arrays of a common shape."""

    def full(values: Any, dtype: type = float) -> np.ndarray:
        array: np.ndarray = np.empty(shape, dtype)
        array[...] = values
        return array.ravel()

    pump, atom, cavity = system.pump, system.atom, system.cavity
    real = {name: values.real for name, values in swept.items()}
    modes = modes_of(system).values()
    if isinstance(eta := swept.get("pump_eta", pump.eta), Labelled):
        etas = [eta.get(label, 0) for label in cavity.modes]  # type: ignore[union-attr]
    else:
        etas = [eta, *[0] * (len(modes) - 1)]
    frequency = real.get("pump_frequency", pump.frequency)
    resonance = real.get("atom_frequency", atom.frequency)
    # A counter-rotating coupling ties the frame to the pump's frequency, as a pump does.
    counter = real.get("atom_counter_rotating", getattr(atom, "counter_rotating", 0))
    is_pumped, offset = sum(abs(each) for each in [*etas, counter]) > 0, None
    if is_pumped is not True and not np.all(is_pumped) and vanishes(pump.transverse):
        offset = full(np.where(is_pumped, 0.0, frequency - resonance))
        frequency = np.where(is_pumped, frequency, resonance)
    kappa_bars = []
    for mode in modes:
        kappa_bar = np.empty(shape, complex)
        kappa_bar.real = np.maximum(real.get("cavity_kappa", mode.kappa), NO_LOSS)
        kappa_bar.imag = real.get("cavity_frequency", mode.frequency) - frequency
        kappa_bars.append(kappa_bar.ravel())
    detuning, factor = frequency - resonance, None
    if "atom_shift" in swept:
        detuning = detuning - (swept["atom_shift"] - atom.shift)
    if "cavity_g0" in swept and not isinstance(cavity, Multimode):
        factor = full(swept["cavity_g0"] / cavity.g0)
    columns = {}
    for column, each in COLUMNS[POINT].items():
        given = (swept if each.dtype is complex else real).get(each.name)
        columns[column] = full(each.value(system) if given is None else given, each.dtype)
    baths = [real.get("cavity_thermal_photons", mode.thermal_photons) for mode in modes]
    points = Points(
        bath=np.stack([full(each) for each in baths], 1) if any(map(np.any, baths)) else None,
        frequency=full(frequency),
        detuning=full(detuning),
        kappa_bar=kappa_bars[0],
        eta=full(etas[0], complex),
        frame_offset=offset,
        coupling_factor=factor,
        **columns,
    )
    if not isinstance(cavity, Multimode):
        return points
    rates, drives = np.stack(kappa_bars, 1), np.stack([full(each, complex) for each in etas], 1)
    mixing = np.asarray(0 if cavity.mixing is None else cavity.mixing)
    return _with_modes(points, rates[..., None] * np.eye(len(etas)) - 1j * mixing, drives)


def _with_modes(points: Points, kappa_bars: np.ndarray, etas: np.ndarray) -> Points:
    points = attrs.evolve(points, kappa_bars=kappa_bars, etas=etas)
    rates = np.diagonal(kappa_bars, 0, 1, 2)
    if np.count_nonzero(kappa_bars) > rates.size:
        rates = np.linalg.eigvals(kappa_bars)
    slowest = rates[np.arange(len(points)), abs(rates).argmin(axis=1)]
    eta = np.linalg.norm(empty_fields(points), axis=1) * abs(slowest)
    return attrs.evolve(points, kappa_bar=slowest, eta=eta + 0j)
