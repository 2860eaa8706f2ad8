"""``System.modes``: the collective modes of each realization."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from cavitykit.averaging.measurement import Measured, Measurement, atom_count, mark_means, ratio
from cavitykit.averaging.statistics import Arrays
from cavitykit.measurements.bins import OUTSIDE, Histogram, bin_coordinates, outside_share
from cavitykit.measurements.steady_state import SteadyState, labels_of
from cavitykit.model.batch import Batch, Points
from cavitykit.model.experiment import Experiment
from cavitykit.model.lattice import Placement
from cavitykit.solvers.contract.flags import Flag
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import pool

MODE_VARIABLES = ("frequency", "decay_rate", "cavity_overlap")


@attrs.frozen(eq=False)
class ModeSpectrum(Measurement):
    """The modes of each realization by rising frequency, and optionally their mean profiles."""

    edges: np.ndarray | None

    verb: ClassVar[str] = "modes"
    shrink: ClassVar[str] = "Use fewer realizations, sweep points or bins."
    keeps_rows: ClassVar[bool] = True

    def measure(self, placement: Placement, batch: Batch, points: Points, groups: int) -> Measured:
        modes = self.solver.modes(batch, points, self.edges is not None)
        order = np.lexsort((modes.decay_rate, modes.frequency), axis=-1)
        rows = {
            name: np.take_along_axis(getattr(modes, name), order, -1) for name in MODE_VARIABLES
        }
        means = mark_means({name: pool(mark, groups) for name, mark in modes.marks.items()})
        if self.edges is not None and modes.vectors is not None:
            histogram = Histogram.of(self.edges, placement.positions, batch, groups)
            means |= {
                "atoms": atom_count(batch, groups),
                "outside": histogram.outside(),
                "profile": histogram.density(
                    np.take_along_axis(modes.vectors, order[..., None], 2)
                ),
                "exists": pool(np.isfinite(rows["frequency"]), groups),
            }
        return Measured(means, {}, rows)

    def estimate(self, means: Arrays, experiment: Experiment, points: Points) -> Arrays:
        if self.edges is None:
            return means
        profile = ratio(means["profile"], means["exists"])
        profile[:, means["exists"][0] == 0] = np.nan
        return {**means, **outside_share(means), "profile": profile}

    def for_judging(self, experiments: Sequence[Experiment], adds_times: bool) -> Measurement:
        """The steady state, which the modes are small changes of."""
        return SteadyState(self.solver, labels_of(experiments))

    def footprint(self, request: Request) -> tuple[int, int]:
        modes = self.solver.mode_count(request)
        working = self.solver.working_bytes(request) + 120 * modes
        if self.edges is None:
            return 16, working
        return 32 + 16 * modes * self.edges.size, working + 64 * modes * max(modes, request.atoms)

    def dimensions(self) -> dict[str, tuple[str, ...]]:
        return {**dict.fromkeys(MODE_VARIABLES, ("realization", "mode")), "profile": ("mode", "x")}

    def coordinates(self) -> dict[str, Any]:
        return {} if self.edges is None else bin_coordinates(self.edges)

    def flags(self) -> Iterable[Flag]:
        return (*self.solver.flags, OUTSIDE)
