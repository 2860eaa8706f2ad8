"""The warnings about one solver's finished run."""

import functools
import math
from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from cavitykit.accuracy.choice import GOOD_ENOUGH, NO_BETTER, Choice
from cavitykit.accuracy.distances import judged_in
from cavitykit.accuracy.ladder import is_weak
from cavitykit.accuracy.review import DIVERGES, TOLERATED, Review
from cavitykit.accuracy.suspects import Found, Place
from cavitykit.averaging.measurement import MARK
from cavitykit.averaging.progress import Progress, Slot
from cavitykit.averaging.sampling import GROUPS
from cavitykit.averaging.statistics import Arrays
from cavitykit.measurements.cloud_checks import SampleCheck
from cavitykit.measurements.model_checks import (
    backscattering,
    other_hyperfine_levels,
    unresolved_broadening,
)
from cavitykit.solvers.choice.catalog import SOLVER_CLASSES, typed
from cavitykit.solvers.contract.flags import (
    FAST_ATOMS,
    ApproximationWarning,
    ConvergenceWarning,
    Flag,
)

_BRIGHT = 0.01  # the share of the most photons from which an unreliable point gets a warning


class RunWarnings:
    """Gathers, block by block, what decides the warnings."""

    def __init__(self, progress: Progress, number: int, variables: Collection[str]) -> None:
        self._progress, self._job, self._number = progress, progress.job, number
        self._measurement, self._variables = self._job.measurements[number], variables
        self._shape = (len(self._job.samplers), self._job.grid.size)
        self._found = Found(np.zeros(self._shape), np.zeros(self._shape))
        self._shares: dict[str, float] = defaultdict(float)
        self._points: dict[str, int] = defaultdict(int)
        self._is_finite = True
        self._has_ratios = self._has_no_ratios = False  # to the axial pump, at some point
        self._unreliable: list[np.ndarray] = []  # the photon numbers whose errors are
        self._samples = SampleCheck(self._measurement.solver.approximation == "linear")

    def add(self, index: int, estimates: Arrays) -> np.ndarray | None:
        """Take note of one block's estimates, and return where their errors are reliable."""
        block = self._progress.blocks[index]
        width, where = block.stop - block.start, (block.experiment, slice(block.start, block.stop))
        for name, replicates in estimates.items():
            if name.startswith(MARK):
                share = np.broadcast_to(replicates[0], width)
                self._shares[name] = max(self._shares[name], share.max())
                self._points[name] += int(np.count_nonzero(share))
        if "field" not in estimates:
            return None
        field, excited = estimates["field"][0], estimates["excited_fraction"][0]
        photons = estimates["photon_number"][0]
        self._samples.add(self._job.samplers[block.experiment], estimates)
        eta = self._progress.points(index).eta
        is_driven = bool(eta.all())
        self._has_no_ratios |= not is_driven
        self._has_ratios |= bool(eta.any()) and "transmission" in self._variables
        self._is_finite &= bool(np.isfinite(field).all() and np.isfinite(excited).all())
        self._found.excited[where], self._found.photons[where] = _peak(excited), _peak(photons)
        return self._judge_errors((index, self._number), photons)

    def _judge_errors(self, slot: Slot, photons: np.ndarray) -> np.ndarray:
        if (reliable := self._progress.reliability(slot, photons)) is None:
            return np.ones(photons.shape, bool)
        moments = self._progress.moments[slot]
        if moments.maxima and moments.total >= GROUPS:  # errors of fewer shots are plainly rough
            self._unreliable.append(photons[~reliable])
        return reliable

    def warnings(self, is_chosen: bool = False) -> Iterator[Warning]:
        """Those of the solver's marks, and then of its approximation."""
        measurement, total = self._measurement, math.prod(self._shape)
        is_explained = self._is_finite
        for flag in measurement.flags() if self._shares else ():
            if (share := self._shares[MARK + flag.name]) and self._is_news(flag):
                assert flag.category is not None
                where = f"{100 * share:.3g}% of the realizations"
                if total > 1:
                    where = (
                        f"up to {where}, at {self._points[MARK + flag.name]:,} of {total:,} points"
                    )
                is_explained |= flag.category is ConvergenceWarning
                corners = self._job.requests[0][self._number].points
                yield flag.category(flag.describe(where, corners, self.choice.remedy))
        if not is_explained:
            yield ConvergenceWarning(
                "The solver returned values that are not finite. Check that all rates are in one "
                "unit, and within about fifty powers of ten of it."
            )
        if self._unreliable and (count := self._bright_and_unreliable()):
            yield ConvergenceWarning(
                f"Rare, bright shots dominate the average at {count:,} point(s) within a hundredth "
                "of the brightest, so that values and errors there may be far too small. "
                "error_is_reliable says where. Use more realizations."
            )
        yield from self._samples.warnings()
        yield from self._model_warnings()
        if measurement.solver.approximation is not None:
            yield from self._approximation_warnings(is_chosen)

    @property
    def errors(self) -> dict[str, float]:
        """The expected relative error of each variable that is judged; NaN if nothing is known."""
        solver = self._measurement.solver
        is_foreign = type(solver) not in SOLVER_CLASSES and not solver.approximation
        unknown = dict.fromkeys(judged_in(self._review.measurement), np.nan)
        conditional = {name: np.nan for name in self._variables if name.startswith("conditional")}
        return (unknown if is_foreign or self.has_failed else self._review.own.errors) | conditional

    @property
    def has_failed(self) -> bool:
        """Whether some of the result is not finite, or has not converged."""
        flags = self._measurement.flags() if self._shares else ()
        failures = (flag for flag in flags if flag.category is ConvergenceWarning)
        return not self._is_finite or any(self._shares[MARK + flag.name] for flag in failures)

    @functools.cached_property
    def choice(self) -> Choice:
        """The other solvers, judged where this run has found it to matter."""
        return Choice(self._review)

    def _approximation_warnings(self, is_chosen: bool) -> Iterator[Warning]:
        """A solver that the package has chosen warns as soon as it misses the package's aim."""
        estimate, solver = self._review.own, self._measurement.solver
        if estimate.worst > (GOOD_ENOUGH if is_chosen else TOLERATED):
            remedy = NO_BETTER if is_chosen else self.choice.remedy(estimate.worst)
            if is_weak(solver):
                remedy += " A weaker pump may also help."
            words = estimate.in_words(self._job)
            yield ApproximationWarning(f"{estimate.reason}. {words} {remedy}")
        elif np.isnan(estimate.worst) and not self.has_failed:
            unknown = f"The error of {typed(solver)} is not known: {estimate.reason}."
            if is_chosen:
                yield ApproximationWarning(f"{unknown} System.advise and compare can spend more.")
            elif estimate.reason == DIVERGES:  # which they seldom do where a simple theory holds
                yield ApproximationWarning(f"{unknown} {self.choice.remedy()}")

    def _bright_and_unreliable(self) -> int:
        brightest = np.fmax.reduce(self._found.photons, None, initial=0.0)
        return int(np.count_nonzero(np.concatenate(self._unreliable) >= _BRIGHT * brightest))

    def _is_news(self, flag: Flag) -> bool:
        """Whether a mark adds anything to the comparison with a better theory."""
        if flag != FAST_ATOMS or self._measurement.solver.approximation is None:
            return flag.category is not None
        estimate = self._review.own
        return not (len(estimate.by_place) == math.prod(self._shape) or estimate.worst > TOLERATED)

    def _model_warnings(self) -> Iterator[Warning]:
        """Where the model itself is in doubt, whichever solver is used."""
        if self._number == 0:
            yield from unresolved_broadening(self._job)
            yield from other_hyperfine_levels(self._job)
            if self._has_no_ratios and self._has_ratios:
                yield UserWarning(
                    "transmission, reflection and their amplitudes are relative to the axial pump, "
                    "and so are NaN where Pump.eta is 0. count_rate exists at every point."
                )
            if getattr(self._job.system.cavity, "mode", None) in ("ring", "backward"):
                places = self._review.places(4)
                cases = map(self._review.case, places)
                excited = (np.nan_to_num(self._found.excited[place]) for place in places)
                yield from backscattering([(c.batch, c.point) for c in cases], excited)

    @functools.cached_property
    def _review(self) -> Review:
        return Review(self._job, self._number, self._found._replace(variables=self._variables_at))

    def _variables_at(self, place: Place) -> Arrays:
        (experiment, point), blocks = place, self._progress.blocks
        index = next(
            k for k, b in enumerate(blocks) if b.experiment == experiment and point < b.stop
        )
        estimates, point = (
            self._progress.replicates((index, self._number)),
            point - blocks[index].start,
        )
        return {name: each[0, min(point, each.shape[1] - 1)] for name, each in estimates.items()}


def _peak(values: np.ndarray) -> np.ndarray:
    """The largest at each point."""
    return values if values.ndim == 1 else np.fmax.reduce(values.reshape(len(values), -1), axis=1)
