"""How far off a solver is expected to be in one job, and the words that say so."""

import functools
import math
from typing import NamedTuple

import attrs
import numpy as np

from cavitykit.accuracy.cases import Case
from cavitykit.accuracy.distances import Errors, judged_in, largest
from cavitykit.accuracy.ladder import FAST, Ladder, lag_of
from cavitykit.accuracy.suspects import Found, Place, nothing_found, suspects, with_true_coupling
from cavitykit.accuracy.weak_drive import has_bound, weak_drive_bound
from cavitykit.averaging.job import Job
from cavitykit.averaging.measurement import Measurement
from cavitykit.model.batch import Batch, pumped
from cavitykit.solvers.contract.solver import Solver

#: The declared seconds that judging may take in any run, and its share of a longer run. That
#: is a fifth of the time for which a user with two cores waits.
SECONDS, SHARE = 0.2, 0.1
#: The relative error above which a result is not trusted.
TOLERATED = 0.1

_MOST_POINTS, _MOST_SHOTS, _MOST_ATOMS = 12, 8, 2**18  # the last in all shots of a case
_CLEARED = 0.01  # a bound that is low enough to stand as the estimate
_BOUND_SECONDS, _BOUND_WORK = 1e-4, 2000  # for each experiment; atoms times points in any run

_NOT_WEAK = "The drive is not weak: atoms saturate, and more than two photons take part"
_LAGS = "Eliminating the cavity is not justified: it does not follow the atoms or the drive"
#: The values of ``Solver.approximation``, from the roughest on, with what each neglects.
NEGLECTS = {
    "linear": "The low-intensity theory does not hold: it lets no atom saturate, and drops optical "
    "pumping, Raman scattering and most incoherent light",
    "two_photon_eliminated": _NOT_WEAK,
    "two_photon": _NOT_WEAK,
    "one_atom": "One effective atom holds one excitation, saturates sooner than many, and has no "
    "dark modes and no spread of shifts or positions",
    "maxwell_bloch": "Mean field with the cavity kept drops each atom's own decay into the cavity, "
    "and all incoherent and Raman light",
    "semiclassical": "Mean field drops the correlations between atoms, which share their "
    "incoherent light",
    "wigner": "Truncated Wigner keeps only the first order of quantum noise",
    "pairs": "Pair correlations drop those between three atoms",
    "pairs_and_field": "Pair correlations drop those between three of the atoms and photons",
    "eliminated": _LAGS,
}
#: Why an error is not known.
TOO_DEAR = "no better theory can solve this system in the time that judging may take"
DIVERGES = "the better theories that were tried do not converge on this system"


class Estimate(NamedTuple):
    """The expected relative errors of one solver."""

    errors: Errors  #: of each variable, over all places; NaN if it could not be compared
    by_place: dict[Place, float] = {}  # noqa: RUF012  #: the largest at each place that was judged
    reason: str = ""

    @property
    def worst(self) -> float:
        """The largest error of any variable; NaN if none is known."""
        return largest(self.errors.values())

    def in_words(self, job: Job) -> str:
        """A sentence with the worst variable, and with the part of the sweep where it is off."""
        name = next(name for name, error in self.errors.items() if error == self.worst)
        words = f"Expect an error of {_percent(self.worst)} in {name}"
        if job.grid.axes:
            words += f" at {job.grid.describe(*max(self.by_place, key=self.by_place.__getitem__))}"
        if name != "photon_number":
            words += f", and of {_percent(self.errors['photon_number'])} in photon_number"
        wrong = sorted(place for place, error in self.by_place.items() if error > TOLERATED)
        if len(wrong) > 1:
            first, last = (job.grid.describe(*place) for place in (wrong[0], wrong[-1]))
            words += (
                f". It is over a tenth at {len(wrong)} of the {len(self.by_place)} points that "
                f"were checked, from {first} to {last}"
            )
        return f"{words}."


