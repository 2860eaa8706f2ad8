"""Which solver to use, before any has run: ``System.advise``, and ``solver=None``."""

from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from cavitykit.averaging.job import Job
from cavitykit.averaging.measurement import Measurement, request_of
from cavitykit.averaging.sampling import Sampler
from cavitykit.averaging.sweep import Grid
from cavitykit.measurements.correlations import Coherence
from cavitykit.accuracy.review import Estimate, Review
from cavitykit.measurements.steady_state import SteadyState, labels_of
from cavitykit.model.experiment import Experiment
from cavitykit.solvers.choice.advice import objection_to, trouble_with
from cavitykit.solvers.choice.catalog import SOLVERS
from cavitykit.solvers.contract.request import VERBS, Request
from cavitykit.solvers.contract.solver import Solver
from cavitykit.solvers.linear import LinearStochastic
from cavitykit.solvers.validity.doubts import RUNGS, TOLERATED, needs_trial
from cavitykit.solvers.validity.ladder import QUANTIZED
from cavitykit.solvers.validity.sample import Doubt
from cavitykit.solvers.validity.unjudged import UNKNOWN
from cavitykit.support.checks import as_choice

#: The estimated error below which a solver is chosen.
GOOD_ENOUGH = 0.02
_SECONDS = 0.02  # for the estimates of each solver
_UNKNOWN = 1e100  # stands for an error that is not known
_STEPS = 100.0  # that an evolution is priced at, as its times are not known
_PATIENCE = 600.0  # seconds on one core, beyond which a solver counts as unable to finish
_QUICK = 0.5  # seconds in which an exact solution costs less than trials of the others would


class _Candidate(NamedTuple):
    """One solver for a job."""

    solver: Solver
    objection: str | None
    seconds: float = np.nan


def advise(system: Experiment, verb: Any, grid: Grid) -> pd.DataFrame:
    """A row for each solver, best first."""
    verb = as_choice(verb, "verb", [*VERBS, "compare"]).replace("compare", "steady_state")
    labels, any_solver = labels_of(grid.experiments), LinearStochastic()
    measurements: dict[str, Measurement] = {
        "steady_state": SteadyState(any_solver, labels),
        "coherence": Coherence(any_solver, labels, np.zeros(1)),
    }

    def request(solver: Solver, sampler: Sampler, points: Any) -> Request:
        return attrs.evolve(request_of(verb, sampler, points), steps=_STEPS * (verb == "evolve"))

    review, candidates = _candidates(system, grid, measurements.get(verb), request)
    rows = []
    for solver, objection, seconds in candidates:
        if objection:
            rows.append((solver, False, False, f"It {objection}.", seconds, np.nan, np.inf))
            continue
        estimate = _estimate(review, solver)
        error = _rank(solver, estimate)
        reason = estimate.worst.reason or ("" if estimate.is_known else UNKNOWN)
        reason = "Its assumptions hold." if error <= TOLERATED else f"{reason}."
        rows.append((solver, True, error <= TOLERATED, reason, seconds, estimate.photons, error))
    rows.sort(key=lambda row: (not row[1], 0 if row[2] else row[-1], row[4]))
    columns = ["solver", "able", "trusted", "reason", "seconds", "error"]
    return pd.DataFrame([row[:-1] for row in rows], columns=columns)


def chosen(system: Experiment, grid: Grid, make: Callable[[Solver], Measurement]) -> Solver:
    """The cheapest solver that is good enough, or else the most accurate that can finish."""

    def request(solver: Solver, sampler: Sampler, points: Any) -> Request:
        return make(solver).request(sampler, points)

    review, candidates = _candidates(system, grid, make(LinearStochastic()), request)
    # A theory that averages before it solves has no scatter between shots.
    able = [c for c in candidates if not c.objection and type(c.solver).expand is Solver.expand]
    if not able:
        objections = (str(c.objection) for c in candidates if c.solver.offer(review.verb))
        reasons = dict.fromkeys(each.removeprefix(f"in {review.verb} ") for each in objections)
        raise ValueError(
            f"solver=None finds no solver for this {review.verb} call, since each "
            f"{', or '.join(reasons)}. See System.advise."
        )
    able.sort(key=lambda each: each.seconds)
    able = [each for each in able if each.seconds <= _PATIENCE] or able[:1]
    samples, errors = [spot.sample for spot in review.spots], {}
    has_quick_exact = any(
        seconds < _QUICK and solver.approximation is None and not trouble_with(solver, samples)
        for solver, _, seconds in able
    )
    for solver, *_ in able:
        error = errors[solver] = _rank(solver, _estimate(review, solver, may_try=False))
        if any(needs_trial(solver, each, error) for each in samples):
            if has_quick_exact:
                continue
            if error < 2 * TOLERATED:
                error = errors[solver] = _rank(solver, _estimate(review, solver))
        if error < GOOD_ENOUGH:
            return solver
    return min(errors, key=errors.__getitem__)


def _candidates(
    system: Experiment,
    grid: Grid,
    measurement: Measurement | None,
    request: Callable[[Solver, Sampler, Any], Request],
) -> tuple[Review, list[_Candidate]]:
    """The samples that all solvers are judged on, and what each would take."""
    samplers, corners = [Sampler.of(each) for each in grid.experiments], grid.corners()
    # Requests differ between solvers only in whether the cavity is kept.
    requests = {
        solver.keeps_cavity: [
            request(solver, *each) for each in zip(samplers, corners, strict=True)
        ]
        for solver in (LinearStochastic(), LinearStochastic(eliminate_cavity=False))
    }
    measurements = [] if measurement is None else [measurement]
    job = Job(system, grid, samplers, measurements, [[each] for each in requests[False]])
    sampling, candidates = sum(job.count(each) * each.cost for each in samplers), []
    for solver in SOLVERS:
        if objection := objection_to(solver, own := requests[solver.keeps_cavity]):
            candidates.append(_Candidate(solver, objection))
            continue
        shots = [
            each.realizations if solver.is_stochastic else job.count(each) for each in samplers
        ]
        seconds = grid.size * np.dot(shots, [solver.cost(each) for each in own])
        candidates.append(_Candidate(solver, None, sampling + float(seconds)))
    return Review.of(job, 0, None, _SECONDS), candidates


def _estimate(review: Review, solver: Solver, may_try: bool = True) -> Estimate:
    """That of a review, unless the solver is expected to fail outright."""
    if trouble := trouble_with(solver, (spot.sample for spot in review.spots)):
        return Estimate(Doubt(np.inf, trouble), np.nan)
    return review.estimate(solver, may_try)


def _rank(solver: Solver, estimate: Estimate) -> float:
    """The expected error. An unknown one comes after all that are known, finer theories first."""
    if estimate.is_known or estimate.worst.error == np.inf:
        return estimate.worst.error
    return _UNKNOWN * (1 + QUANTIZED - RUNGS[str(solver.approximation)] + 10 * estimate.worst.error)
