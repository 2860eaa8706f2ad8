"""The state that a motion starts from, as solvers see it."""

from typing import NamedTuple

import numpy as np

from cavitykit.model.levels import Levels
from cavitykit.model.prepared import WholeState


class Initial(NamedTuple):
    """Uncorrelated atoms, and a coherent field in the first mode."""

    atoms: np.ndarray  #: each one's density matrix: realizations × atoms × levels × levels
    field: complex = 0.0
    photons: int = 0  #: for a quantized cavity, a Fock state in place of the field
    whole: WholeState | None = None  #: for the master equation, in place of all else
    other_fields: tuple[complex, ...] = ()  #: those of all further modes, if they are not empty

    def fields(self, modes: int) -> np.ndarray:
        """The coherent field in each mode."""
        return np.array([self.field, *(self.other_fields or [0] * modes)], complex)[:modes]

    @classmethod
    def of_two_levels(
        cls, dipole: np.ndarray, excited: np.ndarray, field: complex = 0.0
    ) -> "Initial":
        """The start of two-level atoms, from each atom's ⟨σ⟩ and ⟨σ†σ⟩."""
        elements = np.stack([1 - excited, dipole.conj(), dipole, excited], axis=-1)
        return cls(elements.reshape(*dipole.shape, 2, 2), field)

    @property
    def dipole(self) -> np.ndarray:
        """⟨σ⟩ of two-level atoms."""
        return self.atoms[..., 1, 0].astype(complex)

    @property
    def excited(self) -> np.ndarray:
        """Each two-level atom's ⟨σ†σ⟩."""
        return self.atoms[..., 1, 1].real.copy()

    def as_two_levels(self, levels: Levels | None) -> "Initial":
        """Atoms that are as excited as these, and have their dipoles along the first mode."""
        if levels is None:
            return self
        dipole = np.einsum("ab,...ba->...", levels.cavity, self.atoms)
        excited = np.diagonal(self.atoms, 0, -2, -1).real @ levels.is_excited
        return self.of_two_levels(dipole, excited, self.field)
