"""What the engine needs to know of a verb."""

import abc
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np

from cavitykit.averaging.sampling import Sampler
from cavitykit.averaging.statistics import Arrays, Moments
from cavitykit.model.batch import Batch, Points
from cavitykit.model.experiment import Experiment, levels_of
from cavitykit.model.features import features_of
from cavitykit.model.lattice import Placement
from cavitykit.model.schedule import Protocol
from cavitykit.solvers.contract.flags import Flag
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import pool
from cavitykit.solvers.contract.solver import Solver

#: Means whose names start with this are the shares of realizations that carry a flag.
MARK = "mark_"


class Measured(NamedTuple):
    """What one chunk gives."""

    means: Arrays  #: groups × points × …
    maxima: Arrays  #: groups × points × …
    rows: Arrays  #: values that are kept whole: realizations × points × …


@attrs.frozen(eq=False)
class Measurement(abc.ABC):
    """One verb with one solver: what to average, and what to report from the averages."""

    solver: Solver

    verb: ClassVar[str]
    #: How to make a result smaller.
    shrink: ClassVar[str] = "Use fewer sweep points, or split the sweep over several calls."
    #: Whether values are also kept realization by realization.
    keeps_rows: ClassVar[bool] = False

    @abc.abstractmethod
    def measure(self, placement: Placement, batch: Batch, points: Points, groups: int) -> Measured:
        """Solve some realizations, of which number r belongs to group ``r % groups``."""

    @abc.abstractmethod
    def estimate(self, means: Arrays, experiment: Experiment, points: Points) -> Arrays:
        """The variables as functions of the means, for each replicate along the first axis."""

    @abc.abstractmethod
    def footprint(self, request: Request) -> tuple[int, int]:
        """Bytes at one point: of one group's means, and to work on one realization."""

    @abc.abstractmethod
    def dimensions(self) -> dict[str, tuple[str, ...]]:
        """The variables that the result may have, with their dimensions besides the sweep's."""

    def within_groups(self, moments: Moments, experiment: Experiment) -> Moments:
        """The moments, with any quantity that must be estimated inside each group by itself."""
        return moments

    def resolutions(
        self, moments: Moments, estimates: Arrays, experiment: Experiment, points: Points
    ) -> Arrays:
        """What one shot more or less would change in each variable, at most."""
        if not experiment.state.has_random_filling:
            return {}
        return {
            name: abs(each[0]) / moments.total
            for name, each in estimates.items()
            if name in self.dimensions()
        }

    def coordinates(self) -> dict[str, Any]:
        """The coordinates of the dimensions that the variables have besides the sweep's."""
        return {}

    def settings(self) -> dict[str, Any]:
        """The verb's own arguments, which a result records and a checkpoint must match."""
        return {}

    def probes(self, sampler: Sampler) -> Iterable[np.ndarray]:
        """Values of any functions among those arguments, by which a checkpoint knows them."""
        return ()

    def oddities(self) -> Iterable[Warning]:
        """Warnings about the verb's own arguments."""
        return ()

    def forewarnings(self, request: Request) -> Iterable[Warning]:
        """Warnings that cannot wait until the work is done."""
        return ()

    def flags(self) -> Iterable[Flag]:
        """The conditions that may be marked."""
        return self.solver.flags

    def request(self, sampler: Sampler, points: Points) -> Request:
        """What the solver is asked for."""
        return request_of(self.verb, sampler, points)

    def at(self, experiment: Experiment, changes: Mapping[str, Any]) -> "Measurement":
        """The measurement of one experiment, with other values for flat names of its arguments."""
        return self

    def started(self, placement: Placement, batch: Batch) -> Batch:
        """The batch with the state that its atoms start from, if the verb has one."""
        return batch

    def for_judging(self, experiments: Sequence[Experiment], adds_times: bool) -> "Measurement":
        """The measurement on which solvers are compared, to judge the approximation in this one."""
        return self

    @property
    def sees_single_phases(self) -> bool:
        """Whether its variables change if one atom's dipole and couplings turn by a phase."""
        return False

    @property
    def motion(self) -> Protocol | None:
        """The protocol, if the verb follows one."""
        return None

    @property
    def is_output(self) -> np.ndarray | None:
        """For a motion that is judged, which of its times the user sees."""
        return None

    @property
    def steady_state(self) -> "Measurement":
        """The measurement of the steady state that the verb starts from."""
        return self


def request_of(verb: str, sampler: Sampler, points: Points) -> Request:
    """What is asked of a solver, as far as that does not depend on the verb's arguments."""
    experiment = sampler.experiment
    state, atom, lattice = experiment.state, experiment.atom, experiment.lattice
    has_shifts = callable(atom.shift) or getattr(lattice, "site_shift", None) is not None
    return Request(
        verb=verb,
        atoms=sampler.atoms,
        points=points,
        first_shots=lambda: sampler.first_shots[1],
        features=features_of(experiment, points),
        is_pooled=verb == "steady_state",
        levels=levels_of(experiment),
        has_one_frequency=not has_shifts and atom.broadening is None,
        represented=getattr(state, "atoms", 0) if state.classes() else sampler.atoms,
    )


def mark_means(marks: Mapping[str, np.ndarray]) -> Arrays:
    """A response's marks under the names that they are averaged by."""
    return {MARK + name: np.asarray(mark, dtype=float) for name, mark in marks.items()}


def ratio(numerator: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """A mean for each atom, which is zero where there are no atoms."""
    atoms = atoms.reshape(*atoms.shape, *[1] * (numerator.ndim - atoms.ndim))
    return numerator / np.where(atoms > 1e-12, atoms, np.inf)


def atom_count(batch: Batch, groups: int) -> np.ndarray:
    """The mean number of atoms (groups × 1)."""
    return pool(np.einsum("rj->r", batch.weight)[:, None], groups)
