"""How far off a solver is expected to be in one job, and the warning that says so."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from cavitykit.averaging.job import Job
from cavitykit.measurements.spots import FORESIGHT, Found, Spot, spots
from cavitykit.measurements.steady_state import SteadyState, labels_of
from cavitykit.measurements.trial import Trial
from cavitykit.solvers.choice.advice import remedy
from cavitykit.solvers.choice.catalog import label
from cavitykit.solvers.contract.flags import ApproximationWarning
from cavitykit.solvers.contract.solver import Solver
from cavitykit.solvers.validity.doubts import RUNGS, TOLERATED, doubts_of, needs_trial, neglect_of
from cavitykit.solvers.validity.ladder import LINEAR
from cavitykit.solvers.validity.sample import NO_DOUBT, Doubt, photons_to_hold
from cavitykit.solvers.validity.unjudged import evident_doubt, is_unjudged

_SHARE = 0.02  # of a run's time


class Estimate(NamedTuple):
    """The expected relative errors of one solver."""

    worst: Doubt = NO_DOUBT  #: of all that the verb returns
    photons: float = 0.0
    spot: Spot | None = None  #: where the worst lies
    is_measured: bool = False  #: whether a trial has covered the whole job
    is_known: bool = True  #: False if nothing could judge the solver; ``worst`` is then a guess


@attrs.frozen(eq=False, slots=False)
class Review:
    """The check of one of a job's measurements."""

    job: Job
    number: int
    spots: list[Spot]

    @classmethod
    def of(cls, job: Job, number: int, found: Found | None, seconds: float = 0.0) -> "Review":
        """Choose the samples, for the given time or for a share of the run's."""
        chosen = spots(job, number, found, seconds or _SHARE * job.seconds(number))
        if not job.measurements:
            return cls(job, number, list(chosen))
        stand_ins = job.measurements[number].stand_ins
        each = [
            spot._replace(sample=sample) for spot in chosen for sample in stand_ins(spot.sample)
        ]
        return cls(job, number, each)

    @property
    def verb(self) -> str:
        """What is asked for."""
        return self.job.requests[0][self.number].verb

    @functools.cached_property
    def own(self) -> Estimate:
        """That of the measurement's own solver."""
        return self.estimate(self.job.measurements[self.number].solver)

    def estimate(self, solver: Solver, may_try: bool = True) -> Estimate:
        """The rough estimates, and a trial in their place where they do not settle the matter."""
        if any(is_unjudged(solver, row[self.number]) for row in self.job.requests):
            return self._by_trial_alone(solver, may_try)
        rough = [(spot, each) for spot in self.spots for each in doubts_of(solver, spot.sample)]
        worst = max((each for _, each in rough), default=NO_DOUBT)
        is_open = any(needs_trial(solver, spot.sample, worst.error) for spot in self.spots)
        if not (may_try and is_open and self.job.measurements):
            return _summary(rough, False)
        ranked = [(spot, each.point) for spot, each in sorted(rough, key=lambda x: -x[1].error)]
        ranked += [(spot, p) for spot in self.spots for p in range(len(spot.points))]
        places = {(spot.experiment, spot.points[p]): (spot, p) for spot, p in reversed(ranked)}
        order = dict.fromkeys((spot.experiment, spot.points[p]) for spot, p in ranked)
        reason = worst.reason if worst.error > TOLERATED / 2 else neglect_of(solver)
        suspects = [places[each] for each in order]
        measured, count = _tried(self._trial, solver, suspects, reason)
        is_whole = count == self.job.grid.size * len(self.job.samplers)
        is_whole &= not any(each.is_random for each in self.job.samplers)
        if not measured and self._has_steady_stand_in:
            trial = self._steady_trial
            suspects = [(trial.asked_of(spot), p) for spot, p in suspects]
            measured, _ = _tried(trial, solver, suspects, reason)
        return _summary(measured if is_whole else measured + rough, is_whole)

    def _by_trial_alone(self, solver: Solver, may_try: bool) -> Estimate:
        evident = [(spot, evident_doubt(solver, spot.sample)) for spot in self.spots]
        if may_try and self.job.measurements:
            places = {
                (s.experiment, s.points[p]): (s, p)
                for s in self.spots
                for p in range(len(s.points))
            }
            tried = list(self._trial.doubts(solver, list(places.values()), neglect_of(solver)))
            measured = [(spot, each) for spot, _, doubts in tried for each in doubts]
            is_whole = len(tried) == self.job.grid.size * len(self.job.samplers)
            if measured and (is_whole or max(each.error for _, each in measured) > TOLERATED):
                return _summary(measured, is_whole)
        return _summary(evident, False)._replace(photons=np.nan, is_known=False)

    def remedy(self, error: float = np.inf) -> str:
        """What to use instead."""
        solver = self.job.measurements[self.number].solver
        # The photon numbers that this solver found are no measure for the errors of others.
        samples = [attrs.evolve(s.sample, photons=0 * s.sample.photons) for s in self.spots]
        return remedy(samples, [row[self.number] for row in self.job.requests], solver, error)

    def warnings(self) -> Iterator[Warning]:
        """The warning that the solver's approximation does not hold, if it does not."""
        doubt, photons, spot, *_ = self.own
        if spot is None or doubt.error <= TOLERATED:
            return
        where = self.job.grid.describe(spot.experiment, spot.points[doubt.point])
        size = f"{in_words(doubt.error)} in {doubt.variable}{where and ' at '}{where}"
        if not self.own.is_known:
            yield ApproximationWarning(f"{doubt.reason}. The size of the error is not known.")
            return
        if doubt.variable != "photon_number":
            size += f", and of {in_words(photons)} in photon_number"
        approximation = self.job.measurements[self.number].solver.approximation
        is_linear = RUNGS.get(approximation or "") == LINEAR and np.isfinite(doubt.error)
        weaker = "A weaker pump also helps." if is_linear and "saturate" in doubt.reason else ""
        message = f"{doubt.reason}. Expect an error of {size}. {self.remedy(doubt.error)} {weaker}"
        yield ApproximationWarning(message.strip())

    @functools.cached_property
    def _trial(self) -> Trial:
        measurement, request = self.job.measurements[self.number], self.job.requests[0][self.number]
        seconds = 0.0 if measurement.solver.objection(request) else self.job.seconds(self.number)
        return Trial.of(measurement, seconds)

    @property
    def _has_steady_stand_in(self) -> bool:
        """A profile is of the steady state. It also says what own levels do in a pumped motion."""
        batch, points = self.spots[0].sample.batch, self.spots[0].true_points
        is_own = batch.levels is not None and not batch.levels.is_zeeman
        is_pumped = not points.is_unpumped.any()
        return self.verb == "profiles" or (self.verb == "evolve" and is_own and is_pumped)

    @functools.cached_property
    def _steady_trial(self) -> Trial:
        solver, labels = self._trial.measurement.solver, labels_of(self.job.grid.experiments)
        return Trial(SteadyState(solver, labels), self._trial.seconds)


