"""Whether two-level atoms in a cavity that is pumped along its axis have one fixed point.

At the intensity I = |a|², atom j's saturation u = 2n solves the cubic

    u |r + cu|² = 2s|g|²I (1 − u),

with r = γ + d − iΔ and s = 1 + d/(γ + Re c) for the dephasing d. So u may have three values. Each
choice of them needs the pump η²(I) = I |κ̄ + Σ |g|²χ|², with χ = (1 − u)/(r + cu). There is one
fixed point if every choice needs less than the actual pump below the known one, and more above it.
That is looked at on a grid, and any near miss counts as a second. A cavity that is kept has c = 0.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import Array, abs2, helper, hot, inlined, inverse, scaled
from cavitykit.numerics.cubic import cubic_roots
from cavitykit.solvers.physics.coefficients import Point

_RATIO = 1.25  # of two intensities on the grid
_STEPS_BELOW = 24  # the known fixed point
_NEAR = 1.15  # the factor on η² that is a near miss
_MOST_CHOICES = 81
_SLIGHT = 1 / 8  # |c/r|, below which an atom has one state, that a few substitutions find

_RATES = np.dtype(
    [
        ("strength", float),  # |g|², times the weight
        ("drive", float),  # 2s|g|²
        ("dipole", float),  # the most that it adds to Σ g*σ
        ("bare", complex),  # r
        ("own", complex),  # c
        ("resonant", float),  # the u at which |r + cu| is least
        ("is_single", bool),  # whether it stands for one atom
    ],
    align=True,
)


@helper
def _rates_of(atoms: Array, point: Point, eliminated: bool) -> Array:
    """The rates of the atoms that couple to the cavity."""
    table, count = np.empty(len(atoms), _RATES), 0
    response = inverse(point.kappa_bar) if eliminated else 0j
    for j in range(len(atoms)):
        atom, rates, g2 = atoms[j], table[count], abs2(atoms[j].coupling)
        rates.bare = complex(point.gamma + point.dephasing, atom.shift - point.detuning)
        rates.own = own = scaled(g2, response)
        rates.strength, rates.is_single = atom.weight * g2, atom.weight == 1
        rates.dipole = atom.weight * math.sqrt(g2 / 8)
        rates.drive = 2 * g2 * (1 + point.dephasing / (point.gamma + own.real))
        rates.resonant = -(rates.bare * own.conjugate()).real / abs2(own) if eliminated else 0.0
        count += g2 > 0
    return table[:count]


@inlined
def _response(atom: Any, u: float) -> complex:
    """|g|²χ."""
    return scaled(atom.strength * (1 - u), inverse(atom.bare + scaled(u, atom.own)))


@inlined
def _responses(atom: Any, intensity: float, out: Array) -> int:
    """Fill in |g|²χ for each of the atom's states, and return their number."""
    drive, count = atom.drive * intensity, 0
    if abs2(atom.own) < _SLIGHT**2 * abs2(atom.bare):
        u = change = drive / (drive + abs2(atom.bare))
        while abs2(atom.own) * change**2 > 1e-10 * abs2(atom.bare):
            change = drive / (drive + abs2(atom.bare + scaled(u, atom.own))) - u
            u += change
        out[0] = _response(atom, u)
        return 1
    scale = 1 / abs2(atom.own)
    for root in cubic_roots(-2 * atom.resonant, (abs2(atom.bare) + drive) * scale, -drive * scale):
        if root.imag == 0 and root.real < 1 + 1e-9:
            out[count] = _response(atom, root.real)
            count += 1
    return count


class _Loads(NamedTuple):
    """Bounds on κ̄ + Σ |g|²χ over all choices; they span everything if there are too many."""

    real: float  #: the least real part
    lowest: float  #: imaginary part
    highest: float
    square: float  #: the largest squared size