@attrs.frozen(eq=False, slots=False)
class Review:
    """Judges any solver on one of a job's measurements. What is solved for one serves all."""

    job: Job
    number: int = 0
    found: Found | None = None  #: what the measurement's own solver has found, after a run
    adds_times: bool = True  #: whether a motion is judged between its output times too
    _kept: dict = attrs.field(factory=dict, init=False)

    @functools.cached_property
    def measurement(self) -> Measurement:
        """The request that solvers are compared on, in the first experiment of the sweep."""
        return self._judged_in(0)

    def _judged_in(self, experiment: int) -> Measurement:
        if (key := ("measurement", experiment)) not in self._kept:
            own = self.job.measurement(experiment, self.number)
            self._kept[key] = own.for_judging(self.job.grid.experiments, self.adds_times)
        return self._kept[key]

    @functools.cached_property
    def own(self) -> Estimate:
        """The estimate for the measurement's own solver."""
        seconds = max(SECONDS, SHARE * self.job.seconds(self.number))
        estimate = self.estimate(self.measurement.solver, seconds)
        if np.isnan(estimate.worst) and self.adds_times and self.measurement.motion is not None:
            # To repeat the run may be too dear, but its own outputs are there.
            at_outputs = attrs.evolve(self, adds_times=False).own
            return estimate if np.isnan(at_outputs.worst) else at_outputs
        return estimate

    def places(self, count: int = _MOST_POINTS) -> list[Place]:
        """The most suspect places."""
        return suspects(self.found or nothing_found(self.job), count)

    def estimate(
        self, solver: Solver, seconds: float, places: list[Place] | None = None
    ) -> Estimate:
        """A solver's errors at as many of the places as the declared seconds pay for."""
        names, asked = judged_in(self.measurement), self.job.requests[0][self.number]
        if solver.approximation is None:
            return Estimate(dict.fromkeys(names, 0.0))
        by_place, cases = self._cleared(solver, places)
        ladder, lags = Ladder(seconds, 0.5 if len(cases) == 1 else 0.1), [0.0]
        is_cleared = not cases
        # The better theory is itself judged last, and only at the most suspect place.
        rounds = [(place, False) for place in cases if len(cases) > 1]
        for place, is_thorough in [*rounds, *((place, True) for place in cases[:1])]:
            if ladder.seconds <= 0:
                break
            case = self.case(place)
            if asked.verb == "modes" and solver.approximation == "linear":  # those need no pump
                case = Case(case.measurement, case.sampler, *pumped(case.batch, case.point, 0, 0))
            if (errors := ladder.errors(case, solver, is_thorough)) is not None:
                by_place[place], is_cleared = errors, True
                lags.append(lag_of(case) * (not solver.keeps_cavity))
        if not is_cleared:
            reason = DIVERGES if ladder.has_met_failure else TOO_DEAR
            return Estimate(dict.fromkeys(names, np.nan), reason=reason)
        errors = {name: largest(each[name] for each in by_place.values()) for name in names}
        if asked.verb == "modes":  # whose rates an eliminated cavity changes by its lag
            errors["decay_rate"] = min(max(lags), 1.0)
        reason = NEGLECTS.get(solver.approximation, "This solver is an approximation")
        is_static = solver.approximation == "linear" and not asked.follows_motion
        if max(lags) > FAST and reason != _LAGS and not is_static:
            reason += ". Eliminating the cavity may also be unjustified, since it lags"
        return Estimate(errors, {k: largest(v.values()) for k, v in by_place.items()}, reason)

    def case(self, place: Place) -> Case:
        """The first shots at one place."""
        if place not in self._kept:
            sampler, found = self.job.samplers[place[0]], self.found
            point = self.job.grid.points_at(place[0], np.array(place[1:]))
            batch, point = with_true_coupling(self._batch(place[0], _MOST_SHOTS), point)
            sizes, given = {}, {}
            if found is not None and sampler.is_random:  # a few shots do not show the mean of many
                values = {"photon_number": found.photons, "excited_fraction": found.excited}
                sizes = {name: _usable(each[place]) for name, each in values.items()}
            elif found and found.variables and self._is_as_run:
                given = {self.measurement.solver: found.variables(place)}
            self._kept[place] = Case(self._judged_in(place[0]), sampler, batch, point, sizes, given)
        return self._kept[place]

    @property
    def _is_as_run(self) -> bool:
        """Whether the run has given just the variables that are judged."""
        is_same = self.measurement.verb == self.job.measurements[self.number].verb
        return is_same and not (self.adds_times and self.measurement.motion)

    def _batch(self, experiment: int, shots: int) -> Batch:
        sampler = self.job.samplers[experiment]
        shots = min(shots, self.job.count(sampler), 1 + _MOST_ATOMS // max(sampler.atoms, 1))
        if (key := ("batch", experiment, shots)) not in self._kept:
            self._kept[key] = self._judged_in(experiment).started(*sampler.batch(0, shots))
        return self._kept[key]

    def _cleared(
        self, solver: Solver, places: list[Place] | None
    ) -> tuple[dict[Place, Errors], list[Place]]:
        """The places that the bound for a weak drive clears, and the rest, with the worst first."""
        job, asked = self.job, self.job.requests[0][self.number]
        is_plain = all(row[self.number].features <= asked.features for row in job.requests)
        if not (is_plain and has_bound(solver, attrs.evolve(asked, verb=self.measurement.verb))):
            return {}, places or self.places()
        seconds, atoms = 0.02 * job.seconds(self.number), max(each.atoms for each in job.samplers)
        work = max(1e6 * seconds, _BOUND_WORK) / max(atoms, 1)
        shots = int(np.clip(math.sqrt(work), 1, 32))
        count = min(work / shots, 1000)
        if len(job.samplers) > 1 or asked.points.coupling_factor is not None:
            count = min(count, seconds / _BOUND_SECONDS)
        places = places or self.places(max(int(count), 4))
        bounds: dict[Place, Errors] = {}
        for experiment in dict.fromkeys(each for each, _ in places):
            own = np.array([point for each, point in places if each == experiment])
            batch, sampler = self._batch(experiment, shots), job.samplers[experiment]
            for part in [own] if asked.points.coupling_factor is None else own[:, None]:
                photons = np.zeros(len(part))
                if self.found is not None and sampler.is_random:
                    photons = np.nan_to_num(self.found.photons[experiment, part], posinf=0)
                drawn = with_true_coupling(batch, job.grid.points_at(experiment, part))
                found = weak_drive_bound(*drawn, photons)
                rows = zip(part.tolist(), np.transpose([*found.values()]).tolist(), strict=True)
                bounds |= {(experiment, p): dict(zip(found, row, strict=True)) for p, row in rows}
        cleared = {k: v for k, v in bounds.items() if all(each < _CLEARED for each in v.values())}
        # The bound is loose, so the most excited places come before those where it is largest.
        rest = [place for place in places if place not in cleared]
        rest[2:] = sorted(
            rest[2:], key=lambda place: -np.nan_to_num(largest(bounds[place].values()))
        )
        return cleared, rest[:_MOST_POINTS]


def _usable(value: float) -> float:
    """A noisy estimate can be negative, and a failed one not finite."""
    return float(value) if 0 < value < np.inf else 0.0


def _percent(error: float) -> str:
    return "under 1%" if error < 0.01 else f"about {error:.0%}" if error < 1 else "100% or more"
