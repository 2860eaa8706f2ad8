"""A checked request, cut into chunks in a way that does not depend on who computes them."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from cavitykit.averaging.measurement import Measurement
from cavitykit.averaging.sampling import GROUPS, Sampler
from cavitykit.averaging.statistics import Arrays, Moments
from cavitykit.averaging.sweep import Grid
from cavitykit.model.batch import Points, Scan
from cavitykit.model.experiment import Experiment
from cavitykit.solvers.choice.refusals import require_support
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import group_sizes

#: The most memory that a result and its running statistics may take.
MAX_BYTES = 4 * 2**30

_CHUNK_BYTES = 2**25
_SMALL_SECONDS = 5e-4
# A chunk's time for a job's time, linear in between. Each chunk spends a millisecond in Python,
# where threads wait for each other, so a job is cut into 8 chunks before they grow, and 64 at last.
_JOB_SECONDS, _CHUNK_SECONDS = (0.064, 0.16, 1.28, 16), (0.008, 0.02, 0.02, 0.25)
_MAX_BLOCK = 4096

# Linux's allocator keeps spare memory in proportion to the largest block that it has seen freed.
# Without this one, each chunk would hand its arrays back to the system, and wait to get them again.
np.empty(2**20)


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse an output beyond the limit, before it is allocated."""
    if size > MAX_BYTES:
        raise ValueError(
            f"{what} would take {size / 2**30:,.1f} GiB of memory, and the limit is "
            f"{MAX_BYTES / 2**30:g} GiB. {remedy}"
        )


@attrs.frozen(eq=False)
class Chunk:
    """Some consecutive realizations at some sweep points: a pure function, to run anywhere."""

    sampler: Sampler
    measurement: Measurement
    points: Points
    first: int
    shots: int
    #: The experiments that a scan passes through before this one.
    earlier: tuple[tuple[Sampler, Points], ...] = ()
    line: int = 1  #: how many consecutive points form one scan

    @property
    def result_bytes(self) -> int:
        """The rough size of what it returns."""
        pooled, working = self.measurement.footprint(
            self.measurement.request(self.sampler, self.points)
        )
        return len(self.points) * (
            GROUPS * pooled + self.measurement.keeps_rows * self.shots * working
        )

    def __call__(self) -> tuple[Moments, Arrays]:
        groups = min(GROUPS, self.shots)
        placement, batch = self.sampler.batch(self.first, self.shots)
        if self.measurement.solver.follows_sweep:
            before = tuple(each.batch(self.first, self.shots)[1] for each, _ in self.earlier)
            batch = attrs.evolve(
                batch, scan=Scan(before, tuple(p for _, p in self.earlier), self.line)
            )
        means, maxima, rows = self.measurement.measure(placement, batch, self.points, groups)
        return Moments(group_sizes(self.shots, groups), means, maxima), rows


@attrs.frozen
class Block:
    """A range of shared sweep points of one experiment. Its realizations merge in order."""

    experiment: int
    start: int
    stop: int
    shots: tuple[int, ...]  #: the realizations in a chunk, for each measurement; zeros if it rests

    @property
    def is_resting(self) -> bool:
        """Whether its points have had enough realizations, while others go on."""
        return not any(self.shots)


