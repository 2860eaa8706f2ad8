"""The linear steady state over a whole sweep, averaged as it is found.

With the sweep axis innermost the loops vectorize, and no realizations × points array is stored.
The rare points at which they would lose digits go to :func:`steady_state.amplitudes`.
"""

import math
from typing import NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    abs2,
    clear,
    hot,
    inlined,
    inverse,
    kernel,
    scaled,
    summing,
)
from cavitykit.numerics.stopping import poll
from cavitykit.solvers.linear.incoherent import bath_of, yields
from cavitykit.solvers.linear.steady_state import amplitudes
from cavitykit.solvers.terms import Point, linewidth, make_envelopes

_STIFF = 1e10  # |g²χ/κ̄|² above which g⟨a⟩ + h cancels too deeply for the vectorized loop
_BLOCK = 256  # sweep points whose working arrays fit in the first-level cache

# All working arrays are rows of one table with a fixed width. The compiler then knows that they do
# not overlap. First the sweep points, in a unit that keeps products of rates in range:
_DETUNING, _GAMMA, _KAPPA, _CAVITY_DETUNING, _ETA_REAL, _ETA_IMAG = range(6)
# One realization's ⟨a⟩, excited atoms and quantum noise, and its Σ|gχ|², Σ|gχ|²Δ and Σ|g²χ|²:
_REAL, _IMAG, _EXCITED, _NOISE, _EVEN, _ODD, _STIFFNESS = range(6, 13)
# A group's first ⟨a⟩, its sums counted from there, and its most and fewest photons:
_FIRST_REAL, _FIRST_IMAG, _SUM_REAL, _SUM_IMAG, _SUM_SQUARE, _SUM_EXCITED, _SUM_NOISE = range(
    13, 20
)
_MOST, _LEAST, _ROWS = range(20, 23)
_WIDTH = _BLOCK + 8  # so that the rows do not all compete for the same lines of the cache


class Columns(NamedTuple):
    """The arrays of a batch that matter here. Records of all its rows take too long to make."""

    coupling: Array
    shift: Array
    transverse: Array
    weight: Array


class Pooled(NamedTuple):
    """Over groups × points."""

    field: Array
    spread: Array  #: the variance of ⟨a⟩
    excited: Array
    noise: Array
    brightest: Array
    darkest: Array


@hot
def _load_points(points: Array, table: Array) -> float:
    """Fill the first rows, and return the factor on all rates."""
    unit = 2.0 ** -math.frexp(abs(points[0].kappa_bar))[1]
    for p in range(len(points)):
        point, kappa_bar, eta = (
            points[p],
            scaled(unit, points[p].kappa_bar),
            scaled(unit, points[p].eta),
        )
        table[_DETUNING, p], table[_GAMMA, p] = unit * point.detuning, unit * linewidth(point)
        table[_KAPPA, p], table[_CAVITY_DETUNING, p] = kappa_bar.real, -kappa_bar.imag
        table[_ETA_REAL, p], table[_ETA_IMAG, p] = eta.real, eta.imag
    return unit


@inlined
def _load_atoms(columns: Columns, row: int, atoms: Array) -> None:
    for j in range(len(atoms)):
        atom = atoms[j]
        atom.coupling, atom.shift = columns.coupling[row, j], columns.shift[row, j]
        atom.transverse, atom.weight = columns.transverse[row, j], columns.weight[row, j]


@inlined
def _oscillator(atoms: Array, unit: float, j: int) -> tuple[float, float]:
    """|g|² and the shift; past the end, an atom that does not couple."""
    atom = atoms[min(j, len(atoms) - 1)]
    return unit**2 * atom.weight * abs2(atom.coupling) * (j < len(atoms)), unit * atom.shift


@inlined
def _two_fractions(
    strength1: float, delta1: float, strength2: float, delta2: float, loss: float
) -> tuple[float, float, float]:
    """The numerators of Σ|gχ|² and Σ|gχ|²Δ for two atoms, and their common denominator."""
    width1, width2 = delta1 * delta1 + loss, delta2 * delta2 + loss
    term1, term2 = strength1 * width2, strength2 * width1
    return term1 + term2, term1 * delta1 + term2 * delta2, width1 * width2


