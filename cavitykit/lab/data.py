"""Published numbers of the lines that ``Line`` knows.

Masses are those of the 2020 Atomic Mass Evaluation (Wang et al., Chin. Phys. C 45, 030003),
rounded. Landé factors are the Russell-Saunders values unless a source is given. The tests compare
wavelengths and lifetimes with the tables of the ARC package.
"""

from typing import Any

import attrs

from cavitykit.support.checks import as_positive, as_real, checked


def _as_momentum(value: Any, name: str) -> float:
    if (2 * as_real(value, name, minimum=0)) % 1:
        raise ValueError(f"{name} must be an integer or a half-integer, but got {value:g}.")
    return float(value)


@attrs.frozen
class Isotope:
    """A nucleus and the ground term of its atom, for a :class:`Line` of your own.

    The Zeeman energy is μ_B B (g_j Jz + g_i Iz).
    """

    mass: float = checked(as_positive)  #: in atomic mass units
    spin: float = checked(_as_momentum)  #: I
    dipole: float = checked(as_real, 0.0)  #: the hyperfine constant A, in MHz
    g_i: float = checked(as_real, 0.0)
    j: float = checked(_as_momentum, 1 / 2)
    g_j: float = checked(as_real, 2.002_319)
    quadrupole: float = checked(as_real, 0.0)  #: B, in MHz


@attrs.frozen
class Term:
    """The upper fine-structure term of a :class:`Line` of your own."""

    j: float = checked(_as_momentum)
    g_j: float = checked(as_real)
    wavelength: float = checked(as_positive)  #: in vacuum, in nm
    lifetime: float = checked(as_positive)  #: in ns
    dipole: float = checked(as_real, 0.0)  #: the hyperfine constant A, in MHz
    quadrupole: float = checked(as_real, 0.0)  #: B, in MHz


_D1, _D2 = (1 / 2, 0.665_89), (3 / 2, 1.334_11)

ISOTOPES = {
    # A and g_i of the alkalis: Arimondo, Inguscio and Violino, Rev. Mod. Phys. 49, 31 (1977), as
    # the data sheets below quote them.
    "Li6": Isotope(6.015_123, 1, 152.136_841, -0.000_447_654),
    "Li7": Isotope(7.016_003, 3 / 2, 401.752_043, -0.001_182_213),
    "Na23": Isotope(22.989_769, 3 / 2, 885.813_064, -0.000_804_611),
    "K39": Isotope(38.963_706, 3 / 2, 230.859_860, -0.000_141_935),
    "K40": Isotope(39.963_998, 4, -285.7308, 0.000_176_490),
    "Rb85": Isotope(84.911_790, 5 / 2, 1011.910_813, -0.000_293_640),
    "Rb87": Isotope(86.909_181, 3 / 2, 3417.341_305, -0.000_995_141),
    "Cs133": Isotope(132.905_452, 7 / 2, 2298.157_943, -0.000_398_854),
    # g_i of 87Sr and 171Yb: Olschewski, Z. Phys. 249, 205 (1972).
    "Sr87": Isotope(86.908_877, 9 / 2, g_i=0.000_131_77, j=0),
    "Sr88": Isotope(87.905_612, 0, j=0),
    "Yb171": Isotope(170.936_332, 1 / 2, g_i=-0.000_535_8, j=0),
    "Yb174": Isotope(173.938_868, 0, j=0),
}

LINES = {
    # M. Gehm, Properties of 6Li (2003).
    ("Li6", "D1"): Term(*_D1, 670.9924, 27.102, 17.386),
    ("Li6", "D2"): Term(*_D2, 670.9773, 27.102, -1.155, -0.10),
    # Wavelengths: Sansonetti et al., PRL 107, 023001 (2011). Lifetime: McAlexander et al., PRA 54,
    # R5 (1996). A and B: Orth et al., Z. Phys. A 273, 221 (1975).
    ("Li7", "D1"): Term(*_D1, 670.9767, 27.102, 45.914),
    ("Li7", "D2"): Term(*_D2, 670.9616, 27.102, -3.055, -0.221),
    # D. Steck, Sodium D Line Data.
    ("Na23", "D1"): Term(*_D1, 589.7558, 16.299, 94.44),
    ("Na23", "D2"): Term(*_D2, 589.1583, 16.249, 18.534, 2.724),
    # T. Tiecke, Properties of Potassium (2011).
    ("K39", "D1"): Term(*_D1, 770.1084, 26.72, 27.775),
    ("K39", "D2"): Term(*_D2, 766.7009, 26.37, 6.093, 2.786),
    ("K40", "D1"): Term(*_D1, 770.1081, 26.72, -34.523),
    ("K40", "D2"): Term(*_D2, 766.7007, 26.37, -7.585, -3.445),
    # D. Steck, Rubidium 85 D Line Data, and Rubidium 87 D Line Data.
    ("Rb85", "D1"): Term(*_D1, 794.9790, 27.679, 120.527),
    ("Rb85", "D2"): Term(*_D2, 780.2414, 26.235, 25.002, 25.790),
    ("Rb87", "D1"): Term(*_D1, 794.9789, 27.679, 407.25),
    ("Rb87", "D2"): Term(*_D2, 780.2412, 26.235, 84.7185, 12.4965),
    # D. Steck, Cesium D Line Data.
    ("Cs133", "D1"): Term(*_D1, 894.5930, 34.791, 291.920),
    ("Cs133", "D2"): Term(*_D2, 852.3473, 30.405, 50.2883, -0.4934),
    # Wavelength: Ferrari et al., PRL 91, 243002 (2003). Lifetime: Nicholson et al., Nat. Commun. 6,
    # 6896 (2015).
    ("Sr88", "intercombination"): Term(1, 1.5012, 689.4489, 21_280),
    # A and B: zu Putlitz, Z. Phys. 175, 543 (1963). The rest is that of 88Sr.
    ("Sr87", "intercombination"): Term(1, 1.5012, 689.4489, 21_280, -260.084, -35.658),
    # Wavelength and g: NIST Atomic Spectra Database. Lifetime: Beloy et al., PRA 86, 051404 (2012).
    # A: Pandey et al., PRA 80, 022518 (2009).
    ("Yb171", "intercombination"): Term(1, 1.4928, 555.802, 866.1, 3957.8),
    ("Yb174", "intercombination"): Term(1, 1.4928, 555.802, 866.1),
}