@hot
def _loads(atoms: Array, point: Point, intensity: float, loads: Array) -> _Loads:
    loads[0], choices, own = point.kappa_bar, 1, loads[_MOST_CHOICES:]
    for j in range(len(atoms)):
        count = _responses(atoms[j], intensity, own)
        if count == 0 or choices * count > _MOST_CHOICES or (count > 1 and not atoms[j].is_single):
            return _Loads(0.0, -np.inf, np.inf, np.inf)
        for state in range(count - 1, -1, -1):
            for choice in range(choices):
                loads[state * choices + choice] = loads[choice] + own[state]
        choices *= count
    real, lowest, highest, square = np.inf, np.inf, -np.inf, 0.0
    for load in loads[:choices]:
        real, square = min(real, load.real), max(square, abs2(load))
        lowest, highest = min(lowest, load.imag), max(highest, load.imag)
    return _Loads(real, lowest, highest, square)


@hot
def _own_resonance(atom: Any) -> float:
    """The intensity at which an atom's Lamb shift brings it into resonance, or else zero."""
    u = atom.resonant
    return u * abs2(atom.bare + scaled(u, atom.own)) / (atom.drive * (1 - u)) if 0 < u < 1 else 0.0


@hot
def _possible_intensities(atoms: Array, point: Point) -> tuple[float, float]:
    """Bounds on any fixed point or near miss.

    No steady dipole exceeds 1/√8, no |χ| exceeds the largest 1/|r + cu|, and atoms add no energy.
    """
    pump, cavity = abs(point.eta), abs(point.kappa_bar)
    drive = load = 0.0  # the most that Σ g*σ and Σ |g|²χ can be
    for j in range(len(atoms)):
        atom = atoms[j]
        u = min(max(atom.resonant, 0.0), 1.0)
        drive += atom.dipole
        load += atom.strength / math.sqrt(abs2(atom.bare + scaled(u, atom.own)))
    low = max((pump - drive) / cavity, pump / (cavity + load))
    high = min((pump + drive) / cavity, pump / max(cavity - load, point.kappa_bar.real))
    return low**2, high**2


@hot
def _may_pulse(atoms: Array, point: Point) -> bool:
    """Whether a cavity that is kept could hold a motion beside a stable fixed point.

    Atoms add no energy, so the mean intensity of any motion is at most |η/κ|². If that saturates no
    atom, there are no Rabi oscillations to keep a motion going.
    """
    most, is_weak = abs2(point.eta) / point.kappa_bar.real**2, point.gamma > 0
    for j in range(len(atoms)):
        is_weak &= atoms[j].drive * most < abs2(atoms[j].bare)
    return not is_weak


@helper
def is_only_root(records: Array, point: Point, field: complex, eliminated: bool) -> bool:
    """Whether the fixed point with this field is the only one, as far as the grid shows."""
    known, pump, work = abs2(field), abs2(point.eta), np.empty(_MOST_CHOICES + 3, np.complex128)
    atoms, resonances = _rates_of(records, point, eliminated), 0
    is_plain = point.repump == 0 and 0 < known < np.inf
    for j in range(len(records)):
        is_plain &= records[j].transverse == 0
    for j in range(len(atoms)):
        resonances += _own_resonance(atoms[j]) > 0
    if not is_plain or resonances > _MOST_CHOICES or (not eliminated and _may_pulse(atoms, point)):
        return False

    faintest, brightest = _possible_intensities(atoms, point)
    for step in range(_STEPS_BELOW + len(atoms)):  # an atom's resonance is a narrow peak of η²
        if step < _STEPS_BELOW:
            intensity = known * _RATIO ** (-0.5 - step)
        else:
            intensity = _own_resonance(atoms[step - _STEPS_BELOW])
        if faintest / _RATIO < intensity < known:
            needed = intensity * _loads(atoms, point, intensity, work).square
            if not needed * (1.0 if step < 2 else _NEAR) < pump:
                return False

    intensity = known * math.sqrt(_RATIO)
    last = _loads(atoms, point, known, work)
    while intensity < _RATIO * brightest:  # the cavity's is a narrow dip
        now = _loads(atoms, point, intensity, work)
        gap = max(min(now.lowest, last.lowest), -max(now.highest, last.highest), 0.0)
        if not intensity * (min(now.real, last.real) ** 2 + gap**2) > pump:
            return False
        last, intensity = now, intensity * _RATIO
    return True
