"""The light: the cavity mode, the pumps and their polarizations."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cavitykit.model.beams import without_rounding
from cavitykit.model.shapes import Function, as_profile, evaluate
from cavitykit.support.checks import (
    as_array,
    as_choice,
    as_complex,
    as_coordinates,
    as_positive,
    as_real,
    as_share,
    checked,
)
from cavitykit.support.labelled import Labelled, as_labelled
from cavitykit.support.messages import show

_POLARIZATIONS = {
    "sigma-": np.array([1, -1j, 0]) / np.sqrt(2),
    "pi": np.array([0, 0, 1]),
    "sigma+": -np.array([1, 1j, 0]) / np.sqrt(2),
    "x": np.array([1, 0, 0]),
    "y": np.array([0, 1, 0]),
}


def as_polarization(value: Any, name: str) -> str | np.ndarray:
    if isinstance(value, str):
        return as_choice(value, name, _POLARIZATIONS)
    vector = as_array(value, name, real=False)
    if vector.size != 3 or not vector.any():
        raise ValueError(
            f"{name} must be a non-zero Cartesian vector of 3 components, but got {show(value)}. "
            f"Give (x, y, z) or one of {', '.join(map(repr, _POLARIZATIONS))}."
        )
    return vector


def spherical_components(polarization: str | ArrayLike) -> np.ndarray:
    """The amplitudes ε_q of a unit polarization on σ⁻, π and σ⁺, in that order."""
    vector = np.asarray(
        _POLARIZATIONS[polarization] if isinstance(polarization, str) else polarization
    )
    vector = vector / abs(vector).max()
    basis = np.array([_POLARIZATIONS[name] for name in ("sigma-", "pi", "sigma+")])
    components = basis.conj() @ vector / np.linalg.norm(vector)
    # A component that is only rounding would slowly empty a dark state.
    return np.where(abs(components) < 1e-14, 0, components)


def _as_mode(value: Any, name: str) -> str | Function:
    if callable(value) and not isinstance(value, type):
        return value
    return as_choice(value, name, ("standing", "ring", "backward"))


def _as_loss(value: Any, name: str) -> float:
    return 0.0 if as_real(value, name) == 0 else as_positive(value, name)


@attrs.frozen
class Cavity:
    """One lossy mode of an optical cavity.

    Parameters
    ----------
    g0
        Coupling of an atom where the mode function is 1, as an angular frequency.
    kappa
        Half-width of the empty cavity: its energy decays at ``2 * kappa``. It may be zero for
        ``evolve`` with the cavity kept.
    frequency
        Resonance of the empty cavity, from the same zero as the pump and the atoms.
    mode
        ``"standing"`` for sin 2πx, ``"ring"`` for exp 2πix, ``"backward"`` for its conjugate, or a
        function of x in wavelengths. The function is of order one; values at the level of rounding
        count as nodes.
    polarization
        ``"sigma+"``, ``"sigma-"``, ``"pi"``, ``"x"``, ``"y"`` or a Cartesian vector, with z
        along the magnetic field. Two-level atoms ignore it.
    waist
        The mode's waist, in wavelengths. The coupling is multiplied by exp[−(y² + z²)/waist²].
    input_share, output_share
        The shares of ``kappa`` that pass through the pumped mirror and through the far one. By
        default the far one has all the rest. Any remainder is lost in the mirrors.
    thermal_photons
        The mean occupation n̄ of the bath behind all its ports; see ``lab.thermal_photons``.
        ``photon_number`` includes that light, and the detector's variables are net of it.

    Examples
    --------
    >>> Cavity(g0=2.0, kappa=1.0).coupling(np.array([0.25, 0.5]))
    array([2., 0.])
    """

    g0: float = checked(as_real, minimum=0)
    kappa: float = checked(_as_loss)
    frequency: float = checked(as_real, 0.0)
    mode: str | Function = checked(_as_mode, "standing")
    polarization: str | ArrayLike = checked(as_polarization, "sigma+")
    waist: float | None = checked(as_positive, None)
    input_share: float = checked(as_share, 0.5)
    output_share: float | None = checked(as_share, None)
    thermal_photons: float = checked(as_real, 0.0, minimum=0)

    def __attrs_post_init__(self) -> None:
        if self.input_share + (self.output_share or 0) > 1 + 1e-15:
            raise ValueError(
                f"Cavity.input_share={self.input_share:g} and output_share={self.output_share:g} "
                "add up to more than 1. Lower one, or leave output_share out to give it the rest."
            )

    def coupling(self, x: ArrayLike, y: ArrayLike = 0.0, z: ArrayLike = 0.0) -> np.ndarray:
        """The coupling g of atoms at ``x``, and at ``y`` and ``z`` across the axis."""
        x, y, z = as_coordinates(x=x, y=y, z=z)
        if callable(self.mode):
            mode = without_rounding(evaluate(self.mode, x, "Cavity.mode", across=(y, z)), x)
        elif self.mode != "standing":
            mode = np.exp((2j if self.mode == "ring" else -2j) * np.pi * (x - np.rint(x)))
        else:
            mode = without_rounding(np.sin(2 * np.pi * (x - np.rint(x))), x)
        if self.waist is not None:
            mode = mode * np.exp((np.square(y) + np.square(z)) * (-1 / self.waist**2))
        return self.g0 * mode


def _as_drive(value: Any, name: str) -> complex | Labelled:
    return (
        as_labelled(value, name, as_complex)
        if isinstance(value, Mapping)
        else as_complex(value, name)
    )


@attrs.frozen
class Pump:
    """The drive: one laser, sent along the cavity axis, across it, or both.

    Parameters
    ----------
    eta
        Axial drive, which may be complex. An empty cavity holds ⟨a⟩ = iη/(κ − iΔc). For a
        :class:`Multimode` it maps labels to drives, and a number drives the first mode.
    frequency
        Frequency of the laser.
    transverse
        h(x), half the Rabi frequency of the transverse beam: a number, a :class:`Beam` or any
        function of position.
    polarization
        Polarization of the transverse beam, given as for :class:`Cavity`.

    Examples
    --------
    >>> Pump(eta=0.1j)
    Pump(eta=0.1j, frequency=0.0, transverse=0.0, polarization='sigma+')
    """

    eta: Any = checked(_as_drive, 0.0)
    frequency: float = checked(as_real, 0.0)
    transverse: complex | Function = checked(as_profile, 0.0)
    polarization: str | ArrayLike = checked(as_polarization, "sigma+")


def mirror_shares(cavity: Cavity) -> tuple[float, float]:
    """κ_in/κ and κ_out/κ."""
    rest = 1 - cavity.input_share
    return cavity.input_share, rest if cavity.output_share is None else cavity.output_share
