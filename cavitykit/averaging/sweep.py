"""The grid of swept parameters."""

import functools
import math
from collections.abc import Collection, Mapping, Sized
from typing import Any, NamedTuple, NoReturn

import attrs
import numpy as np

from cavitykit.averaging.points import points_of
from cavitykit.averaging.shortcuts import SHORTCUTS, shortcuts_for
from cavitykit.model.batch import Points
from cavitykit.model.experiment import Experiment
from cavitykit.model.features import features_of
from cavitykit.model.multimode import Multimode, overridden
from cavitykit.model.parameters import SHARED
from cavitykit.model.script import Script, is_in_script, split
from cavitykit.support.checks import as_array, is_number
from cavitykit.support.messages import parameter_suggestion, show
from cavitykit.support.names import flat_field, flat_fields, replaced

MAX_POINTS = 10**7
MAX_EXPERIMENTS = 10**5

_FEW_POINTS = 1000  # which are quicker to make once than in parts
_SHARED = frozenset(SHARED)
_NOT_SWEPT = "ensemble_tolerance"

#: The names that move along one dimension, with their values. It is called after the first.
Axis = dict[str, np.ndarray]


class _Axes(NamedTuple):
    """Some of a grid's dimensions, and their sizes."""

    dims: list[str]
    shape: list[int]


