"""Which better theory a solver is compared with, within a budget of declared seconds.

    If an exact solver can afford the case, that settles the matter.
    Otherwise the pair closure solves the case, gathered into a few classes of atoms.
    The closure itself meets an exact solver on a few equal atoms with the same collective rates.

All of these keep the cavity, unless it is so fast that eliminating it changes next to nothing.
"""

from typing import ClassVar

import attrs
import numpy as np

from cavitykit.accuracy.cases import METASTABLE, Case, RoughMeanField
from cavitykit.accuracy.distances import Errors, combined, distances, judged_in, largest
from cavitykit.averaging.measurement import MARK
from cavitykit.averaging.statistics import Arrays
from cavitykit.solvers.contract.flags import MULTISTABLE
from cavitykit.solvers.contract.solver import Solver
from cavitykit.solvers.cumulants.shot import Shot
from cavitykit.solvers.hierarchy import ExactHierarchy
from cavitykit.solvers.master_equation import MasterEquation
from cavitykit.solvers.pairs import PairCorrelated
from cavitykit.solvers.physics.open_system import OpenSystem, eliminated
from cavitykit.solvers.physics.rates import linewidth
from cavitykit.solvers.semiclassical import SemiclassicalStochastic
from cavitykit.solvers.symmetric import ExactSymmetric
from cavitykit.solvers.wigner import TruncatedWigner


@attrs.frozen
class _RoughMaster(MasterEquation):
    """The master equation, with as few photons as a percent allows."""

    is_rough: ClassVar[bool] = True
    most_states: ClassVar[int] = 64
    cutoff_error: ClassVar[float] = 1e-2


@attrs.frozen
class _RoughSymmetric(ExactSymmetric):
    is_rough: ClassVar[bool] = True


@attrs.frozen
class _RoughPairs(PairCorrelated):
    is_rough: ClassVar[bool] = True


#: The exact solvers, by whether they keep the cavity.
EXACT: dict[bool, tuple[Solver, ...]] = {
    True: (_RoughSymmetric(False), _RoughMaster(False)),
    False: (_RoughSymmetric(), ExactHierarchy(), MasterEquation()),
}
#: The pair closure, likewise.
CLOSURE: dict[bool, Solver] = {True: _RoughPairs(False), False: _RoughPairs()}
#: The atoms' rates, over the cavity's, up to which it may be eliminated, and is sure to be.
FAST, _INSTANT = 0.02, 2e-3
_CLEAR = 0.3  # a distance from the pair closure beside which its own error hardly matters
_SMALL = 0.01  # an error that needs no second look
_SIZES = (256, 128, 64, 48, 32, 24, 16, 12, 8, 6, 4, 3, 2)  # of the smaller systems
_CLASSES = (4, 16, 64)  # that a shot is gathered into at first
_FAILING = 2  # how many more solves a failed one is charged for
_LAG_SECONDS = 2e-3  # that it takes to find the lag of the cavity
_GATHERING_SECONDS = 1e-6  # for each atom and mode, which are charged if no comparison follows
_FAR = 30  # times the atoms of the smaller system, beyond which one size says little


