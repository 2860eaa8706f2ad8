"""The steady state of coupled oscillators, in O(N) for each realization and sweep point.

With χⱼ = 1/(γ − iΔⱼ):  ⟨a⟩ = (iη − Σ gⱼ* χⱼ hⱼ) / (κ̄ + Σ |gⱼ|² χⱼ)  and  σⱼ = iχⱼ (gⱼ⟨a⟩ + hⱼ).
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
    hot,
    inlined,
    inverse,
    kernel,
    scaled,
    summing,
    times_i,
)

_RESONANT = 1e-120  # |γ − iΔ|²/|κ̄|² below which χ is infinite
_STIFF = 1e10  # |g²χ/κ̄|² above which g⟨a⟩ + h cancels too deeply for the vectorized loop
_BLOCK = 256  # sweep points whose working arrays fit in the first-level cache


@hot
def amplitudes(
    coupling: Array,
    shift: Array,
    transverse: Array,
    detuning: float,
    gamma: float,
    kappa_bar: complex,
    eta: complex,
    coherence: Array,
) -> complex:
    """Fill in each σⱼ and return ⟨a⟩, also on exact resonance; NaN if there is no steady state."""
    resonant = _RESONANT * abs2(kappa_bar)
    # The most responsive atom nearly cancels its own drive. Counting the field from the value
    # that cancels it exactly, −h/g, leaves no large terms to subtract.
    origin, strongest = 0j, abs2(kappa_bar)
    for atom in range(len(coupling)):
        width = max(gamma**2 + (detuning - shift[atom]) ** 2, resonant)
        strength = abs2(coupling[atom]) ** 2 / width
        if strength > strongest:
            origin, strongest = -transverse[atom] * inverse(coupling[atom]), strength

    source, load, resonant_weight = times_i(eta) - kappa_bar * origin, kappa_bar, 0.0
    for atom in range(len(coupling)):
        drive = transverse[atom] + coupling[atom] * origin
        if abs2(drive) < 1e-28 * abs2(transverse[atom]):
            drive = 0j
        coherence[atom] = drive
        response = complex(gamma, shift[atom] - detuning)
        if abs2(response) > resonant:
            source -= coupling[atom].conjugate() * drive * inverse(response)
            load += scaled(abs2(coupling[atom]), inverse(response))
        elif drive != 0:
            for other in range(len(coupling)):
                coherence[other] = complex(np.nan, np.nan)
            return complex(np.nan, np.nan)
        else:
            resonant_weight += abs2(coupling[atom])

    # Resonant atoms pin the field. From the ground state only their bright mode, σ ∝ g, fills.
    field = 0j if resonant_weight > 0 else source * inverse(load)
    for atom in range(len(coupling)):
        response = complex(gamma, shift[atom] - detuning)
        if abs2(response) > resonant:
            drive = coherence[atom] + coupling[atom] * field
            coherence[atom] = times_i(drive * inverse(response))
        elif resonant_weight > 0:
            coherence[atom] = scaled(1 / resonant_weight, times_i(source * coupling[atom]))
    return field + origin


@kernel
def steady_states(atoms: tuple, points: tuple, field: Array, coherence: Array) -> None:
    """⟨a⟩ (realizations × points) and σ (realizations × points × atoms)."""
    coupling, shift, transverse = atoms
    detuning, gamma, kappa_bar, eta = points
    for row in range(len(coupling)):
        for p in range(len(detuning)):
            field[row, p] = amplitudes(
                coupling[row], shift[row], transverse[row],
                detuning[p], gamma[p], kappa_bar[p], eta[p], coherence[row, p],
            )  # fmt: skip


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
def _scan(points: tuple, start: int, stop: int) -> _Scan:
    detuning, gamma, kappa_bar, eta = points
    unit = 2.0 ** -math.frexp(abs(kappa_bar[start]))[1]
    table = np.empty((6, stop - start))
    for p in range(start, stop):
        column = p - start
        table[0, column], table[1, column] = unit * detuning[p], unit * gamma[p]
        table[2, column], table[3, column] = unit * kappa_bar[p].real, -unit * kappa_bar[p].imag
        table[4, column], table[5, column] = unit * eta[p].real, unit * eta[p].imag
    return _Scan(unit, table[0], table[1], table[2], table[3], table[4], table[5])


@inlined
def _oscillator(coupling: Array, shift: Array, unit: float, atom: int) -> tuple[float, float]:
    """|g|² and the shift; past the end, an atom that does not couple."""
    last = min(atom, len(coupling) - 1)
    return unit**2 * abs2(coupling[last]) * (atom == last), unit * shift[last]


@inlined
def _two_fractions(
    weight1: float, delta1: float, weight2: float, delta2: float, loss: float
) -> tuple[float, float, float]:
    """The numerators of Σ|gχ|² and Σ|gχ|²Δ for two atoms, and their common denominator."""
    width1, width2 = delta1 * delta1 + loss, delta2 * delta2 + loss
    term1, term2 = weight1 * width2, weight2 * width1
    return term1 + term2, term1 * delta1 + term2 * delta2, width1 * width2


@inlined
def _axial(coupling: Array, shift: Array, scan: _Scan, work: Array) -> None:
    """Re⟨a⟩, Im⟨a⟩ and Σ|σ|² into the first rows of ``work``, without a transverse pump."""
    unit, detuning, gamma = scan.unit, scan.detuning, scan.gamma
    real, imag, excited, even, odd = work[0], work[1], work[2], work[3], work[4]
    # ``even`` is Σ|gχ|² and ``odd`` is Σ|gχ|²Δ. Both arrive as zeros, and are left so.
    # Division limits the speed, so four atoms share one.
    for first in range(0, len(coupling), 4):
        weight1, shift1 = _oscillator(coupling, shift, unit, first)
        weight2, shift2 = _oscillator(coupling, shift, unit, first + 1)
        weight3, shift3 = _oscillator(coupling, shift, unit, first + 2)
        weight4, shift4 = _oscillator(coupling, shift, unit, first + 3)
        if weight1 + weight2 + weight3 + weight4 == 0:
            continue
        for p in range(len(detuning)):
            delta, loss = detuning[p], gamma[p] ** 2
            even1, odd1, width1 = _two_fractions(
                weight1, delta - shift1, weight2, delta - shift2, loss
            )
            even2, odd2, width2 = _two_fractions(
                weight3, delta - shift3, weight4, delta - shift4, loss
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
def _transverse(coupling: Array, shift: Array, transverse: Array, scan: _Scan, work: Array) -> None:
    """As :func:`_axial` for any pump, with NaN where cancellation would cost digits."""
    unit, detuning, gamma = scan.unit, scan.detuning, scan.gamma
    real, imag, excited, even, odd, stiffness = work[0], work[1], work[2], work[3], work[4], work[5]
    for row in range(len(work)):
        clear(work[row])
    for atom in range(len(coupling)):
        g, h = scaled(unit, coupling[atom]), scaled(unit, transverse[atom])
        weight, overlap, resonance = abs2(g), g.conjugate() * h, unit * shift[atom]
        if weight == 0:
            continue
        for p in range(len(detuning)):
            delta = detuning[p] - resonance
            chi2 = 1.0 / (delta * delta + gamma[p] ** 2)
            even[p] += weight * chi2
            odd[p] += weight * chi2 * delta
            stiffness[p] += weight * weight * chi2
            real[p] += (overlap.real * gamma[p] - overlap.imag * delta) * chi2
            imag[p] += (overlap.real * delta + overlap.imag * gamma[p]) * chi2
    for p in range(len(detuning)):
        source = complex(-scan.eta_imag[p] - real[p], scan.eta_real[p] - imag[p])
        load = complex(scan.kappa[p] + gamma[p] * even[p], odd[p] - scan.cavity_detuning[p])
        field = source * inverse(load)
        real[p], imag[p] = field.real, field.imag
        safe = stiffness[p] < _STIFF * (scan.kappa[p] ** 2 + scan.cavity_detuning[p] ** 2)
        excited[p] = 0.0 if safe else np.nan
    for atom in range(len(coupling)):
        g, h = scaled(unit, coupling[atom]), scaled(unit, transverse[atom])
        resonance = unit * shift[atom]
        if g == 0 and h == 0:
            continue
        for p in range(len(detuning)):
            drive = g * complex(real[p], imag[p]) + h
            excited[p] += abs2(drive) / ((detuning[p] - resonance) ** 2 + gamma[p] ** 2)


@inlined
def _add(work: Array, origin: Array, sums: Array) -> None:
    """Add one realization. Counting from ``origin`` keeps the digits of a small variance."""
    real, imag, excited = work[0], work[1], work[2]
    origin_real, origin_imag = origin[0], origin[1]
    sum_real, sum_imag, sum_square, sum_excited = sums[0], sums[1], sums[2], sums[3]
    for p in range(len(real)):
        x, y = real[p] - origin_real[p], imag[p] - origin_imag[p]
        sum_real[p] += x
        sum_imag[p] += y
        sum_square[p] += x * x + y * y
        sum_excited[p] += excited[p]


@summing
def _is_any_lost(excited: Array) -> bool:
    total = 0.0
    for p in range(len(excited)):
        total += excited[p]
    return not total < np.inf


@kernel
def pooled_steady_states(
    atoms: tuple, points: tuple, is_axial: bool, field: Array, spread: Array, excited: Array
) -> None:
    """The mean and variance of ⟨a⟩ and the mean of Σ|σ|², for each group and sweep point.

    Realization r belongs to group ``r % len(field)``. Averaging here, with the sweep axis
    innermost, vectorizes and never stores a realizations × points array.
    """
    coupling, shift, transverse = atoms
    detuning, gamma, kappa_bar, eta = points
    groups = len(field)
    coherence = np.empty(coupling.shape[1], np.complex128)
    for start in range(0, len(detuning), _BLOCK):
        size = min(_BLOCK, len(detuning) - start)
        scan = _scan(points, start, start + size)
        work, origin, sums = np.zeros((6, size)), np.empty((2, size)), np.empty((4, size))
        for group in range(groups):
            count = 0
            for row in range(group, len(coupling), groups):
                if is_axial:
                    _axial(coupling[row], shift[row], scan, work)
                else:
                    _transverse(coupling[row], shift[row], transverse[row], scan, work)
                for column in range(size if _is_any_lost(work[2]) else 0):
                    if not work[2, column] < np.inf:
                        p = start + column
                        a = amplitudes(
                            coupling[row], shift[row], transverse[row],
                            detuning[p], gamma[p], kappa_bar[p], eta[p], coherence,
                        )  # fmt: skip
                        work[0, column], work[1, column], work[2, column] = a.real, a.imag, 0.0
                        for sigma in coherence:
                            work[2, column] += abs2(sigma)
                if count == 0:
                    copy(work[0], origin[0])
                    copy(work[1], origin[1])
                    clear(sums.ravel())
                _add(work, origin, sums)
                count += 1
            for column in range(size):
                mean = complex(sums[0, column] / count, sums[1, column] / count)
                field[group, start + column] = complex(origin[0, column], origin[1, column]) + mean
                spread[group, start + column] = sums[2, column] / count - abs2(mean)
                excited[group, start + column] = sums[3, column] / count