@inlined
def _axial(atoms: Array, unit: float, size: int, table: Array) -> None:
    """Re⟨a⟩, Im⟨a⟩ and Σ|σ|² into their rows, without a transverse pump."""
    detuning, gamma = table[_DETUNING], table[_GAMMA]
    real, imag, excited = table[_REAL], table[_IMAG], table[_EXCITED]
    even, odd = table[_EVEN], table[_ODD]  # which arrive as zeros, and are left so
    # Division limits the speed, so four atoms share one.
    for first in range(0, len(atoms), 4):
        strength1, shift1 = _oscillator(atoms, unit, first)
        strength2, shift2 = _oscillator(atoms, unit, first + 1)
        strength3, shift3 = _oscillator(atoms, unit, first + 2)
        strength4, shift4 = _oscillator(atoms, unit, first + 3)
        if strength1 + strength2 + strength3 + strength4 == 0:
            continue
        for p in range(size):
            delta, loss = detuning[p], gamma[p] ** 2
            even1, odd1, width1 = _two_fractions(
                strength1, delta - shift1, strength2, delta - shift2, loss
            )
            even2, odd2, width2 = _two_fractions(
                strength3, delta - shift3, strength4, delta - shift4, loss
            )
            shared = 1.0 / (width1 * width2)
            even[p] += (even1 * width2 + even2 * width1) * shared
            odd[p] += (odd1 * width2 + odd2 * width1) * shared
    for p in range(size):
        load_real, load_imag = (
            table[_KAPPA, p] + gamma[p] * even[p],
            odd[p] - table[_CAVITY_DETUNING, p],
        )
        scale = 1.0 / (load_real * load_real + load_imag * load_imag)
        x = (table[_ETA_REAL, p] * load_imag - table[_ETA_IMAG, p] * load_real) * scale
        y = (table[_ETA_REAL, p] * load_real + table[_ETA_IMAG, p] * load_imag) * scale
        real[p], imag[p], excited[p] = x, y, (x * x + y * y) * even[p]
        even[p] = odd[p] = 0.0


@inlined
def _transverse(atoms: Array, unit: float, size: int, table: Array) -> None:
    """As :func:`_axial` for any pump, with NaN where cancellation would cost digits."""
    detuning, gamma = table[_DETUNING], table[_GAMMA]
    real, imag, excited = table[_REAL], table[_IMAG], table[_EXCITED]
    even, odd, stiffness = table[_EVEN], table[_ODD], table[_STIFFNESS]
    for p in range(size):
        real[p] = imag[p] = even[p] = odd[p] = stiffness[p] = 0.0
    for j in range(len(atoms)):
        g, h = scaled(unit, atoms[j].coupling), scaled(unit, atoms[j].transverse)
        weight, resonance = atoms[j].weight, unit * atoms[j].shift
        strength, overlap = weight * abs2(g), scaled(weight, g.conjugate() * h)
        if strength == 0:
            continue
        for p in range(size):
            delta = detuning[p] - resonance
            chi2 = 1.0 / (delta * delta + gamma[p] ** 2)
            even[p] += strength * chi2
            odd[p] += strength * chi2 * delta
            stiffness[p] += strength * strength * chi2
            real[p] += (overlap.real * gamma[p] - overlap.imag * delta) * chi2
            imag[p] += (overlap.real * delta + overlap.imag * gamma[p]) * chi2
    for p in range(size):
        source = complex(-table[_ETA_IMAG, p] - real[p], table[_ETA_REAL, p] - imag[p])
        load = complex(table[_KAPPA, p] + gamma[p] * even[p], odd[p] - table[_CAVITY_DETUNING, p])
        field = source * inverse(load)
        real[p], imag[p] = field.real, field.imag
        safe = stiffness[p] < _STIFF * (table[_KAPPA, p] ** 2 + table[_CAVITY_DETUNING, p] ** 2)
        excited[p] = 0.0 if safe else np.nan
    for j in range(len(atoms)):
        g, h = scaled(unit, atoms[j].coupling), scaled(unit, atoms[j].transverse)
        weight, resonance = atoms[j].weight, unit * atoms[j].shift
        if g == 0 and h == 0:
            continue
        for p in range(size):
            drive = g * complex(real[p], imag[p]) + h
            excited[p] += weight * abs2(drive) / ((detuning[p] - resonance) ** 2 + gamma[p] ** 2)


