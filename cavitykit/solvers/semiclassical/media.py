"""The two kinds of atom in the semiclassical kernels: how states are laid out, started and read."""

from typing import Any, Protocol

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points, start_of
from cavitykit.model.levels import Levels
from cavitykit.solvers.multilevel.generators import SIGMA_IMAG, SIGMA_REAL, Generators
from cavitykit.solvers.multilevel.superoperators import generators_of
from cavitykit.solvers.response import AtomStates
from cavitykit.solvers.semiclassical.two_level import TwoLevelKind
from cavitykit.solvers.terms import EXCITED


class Medium(Protocol):
    """A batch, prepared for the kernels of its kind of atom."""

    @property
    def kind(self) -> Any:
        """The kernels' first argument."""

    def initial_states(self, initial: str) -> np.ndarray:
        """The state vector of each realization, for any start but the steady state."""

    def atom_states(self, states: np.ndarray) -> AtomStates:
        """Each atom's values in the given state vectors."""


def medium_of(batch: Batch, points: Points, initial: str = "ground") -> Medium:
    """The medium of a batch whose motion starts from ``initial``."""
    if batch.levels is None:
        return _TwoLevel(batch)
    earlier = zip(batch.scan.batches, batch.scan.points, strict=True) if batch.scan else ()
    uses = [(each.transverse.any(), at.repump.any()) for each, at in [(batch, points), *earlier]]
    equations = generators_of(batch.levels, initial, *np.any(uses, axis=0).tolist())
    return _Zeeman(batch, batch.levels, *equations)


@attrs.frozen(eq=False)
class _TwoLevel:
    batch: Batch
    kind: TwoLevelKind = TwoLevelKind()

    def initial_states(self, initial: str) -> np.ndarray:
        start = start_of(self.batch, initial)
        return _with_field(np.hstack([start.dipole.view(float), start.excited]), self.batch)

    def atom_states(self, states: np.ndarray) -> AtomStates:
        split = 2 * self.batch.atoms
        coherence = states[..., 0:split:2] + 1j * states[..., 1:split:2]
        return AtomStates(coherence=coherence, excited=states[..., split:-2])


@attrs.frozen(eq=False)
class _Zeeman:
    """A density matrix is the real vector Re ρ + Im ρ, without the elements that stay zero."""

    batch: Batch
    levels: Levels
    elements: np.ndarray  #: flat indices into ρ, from the most excited to the least
    kind: Generators

    def initial_states(self, initial: str) -> np.ndarray:
        one = np.diag(self.levels.initial_populations(initial)).ravel()[self.elements]
        atoms = (self.batch.present[..., None] * one).reshape(len(self.batch), -1)
        return _with_field(atoms, self.batch)

    def atom_states(self, states: np.ndarray) -> AtomStates:
        matrices = states[..., :-2].reshape(*states.shape[:2], self.batch.atoms, len(self.elements))
        values = matrices @ self.kind.readout[: EXCITED + 1].T
        coherence = values[..., SIGMA_REAL] + 1j * values[..., SIGMA_IMAG]
        return AtomStates(coherence=coherence, excited=values[..., EXCITED])


def _with_field(atoms: np.ndarray, batch: Batch) -> np.ndarray:
    field = complex(0 if batch.start is None else batch.start.field)
    return np.hstack([atoms, np.tile([field.real, field.imag], (len(atoms), 1))])