@attrs.define(eq=False)
class Ladder:
    """Compares solvers on cases, for as long as its seconds last."""

    seconds: float
    share: float = 1.0  #: of those, which one comparison may spend on more shots than one
    has_met_failure: bool = False  #: whether a better approximation was run, and did not converge
    _paid: set[tuple[Case, Solver]] = attrs.field(factory=set)
    _owed: float = 0.0  # for work in vain; the next case pays, so that this one can try another

    def errors(self, case: Case, solver: Solver, is_thorough: bool = True) -> Errors | None:
        """The errors of a solver; None if no better theory is affordable, or none converges.

        Unless it ``is_thorough``, the closure is not judged when it serves as the better theory.
        """
        lag, request = lag_of(case), case.request(solver)
        self.seconds, self._owed = self.seconds - self._owed - _LAG_SECONDS, 0.0
        is_static = solver.approximation == "linear" and not request.follows_motion
        by_lag = dict.fromkeys(judged_in(case.measurement), lag * (not solver.keeps_cavity))
        if lag > _INSTANT and (found := self.beside_exact(case, solver, True)) is not None:
            return found
        if lag > FAST:
            return self._beside_pairs(case, solver, True, is_thorough)
        if solver.approximation == "eliminated":
            return by_lag
        found = self.beside_exact(case, solver, False)
        found = found or self._beside_pairs(case, solver, False, is_thorough)
        return found if found is None or is_static else combined(found, by_lag)

    def beside_exact(self, case: Case, solver: Solver, keeps_cavity: bool) -> Errors | None:
        """The distance from the cheapest exact solver that takes the case as it is."""
        whole, is_whole = case.gathered(1) if case.atoms > 10 else (case, False)
        case = whole if is_whole else case
        return self._distance(case, solver, min(EXACT[keeps_cavity], key=case.first(1).cost))

    def _beside_pairs(
        self, case: Case, solver: Solver, keeps_cavity: bool, is_thorough: bool
    ) -> Errors | None:
        closure = CLOSURE[keeps_cavity]
        if isinstance(solver, PairCorrelated) and solver.keeps_cavity == keeps_cavity:
            return self._of_correlated(case, closure, keeps_cavity)
        if solver.is_stochastic:
            return self._of_correlated(case, solver, keeps_cavity)
        if solver.approximation == "eliminated" and case.atoms < _FAR:
            return self._on_fewer_atoms(case, solver, True) or self._gathered(case, solver, closure)
        is_sound = not closure.trouble(case.request(closure), 0.0)
        if is_sound and (gap := self._gathered(case, solver, closure)) is not None:
            is_open = is_thorough and largest(gap.values()) < _CLEAR and case.atoms > 1
            own = self._of_correlated(case, closure, keeps_cavity) if is_open else None
            return gap if own is None else combined(gap, own)
        if not is_weak(solver):
            return self._on_fewer_atoms(case, solver, keeps_cavity)
        are_alike = case.first(1).gathered(1)[1] and not is_sound
        found = self._on_fewer_atoms(case, solver, keeps_cavity) if are_alike else None
        return found or self._beside_mean_field(case, solver, keeps_cavity)

    def _beside_mean_field(self, case: Case, solver: Solver, keeps_cavity: bool) -> Errors | None:
        """The distance from mean field, which has each atom's incoherent light if it eliminates.

        Without damping that form errs by itself. The one that keeps the cavity then decides.
        """

        def beside(mean_field: Solver) -> Errors | None:
            found = self._gathered(case, solver, mean_field)
            if found is None and not self.has_met_failure:  # a search that fails takes very long
                return self._distance(case, solver, mean_field)
            return found

        is_steady = not case.request(solver).follows_motion
        found = beside(RoughMeanField(is_steady or not keeps_cavity))
        is_close = found is not None and largest(found.values()) < 2 * _SMALL
        if is_steady and linewidth(case.point)[0] == 0 and not is_close:
            return beside(RoughMeanField(False)) or found
        return found

    def _gathered(self, case: Case, solver: Solver, better: Solver) -> Errors | None:
        """The distance on a few classes, which are doubled until it stays much the same."""
        needed = self._classes_needed(case, solver)
        # Saturation hangs on the few resonant atoms, but correlations show in rough classes too.
        # Fewer classes than modes would fill the dim modes with coherent light, which hides them.
        modes = case.request(solver).mode_count
        least = needed if is_weak(solver) and needed > _CLASSES[0] else min(modes, needed)
        counts = (each for each in (*_CLASSES[::-1], 2, 1) if least <= each <= needed)
        count = next((n for n in counts if self._affords(case.gathered(n)[0], solver, better)), 0)
        found = None
        while 0 < count <= _CLASSES[-1]:
            few, is_whole = case.gathered(count)
            if (finer := self._distance(few, solver, better)) is None:
                break
            before, found, count = found, finer, 2 * count
            ends = [max(largest(each.values()), _SMALL / 3) for each in (before or {}, found)]
            is_nil = largest(found.values()) < _SMALL**2 and not is_weak(solver)
            if is_whole or is_nil or (before and max(ends) < 1.5 * min(ends)):
                break
        if found is None:
            self._owed += _GATHERING_SECONDS * case.batch.by_mode.size
        return found

    def _classes_needed(self, case: Case, solver: Solver) -> float:
        """The fewest classes in which the solver finds much what it finds for all atoms."""
        one = case.first(1)
        for count in _CLASSES:
            few, is_whole = one.gathered(count)
            if is_whole or one.cost(solver) > self.seconds / 2:
                return count
            found, of_all = few.variables(solver), one.variables(solver)
            if not (found and of_all) or largest(distances(one, found, of_all).values()) < _CLEAR:
                return count
        return np.inf

    def _of_correlated(self, case: Case, solver: Solver, keeps_cavity: bool) -> Errors | None:
        """The errors of the closure or of truncated Wigner. In a motion each bounds the other."""
        found = self._on_fewer_atoms(case, solver, keeps_cavity)
        if found is None and keeps_cavity and isinstance(solver, PairCorrelated):
            # A cavity with many photons is classical, and leaves only the atoms' correlations.
            found = self._on_fewer_atoms(case, CLOSURE[False], False) if case.atoms > 2 else None
        if case.atoms < _FAR or (found is not None and largest(found.values()) < 2 * _SMALL):
            return found
        other = CLOSURE[keeps_cavity] if solver.is_stochastic else TruncatedWigner(not keeps_cavity)
        few = case.first(1).gathered(1 if case.has_one_bright_mode else _CLASSES[0])[0]
        mutual = self._distance(few, solver, other)
        if mutual is None or found is None:
            return found or (mutual if mutual and largest(mutual.values()) < _CLEAR / 3 else None)
        return {name: min(found[name], mutual[name]) for name in found}

    def _on_fewer_atoms(self, case: Case, solver: Solver, keeps_cavity: bool) -> Errors | None:
        """The error on the most equal atoms that are affordable, carried over to all atoms.

        Half as many tell an error that falls as 1/N from one that stays. The closure's error also
        falls at least as its distance from mean field does, since both come from correlations.
        """
        atoms, exact = case.first(1).atoms, EXACT[keeps_cavity]
        if not (case.has_classes and atoms >= 2 and case.has_one_bright_mode):
            return None

        def at(size: int) -> Errors | None:
            few = case.shrunk(size)
            return self._distance(few, solver, min(exact, key=few.cost))

        # With the cavity eliminated the closure is exact for two atoms, which then say nothing.
        sizes = [
            n for n in (round(atoms), *_SIZES) if 3 - keeps_cavity <= n <= min(atoms, _SIZES[0])
        ]
        size = next(
            (n for n in sizes if self._affords(case.shrunk(n), solver, *exact, share=0.6)), 0
        )
        if (found := at(size := size or min(sizes, default=0)) if sizes else None) is None:
            return None
        if solver.approximation == "eliminated" or not largest(found.values()) > _SMALL / 3:
            return found
        share, half = size / atoms, at(size // 2) if 6 <= size < atoms else None
        falls = self._fall_of_correlations(case, size, keeps_cavity, solver)
        if (
            share < 1 / _FAR
            and falls is None
            and not (half and case.request(solver).follows_motion)
        ):
            return found if largest(found.values()) < 2 * _SMALL else None
        for name, error in found.items():
            power = np.log((half[name] + 1e-9) / (error + 1e-9)) / np.log(2) if half else 0
            found[name] = error * min(
                share ** np.clip(power, 0, 1), max((falls or {}).get(name, 1), share)
            )
        return found

    def _fall_of_correlations(
        self, case: Case, size: int, keeps_cavity: bool, solver: Solver
    ) -> Errors | None:
        """Each distance of mean field from the closure for all atoms, over that for so many."""
        if not isinstance(solver, PairCorrelated):
            return None
        mean_field, whole = SemiclassicalStochastic(not keeps_cavity), case.first(1).gathered(4)[0]
        gaps = [self._distance(each, mean_field, solver) for each in (whole, case.shrunk(size))]
        of_all, of_few = gaps
        if of_all is None or of_few is None or _is_multistable(whole, solver):
            return None
        return {name: min(of_all[name], 1) / min(gap, 1) for name, gap in of_few.items() if gap}

    def _affords(self, case: Case, solver: Solver, *others: Solver, share: float = 1.0) -> bool:
        """Whether one shot fits in a share of the seconds, with the cheapest of the others."""
        one = case.first(1)
        least = min(self._price(one, each) for each in others)
        return least + self._price(one, solver) <= share * self.seconds

    def _price(self, case: Case, solver: Solver) -> float:
        return 0.0 if (case, solver) in self._paid else case.cost(solver)

    def _bought(self, case: Case, solver: Solver) -> Arrays | None:
        self.seconds -= self._price(case, solver)
        self._paid.add((case, solver))
        return case.variables(solver)

    def _distance(self, case: Case, solver: Solver, better: Solver) -> Errors | None:
        """The errors beside a better theory, on as many shots as are affordable."""
        if not self._affords(case, solver, better):
            return None
        each = case.first(1).cost(solver) + case.first(1).cost(better)
        few = case.first(2 ** int(np.log2(max(self.share * self.seconds / each, 1))))
        # A search that fails takes far longer than it declares, so one shot goes ahead.
        is_sound = len(few.batch) < 3 or case.first(1).variables(better) is not None
        is_cheap = few.cost(solver) + few.cost(better) <= self.seconds
        case = few if is_sound and is_cheap else case.first(1)
        if (reference := self._bought(case, better)) is None:
            self._owed += _FAILING * case.first(1).cost(better)
            # An exact solver may only lack room, and the closure is no better than Wigner.
            is_approximate = isinstance(better, PairCorrelated | SemiclassicalStochastic)
            self.has_met_failure |= is_approximate and not solver.is_stochastic
            return None
        if (found := self._bought(case, solver)) is None:
            return None
        if case.atoms > METASTABLE and _is_multistable(case, solver):
            return None  # the two may well have taken different branches
        return distances(case, found, reference)


def is_weak(solver: Solver) -> bool:
    """Whether a theory is an expansion in the drive."""
    return str(solver.approximation).startswith(("linear", "two_photon"))


def _is_multistable(case: Case, solver: Solver) -> bool:
    return bool(np.any((case.variables(solver) or {}).get(MARK + MULTISTABLE.name)))


def lag_of(case: Case) -> float:
    """The share by which an eliminated cavity lags: the fastest rate of the atoms, over its own.

    In a motion, the protocol sets rates too, and each sudden change makes the cavity ring.
    """
    return case.remembered("lag", lambda: _lag(case))


def _lag(case: Case) -> float:
    one, protocol = case.first(1).gathered(4)[0], case.measurement.motion
    if one.point.is_lossless[0] or one.batch.atoms > 200:
        return np.inf
    batch, moments, ringing = one.batch, [(one.batch, one.point)], 0.0
    if protocol is not None:
        values = np.hstack([protocol.at_times, protocol.schedule.series[:, :, 0].T])
        extremes = {*abs(values).argmax(axis=1), *abs(values).argmin(axis=1)}
        moments = [protocol.at(batch, one.point, values[:, each]) for each in extremes]
        moments += [(batch, one.point)] * (protocol.initial == "steady")
    shot = Shot.plain(batch, one.point)
    lags, kappa = [], np.inf
    for atoms, point in moments:
        rates = np.linalg.eigvals(point.by_mode[0][0])
        if not rates.real.min() > 1e-80:
            return np.inf
        kappa = min(kappa, rates.real.min())
        pace = 0.0 if protocol is None else 1 / protocol.schedule.shortest_feature()
        lags.append(
            (_fastest_rate(eliminated(shot.system(atoms, point))) + pace) / abs(rates).min()
        )
    if protocol is not None:
        ringing = np.exp(-kappa * protocol.schedule.soonest_output(case.measurement.is_output))
    return float(max(lags) + ringing)


def _fastest_rate(system: OpenSystem) -> float:
    """Roughly the fastest that any atom turns or decays, by itself or together with the others."""
    turning = np.ptp(np.linalg.eigvalsh(system.hamiltonians), axis=-1)
    decay = (abs(system.jumps) ** 2).sum(axis=(1, 2)).max(axis=-1)
    rate = np.maximum(turning, decay).max(initial=0)
    for strength, operators in system.pairs:
        squares = abs(operators).max(axis=(1, 2, 3), initial=0) ** 2
        rate += 8 * abs(strength).max(initial=0) * (np.maximum(system.weights, 1) @ squares)
    return float(rate)
