"""``System.evolve``: the variables of a steady state, over time."""

from collections.abc import Iterable, Mapping, Sequence, Sized
from typing import Any, ClassVar, cast

import attrs
import numpy as np

from cavitykit.averaging.job import require_memory
from cavitykit.averaging.measurement import Measured
from cavitykit.averaging.sampling import GROUPS, Sampler
from cavitykit.averaging.sweep import Grid
from cavitykit.measurements.detector import Mirrors
from cavitykit.measurements.readout import OfAtoms
from cavitykit.measurements.starts import (
    atom_state,
    features_of_start,
    start_of,
    with_following_field,
)
from cavitykit.measurements.steady_state import POINT_BYTES, SteadyState
from cavitykit.model.batch import Batch, Points, in_pump_frame
from cavitykit.model.experiment import Experiment, modes_of
from cavitykit.model.features import protocol_features
from cavitykit.model.lattice import Placement
from cavitykit.model.prepared import FOLLOWING, Prepared, WholeState, as_initial
from cavitykit.model.schedule import Protocol, make_protocol
from cavitykit.model.script import Script
from cavitykit.model.varying import functions_of_time
from cavitykit.solvers.contract.flags import LONG_MOTION, STIFF_CAVITY, ConvergenceWarning
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import Response, joined
from cavitykit.solvers.contract.solver import Solver
from cavitykit.solvers.physics.atom_states import spin_windings, turned
from cavitykit.solvers.physics.rates import linewidth

_MANY_TIMES = 10_000
_STIFF = 300.0  # a kept cavity's steps, over the atoms', that get a warning
_JUDGED_TIMES, _BETWEEN = 40, 9  # the most output times at which a motion is judged, and others


def require_room_for(times: Any, grid: Grid) -> None:
    """Refuse too many output times at once, before the envelopes are tabulated on them."""
    count = len(times) if isinstance(times, Sized) and np.iterable(times) else 0
    if count > _MANY_TIMES:
        groups = sum(
            min(each.realizations, GROUPS) if each.is_random else 1
            for each in map(Sampler.of, grid.experiments)
        )
        size = POINT_BYTES * count * grid.size * (groups + 3 * len(grid.experiments))
        require_memory(size, f"This evolve call, with {count:,} times,", Evolution.shrink)


