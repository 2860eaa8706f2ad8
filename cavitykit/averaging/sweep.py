"""The grid of swept parameters."""

import itertools
import math
from collections.abc import Mapping, Sized
from typing import Any

import attrs
import numpy as np

from cavitykit.model.batch import Points
from cavitykit.model.experiment import Experiment
from cavitykit.support.checks import as_array, is_number, show, suggestion
from cavitykit.support.names import flat_fields, replaced

MAX_POINTS = 10**7
MAX_EXPERIMENTS = 10**5

#: These leave the per-atom arrays alone, so one sample serves all their values.
SHARED = (
    *("pump_frequency", "pump_eta", "cavity_frequency", "cavity_kappa"),
    *("atom_frequency", "atom_gamma"),
)


@attrs.frozen(eq=False)
class Grid:
    """Each combination of the names that change the atoms, times all those of the shared ones."""

    axes: dict[str, np.ndarray]
    experiments: list[Experiment]

    @classmethod
    def of(cls, experiment: Experiment, sweep: Any) -> "Grid":
        """Check a user's sweep, and every value in it."""
        axes = _as_axes(experiment, {} if sweep is None else sweep)
        outer = {name: values.tolist() for name, values in axes.items() if name not in SHARED}
        if (count := math.prod(map(len, outer.values()))) > MAX_EXPERIMENTS:
            raise ValueError(
                f"sweep has {count:,} combinations of {', '.join(outer)}, and the limit for names "
                f"that change the atoms is {MAX_EXPERIMENTS:,}. Use a coarser grid."
            )
        for name in axes.keys() - outer.keys():
            values = axes[name]
            for extreme in (values.real.argmin(), abs(values.imag).argmax()):
                replaced(experiment, {name: values[extreme]})
        changes = (dict(zip(outer, row, strict=True)) for row in itertools.product(*outer.values()))
        return cls(axes, [replaced(experiment, change) for change in changes])

    @property
    def size(self) -> int:
        """The number of shared points for each experiment."""
        return math.prod(self._shape(shared=True))

    def points(self, start: int, stop: int) -> Points:
        """A range of the shared points."""
        return self.points_at(np.arange(start, stop))

    def points_at(self, places: np.ndarray) -> Points:
        """The shared points with the given indices."""
        first = self.experiments[0]
        names = [name for name in self.axes if name in SHARED]
        where = np.unravel_index(places, self._shape(shared=True) or (1,))
        values = {name: self.axes[name][index] for name, index in zip(names, where, strict=False)}
        for name in SHARED:
            part, field = name.split("_")
            values.setdefault(name, np.full(len(places), getattr(getattr(first, part), field)))
        frequency = values["pump_frequency"].real.astype(float)
        cavity_detuning = frequency - values["cavity_frequency"].real
        return Points(
            frequency=frequency,
            detuning=frequency - values["atom_frequency"].real,
            kappa_bar=values["cavity_kappa"] - 1j * cavity_detuning,
            gamma=values["atom_gamma"].real.astype(float),
            eta=values["pump_eta"].astype(complex),
        )

    def corners(self) -> Points:
        """The shared points at which each axis has its least or its greatest value."""
        ends = {name: axis[[axis.argmin(), axis.argmax()]] for name, axis in self.axes.items()}
        outline = Grid(ends, self.experiments)
        return outline.points(0, outline.size)

    def describe(self, experiment: int, place: int) -> str:
        """The swept values at one point, in words."""
        values: dict[str, Any] = {}
        for shared, index in ((False, experiment), (True, place)):
            names = [name for name in self.axes if (name in SHARED) == shared]
            where = np.unravel_index(index, self._shape(shared) or (1,))
            values |= {name: self.axes[name][k] for name, k in zip(names, where, strict=False)}
        return ", ".join(f"{name}={value:.4g}" for name, value in values.items())

    def unfold(self, array: np.ndarray) -> np.ndarray:
        """Turn the leading axes experiments × shared points into one for each name, in order."""
        stored = sorted(self.axes, key=lambda name: name in SHARED)
        array = array.reshape(self._shape(False) + self._shape(True) + array.shape[2:])
        return np.moveaxis(array, [stored.index(name) for name in self.axes], range(len(stored)))

    def _shape(self, shared: bool) -> tuple[int, ...]:
        return tuple(len(axis) for name, axis in self.axes.items() if (name in SHARED) == shared)


def _as_axes(experiment: Experiment, sweep: Any) -> dict[str, np.ndarray]:
    if not isinstance(sweep, Mapping):
        raise TypeError(
            f"sweep must map names to values, but got {show(sweep)}. "
            "Pass {'pump_frequency': [0.0, 0.1]}, say."
        )
    fields = dict(flat_fields(experiment))
    fields.pop("ensemble_tolerance")
    numeric = [name for name, value in fields.items() if is_number(value)]
    for name in sweep:
        if name in fields and name not in numeric:
            inner = [other for other in numeric if other.startswith(f"{name}_")]
            remedy = f"Sweep {' or '.join(map(repr, inner))}" if inner else "Loop over replace"
            raise ValueError(
                f"Cannot sweep {name!r}: it is {show(fields[name])}, not a number. "
                f"{remedy} instead."
            )
        if name not in numeric:
            raise ValueError(f"Unknown sweep name {name!r}. {suggestion(name, numeric)}")
    sized = (
        values for values in sweep.values() if isinstance(values, Sized) and np.iterable(values)
    )
    if (count := math.prod(map(len, sized))) > MAX_POINTS:
        raise ValueError(
            f"sweep has {count:,} points, and the limit is {MAX_POINTS:,}. "
            "Use a coarser grid, or split it over several calls."
        )
    return {name: _as_axis(values, name) for name, values in sweep.items()}


def _as_axis(values: Any, name: str) -> np.ndarray:
    if is_number(values):
        raise ValueError(
            f"sweep[{name!r}] must be a list of values, but got {show(values)}. "
            f"Put it in brackets, or use replace({name}={show(values)})."
        )
    axis = as_array(values, f"sweep[{name!r}]", real=False)
    if not axis.size:
        raise ValueError(f"sweep[{name!r}] is empty. Give at least one value.")
    return np.array(values) if np.asarray(values).dtype.kind in "iu" else axis
