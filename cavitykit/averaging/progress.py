"""The state of a run: what has been merged so far, and the estimates that follow from it."""

from collections.abc import Iterator

import attrs
import numpy as np

from cavitykit.averaging.job import Block, Chunk, Job
from cavitykit.averaging.measurement import Measurement
from cavitykit.averaging.occupations import has_occupations, is_extended
from cavitykit.averaging.sampling import GROUPS, Sampler
from cavitykit.averaging.statistics import NO_MOMENTS, SAMPLING_SCATTER, Arrays, Moments
from cavitykit.averaging.tails import is_reliable
from cavitykit.model.batch import Points
from cavitykit.model.experiment import trap

#: A block's index and a measurement's index.
Slot = tuple[int, int]

_AGREEING = 0.25  # the share of one shot below which groups agree by construction
_ALIKE = 0.1  # the share of one shot below which the gap between two groups is no real one
_FEW_SHOTS = 2.0  # the error that four groups make, which each differ by one shot
_BIASED = (
    *("field", "coherent_intensity", "photon_number"),
    *("count_rate", "transmission", "transmission_amplitude"),
)


@attrs.define(eq=False)
class Progress:
    """Everything that a checkpoint has to keep."""

    job: Job
    blocks: list[Block]
    moments: dict[Slot, Moments] = attrs.field(factory=dict)
    rows: dict[Slot, Arrays] = attrs.field(factory=dict)
    target: int = 0  #: the realizations that the present round runs up to
    # The sweep points of the block that was last asked for.
    _points: tuple[tuple[int, int, int], Points] | None = None

    def done(self, slot: Slot) -> int:
        """The realizations merged for one block and measurement."""
        return self.moments.get(slot, NO_MOMENTS).total

    def wanted(self, index: int) -> int:
        """The most realizations that a block can need."""
        if (block := self.blocks[index]).is_resting:
            return self.done((index, 0))
        return self.job.count(self.job.samplers[block.experiment])

    def solves(self) -> tuple[int, int]:
        """Realizations times points: those done, and the most there can be."""
        widths = [block.stop - block.start for block in self.blocks]
        done = sum(widths[slot[0]] * self.done(slot) for slot in self.moments)
        most = sum(width * self.wanted(index) for index, width in enumerate(widths))
        return done, most * len(self.job.measurements)

    def seconds(self) -> tuple[float, float, float]:
        """The declared costs of the work done, of the most there can be, and of one chunk."""
        done = total = longest = 0.0
        for index, block in enumerate(self.blocks):
            sampler = self.job.samplers[block.experiment]
            requests = self.job.requests[block.experiment]
            for number, measurement in enumerate(self.job.measurements):
                each = sampler.cost + (block.stop - block.start) * measurement.solver.cost(
                    requests[number]
                )
                done += each * self.done((index, number))
                total += each * self.wanted(index)
                longest = max(longest, each * min(block.shots[number], self.wanted(index)))
        return done, total, longest

    def chunks(self) -> Iterator[tuple[Slot, Chunk]]:
        """What is left of the present round, in the order of merging."""
        for index, block in enumerate(self.blocks):
            if block.is_resting:
                continue
            sampler = self.job.samplers[block.experiment]
            stop = min(self.target, self.wanted(index))
            where = (block.experiment, block.start, block.stop)
            points, scan = self.points(index), self.job.scan_of(*where)
            for number in range(len(self.job.measurements)):
                measurement = self.job.measurement(block.experiment, number)
                for first in range(self.done((index, number)), stop, block.shots[number]):
                    shots = min(block.shots[number], stop - first)
                    yield (index, number), Chunk(sampler, measurement, points, first, shots, *scan)

    def add(self, slot: Slot, moments: Moments, rows: Arrays) -> int:
        """Merge the next chunk of a slot, and return the solves that it holds."""
        block, first = self.blocks[slot[0]], self.done(slot)
        for name, values in rows.items():
            kept = self.rows.setdefault(slot, {})
            if name not in kept:
                kept[name] = np.zeros((self.wanted(slot[0]), *values.shape[1:]))
            kept[name][first : first + len(values)] = values
        # One assignment commits the chunk, so Ctrl-C never leaves it half merged.
        self.moments[slot] = self.moments.get(slot, NO_MOMENTS).merged(moments, GROUPS)
        return moments.total * (block.stop - block.start)

    def replicates(self, slot: Slot) -> Arrays:
        """Each variable's estimate, followed along the first axis by its jackknife replicates."""
        measurement, experiment = self._measurement(slot), self.sampler(slot).experiment
        moments = measurement.within_groups(self.moments[slot], experiment)
        if has_occupations(experiment):
            means = moments.replicates_of_samples()
        else:  # the scatter between the groups of other classes is an error, and not light
            means = moments.replicates(scatter_is_noise=not experiment.state.classes())
        return measurement.estimate(means, experiment, self.points(slot[0]))

    def summary(self, slot: Slot, variables: Arrays, resolutions: Arrays) -> Arrays:
        """Each variable's estimate, and its standard error as ``<name>_error``.

        The variables are functions of :meth:`replicates`.
        """
        is_random, summary = self.sampler(slot).is_random, {}
        for name, replicates in variables.items():
            summary[name] = replicates[0].copy()
            if is_random:
                error = self.moments[slot].standard_error(replicates)
            else:
                error = np.where(np.isnan(replicates[0]), np.nan, 0.0)
            if is_random and name in resolutions:
                error = self._floored(slot, error, replicates, resolutions[name])
            summary[name + "_error"] = error
        return summary

    def _floored(
        self, slot: Slot, error: np.ndarray, replicates: np.ndarray, one_shot: np.ndarray
    ) -> np.ndarray:
        """An error that is never much below what ``one_shot`` more or less would change.

        Sobol groups can all draw the same number of rare shots, such as those with a hole, and
        then agree far better than they are right. Where the filling is random, a few groups may
        also be all that differ, by one such shot each. So few events do not tell their own rate,
        and the error is that of some more.
        """
        experiment = self.sampler(slot).experiment
        if has_occupations(experiment):
            return np.hypot(error, one_shot)
        floor = np.where(error < _AGREEING * one_shot, one_shot, 0.0)
        if experiment.state.has_random_filling and (error < _FEW_SHOTS * one_shot).any():
            floor = np.where(
                _typical_gap(replicates) < _ALIKE * one_shot, _FEW_SHOTS * one_shot, floor
            )
        return np.maximum(error, floor)

    def resolutions(self, slot: Slot, estimates: Arrays) -> Arrays:
        """What one shot more or less would change, for the variables where that is known.

        For a sampled cloud, it is what the scatter of its samples may have added.
        """
        sampler, moments = self.sampler(slot), self.moments[slot]
        if has_occupations(sampler.experiment):
            return _added_by_samples(estimates, not is_extended(trap(sampler.experiment)))
        if not sampler.is_stratified or moments.total <= GROUPS:
            return {}
        measurement, points = self._measurement(slot), self.points(slot[0])
        return measurement.resolutions(moments, estimates, sampler.experiment, points)

    def points(self, index: int) -> Points:
        """The sweep points of a block."""
        block, grid = self.blocks[index], self.job.grid
        where = (0 if grid.shares_points else block.experiment, block.start, block.stop)
        if self._points is None or self._points[0] != where:
            self._points = where, grid.points(*where)
        return self._points[1]

    def sampler(self, slot: Slot) -> Sampler:
        """The sampler of a slot's experiment."""
        return self.job.samplers[self.blocks[slot[0]].experiment]

    def _measurement(self, slot: Slot) -> Measurement:
        return self.job.measurement(self.blocks[slot[0]].experiment, slot[1])

    def reliability(self, slot: Slot, photons: np.ndarray) -> np.ndarray | None:
        """Where the errors of a slot can be trusted; None if its shots can have no heavy tail."""
        moments, sampler = self.moments[slot], self.sampler(slot)
        is_smooth = sampler.experiment.state.classes() or "condensed" in moments.means
        if is_smooth or sampler.is_noisy or not sampler.is_random:
            return None
        if not moments.maxima:  # from a checkpoint of format 1, which kept none
            return np.zeros(photons.shape, bool)
        return is_reliable(moments, photons)

    def shots(self) -> np.ndarray:
        """The realizations that have been merged, over experiments × shared points."""
        found = np.zeros((len(self.job.samplers), self.job.grid.size), int)
        for index, block in enumerate(self.blocks):
            found[block.experiment, block.start : block.stop] = self.done((index, 0))
        return found


