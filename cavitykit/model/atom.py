"""The internal structure of an atom: two levels, or two manifolds of Zeeman sublevels."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cavitykit.model.distributions import as_distribution
from cavitykit.model.shapes import Function, as_profile
from cavitykit.support.checks import as_array, as_real, as_share, as_weights, checked
from cavitykit.support.messages import show

MAX_ANGULAR_MOMENTUM = 8


def _as_direction(value: Any, name: str) -> np.ndarray:
    vector = as_array(value, name, real=False)
    if vector.shape != (3,) or not vector.any():
        raise ValueError(
            f"{name} must be a vector (x, y, z), but got {show(value)}. Pass (0, 0, 1), say."
        )
    return vector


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
    dipole_direction
        A vector along the lattice's x, y and z, which may be complex. If it is given, the atoms
        also couple to each other through free space.
    thermal_photons
        The mean occupation n̄ of the atom's own bath, which then excites it at the half-width
        ``gamma`` × n̄, and makes it decay at ``gamma`` × (n̄ + 1).
    counter_rotating
        The share r of a coupling −r Σ gⱼ a σⱼ + h.c., which is at rest in the frame of
        ``Pump.frequency``. With r = 1 it gives the Dicke model, as two Raman beams make it.
    van_der_waals
        C₆, as an angular frequency times a wavelength to the sixth. Two excited atoms at the
        distance R are shifted up by C₆/R⁶.

    Examples
    --------
    >>> Atom(gamma=0.1).gamma
    0.1
    """

    frequency: float = checked(as_real, 0.0)
    gamma: float = checked(as_real, 0.0, minimum=0)
    shift: float | Function = checked(as_profile, 0.0, real=True)
    dephasing: float = checked(as_real, 0.0, minimum=0)
    repump: float = checked(as_real, 0.0, minimum=0)
    broadening: Any = checked(as_distribution, None)
    dipole_direction: ArrayLike | None = checked(_as_direction, None)
    thermal_photons: float = checked(as_real, 0.0, minimum=0)
    counter_rotating: float = checked(as_real, 0.0)
    van_der_waals: float = checked(as_real, 0.0)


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
    thermal_photons, counter_rotating, van_der_waals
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
    other_lines
        Rows with the offset and the strength of the F′ that are left out, which ``Line`` fills in.
        They only decide a warning.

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
    other_lines: ArrayLike | None = checked(as_array, None, ndim=(2,))

    def __attrs_post_init__(self) -> None:
        if abs(self.excited - self.ground) not in (0, 1) or self.ground == self.excited == 0:
            raise ValueError(
                f"ZeemanAtom: ground={self.ground:g} to excited={self.excited:g} is a forbidden "
                "transition. Choose excited = ground or ground ± 1, and not both zero."
            )
        if self.dipole_direction is not None:
            raise ValueError(
                f"ZeemanAtom.dipole_direction={show(self.dipole_direction)} is for two-level "
                "atoms. Use Atom for coupling through free space."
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
