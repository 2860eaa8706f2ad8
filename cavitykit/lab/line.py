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
from cavitykit.lab.whole_line import Sublevels, whole_line
from cavitykit.measurements.dataset import warn
from cavitykit.model.atom import Atom, ZeemanAtom
from cavitykit.model.light import Cavity
from cavitykit.model.multilevel import MultilevelAtom
from cavitykit.solvers.contract.flags import ApproximationWarning
from cavitykit.support.checks import (
    as_choice,
    as_flag,
    as_instance,
    as_positive,
    as_real,
    checked,
    is_number,
)
from cavitykit.support.messages import show

_FIELD_ERROR = 0.1
_WIDEST_WAIST = 0.01  # in metres; more can only be a number in another unit


@attrs.frozen
class Line:
    """A line of one isotope.

    Parameters
    ----------
    isotope, name
        ``"D1"`` or ``"D2"`` of ``"Li6"``, ``"Li7"``, ``"Na23"``, ``"K39"``, ``"K40"``, ``"Rb85"``,
        ``"Rb87"`` or ``"Cs133"``; or ``"intercombination"`` of ``"Sr87"``, ``"Sr88"``,
        ``"Yb171"`` or ``"Yb174"``. For a line of your own, an :class:`Isotope` and a :class:`Term`.

    Examples
    --------
    >>> from cavitykit.lab import MHz
    >>> cavity = Line("Cs133", "D2").cavity(length=42.2e-6, waist=23.4e-6, finesse=4.2e5)
    >>> round(cavity.g0 / MHz), round(cavity.kappa / MHz, 2)
    (35, 4.23)
    """

    isotope: str | Isotope = checked(as_instance, kind=(str, Isotope), example="'Rb87'")
    name: str | Term = checked(as_instance, kind=(str, Term), example="'D2'")

    def __attrs_post_init__(self) -> None:
        if isinstance(self.isotope, str):
            as_choice(self.isotope, "Line.isotope", ISOTOPES)
        if isinstance(self.name, str):
            if isinstance(self.isotope, Isotope):
                raise TypeError(
                    f"Line.name={self.name!r} needs a named isotope. For your own, pass a Term."
                )
            as_choice(
                self.name,
                f"Line.name for {self.isotope}:",
                [k for each, k in LINES if each == self.isotope],
            )
        lower, upper = self._isotope.j, self._term.j
        if abs(upper - lower) not in (0, 1) or lower == upper == 0:
            raise ValueError(
                f"J = {lower:g} to {upper:g} is no dipole transition. Check Isotope.j and Term.j."
            )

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
        ground: float | str | None = None,
        excited: float | str | None = None,
        gauss: float = 0.0,
        m: float | None = None,
    ) -> Atom | MultilevelAtom:
        """A two-level ``Atom``, or with F and F′ a ``ZeemanAtom`` in a field of so many gauss.

        The line lies at frequency zero. A transition that does not cycle couples more weakly, as it
        should. Its decay to the other ground level returns to this one, as with a repumper. A
        ``ZeemanAtom`` warns where the field or the detuning brings in other F′.

        With ``excited="all"`` it is a ``MultilevelAtom`` with every F′, which is right at any
        detuning. It is right in any field too, unless that mixes the D1 and D2 lines: lithium warns
        of this from about 80 G. The frequency zero is that of the largest F′ without a field. The
        levels are those of F, and then of each F′ from the largest down, all by rising m. With
        ``ground="all"`` too it has every F, from the largest down, and atoms can be pumped dark.
        They start in the first F: in its sublevel ``m``, or else in all alike.
        """
        larmor, lower, upper = as_real(gauss, "gauss") * LARMOR_PER_GAUSS, self._isotope, self._term
        if ground is None and excited is None:
            if larmor or m is not None:
                given = f"{gauss=}" if larmor else f"{m=}"
                raise ValueError(
                    f"{given} has no effect on a two-level atom. Give ground and excited too."
                )
            if upper.j <= lower.j:
                _warn(
                    "This line has no cycling transition, so a two-level atom with the g0 of "
                    "Line.cavity couples too strongly. Give ground and excited."
                )
            return Atom(gamma=self.gamma)
        is_whole, has_all = (isinstance(each, str) and each == "all" for each in (excited, ground))
        if has_all and not is_whole:
            raise ValueError(f"ground='all' needs excited='all' too, but got {show(excited)}.")
        f = lower.j + lower.spin if has_all else self._level(ground, "ground", lower.j)
        populations = _populations(f, m)
        self._check_fine_structure(gauss)
        if is_whole:
            return whole_line(lower, upper, None if has_all else f, larmor, self.gamma, m)
        excited = self._level(excited, "excited", upper.j)
        strengths = {
            each: round(hyperfine.amplitude(f, each, lower.j, upper.j, lower.spin) ** 2, 14)
            for each in hyperfine.levels(upper.j, lower.spin)
        }
        own = hyperfine.energy(excited, upper, lower.spin)
        atom = ZeemanAtom(
            gamma=self.gamma,
            ground=f,
            excited=excited,
            g_ground=hyperfine.lande(f, lower.j, lower.spin, lower.g_j) if lower.j else lower.g_i,
            g_excited=hyperfine.lande(excited, upper.j, lower.spin, upper.g_j),
            larmor=larmor,
            populations=populations,
            strength=strengths[excited],
            other_lines=[
                (
                    MHz * (hyperfine.energy(each, upper, lower.spin) - own),
                    share * (2 * each + 1) / (2 * excited + 1),
                )
                for each, share in strengths.items()
                if share and each != excited
            ]
            or None,
        )
        self._check_field(atom, gauss)
        return atom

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

    def width(self, temperature: float, trap_frequency: float, zero_point: bool = True) -> float:
        """``Lattice.width`` of a harmonic well, from kelvin and hertz.

        ``equilibrium`` finds a trap's stiffness from its width as if that were all thermal. For it,
        pass ``zero_point=False``.
        """
        thermal = BOLTZMANN * as_real(temperature, "temperature", minimum=0)
        omega = 2 * math.pi * as_positive(trap_frequency, "trap_frequency")
        if not as_flag(zero_point, "zero_point"):
            return math.sqrt(2 * thermal / self._mass) / omega / self.wavelength
        purity = math.tanh(HBAR * omega / (2 * thermal)) if thermal else 1.0
        return math.sqrt(HBAR / (self._mass * omega * purity)) / self.wavelength

    def eta(self, power: float, cavity: Cavity) -> float:
        """``Pump.eta`` for so many watts on the input mirror, all in the cavity's mode."""
        as_instance(cavity, "cavity", Cavity, "what Line.cavity returned")
        photon = 2 * math.pi * HBAR * LIGHT_SPEED / self.wavelength
        flux = as_real(power, "power", minimum=0) / photon / SECOND
        return math.sqrt(2 * cavity.input_share * cavity.kappa * flux)

    def _check_field(self, atom: ZeemanAtom, gauss: float) -> None:
        """Compare its sublevels with those that the field really makes."""
        terms = (
            (self._isotope, atom.ground, atom.g_ground),
            (self._term, atom.excited, atom.g_excited),
        )
        larmor, mixing, shift = gauss * LARMOR_PER_GAUSS, 0.0, 0.0
        for term, f, g in terms if gauss else ():
            found = Sublevels.of(term, self._isotope, larmor)
            linear = MHz * hyperfine.energy(f, term, self._isotope.spin) + g * larmor * found.m
            mixing = max(mixing, np.sqrt(abs(1 - found.states.diagonal()[found.f == f] ** 2)).max())
            shift = max(shift, abs(found.energies - linear)[found.f == f].max() / self.gamma)
        if max(mixing, shift) > _FIELD_ERROR:
            _warn(
                f"gauss={gauss:g} mixes hyperfine levels by {mixing:.2g} in amplitude, and moves "
                f"them {shift:.2g} gamma from the linear Zeeman effect. Pass excited='all'."
            )

    def _check_fine_structure(self, gauss: float) -> None:
        """Warn of a field that mixes the upper terms of the D1 and D2 lines.

        Between their sublevels with m_J = ±1/2, the Zeeman energy has the element √2 μ_B B/3.
        """
        if self.name not in ("D1", "D2"):
            return
        d1, d2 = (1e-9 * LINES[str(self.isotope), name].wavelength for name in ("D1", "D2"))
        splitting = 2 * math.pi * LIGHT_SPEED * (1 / d2 - 1 / d1) / SECOND
        mixing = math.sqrt(2) / 3 * abs(gauss) * LARMOR_PER_GAUSS / splitting
        if (shift := mixing**2 * splitting / self.gamma) > _FIELD_ERROR:
            _warn(
                f"gauss={gauss:g} mixes the D1 and D2 lines of {self.isotope} by {mixing:.2g} in "
                f"amplitude, which Line leaves out. Upper levels with m_J = +-1/2 are off by about "
                f"{shift:.2g} gamma; those with m_J = +-3/2 are right. Build a MultilevelAtom of "
                "both lines if the light reaches the former."
            )

    def _level(self, value: Any, name: str, j: float) -> float:
        known = hyperfine.levels(j, self._isotope.spin)
        if not is_number(value) or value not in known:
            raise ValueError(
                f"{name} must be one of F = {', '.join(f'{f:g}' for f in known)} for the "
                f"{self.name} line of {self.isotope}, but got {show(value)}."
            )
        return float(value)

    @property
    def _isotope(self) -> Isotope:
        return ISOTOPES[self.isotope] if isinstance(self.isotope, str) else self.isotope

    @property
    def _term(self) -> Term:
        return LINES[str(self.isotope), self.name] if isinstance(self.name, str) else self.name

    @property
    def _mass(self) -> float:
        return self._isotope.mass * ATOMIC_MASS


def _populations(ground: float, m: float | None) -> np.ndarray | None:
    if m is None:
        return None
    if abs(as_real(m, "m")) > ground or (m + ground) % 1:
        raise ValueError(
            f"m must be one of -{ground:g} to {ground:g} in steps of 1, but got {m:g}."
        )
    return np.eye(round(2 * ground + 1))[round(m + ground)]


def _warn(message: str) -> None:
    warn(ApproximationWarning(message))
