"""The two kinds of atom in the semiclassical kernels: how states are laid out, started and read."""

from types import ModuleType
from typing import Any, Protocol

import attrs
import numpy as np

from cavitykit.model.atom import Levels
from cavitykit.model.batch import Batch
from cavitykit.solvers.response import AtomStates
from cavitykit.solvers.semiclassical import two_level
from cavitykit.solvers.semiclassical.multilevel import kernels as multilevel
from cavitykit.solvers.semiclassical.multilevel.equations import SIGMA_IMAG, SIGMA_REAL, Generators
from cavitykit.solvers.semiclassical.multilevel.generators import generators_of
from cavitykit.solvers.terms import EXCITED


class Medium(Protocol):
    """A batch, prepared for the kernels of its kind of atom."""

    @property
    def kernels(self) -> ModuleType:
        """The module with ``steady_states`` and ``evolve_states``."""

    @property
    def extras(self) -> tuple[Any, ...]:
        """Their last arguments."""

    def initial_states(self, initial: str) -> np.ndarray:
        """The state vector of each realization, for ``"ground"`` or ``"excited"``."""

    def atom_states(self, states: np.ndarray) -> AtomStates:
        """Each atom's values in the given state vectors."""


def medium_of(batch: Batch, initial: str = "ground") -> Medium:
    """The medium of a batch whose motion starts from ``initial``."""
    if batch.levels is None:
        return _TwoLevel(batch)
    equations = generators_of(batch.levels, initial, bool(batch.transverse.any()))
    return _Zeeman(batch, batch.levels, *equations)


@attrs.frozen(eq=False)
class _TwoLevel:
    batch: Batch
    kernels: ModuleType = two_level
    extras: tuple[Any, ...] = ()

    def initial_states(self, initial: str) -> np.ndarray:
        count = self.batch.atoms
        states = np.zeros((len(self.batch), 3 * count + 2))
        states[:, 2 * count : -2] = self.batch.present * (initial == "excited")
        return states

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
    generators: Generators
    kernels: ModuleType = multilevel

    @property
    def extras(self) -> tuple[Any, ...]:
        return (self.generators,)

    def initial_states(self, initial: str) -> np.ndarray:
        one = np.diag(self.levels.initial_populations(initial)).ravel()[self.elements]
        atoms = (self.batch.present[..., None] * one).reshape(len(self.batch), -1)
        return np.hstack([atoms, np.zeros((len(atoms), 2))])

    def atom_states(self, states: np.ndarray) -> AtomStates:
        matrices = states[..., :-2].reshape(*states.shape[:2], self.batch.atoms, len(self.elements))
        values = matrices @ self.generators.readout[: EXCITED + 1].T
        coherence = values[..., SIGMA_REAL] + 1j * values[..., SIGMA_IMAG]
        return AtomStates(coherence=coherence, excited=values[..., EXCITED])
