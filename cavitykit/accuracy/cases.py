"""A few shots at one sweep point, on which any solver can run the user's own request."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np

from cavitykit.accuracy import gathering
from cavitykit.averaging.measurement import MARK, Measurement
from cavitykit.averaging.sampling import Sampler
from cavitykit.averaging.statistics import Arrays, Moments
from cavitykit.model.batch import Batch, Points, part_of
from cavitykit.solvers.contract.flags import ConvergenceWarning
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.solver import Solver
from cavitykit.solvers.physics.terms import PAIR_FEATURES
from cavitykit.solvers.semiclassical import SemiclassicalStochastic

#: The trajectories of a solver that draws noise, and the groups that tell their error.
TRAJECTORIES, _GROUPS = 256, 16
_OVERHEAD = 1e-3  # seconds for any call of a solver
_BRIGHT = 0.5  # the share of a beam's power that must drive the mode which the cavity sees
_MOST_SPREAD = 10  # atoms that are given a column each
#: The atoms from which a branch of a bistable system outlives any experiment.
METASTABLE = 1000


@attrs.frozen
class RoughMeanField(SemiclassicalStochastic):
    """Mean field that seeks no second branch. For lossless atoms that search can take seconds."""

    is_rough: ClassVar[bool] = True


@attrs.frozen(eq=False, slots=False)
class Case:
    """The atoms, the point and the verb. Each solver's variables are found once, and then kept."""

    measurement: Measurement
    sampler: Sampler
    batch: Batch
    point: Points
    #: The whole run's photon number and excitation, if errors are to be relative to those.
    sizes: dict[str, float] = attrs.field(factory=dict)
    #: The variables that the run itself has found, if it has solved just these atoms.
    given: dict[Solver, Arrays] = attrs.field(factory=dict)
    _kept: dict[Any, Any] = attrs.field(factory=dict, init=False)

    @property
    def atoms(self) -> float:
        """The most atoms in any of the shots."""
        return float(self.batch.weight.sum(axis=1).max())

    @functools.cached_property
    def has_classes(self) -> bool:
        """Whether atoms can be gathered, which a term that depends on their distances forbids."""
        features = self.request(self.measurement.solver).features
        return self.atoms > 0 and features.isdisjoint({*PAIR_FEATURES, "whole"})

    @property
    def has_one_bright_mode(self) -> bool:
        """Whether equal atoms can stand for these. They have no dark mode for a beam to drive."""
        of_all, of_equal = (
            (each.batch.weight * abs(each.batch.transverse) ** 2).sum()
            for each in (self.first(1), self.first(1).gathered(1)[0])
        )
        return bool(of_equal >= _BRIGHT * of_all)

    def request(self, solver: Solver) -> Request:
        """What is asked of a solver."""
        if (key := ("request", solver.keeps_cavity, self._is_spread(solver))) not in self._kept:
            request = attrs.evolve(self.measurement, solver=solver).request(
                self.sampler, self.point
            )
            batch = self._atoms_for(solver)
            weights = {"weights"} if (batch.weight != batch.present).any() else set()
            self._kept[key] = attrs.evolve(
                request,
                atoms=batch.atoms,
                represented=self.atoms,
                features=request.features - {"weights"} | weights,
                first_shots=lambda: batch,
                cells=len(batch),
            )
        return self._kept[key]

    def cost(self, solver: Solver) -> float:
        """The declared seconds for all shots; infinite if the solver refuses."""
        if solver in self.given:
            return 0.0
        if (key := ("cost", solver)) not in self._kept:
            request, shots = self.request(solver), len(self.batch)
            shots = TRAJECTORIES if solver.is_stochastic else shots
            self._kept[key] = np.inf
            if not solver.objection(request):
                self._kept[key] = _OVERHEAD + shots * (solver.cost(request) + solver.setup(request))
        return self._kept[key]

    def variables(self, solver: Solver) -> Arrays | None:
        """All that the verb gives, with the marks; None if the solver does not converge."""
        if (key := ("variables", solver)) not in self._kept:
            found = self.given.get(solver) or self.solved(solver)
            failures = (flag.name for flag in solver.flags if flag.category is ConvergenceWarning)
            has_failed = found is None or any(np.any(found.get(MARK + each)) for each in failures)
            self._kept[key] = None if has_failed else found
        return self._kept[key]

    def remembered(self, name: str, find: Callable[[], Any]) -> Any:
        """Some property of the case, which is found only once."""
        if name not in self._kept:
            self._kept[name] = find()
        return self._kept[name]

    def first(self, shots: int) -> "Case":
        """The case with only its first shots."""
        if shots >= len(self.batch):
            return self
        if (key := ("first", shots)) not in self._kept:
            self._kept[key] = attrs.evolve(self, batch=part_of(self.batch, np.s_[:shots]))
        return self._kept[key]

    def gathered(self, classes: int) -> tuple["Case", bool]:
        """The case with at most so many classes of atoms, and whether nothing was lost by that."""
        if not self.has_classes or (self.batch.atoms <= classes and classes > 1):
            return self, True
        if (key := ("gathered", classes)) not in self._kept:
            duration = self.request(self.measurement.solver).duration
            batch, is_whole = gathering.gathered(self.batch, self.point, duration, classes)
            given = self.given if is_whole and not self.measurement.sees_single_phases else {}
            self._kept[key] = attrs.evolve(self, batch=batch, given=given), is_whole
        return self._kept[key]

    def shrunk(self, atoms: int) -> "Case":
        """The first shot as so many equal atoms, with the same collective rates."""
        if (key := ("shrunk", atoms)) not in self._kept:
            one = self.first(1).gathered(1)[0].batch
            self._kept[key] = Case(
                self.measurement, self.sampler, *gathering.shrunk(one, self.point, atoms)
            )
        return self._kept[key]

    def _is_spread(self, solver: Solver) -> bool:
        """Whether a solver gets a few weighted atoms one by one, since it takes no weights."""
        weight = self.batch.weight
        is_few = len(weight) == 1 and self.atoms <= _MOST_SPREAD and weight.max(initial=0) > 1
        return is_few and "weights" not in solver.features and not (weight % 1).any()

    def _atoms_for(self, solver: Solver) -> Batch:
        return gathering.one_by_one(self.batch) if self._is_spread(solver) else self.batch

    def solved(self, solver: Solver) -> Arrays | None:
        """The variables as the solver finds them now; None if it refuses after all."""
        if type(solver) is SemiclassicalStochastic and self.atoms <= METASTABLE:
            solver = RoughMeanField(solver.eliminate_cavity, solver.branch)
        measurement, batch = attrs.evolve(self.measurement, solver=solver), self._atoms_for(solver)
        groups, nowhere = 1, self.sampler.first_shots[0]  # these atoms have their start already
        if solver.is_stochastic:
            batch = part_of(batch, np.arange(TRAJECTORIES) % len(batch))
            keys = np.random.default_rng(0).integers(2**53, size=TRAJECTORIES, dtype=np.uint64)
            batch, groups = attrs.evolve(batch, keys=keys), _GROUPS
        try:
            with np.errstate(all="ignore"):
                means = measurement.measure(nowhere, batch, self.point, groups).means
                moments = Moments(np.full(groups, len(batch) // groups), means)
                found = measurement.estimate(
                    moments.replicates(), self.sampler.experiment, self.point
                )
        except ValueError:  # a refusal that only the solution shows, such as that of a laser's g2
            return None
        errors = {
            f"{k}_error": moments.standard_error(v)[0] for k, v in found.items() if groups > 1
        }
        return {name: each[0, 0] for name, each in found.items()} | errors