@attrs.frozen(eq=False, slots=False)
class Job:
    """Measurements of one system over one grid."""

    system: Experiment
    grid: Grid
    samplers: list[Sampler]
    measurements: Sequence[Measurement]
    requests: list[list[Request]]  #: by experiment, then by measurement
    _footprints: list[list[tuple[int, int]]] = attrs.field(factory=list)  # ordered as requests
    _own: dict[tuple[int, int], Measurement] = attrs.field(factory=dict, init=False)

    @classmethod
    def of(cls, system: Experiment, grid: Grid, measurements: Sequence[Measurement]) -> "Job":
        """The job, if its solvers can do it and its result fits in memory."""
        job, size = cls(system, grid, [], measurements, []), 0
        is_noisy = any(each.solver.is_stochastic for each in measurements)
        for index, points in enumerate(grid.corners()):
            job.samplers.append(sampler := Sampler.of(grid.experiments[index], is_noisy))
            own = [job.measurement(index, number) for number in range(len(measurements))]
            job.requests.append([each.request(sampler, points) for each in own])
            job._footprints.append([])
            for measurement, request in zip(own, job.requests[-1], strict=True):
                require_support(measurement.solver, request)
                pooled, working = measurement.footprint(request)
                job._footprints[-1].append((pooled, working))
                size += grid.size * job._bytes(sampler, measurement, request, pooled)
                if max(size, working) > MAX_BYTES:
                    what = (
                        f"This {measurement.verb} call, with {grid.size * len(grid.experiments):,} "
                        f"sweep point(s) and {sampler.realizations:,} realizations,"
                    )
                    require_memory(max(size, working), what, measurement.shrink)
        return job

    def measurement(self, experiment: int, number: int) -> Measurement:
        """One of the measurements, with the protocol that the sweep gives it in one experiment."""
        if (key := (experiment, number)) not in self._own:
            system, changes = self.grid.experiments[experiment], self.grid.changes_of(experiment)
            self._own[key] = self.measurements[number].at(system, changes)
        return self._own[key]

    def oddities(self) -> list[Warning]:
        """Warnings about the input."""
        # A sweep may well pass through a node, so the least odd of a few experiments counts.
        found = [list(sampler.oddities()) for sampler in self.samplers[:3]]
        return [*min(found, key=len), *self.measurements[0].oddities()]

    @functools.cached_property
    def keeps_rows(self) -> bool:
        """Whether values are also kept realization by realization."""
        return any(each.keeps_rows for each in self.measurements)

    def seconds(self, number: int) -> float:
        """The rough time of one measurement on one core."""
        seconds = 0.0
        for sampler, costs in zip(self.samplers, self._costs, strict=True):
            seconds += self.count(sampler) * (sampler.cost + self.grid.size * costs[number])
        return seconds

    @functools.cached_property
    def _costs(self) -> list[list[float]]:
        """The seconds for one realization at one point, by experiment and then by measurement."""
        return [
            [each.solver.cost(row[number]) for number, each in enumerate(self.measurements)]
            for row in self.requests
        ]

    @property
    def is_small(self) -> bool:
        """Whether starting a thread would take about as long as the work."""
        return sum(map(self.seconds, range(len(self.measurements)))) < _SMALL_SECONDS

    def count(self, sampler: Sampler) -> int:
        """The realizations to solve: one stands for all if they are the same."""
        return sampler.realizations if sampler.is_random or self.keeps_rows else 1

    def scan_of(self, experiment: int, start: int, stop: int) -> tuple[tuple[Any, ...], int]:
        """A block's ``earlier`` and ``line``, for solvers that follow the last swept name."""
        if not any(each.solver.follows_sweep for each in self.measurements):
            return (), 1
        length, is_shared = self.grid.last_axis()
        if is_shared:
            return (), length
        before = range(experiment - experiment % length, experiment)
        if any(self.samplers[k].atoms != self.samplers[experiment].atoms for k in before):
            raise ValueError(
                f"branch='scan' follows each atom along {list(self.grid.axes)[-1]!r}, which "
                "changes their number. Put another name last in sweep, or use Cloud with samples."
            )
        return tuple((self.samplers[k], self.grid.points(k, start, stop)) for k in before), 1

    def blocks(self) -> Iterator[Block]:
        """Cut the work into chunks that are long enough to pay and short enough to interrupt."""
        for index in range(len(self.samplers)):
            width = self._width(index)
            shots = self.chunk_shots(index, width)
            for start in range(0, self.grid.size, width):
                yield Block(index, start, min(start + width, self.grid.size), shots)

    def chunk_shots(self, index: int, width: int) -> tuple[int, ...]:
        """For each measurement, the realizations in a chunk of so many points."""
        sampler, shots = self.samplers[index], []
        groups, setup = min(self.count(sampler), GROUPS), self._setup(index)
        for cost, (pooled, working) in zip(
            self._costs[index], self._footprints[index], strict=True
        ):
            merging = 2e-9 * groups * width * pooled
            by_time = max(self._chunk_seconds, 4 * merging) / (sampler.cost + setup + width * cost)
            by_memory = _CHUNK_BYTES / (64 + 100 * sampler.atoms + width * working)
            rows = max(1, int(min(by_time, by_memory)))
            shots.append(rows - rows % GROUPS if rows > GROUPS else rows)
        return tuple(shots)

    def points_worth_a_block(self, index: int, shots: int) -> float:
        """How many points cost as much, for so many shots, as a further block of points does."""
        shared = self.samplers[index].cost + self._setup(index) + _SMALL_SECONDS / shots
        return shared / sum(self._costs[index])

    @functools.cached_property
    def _chunk_seconds(self) -> float:
        total = 0.0
        for sampler, row in zip(self.samplers, self._costs, strict=True):
            total += self.count(sampler) * (sampler.cost + self.grid.size * sum(row))
        return float(np.interp(total, _JOB_SECONDS, _CHUNK_SECONDS))

    def _setup(self, index: int) -> float:
        pairs = zip(self.measurements, self.requests[index], strict=True)
        return max(each.solver.setup(request) for each, request in pairs)

    def _width(self, index: int) -> int:
        """The points in each block of an experiment."""
        sampler, count, seconds = (
            self.samplers[index],
            self.count(self.samplers[index]),
            self._chunk_seconds,
        )
        groups, setup = min(count, GROUPS), self._setup(index)
        heaviest = max(groups * pooled + working for pooled, working in self._footprints[index])
        # Each block samples anew, and each chunk is merged once: keep both a small share.
        width = max(seconds / min(count, 8 * GROUPS), 8 * (sampler.cost + setup)) / max(
            self._costs[index]
        )
        room = _CHUNK_BYTES * (8 if setup > seconds else 1)
        width = max(1, int(min(width, room / heaviest, _MAX_BLOCK)))
        width = -(-self.grid.size // -(-self.grid.size // width))
        line = self.scan_of(index, 0, 1)[1]
        return max(width // line, 1) * line  # a scan stays in one chunk

    def _bytes(
        self, sampler: Sampler, measurement: Measurement, request: Request, pooled: int
    ) -> int:
        """At one point: each group's means, the values and errors, and any rows twice over."""
        count = self.count(sampler)
        rows = 48 * count * measurement.solver.mode_count(request) if measurement.keeps_rows else 0
        return (min(count, GROUPS) + 3) * pooled + rows
