"""The internal structure of an atom: two levels, or two manifolds of Zeeman sublevels."""

import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cavitykit.model.distributions import as_distribution
from cavitykit.model.light import spherical_components
from cavitykit.model.shapes import Function, as_profile
from cavitykit.support.checks import as_real, as_share, as_weights, checked, show

MAX_ANGULAR_MOMENTUM = 8


@attrs.frozen
class Atom:
    """A two-level atom.

    Parameters
    ----------
    frequency
        Transition frequency, from the same zero as the pump and the cavity.
    gamma
        Half-width from independent decay out of the cavity: population decays at ``2 * gamma``.
    shift
        A number or a function of x. The transition at x lies at ``frequency + shift(x)``.
    dephasing
        Half-width from collisions or laser noise, which damps the dipole but not the population.
    repump
        Half-width from incoherent pumping: the ground state is emptied at ``2 * repump``.
    broadening
        A distribution such as :class:`Normal`. Each atom gets its own random shift in each shot.

    Examples
    --------
    >>> Atom(gamma=0.1)
    Atom(frequency=0.0, gamma=0.1, shift=0.0, dephasing=0.0, repump=0.0, broadening=None)
    """

    frequency: float = checked(as_real, 0.0)
    gamma: float = checked(as_real, 0.0, minimum=0)
    shift: float | Function = checked(as_profile, 0.0, real=True)
    dephasing: float = checked(as_real, 0.0, minimum=0)
    repump: float = checked(as_real, 0.0, minimum=0)
    broadening: Any = checked(as_distribution, None)


def _as_angular_momentum(value: Any, name: str) -> float:
    number = as_real(value, name, minimum=0)
    if not (2 * number).is_integer() or number > MAX_ANGULAR_MOMENTUM:
        raise ValueError(
            f"{name} must be an integer or half-integer up to {MAX_ANGULAR_MOMENTUM}, "
            f"but got {show(value)}."
        )
    return number


@attrs.frozen(kw_only=True)
class ZeemanAtom(Atom):
    """An atom with a transition F → F′ and all its magnetic sublevels.

    Level m is shifted by ``g_F * m * larmor``. Couplings carry Clebsch-Gordan coefficients, so a
    cycling transition couples with exactly ``g0``, and ``gamma`` is the half-width of every
    excited sublevel, summed over the three polarizations.

    Parameters
    ----------
    frequency, gamma, shift, dephasing, repump, broadening
        As for :class:`Atom`. Dephasing acts between the two manifolds, and the repump is
        unpolarized.
    ground, excited
        F and F′, integers or half-integers.
    g_ground, g_excited
        Landé factors.
    larmor
        μ_B B/ħ for a field along z: a number or a function of x.
    populations
        Initial populations of m = −F … F, normalized for you. Equal by default.
    strength
        The line's strength over that of a cycling transition: the share of the decay of F′ that
        would end in F. Its root multiplies ``g0`` and the transverse beam.

    Examples
    --------
    >>> ZeemanAtom(ground=2, excited=3, g_ground=1 / 2, g_excited=2 / 3).m_ground
    array([-2., -1.,  0.,  1.,  2.])
    """

    ground: float = checked(_as_angular_momentum)
    excited: float = checked(_as_angular_momentum)
    g_ground: float = checked(as_real, 0.0)
    g_excited: float = checked(as_real, 0.0)
    larmor: float | Function = checked(as_profile, 0.0, real=True)
    populations: ArrayLike | None = checked(as_weights, None)
    strength: float = checked(as_share, 1.0)

    def __attrs_post_init__(self) -> None:
        if abs(self.excited - self.ground) not in (0, 1) or self.ground == self.excited == 0:
            raise ValueError(
                f"ZeemanAtom: ground={self.ground:g} to excited={self.excited:g} is a forbidden "
                "transition. Choose excited = ground or ground ± 1, and not both zero."
            )
        if self.populations is not None and np.size(self.populations) != self.m_ground.size:
            raise ValueError(
                f"ZeemanAtom.populations has {np.size(self.populations)} entries, but "
                f"ground={self.ground:g} has {self.m_ground.size} sublevels. "
                "Give one for each m = -F … F."
            )

    @property
    def m_ground(self) -> np.ndarray:
        """The magnetic quantum numbers −F … F."""
        return np.arange(2 * self.ground + 1) - self.ground

    @property
    def m_excited(self) -> np.ndarray:
        """The magnetic quantum numbers −F′ … F′."""
        return np.arange(2 * self.excited + 1) - self.excited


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
