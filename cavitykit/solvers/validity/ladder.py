"""A quick, rough steady state on each rung of the ladder of approximations.

Every rung is the same mean-field problem, in which atom j has a self-coupling cⱼ, and its
incoherent light reaches the cavity through a filter Fⱼ. Each atom is in the state that
``saturated_atom`` gives it, with σⱼ = iχⱼEⱼ in the total drive Eⱼ. Its saturation uⱼ is the share
of its response that the light has taken away, and

    ⟨a†a⟩ = |a|² + Σ |gⱼ|² Fⱼ (nⱼ − |σⱼ|²).

The rungs differ in what an atom's own light meets:

    LINEAR          nothing, and the atom does not saturate
    MEAN_FIELD      nothing: c = F = 0
    OWN_DECAY       a cavity that follows at once: c = |g|²/κ̄ and F = 1/|κ̄|²
    CORRELATED      that cavity, and the other atoms as one more oscillator
    QUANTIZED       the same, with a cavity that takes its time

The last two are exact to second order in the drive for one atom, and only rough for more. But the
difference between two rungs tells a small error from a large one, at O(N).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import Array, abs2, hot, inverse, kernel, scaled, times_i
from cavitykit.solvers.physics.coefficients import Point, linewidth, repumping
from cavitykit.solvers.physics.saturated_atom import driven, resonance, saturating_power

LINEAR, MEAN_FIELD, OWN_DECAY, CORRELATED, QUANTIZED = range(5)

#: An atom as the ladder sees it. The last four describe a Zeeman atom as a two-level one.
EMITTER = np.dtype(
    [
        ("coupling", complex),
        ("shift", float),
        ("transverse", complex),
        ("weight", float),  # the atoms that it stands for
        ("other_power", float),  # |h|² on transitions that the cavity does not drive
        ("raman_by_field", float),  # nⱼ − |σⱼ|² at first order, over |χg a|²
        ("raman_by_beam", float),  # the same for the transverse beam, over |χ|²
        ("raman_shift", float),  # how far from the pump's frequency that light is
    ]
)
#: What one rung gives. Its ``saturation`` is the mean of u, weighted by |g|².
LIGHT = np.dtype([("field", complex), ("noise", float), ("excited", float), ("saturation", float)])

_ATOM = np.dtype(
    [
        ("rate", complex),
        ("own", complex),
        ("chi", complex),
        ("saturation", float),
        ("filter", float),
        ("raman_filter", float),
        ("excited", float),
        ("variance", float),
        ("absorption", float),  # 1 − 2n
        ("saturating", float),  # the |E|² that would make u/(1 − u) one
    ]
)
_ITERATIONS = 40
_SETTLED = 3e-3  # the relative change of any uⱼ in the last iteration
_DAMPED_FROM = 3  # the iteration from which only half of each change is taken
_LEAST_RATE = 1e-9  # of an atom's cavity decay, which keeps χ finite on resonance


class _Others(NamedTuple):
    """All atoms but one, as an oscillator that loads the cavity alike, on and far off resonance."""

    strength: float  #: G², its squared coupling
    rate: complex  #: r̄, so that it adds G²/(r̄ + s) to κ̄ at the complex frequency s


@hot
def _filter(kappa_bar: complex, others: _Others, source: complex, is_instant: bool) -> float:
    """The photons that a drive of unit variance leaves, if it decays at the rate ``source``.

    This solves the equations for the second moments of the cavity and the other atoms.
    """
    kappa, (strength, rate) = kappa_bar.real, others
    by_atoms = inverse(rate + source.conjugate())
    response = inverse(
        kappa_bar + scaled(strength, by_atoms) + (0j if is_instant else source.conjugate())
    )
    if is_instant:  # the field is (f + iGb)/κ̄, where b decays at r̄ + G²/κ̄
        loaded = scaled(strength, inverse(kappa_bar))
        total = rate + loaded
        crossed = loaded * inverse(total + source.conjugate())
        stored = (
            abs2(loaded) * inverse(total + source.conjugate()).real / total.real
            if strength
            else 0.0
        )
        return max(1 - 2 * crossed.real + stored, 0.0) / abs2(kappa_bar)
    mixed = inverse(kappa_bar.conjugate() + rate)
    exchange, fed = strength * mixed.real, strength * (mixed * response * by_atoms).real
    absorbed = rate.real / (rate.real + exchange) if exchange > 0 else 1.0
    return max(response.real - absorbed * fed, 0.0) / (kappa + absorbed * exchange)


@hot
def _set_surroundings(emitters: Array, kappa_bar: complex, rung: int, atoms: Array) -> None:
    """Each atom's c and F on the two highest rungs."""
    strength, load = 0.0, 0j
    for j in range(len(atoms)):
        g2 = emitters[j].weight * abs2(emitters[j].coupling)
        strength, load = strength + g2 * atoms[j].absorption, load + scaled(g2, atoms[j].chi)
    for j in range(len(atoms)):
        atom, g2 = atoms[j], abs2(emitters[j].coupling)
        other_strength = strength - g2 * atom.absorption
        other_load = load - scaled(g2, atom.chi)
        others = _Others(0.0, kappa_bar)
        if other_strength > 1e-9 * strength and abs2(other_load) > 1e-28 * abs2(load):
            rate = scaled(other_strength, inverse(other_load))
            others = _Others(other_strength, complex(max(rate.real, 0.0), rate.imag))
        delay = 1.0 if rung == QUANTIZED else 0.0
        # The atom's fluctuations decay at its dressed rate, and beat at its Rabi frequency.
        dressed = atom.rate + atom.own
        rabi2 = 2 * atom.saturation / max(1 - atom.saturation, 1e-9) * abs2(dressed)
        source = complex(
            dressed.real, math.copysign(math.sqrt(dressed.imag**2 + rabi2), dressed.imag)
        )
        felt = (
            kappa_bar
            + scaled(delay, dressed)
            + scaled(others.strength, inverse(others.rate + dressed))
        )
        atom.own = scaled(0.5, atom.own + scaled(g2, inverse(felt)))
        sidebands = _filter(kappa_bar, others, source, rung != QUANTIZED)
        sidebands += _filter(kappa_bar, others, source.conjugate(), rung != QUANTIZED)
        center = _filter(kappa_bar, others, complex(dressed.real), rung != QUANTIZED)
        atom.filter = (1 - atom.saturation / 2) * sidebands / 2 + atom.saturation / 2 * center
        # Raman light is as narrow as the ground levels, however far the pump is from resonance.
        narrow = complex(dressed.real * atom.saturation, emitters[j].raman_shift)
        atom.raman_filter = _filter(kappa_bar, others, narrow, rung != QUANTIZED)


