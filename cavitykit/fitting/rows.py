"""Variables of a verb at rows, each of which has settings of its own."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import xarray as xr

from cavitykit.accuracy.choice import Choice
from cavitykit.averaging.execution import Execution
from cavitykit.averaging.sweep import Grid
from cavitykit.fitting.layout import sweep_through
from cavitykit.fitting.observations import LABELS, Columns
from cavitykit.measurements.coupling_sweep import shortcuts_of
from cavitykit.measurements.single_variable import AXES, Estimator
from cavitykit.measurements.verbs import measurement_for
from cavitykit.model.multilevel import MAX_LEVELS
from cavitykit.model.script import Script, is_in_script, split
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
    start: float = 0.0  #: the time at which a motion begins
    is_before_start: bool = False

    @property
    def verb(self) -> str:
        """The name of the system's method."""
        return AXES.get(self.axis or "", "steady_state")

    @property
    def fields(self) -> dict[str, Any]:
        """The flat names of the system and of the arguments, with their values."""
        return dict(flat_fields(self.system)) | dict(flat_fields(Script(self.arguments)))

    @property
    def has_initial_state(self) -> bool:
        """Whether a motion starts from anything but the ground state."""
        initial = self.arguments.get("initial", "ground")
        return not (isinstance(initial, str) and initial == "ground")

    def started(self, changes: Mapping[str, Any], settings: Columns) -> "Call":
        """The call whose motion begins with its first pulse, or at time 0 if that is earlier."""
        earliest = {name: each.min() for name, each in settings.items() if is_in_script(name)}
        script = Script(self.arguments).changed({**changes, **earliest})
        return attrs.evolve(self, start=min(script.first_change(), 0.0))

    def before_start(self) -> "Call":
        """The call for earlier rows. The system is then steady, or else in its ground state."""
        kept = {k: v for k, v in self.arguments.items() if k in ("spin", "states")}
        if isinstance(initial := self.arguments.get("initial"), str) and initial == "steady":
            return attrs.evolve(self, axis=None, arguments=kept, is_before_start=True)
        # Each drive and rate has the value that the motion starts with.
        for kind in ("envelopes", "ramps"):
            functions = (self.arguments.get(kind) or {}).items()
            kept[kind] = {
                k: np.asarray(f(self.start)).item() if callable(f) else f for k, f in functions
            }
        return attrs.evolve(self, arguments=kept, is_before_start=True)

    def keywords(self, outputs: tuple[np.ndarray, ...]) -> dict[str, Any]:
        """All that the verb takes, with its times, delays or offsets."""
        return {**self.arguments, **{f"{self.axis}s": each for each in outputs}}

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
        sweep, outputs, places = _laid_out(call, settings)
        changed = call.replace(**changes)
        arguments = changed.keywords(outputs)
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

    def serves(self, call: Call, settings: Columns, changes: Mapping[str, Any]) -> bool:
        """Whether only numeric fields differ."""
        are_equal = (
            v is self.settings[k] or np.array_equal(v, self.settings[k])
            for k, v in settings.items()
        )
        is_alike = call.start == self.call.start and all(are_equal)
        return is_alike and all(changes[name] == each for name, each in self.parts.items())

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


def best_solver(call: Call, settings: Columns, changes: Mapping[str, Any]) -> Solver:
    """The solver that ``solver=None`` takes for some rows."""
    (sweep, outputs, _), call = _laid_out(call, settings), call.replace(**changes)
    grid = Grid.of(call.system, sweep, arguments=call.arguments)
    measurement = measurement_for(call.verb, call.solver, grid, call.keywords(outputs))
    return Choice.before_a_run(call.system, grid, measurement).best()


def _laid_out(call: Call, settings: Columns) -> tuple[dict, tuple[np.ndarray, ...], dict[str, Any]]:
    """The sweep and the outputs that pass through some rows, and the place of each row in those."""
    swept = {k: v for k, v in settings.items() if k not in (*LABELS, call.axis)}
    sweep, in_sweep = sweep_through(swept, call.solver.follows_sweep)
    if call.axis is None:
        return sweep, (), {"sweep": in_sweep}
    wanted, start = settings[call.axis], [call.start] * (call.axis == "time")
    wanted = np.append(start, np.maximum(wanted, call.start) if start else wanted)
    values, where = np.unique(wanted, return_inverse=True)
    return sweep, (values,), {"sweep": in_sweep, call.axis: where[len(start) :]}


def _places_of(column: np.ndarray, labels: np.ndarray, name: str) -> np.ndarray:
    known = {label: index for index, label in enumerate(labels.tolist())}
    if unknown := [each for each in dict.fromkeys(column.tolist()) if each not in known]:
        raise ValueError(f"data has the {name} {show(unknown[0])}. Use one of {show(list(known))}.")
    return np.array([known[each] for each in column.tolist()])
