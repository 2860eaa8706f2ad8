"""Two-level atoms in one mode, whose states hold each σ, then each n, and then the field."""

from collections.abc import Iterator
from types import ModuleType

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points, as_records, initial_of
from cavitykit.model.schedule import Protocol
from cavitykit.solvers.contract.response import (
    AtomStates,
    Response,
    blank_observables,
    from_trajectories,
)
from cavitykit.solvers.contract.solver import STEP_TOLERANCE
from cavitykit.solvers.physics.spectators import are_spectators, without_spectators
from cavitykit.solvers.physics.timetable import timetable
from cavitykit.solvers.semiclassical.fast import two_level_stability  # noqa: F401 (its methods)
from cavitykit.solvers.semiclassical.fast.two_level import TwoLevelKind
from cavitykit.solvers.semiclassical.hysteresis import Marks
from cavitykit.solvers.semiclassical.states import Medium, Steady, Variables


@attrs.frozen(eq=False)
class TwoLevelMedium(Medium):
    """Each atom's steady state has a closed form here."""

    kernels: ModuleType  #: which has ``steady_states`` and ``evolve_states``

    @classmethod
    def of(cls, kernels: ModuleType, batch: Batch, points: Points, _: Protocol | None) -> Medium:
        """The medium of a batch of two-level atoms in one mode."""
        return cls(batch, TwoLevelKind(), 0, kernels)

    @property
    def drives(self) -> int:
        return self.batch.atoms

    @property
    def variables(self) -> Variables:
        j, count = np.arange(self.batch.atoms), self.batch.atoms
        return Variables(
            atoms=np.column_stack([2 * j, 2 * j + 1, 2 * count + j]),
            fields=3 * count + np.arange(2),
            deviations=np.eye(3),
            dipoles=np.array([[1, 1j, 0]]),
            shares=np.ones((1, 1)),
            turning=np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 0]]),
        )

    def records(self, batch: Batch, points: Points) -> tuple[np.ndarray, np.ndarray]:
        return as_records(batch), as_records(points)[:, None]

    def initial_states(self, initial: str) -> np.ndarray:
        start = initial_of(self.batch, initial)
        return np.hstack([start.dipole.view(float), start.excited, self.prepared_field()])

    def atom_states(self, states: np.ndarray) -> AtomStates:
        split = 2 * self.batch.atoms
        coherence = states[..., 0:split:2] + 1j * states[..., 1:split:2]
        return AtomStates(coherence=coherence, excited=states[..., split:-2])

    def steady(self, batch: Batch, points: Points, eliminated: bool, branch: int) -> Steady:
        found, (atoms, records) = self.in_ground_state(batch, points), self.records(batch, points)
        is_still = (batch.coupling == 0) & ~are_spectators(batch, points)
        if not is_still.any():
            self.kernels.steady_states(self.kind, atoms, records, eliminated, branch, *found)
            return found
        for rows, own, variables in _moving_parts(is_still):
            states = np.zeros((len(rows), len(points), variables.shape[1]))
            part = Steady(states, found.observed[rows], Marks(*(m[rows] for m in found.marks)))
            moving = atoms[rows[:, None], own]
            self.kernels.steady_states(self.kind, moving, records, eliminated, branch, *part)
            found.states[rows[:, None], :, variables] = states.swapaxes(1, 2)
            found.observed[rows] = part.observed
            found.marks.unsettled[rows], found.marks.multistable[rows] = part.marks
        return found

    def trajectories(
        self, points: Points, protocol: Protocol, eliminated: bool, states: np.ndarray
    ) -> Response:
        batch, (atoms, records) = self.batch, self.records(self.batch, points)
        out = blank_observables(batch, points, len(protocol.schedule.times))
        table = timetable(batch, points, protocol)
        self.kernels.evolve_states(
            self.kind, atoms, records, eliminated, table, STEP_TOLERANCE, states, out
        )
        return from_trajectories(out, batch)


def _moving_parts(is_still: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Realizations in which equally many atoms can move, with those atoms and their variables.

    Kernels would spend as long on a missing or masked two-level atom as on any other.
    """
    atoms, order = is_still.shape[1], np.argsort(is_still, axis=1, kind="stable")
    counts = np.maximum(atoms - is_still.sum(axis=1), 1)
    for count in np.unique(counts):
        rows = np.flatnonzero(counts == count)
        own = order[rows, :count]
        dipoles = np.stack([2 * own, 2 * own + 1], axis=-1).reshape(len(rows), -1)
        yield rows, own, np.hstack([dipoles, 2 * atoms + own, np.tile([-2, -1], (len(rows), 1))])


def with_coupled_scan(batch: Batch, points: Points) -> Batch:
    """The batch, with the spectators left out of those that its scan passes through."""
    if batch.scan is None:
        return batch
    earlier = tuple(without_spectators(each, points) for each in batch.scan.batches)
    return attrs.evolve(batch, scan=batch.scan._replace(batches=earlier))
