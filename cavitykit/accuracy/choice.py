"""Which solver to use: ``solver=None``, ``System.advise``, and the remedy in a warning."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from cavitykit.accuracy import review as judging
from cavitykit.accuracy.ladder import FAST, is_weak, lag_of
from cavitykit.accuracy.photons import photons_to_hold
from cavitykit.accuracy.review import NEGLECTS, TOLERATED, Estimate, Review
from cavitykit.accuracy.suspects import Place
from cavitykit.averaging.job import Job
from cavitykit.averaging.measurement import Measurement
from cavitykit.averaging.sampling import Sampler
from cavitykit.averaging.sweep import Grid
from cavitykit.model.experiment import Experiment
from cavitykit.solvers.choice.catalog import SOLVERS, label, typed
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.solver import Solver

#: The estimated error below which a solver is chosen.
GOOD_ENOUGH = 0.02
NO_BETTER = "No other solver that can finish is expected to do better here."
_PATIENCE = 600.0  # seconds on one core, beyond which a solver counts as unable to finish
_BRIEF = 2.0  # seconds for a run that is tried, and judged afterwards, though it may miss the aim
_ADVICE = 5  # times the seconds of a run's judging, which advise spends on each solver
_STEPS = 100.0  # that a motion is priced at, if its times are not known
_PRICED = 8  # the experiments of a sweep whose costs stand for all


class Candidate(NamedTuple):
    """One solver for a job."""

    solver: Solver
    objection: str | None
    seconds: float = np.nan


@attrs.frozen(eq=False, slots=False)
class Choice:
    """All built-in solvers for the measurement of a review."""

    review: Review
    #: Whether the verb's arguments are unknown, so that nothing can be compared.
    is_blind: bool = False

    @classmethod
    def before_a_run(
        cls, system: Experiment, grid: Grid, measurement: Measurement, is_blind: bool = False
    ) -> "Choice":
        """The choice for a measurement, whichever solver that has now."""
        samplers = [Sampler.of(each) for each in grid.experiments]
        job = Job(system, grid, samplers, [measurement], [])
        for index, points in enumerate(grid.corners()):
            job.requests.append([job.measurement(index, 0).request(samplers[index], points)])
        return cls(Review(job), is_blind)

    @functools.cached_property
    def candidates(self) -> list[Candidate]:
        """Each solver with its objection or its seconds, the quickest first."""
        job, found = self.review.job, []
        samplers = [job.samplers[k] for k in self._priced]
        sampling = sum(job.count(each) * each.cost for each in job.samplers)
        for solver in SOLVERS:
            requests = self._requests[solver.keeps_cavity]
            if objection := next(filter(None, map(solver.objection, requests)), None):
                found.append(Candidate(solver, objection, np.inf))
                continue
            shots = [s.realizations if solver.is_stochastic else job.count(s) for s in samplers]
            each = [job.grid.size * solver.cost(r) + solver.setup(r) for r in requests]
            seconds = np.dot(shots, each) * len(job.samplers) / len(samplers)
            found.append(Candidate(solver, None, sampling + float(seconds)))
        return sorted(found, key=lambda each: each.seconds)

    def best(self, known: dict[Solver, float] | None = None) -> Solver:
        """The cheapest solver that is good enough, or else the best that can finish.

        ``known`` holds the errors of solvers that have run.
        """
        known = known or {}
        # A theory that averages before it solves has no scatter between shots.
        able = [c for c in self._able() if type(c.solver).expand is Solver.expand]
        if not able:
            verb = self.review.job.measurements[self.review.number].verb
            objections = (str(c.objection) for c in self.candidates if c.solver.offer(verb))
            reasons = dict.fromkeys(each.removeprefix(f"in {verb} ") for each in objections)
            raise ValueError(
                f"solver=None finds no solver for this {verb} call, since each "
                f"{', or '.join(reasons)}. See System.advise."
            )
        errors, is_random = {}, any(each.is_random for each in self.review.job.samplers)
        for solver, _, seconds in able:
            errors[solver] = known[solver] if solver in known else self.estimate(solver).worst
            # A few shots may be far darker than their mean, which overstates a relative error.
            is_worth_a_run = is_random and solver not in known and seconds < _BRIEF
            if errors[solver] < (TOLERATED if is_worth_a_run else GOOD_ENOUGH):
                return solver
        return self._closest(errors)

    def remedy(self, error: float = np.inf) -> str:
        """A sentence on what to use in place of a solver that has failed, or is off by so much."""
        failed, by_place = self.review.measurement.solver, self._own_errors()
        # Where this solver is worst, and at both ends of what was checked.
        ends = (
            [max(by_place, key=by_place.__getitem__), max(by_place), min(by_place)]
            if by_place
            else []
        )
        places, errors = [*dict.fromkeys(ends)] or None, {}
        for solver, *_ in self._able():
            is_same = (type(solver), solver.keeps_cavity) == (type(failed), failed.keeps_cavity)
            if is_same or (error < np.inf and _rung(solver) < _rung(failed) - 1):
                continue
            errors[solver] = self.estimate(solver, places=places).worst
            if errors[solver] < min(GOOD_ENOUGH, error):
                return f"Use {typed(solver)}."
        if errors and errors[best := self._closest(errors)] < min(TOLERATED, error / 2):
            return f"Use {typed(best)}."
        is_finer = errors and np.isnan(errors[best]) and _rung(best) > _rung(failed)
        if is_finer or (errors and errors[best] < min(error / 2, 1)):
            return f"No solver is known to be reliable here; {typed(best)} should come closest."
        return NO_BETTER

    def advice(self) -> pd.DataFrame:
        """A row for each solver, best first."""
        rows = []
        for solver, objection, seconds in self.candidates:
            if objection:
                rows.append((solver, False, False, f"It {objection}.", np.nan, np.nan, np.inf))
                continue
            estimate = self.estimate(solver, _ADVICE)
            reason = "Its assumptions hold" if estimate.worst <= TOLERATED else estimate.reason
            if np.isnan(estimate.worst):
                reason = f"Its error is not known: {reason}"
            error = estimate.errors["photon_number"] if estimate.worst < np.inf else np.nan
            is_trusted = estimate.worst <= TOLERATED
            rows.append((solver, True, is_trusted, f"{reason}.", seconds, error, estimate.worst))
        rows.sort(
            key=lambda row: (not row[1], not row[2], np.isnan(row[6]), 0 if row[2] else row[6])
        )
        columns = ["solver", "able", "trusted", "reason", "seconds", "error"]
        return pd.DataFrame([row[:-1] for row in rows], columns=columns)

    def estimate(
        self, solver: Solver, effort: int = 1, places: list[Place] | None = None
    ) -> Estimate:
        """A solver's errors. They are infinite if it is expected to fail outright."""
        if trouble := self._trouble(solver):
            return Estimate({"photon_number": np.inf}, reason=trouble)
        if self.is_blind and solver.approximation is not None:
            return Estimate({"photon_number": np.nan}, reason="pass the verb's own arguments")
        seconds = next(each.seconds for each in self.candidates if each.solver == solver)
        seconds = max(judging.SECONDS, judging.SHARE * min(seconds, 10 * judging.SECONDS))
        return self.review.estimate(solver, effort * seconds, places)

    def refuse_if_hopeless(self) -> None:
        """Raise ``ValueError`` if far more photons are expected than the job's solver can hold."""
        job, number = self.review.job, self.review.number
        solver, request = job.measurements[number].solver, job.requests[0][number]
        if (most := solver.photon_limit(request)) < np.inf and (
            photons := photons_to_hold(self.review, most)
        ) > most:
            raise ValueError(
                f"{label(solver)} holds at most {most} photons beside {request.atoms} atom(s), "
                f"and this system would have about {photons:,.0f}. Weaken the pump. {self.remedy()}"
            )

    def _able(self) -> Iterator[Candidate]:
        """Those that can finish, by the time that they take together with their judging."""
        able = [each for each in self.candidates if not each.objection]
        if self._lag < FAST:  # keeping it is only stiff
            quick = (c for c in able if not c.solver.keeps_cavity or is_weak(c.solver))
            able = [*quick, *(c for c in able if c.solver.approximation is None)] or able
        is_free = (None, "eliminated", "linear")
        yield from sorted(
            [each for each in able if each.seconds <= _PATIENCE] or able[:1],
            key=lambda c: c.seconds + judging.SECONDS / 2 * (c.solver.approximation not in is_free),
        )

    @property
    def _lag(self) -> float:
        return lag_of(self.review.case(self.review.places(1)[0]))

    def _closest(self, errors: dict[Solver, float]) -> Solver:
        """The solver with the least error, unless that is large and a finer theory's is unknown."""
        known = {solver: error for solver, error in errors.items() if error < np.inf}
        unknown = [solver for solver, error in errors.items() if np.isnan(error)]
        unknown = [each for each in unknown if each.keeps_cavity or self._lag < 1] or unknown
        best = min(known or errors, key=errors.__getitem__)
        finest = max(unknown, key=_rung, default=best)
        is_finer = errors[best] > TOLERATED and _rung(finest) > _rung(best)
        return finest if is_finer or not known else best

    def _own_errors(self) -> dict[Place, float]:
        return {} if self.review.found is None else self.review.own.by_place

    def _trouble(self, solver: Solver) -> str | None:
        """Why a solver would run but fail, if it would."""
        requests = self._requests[solver.keeps_cavity]
        is_quantized = solver.photon_limit(requests[0]) < np.inf and not self.is_blind
        photons = photons_to_hold(self.review) if is_quantized else 0.0
        return next(filter(None, (solver.trouble(each, photons) for each in requests)), None)

    @functools.cached_property
    def _priced(self) -> list[int]:
        samplers = self.review.job.samplers
        largest = max(range(len(samplers)), key=lambda k: samplers[k].atoms)
        return sorted({largest, *np.linspace(0, len(samplers) - 1, _PRICED).astype(int).tolist()})

    @functools.cached_property
    def _requests(self) -> dict[bool, list[Request]]:
        """They differ between solvers only in whether the cavity is kept."""
        job, number, requests = self.review.job, self.review.number, {}
        for solver in {each.keeps_cavity: each for each in SOLVERS}.values():
            own = []
            for k in self._priced:
                measurement = attrs.evolve(job.measurement(k, number), solver=solver)
                own.append(measurement.request(job.samplers[k], job.requests[k][number].points))
            if self.is_blind and own[0].verb == "evolve":
                own = [attrs.evolve(each, steps=_STEPS, duration=np.inf) for each in own]
            requests[solver.keeps_cavity] = own
        return requests


def _rung(solver: Solver) -> int:
    """How fine a theory is, with the exact one above all."""
    rungs = [*NEGLECTS, None]
    return rungs.index(solver.approximation) if solver.approximation in rungs else 0
