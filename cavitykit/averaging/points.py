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
    """Those of a system with some shared names replaced by arrays, which broadcast to a shape."""

    def value(name: str, part: Any, dtype: type = float) -> Any:
        if name not in swept:
            return getattr(part, name.partition("_")[2], 0.0)
        return swept[name] if dtype is complex else swept[name].real

    def full(values: Any, dtype: type = float) -> np.ndarray:
        array: np.ndarray = np.empty(shape, dtype)
        array[...] = values
        return array.reshape(-1)

    if isinstance(eta := value("pump_eta", system.pump, complex), Labelled):
        etas = [eta.get(label, 0) for label in system.cavity.modes]  # type: ignore[union-attr]
    else:
        etas = [eta, *[0] * (len(modes_of(system)) - 1)]
    frequency, resonance = (
        value("pump_frequency", system.pump),
        value("atom_frequency", system.atom),
    )
    is_pumped, offset = sum(abs(each) for each in etas) > 0, None
    if np.count_nonzero(is_pumped) < np.size(is_pumped) and vanishes(system.pump.transverse):
        offset = full(np.where(is_pumped, 0.0, frequency - resonance))
        frequency = np.where(is_pumped, frequency, resonance)
    kappa_bars = [
        np.maximum(value("cavity_kappa", mode), NO_LOSS)
        - 1j * (frequency - value("cavity_frequency", mode))
        for mode in modes_of(system).values()
    ]
    detuning, factor, cavity = frequency - resonance, None, system.cavity
    if "atom_shift" in swept:
        detuning = detuning - (swept["atom_shift"] - system.atom.shift)
    if "cavity_g0" in swept and not isinstance(cavity, Multimode):
        factor = full(swept["cavity_g0"] / cavity.g0)
    points = Points(
        frequency=full(frequency),
        detuning=full(detuning),
        kappa_bar=full(kappa_bars[0], complex),
        eta=full(etas[0], complex),
        frame_offset=offset,
        coupling_factor=factor,
        **{
            column: full(value(each.name, each.part(system), each.dtype), each.dtype)
            for column, each in COLUMNS[POINT].items()
        },
    )
    if not isinstance(cavity, Multimode):
        return points
    rates, drives = (np.stack([full(x, complex) for x in each], 1) for each in (kappa_bars, etas))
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
