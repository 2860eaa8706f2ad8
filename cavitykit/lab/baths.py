"""Thermal light."""

import math

from cavitykit.lab.units import BOLTZMANN, HBAR, SECOND
from cavitykit.support.checks import as_positive, as_real


def thermal_photons(frequency: float, kelvin: float) -> float:
    """Planck's mean number of photons in a mode, for ``Cavity`` and ``Atom``.

    ``frequency`` is the whole frequency of the light in the units of ``lab``, and no detuning.

    Examples
    --------
    >>> from cavitykit.lab import GHz
    >>> round(thermal_photons(2.87 * GHz, kelvin=293))
    2127
    """
    quantum = HBAR * as_positive(frequency, "frequency") * SECOND
    heat = BOLTZMANN * as_real(kelvin, "kelvin", minimum=0)
    return math.exp(-quantum / heat) / -math.expm1(-quantum / heat) if heat else 0.0
