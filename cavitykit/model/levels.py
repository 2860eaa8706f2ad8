"""Any atom as the matrices that solvers work with."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cavitykit.model.atom import ZeemanAtom
from cavitykit.model.light import spherical_components
from cavitykit.model.multilevel import Knob, Scheme


def _matrix() -> Any:
    """A field that compares and hashes by its contents, so that equations can be cached."""
    return attrs.field(eq=np.ndarray.tobytes)


@attrs.frozen(kw_only=True)
class Levels:
    """An atom as matrices. Its own H is hamiltonian − Δ diag(quanta) + larmor diag(moments)."""

    quanta: np.ndarray = _matrix()  #: the pump's photons in each level
    shift_weights: np.ndarray = _matrix()  #: how much ``Batch.shift`` moves each level
    is_excited: np.ndarray = _matrix()  #: 1 for each level that light can leave, and else 0
    decays: np.ndarray = _matrix()  #: the jumps, for γ = 1/2
    modes: np.ndarray = _matrix()  #: the lowering operator that each mode of the cavity meets
    pump: np.ndarray = _matrix()  #: the one that the transverse beam meets
    populations: np.ndarray = _matrix()  #: at the start
    moments: np.ndarray = _matrix()  #: g_F m of each level
    hamiltonian: np.ndarray = _matrix()
    collapse: np.ndarray = _matrix()  #: further jumps, with their rates
    knobs: tuple[Knob, ...] = ()
    turned: np.ndarray = attrs.field(default=np.zeros(0), eq=np.ndarray.tobytes)  #: see ``Knob``
    #: Whether it is two manifolds, and nothing but light mixes their levels.
    is_zeeman: bool = False

    @classmethod
    def of(
        cls,
        atom: Any,
        cavity: Sequence[str | ArrayLike],
        pump: str | ArrayLike,
    ) -> "Levels":
        """The matrices of an atom, for the polarizations of each mode and of the beam."""
        scheme = _zeeman_scheme(atom) if isinstance(atom, ZeemanAtom) else atom.scheme()
        dipoles, size = scheme.dipoles, len(scheme.quanta)

        def along(polarization: str | ArrayLike) -> np.ndarray:
            if len(dipoles) == 1:
                return dipoles[0]
            return np.tensordot(spherical_components(polarization).conj(), dipoles, 1)

        return cls(
            quanta=scheme.quanta,
            shift_weights=scheme.quanta if scheme.shift_weights is None else scheme.shift_weights,
            is_excited=np.asarray(
                dipoles.any(axis=(0, 1)) if dipoles.any() else scheme.quanta > 0, float
            ),
            decays=np.reshape(scheme.decays, (-1, size, size)),
            modes=np.array([along(each) for each in cavity]),
            pump=along(pump),
            populations=scheme.populations / scheme.populations.sum(),
            moments=np.zeros(size) + scheme.moments,
            hamiltonian=np.zeros((size, size)) + scheme.hamiltonian,
            collapse=np.reshape(scheme.collapse, (-1, size, size)),
            knobs=scheme.knobs,
            turned=np.reshape(scheme.turned, (-1, size, size)),
            is_zeeman=isinstance(atom, ZeemanAtom),
        )

    @property
    def cavity(self) -> np.ndarray:
        """The lowering operator of the first mode, which an atom's polarization refers to."""
        return self.modes[0]

    @property
    def ground(self) -> int:
        """The number of levels without quanta. Those of a Zeeman atom come first."""
        return int((self.quanta == 0).sum())

    @property
    def has_coupled_transitions(self) -> bool:
        """Whether the cavity meets two transitions from one populated level."""
        return bool((self.modes.any(axis=0).sum(axis=1) * (self.populations > 0) > 1).any())

    @property
    def has_gain(self) -> bool:
        """Whether some jump adds quanta, so that the atoms may lase."""
        raises = np.subtract.outer(self.quanta, self.quanta) > 0
        return bool((self.decays * raises).any() or (self.collapse * raises).any())

    @property
    def size(self) -> int:
        """The number of levels."""
        return self.moments.size

    @property
    def turn_count(self) -> int:
        """The columns of ``Points.turns``."""
        return len(self.turned) + bool(self.knobs)

    @property
    def rydberg(self) -> np.ndarray:
        """The projector on the levels with a van der Waals shift: a manifold, or the last level."""
        return np.diag(self.is_excited if self.is_zeeman else np.eye(self.size)[-1])

    @property
    def repumps(self) -> np.ndarray:
        """The raising operators of an unpolarized pump that empties each ground level alike."""
        return self.decays.transpose(0, 2, 1) * np.sqrt(self.ground / (self.size - self.ground))

    def initial_populations(self, initial: str) -> np.ndarray:
        """The atom's own populations, or for ``"excited"`` an even mixture of excited levels."""
        return self.is_excited / self.is_excited.sum() if initial == "excited" else self.populations


@functools.cache
def two_levels(modes: int = 1) -> Levels:
    """The matrices of the plain ``Atom``, which meets every polarization alike."""
    lowering, excited = np.array([[0.0, 1.0], [0.0, 0.0]]), np.array([0.0, 1.0])
    return Levels(
        quanta=excited,
        shift_weights=excited,
        is_excited=excited,
        decays=lowering[None],
        modes=np.array([lowering] * modes),
        pump=lowering,
        populations=1 - excited,
        moments=np.zeros(2),
        hamiltonian=np.zeros((2, 2)),
        collapse=np.zeros((0, 2, 2)),
    )


def _zeeman_scheme(atom: ZeemanAtom) -> Scheme:
    """Ground sublevels come first, and m rises in each manifold."""
    ground, size = atom.m_ground.size, atom.m_ground.size + atom.m_excited.size
    decays, populations = np.zeros((3, size, size)), np.zeros(size)
    decays[:, :ground, ground:] = lowering_block(atom.ground, atom.excited)
    populations[:ground] = 1.0 if atom.populations is None else atom.populations
    return Scheme(
        quanta=1.0 * (np.arange(size) >= ground),
        dipoles=np.sqrt(atom.strength) * decays,
        decays=decays,
        populations=populations,
        moments=np.concatenate([atom.g_ground * atom.m_ground, atom.g_excited * atom.m_excited]),
    )


def lowering_block(f: float, f_upper: float) -> np.ndarray:
    """⟨F, m|σ_q|F′, m′⟩ over q = −1, 0, 1, rising m and rising m′."""
    block = np.zeros((3, round(2 * f + 1), round(2 * f_upper + 1)))
    for lower, upper in np.ndindex(block.shape[1:]):
        if abs(q := round(upper - f_upper - lower + f)) <= 1:
            block[q + 1, lower, upper] = _clebsch_gordan(f, lower - f, q, f_upper)
    return block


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
