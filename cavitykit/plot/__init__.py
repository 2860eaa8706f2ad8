"""Figures of results. Each function takes ``ax=`` and returns the axes that it drew on.

Bands show one standard error, and are hatched where it is not reliable. Further keywords go to
Matplotlib, which is imported on first use.
"""

from cavitykit.plot.atoms import populations, spin
from cavitykit.plot.curves import coherence, comparison, emission, evolution, profile, spectrum
from cavitykit.plot.fits import fit
from cavitykit.plot.maps import map, modes, pair_correlation

__all__ = [
    "coherence",
    "comparison",
    "emission",
    "evolution",
    "fit",
    "map",
    "modes",
    "pair_correlation",
    "populations",
    "profile",
    "spectrum",
    "spin",
]