@hot
def _field(emitters: Array, point: Point, atoms: Array) -> complex:
    """Update each χ, and return the field that they leave."""
    source, load = times_i(point.eta), point.kappa_bar
    for j in range(len(atoms)):
        emitter, atom = emitters[j], atoms[j]
        repump, u = repumping(emitter, point), atom.saturation
        gamma = max(atom.rate.real - point.dephasing - repump, _LEAST_RATE * atom.rate.real)
        lone = resonance(-atom.rate.imag, gamma, point.dephasing, repump, atom.own)
        steady = driven(lone, saturating_power(lone) * u / (1 - u))
        atom.chi = -times_i(steady.gain * inverse(steady.screening))
        atom.excited, atom.variance = steady.excited, steady.variance
        atom.absorption = (1 - 2 * lone.dark) * (1 - u)
        atom.saturating = saturating_power(lone) * abs2(steady.screening)
        emission = scaled(emitter.weight, emitter.coupling.conjugate() * atom.chi)
        source, load = source - emission * emitter.transverse, load + emission * emitter.coupling
    return source * inverse(load)


@hot
def _saturate(emitters: Array, field: complex, is_damped: bool, atoms: Array) -> float:
    """Update each u, and return the largest relative change."""
    change = 0.0
    for j in range(len(atoms)):
        emitter, atom = emitters[j], atoms[j]
        power = abs2(emitter.coupling * field + emitter.transverse) + emitter.other_power
        s = power / atom.saturating
        if is_damped and atom.saturation > 0:
            s = math.sqrt(s * atom.saturation / (1 - atom.saturation))
        new = min(s / (1 + s), 1 - 1e-12)
        change = max(change, abs(new - atom.saturation) / max(min(new, 1 - new), 1e-300))
        atom.saturation = new
    return change


@hot
def _climb(emitters: Array, point: Point, rung: int, atoms: Array, light: Any) -> None:
    """Iterate from the saturations in ``atoms``, and leave the outcome in ``light``."""
    field = _field(emitters, point, atoms)
    for iteration in range(_ITERATIONS if rung != LINEAR else 0):
        if rung >= CORRELATED:
            _set_surroundings(emitters, point.kappa_bar, rung, atoms)
            field = _field(emitters, point, atoms)
        change = _saturate(emitters, field, iteration >= _DAMPED_FROM, atoms)
        field = _field(emitters, point, atoms)
        if change < _SETTLED and (rung < CORRELATED or iteration > 2):
            break
    light.field, light.noise, light.excited, light.saturation = field, 0.0, 0.0, 0.0
    strength = 0.0
    for j in range(len(atoms)):
        emitter, atom = emitters[j], atoms[j]
        power = abs2(emitter.coupling * field + emitter.transverse) + emitter.other_power
        raman = emitter.raman_by_field * abs2(emitter.coupling * field) + emitter.raman_by_beam
        excited = power * abs2(atom.chi) if rung == LINEAR else atom.excited
        raman *= abs2(atom.chi) / (1 - atom.saturation)
        passed = atom.filter * atom.variance + atom.raman_filter * raman
        light.noise += emitter.weight * abs2(emitter.coupling) * passed
        light.excited += emitter.weight * excited
        strength += emitter.weight * abs2(emitter.coupling)
        light.saturation += emitter.weight * abs2(emitter.coupling) * min(2 * excited, 1.0)
    light.saturation /= max(strength, 1e-300)


@kernel
def estimate(emitters: Array, points: Array, rungs: Array, start: Array, out: Array) -> None:
    """Fill ``out`` (realizations × points × rungs).

    All rungs start from the excitation ``start[p]``. So those that differ little stay on one
    branch, and agree even where their iteration is slow to end.
    """
    atoms = np.empty(emitters.shape[1], _ATOM)
    for row in range(len(emitters)):
        for p in range(len(points)):
            point, response = points[p], inverse(points[p].kappa_bar)
            for index in range(len(rungs)):
                rung = rungs[index]
                for j in range(len(atoms)):
                    emitter, atom = emitters[row, j], atoms[j]
                    own = scaled(abs2(emitter.coupling), response)
                    least = _LEAST_RATE * (abs(own) if own else point.kappa_bar.real)
                    atom.rate = complex(
                        max(linewidth(point), least), emitter.shift - point.detuning
                    )
                    atom.own = own if rung >= OWN_DECAY else 0j
                    atom.filter = atom.raman_filter = abs2(response) if rung >= OWN_DECAY else 0.0
                    atom.saturation = (
                        0.0 if rung == LINEAR else min(2 * start[p], 0.99) * (point.repump == 0)
                    )
                _climb(emitters[row], point, rung, atoms, out[row, p, index])