@attrs.frozen(eq=False)
class Evolution(SteadyState):
    """The same observables over time."""

    protocol: Protocol
    arguments: Mapping[str, Any]  #: the keywords of ``System.evolve``, as far as they were given
    initial: str | Prepared | WholeState
    atom_state: np.ndarray | None  #: ``Prepared.state`` or ``states``, as matrices
    shown: np.ndarray | None = attrs.field(default=None, kw_only=True)  #: see ``is_output``

    verb: ClassVar[str] = "evolve"
    shrink: ClassVar[str] = "Use fewer times or sweep points."

    @classmethod
    def of(
        cls, solver: Solver, labels: dict[str, np.ndarray], experiment: Experiment, **arguments: Any
    ) -> "Evolution":
        """From the keywords of ``System.evolve``."""
        given = arguments.get
        initial = as_initial(given("initial", "ground"))
        functions = functions_of_time(
            experiment, given("envelopes"), given("ramps"), given("chirp")
        )
        start = initial if isinstance(initial, str) else "prepared"
        protocol = make_protocol(given("times"), functions, start, given("max_step"))
        of_atoms = OfAtoms.of(
            experiment, given("spin", False), given("states", False), given("homodyne")
        )
        state = atom_state(initial, experiment)
        return cls(solver, labels, protocol, arguments, initial, state, of_atoms=of_atoms)

    def at(self, experiment: Experiment, changes: Mapping[str, Any]) -> "Evolution":
        script = Script(self.arguments)
        # A detector depends on the mirrors, and a list of states on the number of atoms.
        is_general = self.of_atoms.detector is None and not getattr(self.initial, "states", None)
        if (changed := script.changed(changes)) is script and is_general:
            return cast(Evolution, super().at(experiment, changes))
        return Evolution.of(self.solver, self.labels, experiment, **changed.arguments)

    def footprint(self, request: Request) -> tuple[int, int]:
        pooled, working = super().footprint(request)
        times = len(self.protocol.schedule.times)
        return pooled * times, working + 3 * pooled * times

    def dimensions(self) -> dict[str, tuple[str, ...]]:
        return {name: ("time", *dims) for name, dims in super().dimensions().items()}

    def coordinates(self) -> dict[str, Any]:
        return {**super().coordinates(), "time": self.protocol.schedule.times}

    def settings(self) -> dict[str, Any]:
        given = self.arguments.get
        found: dict[str, Any] = {
            "initial": self.initial,
            "envelopes": dict(given("envelopes") or {}),
        }
        found |= {name: given(name) for name in ("chirp", "homodyne") if given(name) is not None}
        return (
            found
            | ({"ramps": dict(given("ramps") or {})} if given("ramps") else {})
            | super().settings()
        )

    def probes(self, sampler: Sampler) -> Iterable[np.ndarray]:
        start = self.started(*sampler.batch(0, 1)).start
        return (
            *self.protocol.fitted.arrays,
            *(() if start is None else (start.dipole, start.excited)),
        )

    def measure(self, placement: Placement, batch: Batch, points: Points, groups: int) -> Measured:
        return super().measure(placement, self.started(placement, batch), points, groups)

    def started(self, placement: Placement, batch: Batch) -> Batch:
        if batch.start is not None:
            return batch
        start = start_of(self.initial, self.atom_state, placement, batch)
        return batch if start is None else attrs.evolve(batch, start=start)

    def oddities(self) -> Iterable[Warning]:
        for name in self.protocol.unseen:
            yield ConvergenceWarning(
                f"{name} was zero wherever it was examined. If it holds a short "
                "pulse, that was missed: describe it with Window or Gaussian, or lower max_step."
            )

    def forewarnings(self, request: Request) -> Iterable[Warning]:
        is_stiff = request.cavity_steps > max(
            LONG_MOTION, _STIFF * (request.steps - request.cavity_steps)
        )
        if is_stiff and self.solver.minds_stiffness(request):
            yield UserWarning(
                STIFF_CAVITY.replace("very many", f"about {request.cavity_steps:.0e}")
            )

    def request(self, sampler: Sampler, points: Points) -> Request:
        protocol, schedule, experiment = self.protocol, self.protocol.schedule, sampler.experiment
        request, initial = super().request(sampler, points), protocol.initial
        kappa_bar, duration = abs(points.kappa_bar), np.ptp(schedule.times)
        filled = np.maximum(kappa_bar, points.is_lossless / (duration or 1e-90))
        g0 = max(mode.g0 for mode in modes_of(experiment).values())
        rate = abs(points.detuning) + linewidth(points) + g0 * abs(points.eta) / filled
        rate += abs(protocol.chirp).max() * ~points.is_unpumped + protocol.peak_of("atom_frequency")
        rate += np.minimum(
            request.represented * g0**2 / filled,
            g0 * request.represented**0.5 if self.solver.keeps_cavity else np.inf,
        )
        by_cavity = 3 * self.solver.keeps_cavity * kappa_bar.max() * duration
        steps = len(schedule.times) + len(schedule.edges) + 3 * rate.max() * duration
        features = request.features | protocol_features(protocol) | features_of_start(self.initial)
        features |= {"fields"} if self._field_follows and request.mode_count > 1 else set()
        if (
            protocol.varies_more
            and not protocol.over_time(points).by_mode[0].diagonal(0, 1, 2).all()
        ):
            features |= {"lossless"} if not self.solver.keeps_cavity else set()
        return attrs.evolve(
            request,
            features=features,
            first_shots=lambda: self.started(*sampler.first_shots),
            has_initial_field=getattr(self.initial, "field", 0) not in (0, FOLLOWING),
            initial_photons=getattr(self.initial, "photons", None) or 0,
            initial=initial,
            needs_steady_state=initial == "steady",
            steps=float(steps + by_cavity),
            cavity_steps=float(by_cavity),
            schedule=schedule,
            outputs=len(schedule.times),
            duration=np.inf if initial == "steady" else float(duration),
        )

    def for_judging(self, experiments: Sequence[Experiment], adds_times: bool) -> "Evolution":
        """Some of the output times, and others in between, where an error might else go unseen."""
        times, edges, _ = self.protocol.schedule.arrays
        plain = cast(Evolution, super().for_judging(experiments, adds_times))
        if not adds_times:
            return attrs.evolve(plain, shown=times >= times[min(len(times) - 1, 1)])
        shown = _some_of(times, _JUDGED_TIMES)
        between = np.union1d(np.linspace(times[0], times[-1], _BETWEEN), _some_of(edges, _BETWEEN))
        gaps = abs(between[:, None] - shown).min(axis=1)
        judged = np.union1d(shown, between[gaps > np.ptp(times) / _JUDGED_TIMES])
        # An eliminated cavity is full from the start, as its user knows.
        is_shown = np.isin(judged, shown[min(len(shown) - 1, 1) :])
        return attrs.evolve(plain, protocol=self.protocol.at_other_times(judged), shown=is_shown)

    @property
    def motion(self) -> Protocol:
        return self.protocol

    @property
    def is_output(self) -> np.ndarray | None:
        return self.shown

    def _mirrors(self, experiment: Experiment, points: Points) -> Mirrors:
        """Those of each moment. Ratios are to the drive without its envelope."""
        times, protocol = len(self.protocol.schedule.times), self.protocol
        if not protocol.varies_more:
            steady, envelope = super()._mirrors(experiment, points), protocol.values_of("pump_eta")
            if points.etas is not None:
                envelope = steady.incident[:, None] * envelope[:, None]
            inward, outward, eta = (each[:, None] for each in steady[:3])
            return Mirrors(inward, outward, eta, envelope, steady.bath[:, None])
        at, usual = protocol.over_time(points), points[np.arange(len(points)).repeat(times)]
        mirrors = super()._mirrors(experiment, attrs.evolve(at, eta=usual.eta, etas=usual.etas))
        now, before = (each.eta if each.etas is None else each.etas for each in (at, usual))
        incident = mirrors.incident * now / np.where(before != 0, before, 1)
        parts = (*mirrors[:3], incident, mirrors.bath)
        return Mirrors(*(each.reshape(len(points), times, *each.shape[1:]) for each in parts))

    def _respond(self, batch: Batch, points: Points, groups: int) -> Response:
        if self.of_atoms.detector is not None:  # whose local oscillator fixes the frame
            points = in_pump_frame(points)
        if not (is_unpumped := points.is_unpumped).any():
            return self._evolved(batch, points, self.protocol).pooled(groups)
        parts = [self._unpumped(batch, points[is_unpumped], groups)]
        if not is_unpumped.all():
            parts.append(self._respond(batch, points[~is_unpumped], groups))
        return joined(parts, [np.flatnonzero(is_unpumped), np.flatnonzero(~is_unpumped)])

    @property
    def _field_follows(self) -> bool:
        """Whether the first field has to be found. That of an eliminated cavity follows anyway."""
        return self.solver.keeps_cavity and getattr(self.initial, "field", 0) == FOLLOWING

    def _evolved(self, batch: Batch, points: Points, protocol: Protocol) -> Response:
        if self._field_follows:
            return with_following_field(self.solver.evolve, batch, points, protocol)
        return self.solver.evolve(batch, points, protocol)

    def _unpumped(self, batch: Batch, points: Points, groups: int) -> Response:
        """The pump's frequency and chirp then only set the phase that the field is counted from."""
        assert points.frame_offset is not None
        protocol, times = self.protocol, self.protocol.schedule.times
        response = self._evolved(batch, points, protocol.in_atoms_frame())
        phase = np.outer(points.frame_offset, times - times[0])
        phase += protocol.integral_of("pump_frequency") - protocol.integral_of("atom_frequency")
        turn = np.exp(1j * phase).reshape(*phase.shape, *[1] * (response.field.ndim - 3))

        def by_windings(windings: np.ndarray) -> np.ndarray:
            return np.exp(1j * np.multiply.outer(phase, windings))

        if response.spin is not None:
            turns = by_windings(spin_windings(batch))
            noise = None if response.spin_noise is None else turns * response.spin_noise
            response = attrs.evolve(response, spin=turns * response.spin, spin_noise=noise)
        extras = turned(batch, response.extras, by_windings)
        return attrs.evolve(response, field=turn * response.field, extras=extras).pooled(groups)


def _some_of(values: np.ndarray, count: int) -> np.ndarray:
    """The first two values, and about so many more at even distances."""
    places = np.linspace(0, len(values) - 1, min(count, len(values))).round().astype(int)
    return values[np.union1d(places, min(len(values) - 1, 1))]