@attrs.frozen(eq=False, slots=False)
class Grid:
    """Each combination of the axes that change the atoms or a protocol, times the shared ones."""

    axes: dict[str, Axis]
    experiments: list[Experiment]
    shared: frozenset[str] = _SHARED
    #: Every swept name, with its values.
    names: Axis = attrs.field(init=False)
    size: int = attrs.field(init=False)  #: the number of shared points for each experiment
    _outer: _Axes = attrs.field(init=False)  # the axes that change the atoms
    _inner: _Axes = attrs.field(init=False)  # and the shared ones

    def __attrs_post_init__(self) -> None:
        names, outer, inner = {}, _Axes([], []), _Axes([], [])
        for dim, axis in self.axes.items():
            names.update(axis)
            kind = inner if self.shared.issuperset(axis) else outer
            kind.dims.append(dim)
            kind.shape.append(len(axis[dim]))
        vars(self).update(names=names, size=math.prod(inner.shape), _outer=outer, _inner=inner)

    @classmethod
    def of(
        cls,
        experiment: Experiment,
        sweep: Any,
        shortcuts: Collection[str] = (),
        varied: Collection[str] = (),
        arguments: Any = None,
    ) -> "Grid":
        """Check a user's sweep, and every value in it.

        It may take some ``shortcuts``, if they hold for any values of further ``varied`` names.
        The flat names of the verb's ``arguments`` can be swept too.
        """
        script = Script(arguments if isinstance(arguments, Mapping) else {})
        axes = _as_axes(experiment, script, {} if sweep is None else sweep)
        grid = cls(axes, [])
        if for_all_modes := overridden(experiment.cavity, grid.names).values():
            grid = cls(axes, [], _SHARED.difference(for_all_modes))
        elif usable := usable_shortcuts(
            experiment, grid.names.keys() & shortcuts, [*grid.names, *varied]
        ):
            taken = {name: grid.names[name] for name in usable if _suits(name, grid.names[name])}
            grid = cls(axes, [], _SHARED.union(taken))
            drawn = {name: SHORTCUTS[name].drawn_at(values) for name, values in taken.items()}
            experiment = replaced(experiment, drawn)
        if (count := math.prod(grid._outer.shape)) > MAX_EXPERIMENTS:
            raise ValueError(
                f"sweep has {count:,} combinations of {', '.join(grid._outer.dims)}, and the limit "
                f"for names that change the atoms is {MAX_EXPERIMENTS:,}. Use a coarser grid."
            )
        for dim in grid._inner.dims:
            _require_valid(experiment, axes[dim])
        if not grid._outer.dims:
            grid.experiments.append(experiment)
            return grid
        changes = grid._values(grid._outer, np.arange(count))
        for values in zip(*(each.tolist() for each in changes.values()), strict=True):
            own = split(dict(zip(changes, values, strict=True)))[0]
            grid.experiments.append(replaced(experiment, own) if own else experiment)
        return grid

    def changed(self, changes: Mapping[str, Any]) -> "Grid":
        """A copy of the sweep, with other values of some names that it does not sweep."""
        experiments = [
            replaced(each, split({**changes, **self.changes_of(index)})[0])
            for index, each in enumerate(self.experiments)
        ]
        return attrs.evolve(self, experiments=experiments)

    def changes_of(self, experiment: int) -> dict[str, Any]:
        """The swept values that make one experiment."""
        return self._values(self._outer, experiment)

    @property
    def shares_points(self) -> bool:
        """Whether all experiments have the same points."""
        if not self._outer.dims:
            return True
        outer = [name for dim in self._outer.dims for name in self.axes[dim]]
        is_one_mode = not isinstance(self.experiments[0].cavity, Multimode)
        may_end_pump = any(name.startswith("pump_transverse") for name in outer)
        return is_one_mode and _SHARED.isdisjoint(outer) and not may_end_pump

    def points(self, experiment: int, start: int, stop: int) -> Points:
        """A range of one experiment's shared points."""
        if len(self.experiments) == 1 and stop - start == self.size:
            return self._all_points
        return self.points_at(experiment, np.arange(start, stop))

    def points_at(self, experiment: int, places: np.ndarray) -> Points:
        """An experiment's shared points with the given indices."""
        if len(self.experiments) > 1 or self.size > _FEW_POINTS:
            return self._points_at(experiment, places)
        return self._all_points[places]

    def varied(self, system: Experiment, values: Mapping[str, np.ndarray], count: int) -> Points:
        """All shared points of a system, once for each of ``count`` values of some more names."""
        shape = self._inner.shape
        more = {name: each.reshape(-1, *[1] * len(shape)) for name, each in values.items()}
        return points_of(system, self._spread | more, (count, *shape))

    @functools.cached_property
    def _spread(self) -> dict[str, np.ndarray]:
        """The shared names, each along its own axis."""
        dims = self._inner.dims
        return {
            name: values.reshape(-1, *[1] * (len(dims) - 1 - index))
            for index, dim in enumerate(dims)
            for name, values in self.axes[dim].items()
        }

    @functools.cached_property
    def _all_points(self) -> Points:
        return points_of(self.experiments[0], self._spread, (*self._inner.shape,))

    def _points_at(self, experiment: int, places: np.ndarray) -> Points:
        swept = self._values(self._inner, places)
        return points_of(self.experiments[experiment], swept, places.shape)

    def corners(self) -> list[Points]:
        """For each experiment, the shared points at which names have their extreme values."""
        corners = [0]
        for dim, size in zip(*self._inner, strict=True):
            ends = set()
            for values in self.axes[dim].values():
                ends |= {int(values.argmin()), int(values.argmax())}
            corners = [corner * size + end for corner in corners for end in sorted(ends)]
        places = np.array(corners)
        if not self.shares_points:
            return [self.points_at(index, places) for index in range(len(self.experiments))]
        return [self.points_at(0, places)] * len(self.experiments)

    def last_axis(self) -> tuple[int, bool]:
        """The length of the last axis, and whether it is a shared one."""
        if not self.axes:
            return 1, True
        last = list(self.axes)[-1]
        return len(self.axes[last][last]), last in self._inner.dims

    def coordinates(self) -> dict[str, Any]:
        """The swept values, for a result."""
        return {
            name: (dim, values.copy())
            for dim, axis in self.axes.items()
            for name, values in axis.items()
        }

    def describe(self, experiment: int, place: int) -> str:
        """The swept values at one point, in words."""
        values = self._values(self._outer, experiment) | self._values(self._inner, place)
        return ", ".join(f"{name}={value:.4g}" for name, value in values.items())

    def unfold(self, array: np.ndarray) -> np.ndarray:
        """Turn the leading axes experiments × shared points into one for each name, in order."""
        stored = self._outer.dims + self._inner.dims
        array = array.reshape((*self._outer.shape, *self._inner.shape, *array.shape[2:]))
        if not (self._outer.dims and self._inner.dims):
            return array
        return array.transpose(*map(stored.index, self.axes), *range(len(stored), array.ndim))

    def _values(self, axes: _Axes, places: Any) -> dict[str, Any]:
        where = zip(
            axes.dims, np.unravel_index(places, axes.shape) if axes.dims else (), strict=True
        )
        return {
            name: values[index] for dim, index in where for name, values in self.axes[dim].items()
        }


