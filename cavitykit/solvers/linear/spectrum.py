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
from cavitykit.solvers.linear.steady_state import amplitudes

_STIFF = 1e10  # |g²χ/κ̄|² above which g⟨a⟩ + h cancels too deeply for the vectorized loop
_BLOCK = 256  # sweep points whose working arrays fit in the first-level cache

# Rows of ``work``: ⟨a⟩ and Σ|σ|² of one realization; then Σ|gχ|², Σ|gχ|²Δ and Σ|g²χ|².
_REAL, _IMAG, _EXCITED, _EVEN, _ODD, _STIFFNESS = range(6)
# The sums over a group have the first three rows too, then |⟨a⟩|² and its largest and least value.
_SQUARE, _MOST, _LEAST = range(3, 6)


class Pooled(NamedTuple):
    """Over groups × points."""

    field: Array
    spread: Array  #: the variance of ⟨a⟩
    excited: Array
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
        scan.detuning[p], scan.gamma[p] = unit * point.detuning, unit * point.gamma
        scan.kappa[p] = unit * point.kappa_bar.real
        scan.cavity_detuning[p] = -unit * point.kappa_bar.imag
        scan.eta_real[p], scan.eta_imag[p] = unit * point.eta.real, unit * point.eta.imag
    return scan


@inlined
def _oscillator(atoms: Array, unit: float, j: int) -> tuple[float, float]:
    """|g|² and the shift; past the end, an atom that does not couple."""
    atom = atoms[min(j, len(atoms) - 1)]
    return unit**2 * abs2(atom.coupling) * (j < len(atoms)), unit * atom.shift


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
        strength, overlap, resonance = abs2(g), g.conjugate() * h, unit * atoms[j].shift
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
        resonance = unit * atoms[j].shift
        if g == 0 and h == 0:
            continue
        for p in range(len(detuning)):
            drive = g * complex(real[p], imag[p]) + h
            excited[p] += abs2(drive) / ((detuning[p] - resonance) ** 2 + gamma[p] ** 2)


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
    most, least = sums[_MOST], sums[_LEAST]
    for p in range(len(real)):
        photons = real[p] * real[p] + imag[p] * imag[p]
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
            for sigma in coherence:
                excited += abs2(sigma)
            work[_REAL, p], work[_IMAG, p], work[_EXCITED, p] = field.real, field.imag, excited


@kernel
def pooled_steady_states(atoms: Array, points: Array, is_axial: bool, out: Pooled) -> None:
    """Fill ``out``, where realization r belongs to group ``r % len(out.field)``."""
    field, spread, excited, brightest, darkest = out
    groups, coherence = len(field), np.empty(atoms.shape[1], np.complex128)
    for start in range(0, len(points), _BLOCK):
        block = points[start : start + _BLOCK]
        scan, size = _scan(block), len(block)
        work, origin, sums = np.zeros((6, size)), np.empty((2, size)), np.empty((6, size))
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
                brightest[group, start + p] = sums[_MOST, p]
                darkest[group, start + p] = sums[_LEAST, p]
