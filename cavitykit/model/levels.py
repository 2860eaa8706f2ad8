"""Any atom as the matrices that solvers work with."""

import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cavitykit.model.atom import ZeemanAtom
from cavitykit.model.light import spherical_components


def _matrix() -> Any:
    """A field that compares and hashes by its contents, so that equations can be cached."""
    return attrs.field(eq=np.ndarray.tobytes)


@attrs.frozen
class Levels:
    """A Zeeman atom as matrices. Ground sublevels come first, and m rises in each manifold."""

    ground: int  #: number of ground sublevels
    decays: np.ndarray = _matrix()  #: the lowering operators σ_q for q = −1, 0, 1
    cavity: np.ndarray = _matrix()  #: Σ ε_q* σ_q for the cavity's polarization
    pump: np.ndarray = _matrix()  #: Σ ε_q* σ_q for the transverse beam's polarization
    moments: np.ndarray = _matrix()  #: g_F m of each level
    populations: np.ndarray = _matrix()  #: initial population of each level

    @classmethod
    def of(cls, atom: ZeemanAtom, cavity: str | ArrayLike, pump: str | ArrayLike) -> "Levels":
        """The matrices of ``atom`` in light of the two given polarizations."""
        ground, size = atom.m_ground.size, atom.m_ground.size + atom.m_excited.size
        decays = np.zeros((3, size, size))
        for lower, m in enumerate(atom.m_ground):
            for upper, m_upper in enumerate(atom.m_excited, start=ground):
                if abs(q := round(m_upper - m)) <= 1:
                    decays[q + 1, lower, upper] = _clebsch_gordan(atom.ground, m, q, atom.excited)
        dipoles, populations = np.sqrt(atom.strength) * decays, np.zeros(size)
        populations[:ground] = 1.0 if atom.populations is None else atom.populations
        return cls(
            ground=ground,
            decays=decays,
            cavity=np.tensordot(spherical_components(cavity).conj(), dipoles, 1),
            pump=np.tensordot(spherical_components(pump).conj(), dipoles, 1),
            moments=np.concatenate(
                [atom.g_ground * atom.m_ground, atom.g_excited * atom.m_excited]
            ),
            populations=populations / populations.sum(),
        )

    @property
    def size(self) -> int:
        """The number of levels."""
        return self.moments.size

    @property
    def is_excited(self) -> np.ndarray:
        """1 for each excited level and 0 for each ground level."""
        return (np.arange(self.size) >= self.ground).astype(float)

    @property
    def repumps(self) -> np.ndarray:
        """The raising operators of an unpolarized pump that empties each ground level alike."""
        return self.decays.transpose(0, 2, 1) * np.sqrt(self.ground / (self.size - self.ground))

    def initial_populations(self, initial: str) -> np.ndarray:
        """The atom's own populations, or for ``"excited"`` an even mixture of excited levels."""
        return self.is_excited / self.is_excited.sum() if initial == "excited" else self.populations


def _clebsch_gordan(f: float, m: float, q: int, f_upper: float) -> float:
    """⟨F′, m+q | F, m; 1, q⟩ in closed form, which spares the linear solver QuTiP's import."""
    up, down = f + q * m, f - q * m
    if f_upper > f:
        square = (up + 1) * (up + 2) / 2 if q else (f - m + 1) * (f + m + 1)
        return math.sqrt(square / ((2 * f + 1) * (f + 1)))
    if f_upper == f:
        return (-q * math.sqrt((up + 1) * down / 2) if q else m) / math.sqrt(f * (f + 1))
    root = math.sqrt(down * (down - 1) / 2) if q else -math.sqrt((f - m) * (f + m))
    return root / math.sqrt(f * (2 * f + 1))
