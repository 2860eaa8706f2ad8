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
    copy,
    helper,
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

# Rows of ``work``: ⟨a⟩, the excited atoms and the quantum noise of one realization; then Σ|gχ|²,
# Σ|gχ|²Δ and Σ|g²χ|².
_REAL, _IMAG, _EXCITED, _NOISE, _EVEN, _ODD, _STIFFNESS = range(7)
# The sums over a group have the first four rows too, then |⟨a⟩|² and its largest and least value.
_SQUARE, _MOST, _LEAST = range(4, 7)


class Pooled(NamedTuple):
    """Over groups × points."""

    field: Array
    spread: Array  #: the variance of ⟨a⟩
    excited: Array
    noise: Array
    brightest: Array
    darkest: Array


class _Scan(NamedTuple):
    """A block of sweep points as real arrays, in units that keep products of rates in range."""

    unit: float
    detuning: Array
    gamma: Array
    kappa: Array
    cavity_detuning: Array
    eta_real: Array
    eta_imag: Array


@helper
def _scan(points: Array) -> _Scan:
    unit, rows = 2.0 ** -math.frexp(abs(points[0].kappa_bar))[1], np.empty((6, len(points)))
    scan = _Scan(unit, rows[0], rows[1], rows[2], rows[3], rows[4], rows[5])
    for p in range(len(points)):
        point = points[p]
        scan.detuning[p], scan.gamma[p] = unit * point.detuning, unit * linewidth(point)
        scan.kappa[p] = unit * point.kappa_bar.real
        scan.cavity_detuning[p] = -unit * point.kappa_bar.imag
        scan.eta_real[p], scan.eta_imag[p] = unit * point.eta.real, unit * point.eta.imag
    return scan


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
def _axial(atoms: Array, scan: _Scan, work: Array) -> None:
    """Re⟨a⟩, Im⟨a⟩ and Σ|σ|² into the first rows of ``work``, without a transverse pump."""
    unit, detuning, gamma = scan.unit, scan.detuning, scan.gamma
    real, imag, excited = work[_REAL], work[_IMAG], work[_EXCITED]
    even, odd = work[_EVEN], work[_ODD]  # which arrive as zeros, and are left so
    # Division limits the speed, so four atoms share one.
    for first in range(0, len(atoms), 4):
        strength1, shift1 = _oscillator(atoms, unit, first)
        strength2, shift2 = _oscillator(atoms, unit, first + 1)
        strength3, shift3 = _oscillator(atoms, unit, first + 2)
        strength4, shift4 = _oscillator(atoms, unit, first + 3)
        if strength1 + strength2 + strength3 + strength4 == 0:
            continue
        for p in range(len(detuning)):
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
    for p in range(len(detuning)):
        load_real, load_imag = scan.kappa[p] + gamma[p] * even[p], odd[p] - scan.cavity_detuning[p]
        scale = 1.0 / (load_real * load_real + load_imag * load_imag)
        x = (scan.eta_real[p] * load_imag - scan.eta_imag[p] * load_real) * scale
        y = (scan.eta_real[p] * load_real + scan.eta_imag[p] * load_imag) * scale
        real[p], imag[p], excited[p] = x, y, (x * x + y * y) * even[p]
        even[p] = odd[p] = 0.0


@inlined
def _transverse(atoms: Array, scan: _Scan, work: Array) -> None:
    """As :func:`_axial` for any pump, with NaN where cancellation would cost digits."""
    unit, detuning, gamma = scan.unit, scan.detuning, scan.gamma
    real, imag, excited = work[_REAL], work[_IMAG], work[_EXCITED]
    even, odd, stiffness = work[_EVEN], work[_ODD], work[_STIFFNESS]
    for row in range(len(work)):
        clear(work[row])
    for j in range(len(atoms)):
        g, h = scaled(unit, atoms[j].coupling), scaled(unit, atoms[j].transverse)
        weight, resonance = atoms[j].weight, unit * atoms[j].shift
        strength, overlap = weight * abs2(g), scaled(weight, g.conjugate() * h)
        if strength == 0:
            continue
        for p in range(len(detuning)):
            delta = detuning[p] - resonance
            chi2 = 1.0 / (delta * delta + gamma[p] ** 2)
            even[p] += strength * chi2
            odd[p] += strength * chi2 * delta
            stiffness[p] += strength * strength * chi2
            real[p] += (overlap.real * gamma[p] - overlap.imag * delta) * chi2
            imag[p] += (overlap.real * delta + overlap.imag * gamma[p]) * chi2
    for p in range(len(detuning)):
        source = complex(-scan.eta_imag[p] - real[p], scan.eta_real[p] - imag[p])
        load = complex(scan.kappa[p] + gamma[p] * even[p], odd[p] - scan.cavity_detuning[p])
        field = source * inverse(load)
        real[p], imag[p] = field.real, field.imag
        safe = stiffness[p] < _STIFF * (scan.kappa[p] ** 2 + scan.cavity_detuning[p] ** 2)
        excited[p] = 0.0 if safe else np.nan
    for j in range(len(atoms)):
        g, h = scaled(unit, atoms[j].coupling), scaled(unit, atoms[j].transverse)
        weight, resonance = atoms[j].weight, unit * atoms[j].shift
        if g == 0 and h == 0:
            continue
        for p in range(len(detuning)):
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
def _add_axial_noise(atoms: Array, scan: _Scan, gains: Array, work: Array) -> None:
    """As :func:`_add_noise` without a transverse pump, with one division for four atoms."""
    unit, detuning, gamma = scan.unit, scan.detuning, scan.gamma
    photons, heat = work[_EVEN], work[_ODD]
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
        for p in range(len(detuning)):
            delta, loss = detuning[p], gamma[p] ** 2
            w1, w2 = (delta - shift1) ** 2 + loss, (delta - shift2) ** 2 + loss
            w3, w4 = (delta - shift3) ** 2 + loss, (delta - shift4) ** 2 + loss
            shared = 1.0 / ((w1 * w2) * (w3 * w4))
            first, second = (w3 * w4) * shared, (w1 * w2) * shared
            photons[p] += (a1 * w2 + a2 * w1) * first + (a3 * w4 + a4 * w3) * second
            heat[p] += (b1 * w2 + b2 * w1) * first + (b3 * w4 + b4 * w3) * second
    real, imag, excited, noise = work[_REAL], work[_IMAG], work[_EXCITED], work[_NOISE]
    for p in range(len(detuning)):
        power = real[p] * real[p] + imag[p] * imag[p]
        noise[p], excited[p] = power * photons[p], excited[p] + power * heat[p]
        photons[p] = heat[p] = 0.0


