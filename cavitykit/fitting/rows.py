"""Variables of a verb at rows, each of which has settings of its own."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import xarray as xr

from cavitykit.averaging.execution import Execution
from cavitykit.fitting.layout import sweep_through
from cavitykit.fitting.observations import LABELS, Columns
from cavitykit.measurements.coupling_sweep import shortcuts_of
from cavitykit.measurements.single_variable import AXES, Estimator
from cavitykit.measurements.verbs import measurement_for
from cavitykit.model.multilevel import MAX_LEVELS
from cavitykit.model.script import Script, split
from cavitykit.solvers.contract.solver import Solver
from cavitykit.support.checks import is_number
from cavitykit.support.messages import show
from cavitykit.support.names import flat_fields
from cavitykit.system import System


@attrs.frozen(eq=False)
class Call:
    """What is asked of the system, but for the rows."""

    system: System
    solver: Solver
    axis: str | None  #: ``time``, ``delay`` or ``offset``, which decides the verb
    arguments: Mapping[str, Any]
    execution: Execution

    @property
    def verb(self) -> str:
        """The name of the system's method."""
        return AXES.get(self.axis or "", "steady_state")

    @property
    def fields(self) -> dict[str, Any]:
        """The flat names of the system and of the arguments, with their values."""
        return dict(flat_fields(self.system)) | dict(flat_fields(Script(self.arguments)))

    def replace(self, **changes: Any) -> "Call":
        """A copy with other values for some of those names."""
        system, script = self.system.replace(**split(changes)[0]), Script(self.arguments)
        return attrs.evolve(self, system=system, arguments=script.changed(changes).arguments)


@attrs.frozen(eq=False, slots=False)
class Rows:
    """One call through some rows. It serves any values of the numeric fields that are not swept."""

    call: Call
    settings: Columns  #: flat names, the call's axis, and labels
    parts: dict[str, Any]  #: the changes that are not numbers
    sweep: dict[Any, Any]
    outputs: tuple[np.ndarray, ...]  #: the times, delays or offsets, if the verb has any
    places: dict[str, Any]  #: of each row: along the sweep's axes, and along each other dimension
    estimator: Estimator

    @classmethod
    def of(cls, call: Call, settings: Columns, changes: Mapping[str, Any]) -> "Rows":
        """The call for these settings, if the solver takes it."""
        swept = {k: v for k, v in settings.items() if k not in (*LABELS, call.axis)}
        sweep, in_sweep = sweep_through(swept, call.solver.follows_sweep)
        outputs: tuple[np.ndarray, ...] = ()
        places: dict[str, Any] = {"sweep": in_sweep}
        if call.axis is not None:
            wanted = settings[call.axis]
            start = [0.0] * (call.axis == "time")  # of every motion, which is at rest before it
            wanted = np.append(start, np.maximum(wanted, 0) if start else wanted)
            values, where = np.unique(wanted, return_inverse=True)
            outputs, places[call.axis] = (values,), where[len(start) :]
        changed = call.replace(**changes)
        arguments = {**changed.arguments, **{f"{call.axis}s": each for each in outputs}}
        estimator = Estimator.of(
            changed.system,
            sweep,
            changes,
            lambda grid: measurement_for(call.verb, call.solver, grid, arguments),
            shortcuts_of(call.solver, call.execution) if call.axis is None else (),
            call.execution,
            arguments,
        )
        coordinates = estimator.job.measurements[0].coordinates()
        for name in settings.keys() & LABELS:
            counted = np.arange(max(estimator.job.samplers[0].width, MAX_LEVELS**2))
            places[name] = _places_of(settings[name], coordinates.get(name, counted), name)
        parts = {name: each for name, each in changes.items() if not is_number(each)}
        return cls(call, settings, parts, sweep, outputs, places, estimator)

    def serves(self, settings: Columns, changes: Mapping[str, Any]) -> bool:
        """Whether only numeric fields differ."""
        is_alike = (
            v is self.settings[k] or np.array_equal(v, self.settings[k])
            for k, v in settings.items()
        )
        return all(is_alike) and all(changes[name] == each for name, each in self.parts.items())

    def values(
        self, variables: Sequence[str], each: Sequence[Mapping[str, Any]]
    ) -> list[list[np.ndarray]]:
        """For each set of changes, each variable at each row."""
        numbers = [{k: v for k, v in changes.items() if k not in self.parts} for changes in each]
        found = self.estimator.estimate(variables, numbers)
        return [list(map(self.picked, arrays, variables)) for arrays in found]

    def result(self, changes: Mapping[str, Any]) -> xr.Dataset:
        """The whole result, with its errors and warnings."""
        call = self.call.replace(**changes)
        return getattr(call.system, call.verb)(
            call.solver, *self.outputs, sweep=self.sweep, execution=call.execution, **call.arguments
        )

    def picked(self, array: np.ndarray, variable: str) -> np.ndarray:
        """The rows' entries. Data that does not name its mode is that of the first."""
        dims, places = self.estimator.dimensions[variable], self.places
        if unnamed := [dim for dim in dims if dim not in (*places, "cavity_mode")]:
            raise ValueError(
                f"variable={variable!r} has several values at each point, over {unnamed[0]!r}. "
                "Give the data that coordinate, or fit a variable that has a single value."
            )
        if not dims and self._is_whole_sweep:
            return array.ravel()
        return array[*places["sweep"], *(places.get(dim, 0) for dim in dims)]

    @functools.cached_property
    def _is_whole_sweep(self) -> bool:
        """Whether the rows are all its points in their order, so that none need be looked up."""
        shape = [places.max() + 1 for places in self.places["sweep"]]
        order = np.ravel_multi_index(self.places["sweep"], shape) if shape else []
        return np.array_equal(order, np.arange(math.prod(shape)))


def _places_of(column: np.ndarray, labels: np.ndarray, name: str) -> np.ndarray:
    known = {label: index for index, label in enumerate(labels.tolist())}
    if unknown := [each for each in dict.fromkeys(column.tolist()) if each not in known]:
        raise ValueError(f"data has the {name} {show(unknown[0])}. Use one of {show(list(known))}.")
    return np.array([known[each] for each in column.tolist()])
