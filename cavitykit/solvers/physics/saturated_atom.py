"""The steady state of one two-level atom under a constant drive Ω, in closed form.

With the dephasing d, the repump r and the self-coupling c that an eliminated cavity gives it,

    σ′ = (iΔ − γ − d − r − c)σ − i(2n − 1)Ω,      n′ = 2r − 2(γ + r + Re c)n + 2 Re(iΩσ*).

Kernels call these functions on numbers, and :func:`lone_atoms` calls the same ones on arrays.
"""

from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import inlined


class Resonance(NamedTuple):
    """What does not depend on the drive."""

    bare: Any  #: γ + d + r − iΔ
    own: Any  #: c
    size: Any  #: |bare + c|²
    blur: Any  #: d over the decay of the population, which makes the atom easier to saturate
    dark: Any  #: n without any light


@inlined
def resonance(detuning: Any, gamma: Any, dephasing: Any, repump: Any, own: Any) -> Resonance:
    """Without any damping, the atom gets the mean of its Rabi oscillation from the ground state."""
    bare = gamma + dephasing + repump - 1j * detuning
    rate = bare + own
    # Dephasing alone never brings an atom back, so that any drive saturates it.
    lifetime = 1 / (gamma + repump + own.real + 1e-100 * dephasing + 1e-300)
    blur = dephasing * lifetime + (rate.real == 0)
    return Resonance(bare, own, rate.real**2 + rate.imag**2, blur, repump * lifetime)


@inlined
def saturating_power(atom: Resonance) -> Any:
    """The |Ω|² that halves the atom's response."""
    return atom.size / (2 + 2 * atom.blur)


class Driven(NamedTuple):
    """The steady state, in which σ = gain × Ω."""

    gain: Any
    saturation: Any  #: −∂ ln(gain)/∂|Ω|²
    excited: Any  #: n
    variance: Any  #: n − |σ|²
    width: Any  #: the squared, power-broadened linewidth
    screening: Any  #: 1 + ic × gain, the total drive over Ω


@inlined
def driven(atom: Resonance, power: Any) -> Driven:
    """At |Ω|² = ``power``. Nothing in it cancels, on resonance or in weak light."""
    bare, own, size, blur, dark = atom
    rate, softness = (bare + own).conjugate(), 1 + blur
    broadening = 2 * softness * power
    width = size + broadening
    scale = (width > 0) / (width + 1e-300)
    bleached, left = broadening * scale, size * scale  # which add up to one
    mixed = blur + 4 * dark * (1 - dark) + (1 - 2 * dark) ** 2 * bleached
    return Driven(
        gain=1j * rate * (scale * (1 - 2 * dark)),
        saturation=2 * softness * scale,
        excited=dark * left + bleached / 2,
        variance=dark * left + bleached * mixed / (2 * softness),
        width=width / softness,
        screening=(rate * (bare + 2 * dark * own) + broadening) * scale + (width == 0),
    )


def lone_atoms(
    drive: np.ndarray, detuning: Any, gamma: Any, dephasing: Any, repump: Any, own: Any = 0j
) -> Driven:
    """The steady states of driven two-level atoms, on arrays and so without a compiler."""
    plain: list[Any] = [getattr(each, "py_func", each) for each in (resonance, driven)]
    first, second = plain
    return second(first(detuning, gamma, dephasing, repump, own), abs(drive) ** 2)