@inlined
def _fill_gains(atoms: Array, point: Point, envelopes: Array, gains: Array) -> None:
    """The incoherent photons and excitation that each column of atoms adds, over its |σ|²."""
    bath = bath_of(atoms, point, envelopes)
    for j in range(len(atoms)):
        photons, excited = yields(atoms[j], point, envelopes, bath)
        is_lit = atoms[j].coupling != 0 or atoms[j].transverse != 0
        gains[0, j], gains[1, j] = photons, excited if is_lit else 0.0


@inlined
def _add_axial_noise(atoms: Array, unit: float, size: int, gains: Array, table: Array) -> None:
    """As :func:`_add_noise` without a transverse pump, with one division for four atoms."""
    detuning, gamma = table[_DETUNING], table[_GAMMA]
    photons, heat = table[_EVEN], table[_ODD]
    for j in range(0, len(atoms), 4):
        (g1, shift1), (g2, shift2) = _oscillator(atoms, unit, j), _oscillator(atoms, unit, j + 1)
        (g3, shift3), (g4, shift4) = (
            _oscillator(atoms, unit, j + 2),
            _oscillator(atoms, unit, j + 3),
        )
        a1, a2, a3, a4 = (
            g1 * gains[0, j],
            g2 * gains[0, j + 1],
            g3 * gains[0, j + 2],
            g4 * gains[0, j + 3],
        )
        b1, b2, b3, b4 = (
            g1 * gains[1, j],
            g2 * gains[1, j + 1],
            g3 * gains[1, j + 2],
            g4 * gains[1, j + 3],
        )
        for p in range(size):
            delta, loss = detuning[p], gamma[p] ** 2
            w1, w2 = (delta - shift1) ** 2 + loss, (delta - shift2) ** 2 + loss
            w3, w4 = (delta - shift3) ** 2 + loss, (delta - shift4) ** 2 + loss
            shared = 1.0 / ((w1 * w2) * (w3 * w4))
            first, second = (w3 * w4) * shared, (w1 * w2) * shared
            photons[p] += (a1 * w2 + a2 * w1) * first + (a3 * w4 + a4 * w3) * second
            heat[p] += (b1 * w2 + b2 * w1) * first + (b3 * w4 + b4 * w3) * second
    real, imag, excited, noise = table[_REAL], table[_IMAG], table[_EXCITED], table[_NOISE]
    for p in range(size):
        power = real[p] * real[p] + imag[p] * imag[p]
        noise[p], excited[p] = power * photons[p], excited[p] + power * heat[p]
        photons[p] = heat[p] = 0.0


@inlined
def _add_noise(atoms: Array, unit: float, size: int, gains: Array, table: Array) -> None:
    """The incoherent light of dephased atoms, and what they store of it."""
    detuning, gamma = table[_DETUNING], table[_GAMMA]
    real, imag, excited, noise = table[_REAL], table[_IMAG], table[_EXCITED], table[_NOISE]
    clear(noise[:size])
    for j in range(len(atoms)):
        g, h = scaled(unit, atoms[j].coupling), scaled(unit, atoms[j].transverse)
        weight, resonance = atoms[j].weight, unit * atoms[j].shift
        photons, heat = weight * gains[0, j], weight * gains[1, j]
        for p in range(size):
            drive = g * complex(real[p], imag[p]) + h
            square = abs2(drive) / ((detuning[p] - resonance) ** 2 + gamma[p] ** 2)
            noise[p] += photons * square
            excited[p] += heat * square