@inlined
def _add_noise(atoms: Array, scan: _Scan, gains: Array, work: Array) -> None:
    """The incoherent light of dephased atoms, and what they store of it."""
    unit, detuning, gamma = scan.unit, scan.detuning, scan.gamma
    real, imag, excited, noise = work[_REAL], work[_IMAG], work[_EXCITED], work[_NOISE]
    clear(noise)
    for j in range(len(atoms)):
        g, h = scaled(unit, atoms[j].coupling), scaled(unit, atoms[j].transverse)
        weight, resonance = atoms[j].weight, unit * atoms[j].shift
        photons, heat = weight * gains[0, j], weight * gains[1, j]
        for p in range(len(detuning)):
            drive = g * complex(real[p], imag[p]) + h
            square = abs2(drive) / ((detuning[p] - resonance) ** 2 + gamma[p] ** 2)
            noise[p] += photons * square
            excited[p] += heat * square


@inlined
def _add(work: Array, origin: Array, sums: Array) -> None:
    """Add one realization. Counting from ``origin`` keeps the digits of a small variance."""
    real, imag, excited = work[_REAL], work[_IMAG], work[_EXCITED]
    origin_real, origin_imag = origin[_REAL], origin[_IMAG]
    sum_real, sum_imag = sums[_REAL], sums[_IMAG]
    sum_excited, sum_square = sums[_EXCITED], sums[_SQUARE]
    for p in range(len(real)):
        x, y = real[p] - origin_real[p], imag[p] - origin_imag[p]
        sum_real[p] += x
        sum_imag[p] += y
        sum_square[p] += x * x + y * y
        sum_excited[p] += excited[p]
    noise, sum_noise, most, least = work[_NOISE], sums[_NOISE], sums[_MOST], sums[_LEAST]
    for p in range(len(real)):
        photons = real[p] * real[p] + imag[p] * imag[p] + noise[p]
        sum_noise[p] += noise[p]
        most[p] = photons if photons > most[p] else most[p]
        least[p] = photons if photons < least[p] else least[p]


@summing
def _is_any_lost(excited: Array) -> bool:
    total = 0.0
    for p in range(len(excited)):
        total += excited[p]
    return not total < np.inf


@inlined
def _recover(atoms: Array, points: Array, coherence: Array, work: Array) -> None:
    """Solve again, with care, wherever the vectorized loop gave up."""
    for p in range(len(points)):
        if not work[_EXCITED, p] < np.inf:
            field, excited = amplitudes(atoms, points[p], coherence), 0.0
            for j in range(len(atoms)):
                excited += atoms[j].weight * abs2(coherence[j])
            work[_REAL, p], work[_IMAG, p], work[_EXCITED, p] = field.real, field.imag, excited


@kernel
def pooled_steady_states(atoms: Array, points: Array, is_axial: bool, out: Pooled) -> None:
    """Fill ``out``, where realization r belongs to group ``r % len(out.field)``.

    With dephasing, the points may differ only in the pump's frequency and strength.
    """
    field, spread, excited, noise, brightest, darkest = out
    envelopes, gains = make_envelopes(), np.zeros((2, atoms.shape[1] + 3))
    groups, coherence = len(field), np.empty(atoms.shape[1], np.complex128)
    for start in range(0, len(points), _BLOCK):
        block = points[start : start + _BLOCK]
        scan, size = _scan(block), len(block)
        work, origin, sums = np.zeros((7, size)), np.empty((2, size)), np.empty((7, size))
        for group in range(groups):
            count = 0
            for row in range(group, len(atoms), groups):
                poll()
                if is_axial:
                    _axial(atoms[row], scan, work)
                else:
                    _transverse(atoms[row], scan, work)
                if _is_any_lost(work[_EXCITED]):
                    _recover(atoms[row], block, coherence, work)
                if block[0].dephasing:
                    _fill_gains(atoms[row], block[0], envelopes, gains)
                    if is_axial:
                        _add_axial_noise(atoms[row], scan, gains, work)
                    else:
                        _add_noise(atoms[row], scan, gains, work)
                if count == 0:
                    copy(work[_REAL], origin[_REAL])
                    copy(work[_IMAG], origin[_IMAG])
                    clear(sums.ravel())
                    sums[_LEAST].fill(np.inf)
                _add(work, origin, sums)
                count += 1
            for p in range(size):
                mean = complex(sums[_REAL, p] / count, sums[_IMAG, p] / count)
                field[group, start + p] = complex(origin[_REAL, p], origin[_IMAG, p]) + mean
                spread[group, start + p] = sums[_SQUARE, p] / count - abs2(mean)
                excited[group, start + p] = sums[_EXCITED, p] / count
                noise[group, start + p] = sums[_NOISE, p] / count
                brightest[group, start + p] = sums[_MOST, p]
                darkest[group, start + p] = sums[_LEAST, p]
