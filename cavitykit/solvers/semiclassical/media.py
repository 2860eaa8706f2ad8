"""The two kinds of atom in the semiclassical kernels: how states are laid out, started and read."""

import functools
from types import ModuleType
from typing import Any, Protocol

import attrs
import numpy as np

from cavitykit.model.atom import Levels
from cavitykit.model.batch import Batch
from cavitykit.numerics.stationary import reachable
from cavitykit.solvers.response import AtomStates
from cavitykit.solvers.semiclassical import multilevel
from cavitykit.solvers.semiclassical import two_level as bloch


class Medium(Protocol):
    """A batch, prepared for the kernels of its kind of atom."""

    @property
    def kernels(self) -> ModuleType:
        """The module with ``steady_states`` and ``evolve_states``."""

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """The kernels' first argument."""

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
    equations = _generators(batch.levels, initial, bool(batch.transverse.any()))
    return _Zeeman(batch, batch.levels, *equations)


@attrs.frozen(eq=False)
class _TwoLevel:
    batch: Batch
    kernels: ModuleType = bloch
    extras: tuple[Any, ...] = ()

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.batch.arrays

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
    generators: multilevel.Generators
    kernels: ModuleType = multilevel

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        return (*self.batch.arrays, self.batch.larmor, self.batch.present.sum(axis=1))

    @property
    def extras(self) -> tuple[Any, ...]:
        return (self.generators,)

    def initial_states(self, initial: str) -> np.ndarray:
        one = np.diag(self.levels.initial_populations(initial)).ravel()[self.elements]
        atoms = (self.batch.present[..., None] * one).reshape(len(self.batch), -1)
        return np.hstack([atoms, np.zeros((len(atoms), 2))])

    def atom_states(self, states: np.ndarray) -> AtomStates:
        matrices = states[..., :-2].reshape(*states.shape[:2], self.batch.atoms, len(self.elements))
        values = matrices @ self.generators.readout[:4].T
        return AtomStates(coherence=values[..., 0] + 1j * values[..., 1], excited=values[..., 3])


@functools.lru_cache(maxsize=16)
def _generators(
    levels: Levels, initial: str, has_transverse: bool
) -> tuple[np.ndarray, multilevel.Generators]:
    """The elements of ρ that can become non-zero, and the equations among them."""
    operators = _superoperators(levels, has_transverse)
    start = np.diag(levels.initial_populations(initial)).ravel() > 0
    order = np.add.outer(levels.is_excited, levels.is_excited).ravel()
    elements = np.flatnonzero(reachable(operators.any(axis=0), start))
    elements = elements[np.argsort(-order[elements], kind="stable")]
    operators = operators[:, elements[:, None], elements]
    kinds, rows, columns = np.nonzero(operators)
    dipole = levels.cavity
    observables = [
        *(dipole, -1j * dipole, dipole.conj().T @ dipole, np.diag(levels.is_excited)),
        *map(np.diag, np.eye(levels.size)),
    ]
    # Re tr(Oρ), with ρ = [(1 + i) y + (1 − i) yᵀ]/2.
    readout = [((1 + 1j) * each.T + (1 - 1j) * each).real.ravel() / 2 for each in observables]
    generators = multilevel.Generators(
        starts=np.searchsorted(kinds, np.arange(len(operators) + 1)),
        rows=rows.astype(np.uint32),
        columns=columns.astype(np.uint32),
        values=operators[kinds, rows, columns],
        readout=np.ascontiguousarray(np.array(readout)[:, elements]),
        order=order[elements].astype(np.int8),
        splitting=float(np.ptp(levels.moments)),
    )
    return elements, generators


def _superoperators(levels: Levels, has_transverse: bool) -> np.ndarray:
    """The generators of ``kernels.multilevel``, as dense real matrices that act on Re ρ + Im ρ."""
    size = levels.size
    unit = np.eye(size)

    def coherent(hamiltonian: np.ndarray) -> np.ndarray:
        return -1j * (np.kron(hamiltonian, unit) - np.kron(unit, hamiltonian.T))

    def decay(jump: np.ndarray) -> np.ndarray:
        rate = jump.conj().T @ jump
        return 2 * np.kron(jump, jump.conj()) - np.kron(rate, unit) - np.kron(unit, rate.T)

    def drives(lowering: np.ndarray) -> list[np.ndarray]:
        raising = lowering.conj().T
        return [coherent(-raising - lowering), coherent(-1j * raising + 1j * lowering)]

    operators = np.array(
        [
            coherent(-np.diag(levels.is_excited)),
            coherent(np.diag(levels.moments)),
            sum(map(decay, levels.decays)),
            decay(levels.cavity),
            coherent(levels.cavity.conj().T @ levels.cavity),
            *drives(levels.pump * has_transverse),
            *drives(levels.cavity),
        ]
    )
    transposed = np.arange(size**2).reshape(size, size).T.ravel()
    real = operators.real + operators.imag[:, :, transposed]
    return np.where(abs(real) > 1e-14 * abs(real).max(axis=(1, 2), keepdims=True), real, 0)
