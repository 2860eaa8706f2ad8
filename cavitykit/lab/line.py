"""An atomic line, which turns a data sheet into the parts of a system."""

import math
from typing import Any

import attrs
import numpy as np

from cavitykit.lab import hyperfine
from cavitykit.lab.data import ISOTOPES, LINES, Isotope, Term
from cavitykit.lab.units import (
    ATOMIC_MASS,
    BOLTZMANN,
    HBAR,
    LARMOR_PER_GAUSS,
    LIGHT_SPEED,
    SECOND,
    MHz,
    ns,
)
from cavitykit.model.atom import Atom, ZeemanAtom
from cavitykit.model.levels import lowering_block
from cavitykit.model.light import Cavity
from cavitykit.model.multilevel import MultilevelAtom
from cavitykit.support.checks import as_choice, as_instance, as_positive, as_real, checked, show

_WIDEST_WAIST = 0.01  # in metres; more can only be a number in another unit


@attrs.frozen
class Line:
    """A line of one isotope.

    Parameters
    ----------
    isotope, name
        ``"D1"`` or ``"D2"`` of ``"Li6"``, ``"Li7"``, ``"Na23"``, ``"K39"``, ``"K40"``, ``"Rb85"``,
        ``"Rb87"`` or ``"Cs133"``; or ``"intercombination"`` of ``"Sr88"``, ``"Yb171"`` or
        ``"Yb174"``.

    Examples
    --------
    >>> from cavitykit.lab import MHz
    >>> cavity = Line("Cs133", "D2").cavity(length=42.2e-6, waist=23.4e-6, finesse=4.2e5)
    >>> round(cavity.g0 / MHz), round(cavity.kappa / MHz, 2)
    (35, 4.23)
    """

    isotope: str = checked(as_choice, choices=tuple(ISOTOPES))
    name: str = checked(as_instance, kind=str, example="'D2'")

    def __attrs_post_init__(self) -> None:
        names = [name for isotope, name in LINES if isotope == self.isotope]
        as_choice(self.name, f"line of {self.isotope}", names)

    @property
    def wavelength(self) -> float:
        """The wavelength in vacuum, in metres."""
        return 1e-9 * self._term.wavelength

    @property
    def gamma(self) -> float:
        """Half the natural linewidth."""
        return 1 / (2 * self._term.lifetime * ns)

    @property
    def recoil(self) -> float:
        """The recoil frequency ħk²/2m."""
        return HBAR * (2 * math.pi / self.wavelength) ** 2 / (2 * self._mass) / SECOND

    def atom(
        self,
        ground: float | None = None,
        excited: float | str | None = None,
        gauss: float = 0.0,
        m: float | None = None,
    ) -> Atom | MultilevelAtom:
        """A two-level ``Atom``, or with F and F′ a ``ZeemanAtom`` in a field of so many gauss.

        The line lies at frequency zero. A transition that does not cycle couples more weakly, as it
        should. Its decay to the other ground level returns to this one, as with a repumper. The
        Zeeman effect is linear, so it must be small beside the hyperfine splitting.

        With ``excited="all"`` it is a ``MultilevelAtom`` with every F′, and zero is the frequency
        of the highest. Its levels are those of F, and then of each F′ from the highest down, all
        by rising m. The atoms start in the ground sublevel ``m``, or else in all alike.
        """
        larmor = as_real(gauss, "gauss") * LARMOR_PER_GAUSS
        if ground is None and excited is None:
            if larmor or m is not None:
                given = f"{gauss=}" if larmor else f"{m=}"
                raise ValueError(
                    f"{given} has no effect on a two-level atom. Give ground and excited too."
                )
            return Atom(gamma=self.gamma)
        lower, upper = self._isotope, self._term
        if isinstance(excited, str) and excited == "all":
            return self._whole_line(self._level(ground, "ground", lower.j), larmor, m)
        ground = self._level(ground, "ground", lower.j)
        excited = self._level(excited, "excited", upper.j)
        return ZeemanAtom(
            gamma=self.gamma,
            ground=ground,
            excited=excited,
            g_ground=hyperfine.lande(ground, lower.j, lower.spin, lower.g_j),
            g_excited=hyperfine.lande(excited, upper.j, lower.spin, upper.g_j),
            larmor=larmor,
            populations=_populations(ground, m, round(2 * ground + 1)),
            strength=round(
                hyperfine.amplitude(ground, excited, lower.j, upper.j, lower.spin) ** 2, 14
            ),
        )

    def cavity(
        self, length: float, waist: float, finesse: float, input_share: float = 0.5
    ) -> Cavity:
        """A standing-wave cavity, from its length and waist in metres and its finesse.

        κ = πc/(2 × length × finesse). For a cycling transition at an antinode, g₀² = 3cλ²γ/(4πV),
        with the mode volume V = π × waist² × length/4.
        """
        length, waist = as_positive(length, "length"), as_positive(waist, "waist")
        if not self.wavelength / 4 < waist < _WIDEST_WAIST:
            raise ValueError(f"waist must be in metres, but got {waist:g}. Write 20e-6 for 20 um.")
        speed, volume = LIGHT_SPEED / SECOND, math.pi * waist**2 * length / 4
        return Cavity(
            g0=math.sqrt(3 * speed * self.wavelength**2 * self.gamma / (4 * math.pi * volume)),
            kappa=math.pi * speed / (2 * length * as_positive(finesse, "finesse")),
            waist=waist / self.wavelength,
            input_share=input_share,
        )

    def width(self, temperature: float, trap_frequency: float) -> float:
        """``Lattice.width`` of a harmonic well, from kelvin and hertz, with zero-point motion."""
        thermal = BOLTZMANN * as_real(temperature, "temperature", minimum=0)
        omega = 2 * math.pi * as_positive(trap_frequency, "trap_frequency")
        purity = math.tanh(HBAR * omega / (2 * thermal)) if thermal else 1.0
        return math.sqrt(HBAR / (self._mass * omega * purity)) / self.wavelength

    def eta(self, power: float, cavity: Cavity) -> float:
        """``Pump.eta`` for so many watts on the input mirror, all in the cavity's mode."""
        as_instance(cavity, "cavity", Cavity, "what Line.cavity returned")
        photon = 2 * math.pi * HBAR * LIGHT_SPEED / self.wavelength
        flux = as_real(power, "power", minimum=0) / photon / SECOND
        return math.sqrt(2 * cavity.input_share * cavity.kappa * flux)

    def _whole_line(self, ground: float, larmor: float, m: float | None) -> MultilevelAtom:
        lower, upper = self._isotope, self._term
        uppers = hyperfine.levels(upper.j, lower.spin)[::-1]
        edges = np.cumsum([0, *(round(2 * f + 1) for f in (ground, *uppers))])
        top = hyperfine.energy(uppers[0], upper, lower.spin)

        def zeeman(f: float, term: Isotope | Term) -> np.ndarray:
            return larmor * hyperfine.lande(f, term.j, lower.spin, term.g_j) * np.arange(-f, f + 1)

        energies, collapse = [zeeman(ground, lower)], []
        dipole = np.zeros((3, edges[-1], edges[-1]))
        for f, start, stop in zip(uppers, edges[1:], edges[2:], strict=False):
            energies.append((hyperfine.energy(f, upper, lower.spin) - top) * MHz + zeeman(f, upper))
            if abs(f - ground) <= 1:
                lowering = np.zeros(dipole.shape)
                lowering[:, : edges[1], start:stop] = lowering_block(ground, f)
                dipole += hyperfine.amplitude(ground, f, lower.j, upper.j, lower.spin) * lowering
                collapse += [*(math.sqrt(2 * self.gamma) * lowering)]
        quanta = np.arange(edges[-1]) >= edges[1]
        return MultilevelAtom(
            np.diag(np.concatenate(energies)),
            dipole,
            quanta,
            collapse,
            _populations(ground, m, len(quanta)),
        )

    def _level(self, value: Any, name: str, j: float) -> float:
        known = hyperfine.levels(j, self._isotope.spin)
        if isinstance(value, bool) or value not in known:
            raise ValueError(
                f"{name} must be one of F = {', '.join(f'{f:g}' for f in known)} for the "
                f"{self.name} line of {self.isotope}, but got {show(value)}."
            )
        return float(value)

    @property
    def _isotope(self) -> Isotope:
        return ISOTOPES[self.isotope]

    @property
    def _term(self) -> Term:
        return LINES[self.isotope, self.name]

    @property
    def _mass(self) -> float:
        return self._isotope.mass * ATOMIC_MASS


def _populations(ground: float, m: float | None, levels: int) -> np.ndarray | None:
    if m is None:
        return None
    if abs(as_real(m, "m")) > ground or (m + ground) % 1:
        raise ValueError(
            f"m must be one of -{ground:g} to {ground:g} in steps of 1, but got {m:g}."
        )
    return np.eye(levels)[round(m + ground)]
