"""Variables without errors, checks or a Dataset, for callers that need thousands."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, cast

import attrs
import numpy as np

from cavitykit.averaging.execution import Execution
from cavitykit.averaging.job import Job
from cavitykit.averaging.measurement import Measurement
from cavitykit.averaging.run import run
from cavitykit.averaging.shortcuts import SHORTCUTS
from cavitykit.averaging.statistics import Arrays
from cavitykit.averaging.sweep import Grid, usable_shortcuts
from cavitykit.measurements.steady_state import SteadyState
from cavitykit.model.batch import Batch
from cavitykit.model.experiment import Experiment
from cavitykit.model.lattice import Placement
from cavitykit.model.multimode import overridden
from cavitykit.model.parameters import BY_NAME, SHARED
from cavitykit.support.checks import as_choice

#: The verbs that give a variable over an axis of their own, by that axis.
AXES = {"time": "evolve", "delay": "coherence", "offset": "emission"}


Changes = Mapping[str, float]


@attrs.define(eq=False)
class Estimator:
    """One measurement over one sweep, for any values of some fields that are not swept."""

    job: Job
    execution: Execution
    #: Those of the fields that a point can carry, so that the system need not be built anew.
    carried: frozenset[str]
    #: The experiment and the atoms of a small job, by the values of the other fields.
    _drawn: dict[tuple, tuple[Experiment, Placement, Batch]] = attrs.field(factory=dict)

    @classmethod
    def of(
        cls,
        system: Experiment,
        sweep: Any,
        varied: Collection[str],
        make: Callable[[Grid], Measurement],
        shortcuts: Collection[str],
        execution: Execution,
        arguments: Mapping[str, Any],
    ) -> "Estimator":
        """The estimator, if the solver takes the job."""
        grid = Grid.of(system, sweep, shortcuts, varied, arguments)
        names = [*varied, *grid.names]
        carried = usable_shortcuts(system, shortcuts, names).union(SHARED)
        carried -= set(overridden(system.cavity, names).values())
        return cls(Job.of(system, grid, [make(grid)]), execution, carried)

    def estimate(self, variables: Sequence[str], each: Sequence[Changes]) -> list[list[np.ndarray]]:
        """For each set of changes, the variables over the grid's axes, as the verb gives them."""
        if not self.is_one_shot:
            return [self._averaged(variables, changes) for changes in each]
        groups: dict[tuple, list[int]] = defaultdict(list)
        for index, changes in enumerate(each):
            rest = tuple(item for item in changes.items() if not self._carries(*item))
            groups[rest].append(index)
        found = {}
        for rest, indices in groups.items():
            names = each[indices[0]].keys() - dict(rest)
            values = {name: np.array([each[k][name] for k in indices]) for name in names}
            arrays = self._one_shot(variables, rest, values, len(indices))
            for row, index in enumerate(indices):
                found[index] = [self.job.grid.unfold(array[:, row]) for array in arrays]
        return [found[index] for index in range(len(each))]

    def needed_realizations(self) -> int:
        """How many realizations ``Ensemble.tolerance`` asks for."""
        return min(run(self.job, self.execution)[0].target, self.job.system.ensemble.realizations)

    @functools.cached_property
    def dimensions(self) -> dict[str, tuple[str, ...]]:
        """Those of each variable, besides the sweep's."""
        return self.job.measurements[0].dimensions()

    @functools.cached_property
    def is_one_shot(self) -> bool:
        """Whether there is nothing to average or to share out, so that the engine only costs."""
        job, (experiment, *others) = self.job, self.job.grid.experiments
        return (
            not others
            and experiment.state.recorded_shots() == 1
            and not (job.samplers[0].is_random or job.measurements[0].solver.follows_sweep)
            and job.is_small
        )

    def _carries(self, name: str, value: float) -> bool:
        """A value that may be invalid goes through the system, which refuses it."""
        if name not in self.carried or not (isinstance(value, float) and math.isfinite(value)):
            return False
        if name in SHORTCUTS:
            usual = BY_NAME[name].value(self.job.grid.experiments[0])
            return SHORTCUTS[name].suits(min(value, usual), max(value, usual))
        return value > 0 or not BY_NAME[name].is_rate

    def _averaged(self, variables: Sequence[str], changes: Changes) -> list[np.ndarray]:
        grid = self.job.grid.changed(changes)
        measurement = self.job.measurements[0].at(grid.experiments[0], changes)
        progress, _ = run(Job.of(grid.experiments[0], grid, [measurement]), self.execution)
        blocks = [progress.replicates((index, 0)) for index in range(len(progress.blocks))]
        found = []
        for variable in variables:
            values = np.concatenate([self._picked(block, variable)[0] for block in blocks])
            found.append(grid.unfold(values.reshape(-1, grid.size, *values.shape[1:])))
        return found

    def _one_shot(
        self, variables: Sequence[str], rest: tuple, values: Mapping[str, np.ndarray], count: int
    ) -> list[np.ndarray]:
        """Each variable over the one experiment × the values × the grid's points."""
        grid = self.job.grid
        if rest not in self._drawn:
            (experiment,) = grid.changed(dict(rest)).experiments if rest else grid.experiments
            drawn = attrs.evolve(self.job.samplers[0], experiment=experiment).batch(0, 1)
            self._drawn = {rest: (experiment, *drawn)}
        experiment, placement, batch = self._drawn[rest]
        whole = self.job.measurement(0, 0).at(experiment, dict(rest))
        measurement = attrs.evolve(cast(SteadyState, whole), detects=variables)
        points = grid.varied(experiment, values, count)
        # Features that a fit switches on are refused when its best values are solved in full.
        means = measurement.measure(placement, batch, points, 1).means
        known = measurement.estimate(means, experiment, points)
        arrays = (self._picked(known, variable) for variable in variables)
        return [each.reshape(1, count, grid.size, *each.shape[2:]) for each in arrays]

    def _picked(self, known: Arrays, variable: str) -> np.ndarray:
        if variable not in known or variable not in self.dimensions:
            self._refuse(variable)
        return known[variable]

    def _refuse(self, variable: str) -> None:
        if variable in self.dimensions:
            raise ValueError(
                f"variable={variable!r} is relative to the axial pump, but Pump.eta is 0. Set it, "
                "or fit 'count_rate'."
            )
        as_choice(variable, "variable", self.dimensions)