def _tried(
    trial: Trial, solver: Solver, suspects: list[tuple[Spot, int]], reason: str
) -> tuple[list[tuple[Spot, Doubt]], int]:
    """The errors that a trial finds, and the number of points that it has solved whole."""
    if tried := list(trial.doubts(solver, suspects, reason)):
        return [(spot, each) for spot, _, doubts in tried for each in doubts], len(tried)
    spot, p = suspects[0]
    return [(spot, each) for each in trial.one_atom_doubts(solver, spot, p, reason)], 0


def in_words(error: float) -> str:
    """A relative error, as messages give it."""
    return "under 1%" if error < 0.01 else f"about {error:.0%}" if error < 1 else "100% or more"


def _summary(doubts: list[tuple[Spot, Doubt]], is_measured: bool) -> Estimate:
    if not doubts:
        return Estimate()
    spot, worst = max(doubts, key=lambda each: each[1].error)
    photons = max((each.error for _, each in doubts if each.variable == "photon_number"), default=0)
    return Estimate(worst, photons if np.isfinite(photons) else 1.0, spot, is_measured)


def refuse_if_hopeless(job: Job) -> None:
    """Raise ``ValueError`` if far more photons are expected than a solver can hold."""
    for number, measurement in enumerate(job.measurements):
        solver = measurement.solver
        if solver.photon_limit(job.requests[0][number]) == np.inf:
            continue
        samples = [spot.sample for spot in spots(job, number, None, FORESIGHT)]
        for sample in map(measurement.at_its_weakest, samples):
            request = sample.request
            # In a time T neither pump can build up more than its rate times T.
            rate = abs(sample.points.eta) + abs(sample.batch.coupling).sum(axis=1).max() / 2
            filled = np.inf if request.duration == np.inf else (rate * request.duration) ** 2
            photons = np.minimum(photons_to_hold(sample), filled).max()
            if photons > (most := solver.photon_limit(request)):
                raise ValueError(
                    f"{label(solver)} holds at most {most} photons beside {request.atoms} atom(s), "
                    f"and this system would have about {photons:,.0f}. Weaken the pump. "
                    f"{remedy(samples, [row[number] for row in job.requests], solver)}"
                )