@inlined
def _open_group(size: int, table: Array) -> None:
    """Counting from a group's first field keeps the digits of a small variance."""
    for row in range(_SUM_REAL, _LEAST):
        clear(table[row])
    for p in range(size):
        table[_FIRST_REAL, p], table[_FIRST_IMAG, p] = table[_REAL, p], table[_IMAG, p]
        table[_LEAST, p] = np.inf


@inlined
def _add(size: int, table: Array) -> None:
    """Add one realization to its group."""
    for p in range(size):
        real, imag, noise = table[_REAL, p], table[_IMAG, p], table[_NOISE, p]
        x, y = real - table[_FIRST_REAL, p], imag - table[_FIRST_IMAG, p]
        table[_SUM_REAL, p] += x
        table[_SUM_IMAG, p] += y
        table[_SUM_SQUARE, p] += x * x + y * y
        table[_SUM_EXCITED, p] += table[_EXCITED, p]
        table[_SUM_NOISE, p] += noise
        photons, most, least = real * real + imag * imag + noise, table[_MOST, p], table[_LEAST, p]
        table[_MOST, p] = photons if photons > most else most
        table[_LEAST, p] = photons if photons < least else least


@hot
def _close_group(table: Array, count: int, out: Pooled, group: int, start: int, size: int) -> None:
    for p in range(size):
        at, mean = (
            (group, start + p),
            complex(table[_SUM_REAL, p] / count, table[_SUM_IMAG, p] / count),
        )
        out.field[at] = complex(table[_FIRST_REAL, p], table[_FIRST_IMAG, p]) + mean
        out.spread[at] = table[_SUM_SQUARE, p] / count - abs2(mean)
        out.excited[at], out.noise[at] = (
            table[_SUM_EXCITED, p] / count,
            table[_SUM_NOISE, p] / count,
        )
        out.brightest[at], out.darkest[at] = table[_MOST, p], table[_LEAST, p]


@summing
def _is_any_lost(excited: Array) -> bool:
    total = 0.0
    for p in range(len(excited)):
        total += excited[p]
    return not total < np.inf


@inlined
def _recover(atoms: Array, points: Array, coherence: Array, table: Array) -> None:
    """Solve again, with care, wherever the vectorized loop gave up."""
    for p in range(len(points)):
        if not table[_EXCITED, p] < np.inf:
            field, excited = amplitudes(atoms, points[p], coherence), 0.0
            for j in range(len(atoms)):
                excited += atoms[j].weight * abs2(coherence[j])
            table[_REAL, p], table[_IMAG, p], table[_EXCITED, p] = field.real, field.imag, excited


@kernel
def pooled_steady_states(
    columns: Columns, atoms: Array, points: Array, is_axial: bool, out: Pooled
) -> None:
    """Fill ``out``, where realization r belongs to group ``r % len(out.field)``.

    ``atoms`` is room for the records of one realization. With dephasing, the points may differ only
    in the pump's frequency and strength.
    """
    groups, table, envelopes = len(out.field), np.zeros((_ROWS, _WIDTH)), make_envelopes()
    coherence, gains = np.empty(len(atoms), np.complex128), np.zeros((2, len(atoms) + 3))
    for start in range(0, len(points), _BLOCK):
        block = points[start : start + _BLOCK]
        unit, size = _load_points(block, table), len(block)
        for group in range(groups):
            count = 0
            for row in range(group, len(columns.shift), groups):
                poll()
                _load_atoms(columns, row, atoms)
                if is_axial:
                    _axial(atoms, unit, size, table)
                else:
                    _transverse(atoms, unit, size, table)
                if _is_any_lost(table[_EXCITED, :size]):
                    _recover(atoms, block, coherence, table)
                if block[0].dephasing:
                    _fill_gains(atoms, block[0], envelopes, gains)
                    if is_axial:
                        _add_axial_noise(atoms, unit, size, gains, table)
                    else:
                        _add_noise(atoms, unit, size, gains, table)
                if count == 0:
                    _open_group(size, table)
                _add(size, table)
                count += 1
            _close_group(table, count, out, group, start, size)