def _added_by_samples(estimates: Arrays, is_comb: bool) -> Arrays:
    """The bias that the scatter of a cloud's samples may cause, which is of second order in it."""
    if SAMPLING_SCATTER not in estimates:  # too few shots to tell it from light
        return {name: estimates[name][0] for name in estimates.keys() & {"position_noise"}}
    # A noisy solver's estimate of a faint light can be negative.
    photons, scatter = abs(estimates["photon_number"][0]), abs(estimates[SAMPLING_SCATTER][0])
    share = scatter / np.maximum(photons + scatter, np.finfo(float).tiny)
    # The mean field of a comb of lines, on average over its shift, is that of the continuum.
    names = () if is_comb else _BIASED
    added = {name: share * abs(estimates[name][0]) for name in names if name in estimates}
    if "g2" in estimates:  # the intensity scatters twice as much as the field
        added["g2"] = 4 * share[..., None] * estimates["g2"][0]
        added["g2_plateau"] = 4 * share * estimates["g2_plateau"][0]
    return added


def _typical_gap(replicates: np.ndarray) -> np.ndarray:
    """The median gap between neighbouring groups, which a few odd ones do not widen."""
    gaps = abs(np.diff(replicates[1:], axis=0))
    return np.partition(gaps, len(gaps) // 2, axis=0)[len(gaps) // 2]