def _require_valid(experiment: Experiment, axis: Axis) -> None:
    """Let the system refuse the extreme values of shared names."""
    for name, values in axis.items():
        if name == "pump_eta" or (name.endswith("frequency") and values.dtype.kind != "c"):
            continue  # any such value will do
        for extreme in {values.real.argmin(), abs(values.imag).argmax()}:
            replaced(experiment, {name: values[extreme]})


def usable_shortcuts(
    experiment: Experiment, allowed: Collection[str], varied: Collection[str]
) -> frozenset[str]:
    """The varied names that may take a shortcut, and whose shortcut holds for the system."""
    if not (names := frozenset(allowed).intersection(varied)):
        return names
    features = features_of(experiment, Grid({}, [experiment]).points(0, 0, 1))
    return names & shortcuts_for(features, varied)


def _suits(name: str, values: np.ndarray) -> bool:
    return values.dtype.kind != "c" and SHORTCUTS[name].suits(values.min(), values.max())


def _as_axes(experiment: Experiment, script: Script, sweep: Any) -> dict[str, Axis]:
    if not isinstance(sweep, Mapping):
        raise TypeError(
            f"sweep must map names to values, but got {show(sweep)}. "
            "Pass {'pump_frequency': [0.0, 0.1]}, say."
        )
    groups = [_as_group(key, values) for key, values in sweep.items()]
    swept, count = [name for group in groups for name in group], 1
    for name in swept:
        if swept.count(name) > 1:
            raise ValueError(f"sweep has {name!r} twice. Give it once.")
        is_named = isinstance(name, str) and name != _NOT_SWEPT
        if not (
            is_named and is_number(flat_field(script if is_in_script(name) else experiment, name))
        ):
            _refuse(dict(flat_fields(experiment)) | dict(flat_fields(script)), name)
    for group in groups:
        values = next(iter(group.values()))
        count *= len(values) if isinstance(values, Sized) and np.iterable(values) else 1
    if count > MAX_POINTS:
        raise ValueError(
            f"sweep has {count:,} points, and the limit is {MAX_POINTS:,}. "
            "Use a coarser grid, or split it over several calls."
        )
    for axis in groups:
        for name, values in axis.items():
            axis[name] = _as_axis(values, name)
    for axis in groups:
        if len(set(sizes := [*map(len, axis.values())])) > 1:
            raise ValueError(
                f"sweep[{tuple(axis)!r}] has {' and '.join(map(str, sizes))} values. Names that "
                "move together need equally many."
            )
    return {next(iter(axis)): axis for axis in groups}


def _refuse(fields: dict[str, Any], name: Any) -> NoReturn:
    del fields[_NOT_SWEPT]
    numeric = [other for other, value in fields.items() if is_number(value)]
    if name not in fields:
        raise ValueError(f"Unknown sweep name {show(name)}. {parameter_suggestion(name, numeric)}")
    inner = [other for other in numeric if other.startswith(f"{name}_")]
    remedy = f"Sweep {' or '.join(map(repr, inner))}" if inner else "Loop over replace"
    raise ValueError(
        f"Cannot sweep {name!r}: it is {show(fields[name])}, not a number. {remedy} instead."
    )


def _as_group(key: Any, values: Any) -> dict[str, Any]:
    """The names of one entry of a sweep, each with its values."""
    if not isinstance(key, tuple):
        return {key: values}
    if (
        not key
        or len(set(key)) < len(key)
        or not np.iterable(values)
        or len(values := list(values)) != len(key)
    ):
        raise ValueError(
            f"sweep[{key!r}] must hold one list of values for each of its distinct names, but got "
            f"{show(values)}. Pass {{('pump_frequency', 'cavity_frequency'): (scan, scan)}}, say."
        )
    return dict(zip(key, values, strict=True))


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
