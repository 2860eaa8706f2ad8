"""``System.evolve``: the variables of a steady state, over time."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from cavitykit.averaging.sampling import Sampler
from cavitykit.measurements.steady_state import SteadyState
from cavitykit.model.batch import Batch, Points
from cavitykit.model.schedule import Protocol
from cavitykit.solvers.offers import Request
from cavitykit.solvers.response import Response


@attrs.frozen(eq=False)
class Evolution(SteadyState):
    """The same observables over time."""

    protocol: Protocol
    envelopes: Mapping[str, Any]

    verb: ClassVar[str] = "evolve"
    shrink: ClassVar[str] = "Use fewer times or sweep points."

    def footprint(self, request: Request) -> tuple[int, int]:
        pooled, working = super().footprint(request)
        times = len(self.protocol.schedule.times)
        return pooled * times, working + 3 * pooled * times

    def dimensions(self) -> dict[str, tuple[str, ...]]:
        return {name: ("time", *dims) for name, dims in super().dimensions().items()}

    def coordinates(self) -> dict[str, Any]:
        return {**super().coordinates(), "time": self.protocol.schedule.times}

    def settings(self) -> dict[str, Any]:
        return {"initial": self.protocol.initial, "envelopes": self.envelopes}

    def probes(self) -> Iterable[np.ndarray]:
        return self.protocol.schedule.arrays

    def request(self, sampler: Sampler, points: Points) -> Request:
        schedule, experiment = self.protocol.schedule, sampler.experiment
        kappa_bar, g0 = abs(points.kappa_bar), experiment.cavity.g0
        rate = abs(points.detuning) + points.gamma + g0 * abs(points.empty_field)
        rate += sampler.atoms * g0**2 / kappa_bar
        if self.solver.keeps_cavity:
            rate += kappa_bar
        steps = len(schedule.times) + len(schedule.edges) + 3 * rate.max() * np.ptp(schedule.times)
        request, initial = super().request(sampler, points), self.protocol.initial
        return attrs.evolve(
            request,
            features=request.features | ({"inversion"} if initial == "excited" else set()),
            initial=initial,
            needs_steady_state=initial == "steady",
            steps=float(steps),
        )

    def _respond(self, batch: Batch, points: Points, groups: int) -> Response:
        return self.solver.evolve(batch, points, self.protocol).pooled(groups)
