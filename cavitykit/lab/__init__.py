"""From the numbers of a laboratory to those of the model.

Inputs are in SI units. Rates come out in radians per microsecond, times in microseconds and lengths
in wavelengths. The factors ``Hz``, ``kHz``, ``MHz`` and ``GHz`` include their 2π, and ``ns``,
``us`` and ``ms`` are times.

>>> round(2 * Line("Rb87", "D2").gamma / MHz, 2)
6.07
"""

from cavitykit.lab.baths import thermal_photons
from cavitykit.lab.data import Isotope, Term
from cavitykit.lab.line import Line
from cavitykit.lab.units import GHz, Hz, MHz, kHz, ms, ns, us

__all__ = [
    "GHz",
    "Hz",
    "Isotope",
    "Line",
    "MHz",
    "Term",
    "kHz",
    "ms",
    "ns",
    "thermal_photons",
    "us",
]
