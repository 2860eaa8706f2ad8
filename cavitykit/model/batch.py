"""All that a solver sees of the model: arrays over atoms, and arrays over sweep points."""

import attrs
import numpy as np

from cavitykit.model.atom import Levels


@attrs.frozen(eq=False, kw_only=True)
class Batch:
    """The atoms of some realizations. Each array is realizations × atoms.

    A missing atom has zeros everywhere, and comes after the atoms that are present.
    """

    coupling: np.ndarray  #: g at each atom, complex
    shift: np.ndarray  #: its transition frequency, less ``Atom.frequency``
    transverse: np.ndarray  #: h at each atom, complex
    present: np.ndarray  #: whether the atom is there in this shot
    larmor: np.ndarray  #: μ_B B/ħ at each atom; zero for two-level atoms
    levels: Levels | None = None  #: the matrices of a Zeeman atom

    def __len__(self) -> int:
        return len(self.coupling)

    @property
    def atoms(self) -> int:
        """The number of columns."""
        return self.coupling.shape[1]

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Coupling, shift and transverse drive, in the order that kernels take them."""
        return self.coupling, self.shift, self.transverse


@attrs.frozen(eq=False, kw_only=True)
class Points:
    """The parameters that all atoms share. Each array has one entry for each sweep point."""

    frequency: np.ndarray  #: the pump's frequency
    detuning: np.ndarray  #: pump less ``Atom.frequency``; atom j has Δⱼ = detuning − shiftⱼ
    kappa_bar: np.ndarray  #: κ − iΔc, where Δc is pump less cavity frequency
    gamma: np.ndarray  #: the atoms' half-width
    eta: np.ndarray  #: the axial drive, complex

    def __len__(self) -> int:
        return len(self.detuning)

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Detuning, γ, κ̄ and η, in the order that kernels take them."""
        return self.detuning, self.gamma, self.kappa_bar, self.eta

    @property
    def empty_field(self) -> np.ndarray:
        """⟨a⟩ of the cavity without atoms, iη/κ̄."""
        return 1j * self.eta / self.kappa_bar
