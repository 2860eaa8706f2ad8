"""The states of the semiclassical kernels: how they are laid out, started and read."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points, initial_of
from cavitykit.model.levels import two_levels
from cavitykit.model.parameters import RAMP
from cavitykit.model.schedule import Protocol
from cavitykit.solvers.contract.response import (
    AtomStates,
    Response,
    blank,
    blank_observables,
    from_observables,
)
from cavitykit.solvers.physics.generators import DETUNING
from cavitykit.solvers.physics.mean_field import (
    MeanFieldKind,
    mode_records,
    trajectories,
)
from cavitykit.solvers.physics.superoperators import Dipoles, generators_of, used_columns
from cavitykit.solvers.semiclassical import kernels
from cavitykit.solvers.semiclassical.hysteresis import Marks


class Steady(NamedTuple):
    """The steady states and what is read from them, over realizations × points."""

    states: np.ndarray
    observed: np.ndarray
    marks: Marks


class Variables(NamedTuple):
    """What the numbers in a state vector mean."""

    atoms: np.ndarray  #: the places of each atom's variables
    fields: np.ndarray  #: the places of the two parts of each mode's field
    deviations: np.ndarray  #: columns: the independent changes of one atom's, of unit length
    dipoles: np.ndarray  #: rows that give each σ_q from one atom's
    shares: np.ndarray  #: see ``Dipoles``
    turning: np.ndarray  #: how one atom's change as its frequency rises by one


@attrs.frozen(eq=False)
class Medium(abc.ABC):
    """The atoms of a batch, as one path hands them to its kernels."""

    batch: Batch
    kind: Any  #: the kernels' first argument
    levels: int  #: how many levels have their populations among the observables

    @property
    @abc.abstractmethod
    def drives(self) -> int:
        """The length of ``Root.drive`` in a full shot."""

    @property
    @abc.abstractmethod
    def variables(self) -> Variables:
        """Where each variable lies in the state of a shot with all its atoms."""

    @abc.abstractmethod
    def records(self, batch: Batch, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """Some atoms and points as the kernels take them."""

    @abc.abstractmethod
    def initial_states(self, initial: str) -> np.ndarray:
        """The state vector of each realization, for any start but the steady state."""

    @abc.abstractmethod
    def atom_states(self, states: np.ndarray) -> AtomStates:
        """Each atom's values in the given state vectors."""

    @abc.abstractmethod
    def trajectories(
        self, points: Points, protocol: Protocol, eliminated: bool, states: np.ndarray
    ) -> Response:
        """The response over time, from the given states."""

    def steady(self, batch: Batch, points: Points, eliminated: bool, branch: int) -> Steady:
        """The states of some atoms on one branch."""
        found, (atoms, records) = self.in_ground_state(batch, points), self.records(batch, points)
        kernels.steady_states(self.kind, atoms, records, eliminated, branch, *found)
        return found

    def in_ground_state(self, batch: Batch, points: Points) -> Steady:
        """Where a search starts."""
        ground = np.repeat(self.initial_states("ground")[:, None], len(points), axis=1)
        marks = Marks(blank(batch, points, dtype=bool), blank(batch, points, dtype=bool))
        return Steady(ground, blank_observables(batch, points, levels=self.levels), marks)

    def response(self, found: Steady) -> Response:
        """The response of the steady states that were found."""
        response = from_observables(found.observed, self.batch, self.levels)
        return attrs.evolve(response, atoms=self.atom_states(found.states))

    def prepared_field(self) -> np.ndarray:
        """The two parts of the first mode's field at the start, for each realization."""
        field = complex(0 if self.batch.start is None else self.batch.start.field)
        return np.tile([field.real, field.imag], (len(self.batch), 1))


#: Makes the medium of a batch, for a motion or for steady states alone.
MakeMedium = Callable[[Batch, Points, Protocol | None], Medium]


@attrs.frozen(eq=False)
class GeneralMedium(Medium):
    """A density matrix is the real vector Re ρ + Im ρ, without the elements that stay zero."""

    elements: np.ndarray  #: flat indices into ρ

    @classmethod
    def of(
        cls, batch: Batch, points: Points, protocol: Protocol | None, is_whole: bool = False
    ) -> "GeneralMedium":
        """The medium of any atoms in any modes. A whole one keeps every element of ρ."""
        earlier = zip(batch.scan.batches, batch.scan.points, strict=True) if batch.scan else ()
        used = used_columns(batch, points).union(*(used_columns(*each) for each in earlier))
        initial = "ground" if protocol is None else protocol.initial
        used |= {
            each.column for each in getattr(protocol, "parameters", ()) if each.in_time == RAMP
        }
        levels = batch.levels or two_levels(batch.by_mode.shape[-1])
        filled = initial_of(batch, initial).atoms.any(axis=(0, 1)) | np.diag(levels.populations > 0)
        elements, generators = generators_of(
            levels, tuple((filled | is_whole).ravel().tolist()), used
        )
        kind = MeanFieldKind(generators, Dipoles.of(levels).shares, True)
        return cls(batch, kind, levels.size, elements)

    @property
    def drives(self) -> int:
        dipoles, modes = self.kind.shares.shape
        return modes + dipoles * self.batch.atoms

    @property
    def variables(self) -> Variables:
        generators, size, fields = (
            self.kind.generators,
            len(self.elements),
            2 * self.kind.shares.shape[1],
        )
        trace = generators.populations.sum(axis=0, keepdims=True)
        turning, entries = np.zeros((size, size)), slice(*generators.starts[DETUNING:][:2])
        turning[generators.rows[entries], generators.columns[entries]] = -generators.values[entries]
        return Variables(
            atoms=fields + np.arange(self.batch.atoms * size).reshape(-1, size),
            fields=np.arange(fields),
            deviations=np.sqrt(2) * np.linalg.svd(trace)[2][1:].T,  # which keep the trace
            dipoles=generators.dipoles[::2] + 1j * generators.dipoles[1::2],
            shares=self.kind.shares,
            turning=turning,
        )

    def records(self, batch: Batch, points: Points) -> tuple[np.ndarray, np.ndarray]:
        return mode_records(batch, points)

    def initial_states(self, initial: str) -> np.ndarray:
        rho = initial_of(self.batch, initial).atoms[..., *np.divmod(self.elements, self.levels)]
        atoms = (self.batch.present[..., None] * (rho.real + rho.imag)).reshape(len(self.batch), -1)
        first, modes = self.prepared_field(), self.kind.shares.shape[1]
        return np.hstack([first, np.tile(0 * first, modes - 1), atoms, 0 * first])

    def atom_states(self, states: np.ndarray) -> AtomStates:
        shape = (*states.shape[:2], self.batch.atoms, len(self.elements))
        values = states[..., -2 - shape[2] * shape[3] : -2].reshape(shape)
        real, imag = self.kind.generators.dipoles[:2]
        excited = values @ self.kind.generators.excited
        return AtomStates(coherence=values @ real + 1j * (values @ imag), excited=excited)

    def trajectories(
        self, points: Points, protocol: Protocol, eliminated: bool, states: np.ndarray
    ) -> Response:
        return trajectories(self.kind, self.batch, points, protocol, eliminated, states)
