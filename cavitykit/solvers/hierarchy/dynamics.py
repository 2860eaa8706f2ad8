"""The time evolution of all 4ᴺ correlation functions, in O(N 4ᴺ) for each step.

The state is ρ_ab as pairs of real numbers, where bit j of a or b says whether atom j is excited.
"""

from typing import NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    abs2,
    clear,
    hot,
    implements,
    inverse,
    kernel,
    scaled,
    times_i,
)
from cavitykit.numerics.runge_kutta import derivative, evolve, make_stepper, observe
from cavitykit.numerics.timeline import Timetable, make_timeline
from cavitykit.solvers.hierarchy.fast.elimination import excitations
from cavitykit.solvers.physics.coefficients import Point, bare_rate, repumping
from cavitykit.solvers.physics.observables import observables_in, set_observables
from cavitykit.solvers.physics.spin import PairSums, set_spin


class Hierarchy(NamedTuple):
    """One realization at one sweep point."""

    atoms: Array
    point: Point
    order: Array
    rho: Array  #: working memory for ρ
    lowered: Array  #: for Jρ
    half: Array  #: for the X in ρ′ = X + X†


@hot
def _add_row(factor: complex, source: Array, target: Array) -> None:
    for index in range(len(target)):
        target[index] += factor * source[index]


@hot
def _lower(self: Hierarchy, state: Array) -> None:
    """Unpack ρ, and apply J to it."""
    rho, lowered = self.rho, self.lowered
    flat = rho.reshape(-1)
    for index in range(len(flat)):
        flat[index] = complex(state[2 * index], state[2 * index + 1])
    for a in range(len(rho)):
        clear(lowered[a])
        for j in range(len(self.atoms)):
            if not a >> j & 1:
                _add_row(self.atoms[j].coupling.conjugate(), rho[a | 1 << j], lowered[a])


@implements(derivative, Hierarchy)
def _derivative(self: Hierarchy, state: Array, out: Array) -> None:
    """ρ′ = X + X†, where X = −iH₀ρ − (J†Jρ − JρJ†)/κ̄ + γ Σ (σρσ† − σ†σρ).

    Dephasing and repump add the like of the last term, with σ†σ and σ† in place of σ.
    """
    point, response = self.point, inverse(self.point.kappa_bar)
    _lower(self, state)
    rho, lowered, half = self.rho, self.lowered, self.half
    field, states = times_i(self.point.eta) * response, len(rho)
    for a in range(states):
        clear(half[a])
        rate = 0j
        for j in range(len(self.atoms)):
            atom, flipped = self.atoms[j], a ^ 1 << j
            g = atom.coupling
            drive = g * field + atom.transverse
            if a >> j & 1:
                rate -= bare_rate(atom, point) - point.repump
                for b in range(states if point.dephasing or point.repump else 0):
                    if b >> j & 1:
                        half[a, b] += scaled(point.dephasing, rho[a, b])
                        half[a, b] += scaled(repumping(atom, point), rho[flipped, b ^ 1 << j])
                _add_row(times_i(drive), rho[flipped], half[a])
                _add_row(-g * response, lowered[flipped], half[a])
            else:
                rate -= repumping(atom, point)
                _add_row(times_i(drive.conjugate()), rho[flipped], half[a])
            decay, emission = 0.0 if a >> j & 1 else self.point.gamma, g * response
            for b in range(states):
                if not b >> j & 1:
                    half[a, b] += emission * lowered[a, b | 1 << j]
                    half[a, b] += scaled(decay, rho[flipped, b | 1 << j])
        _add_row(rate, rho[a], half[a])
    for a in range(states):
        for b in range(states):
            change = half[a, b] + half[b, a].conjugate()
            out[2 * (a * states + b)], out[2 * (a * states + b) + 1] = change.real, change.imag


@implements(observe, Hierarchy)
def _observe(self: Hierarchy, state: Array, out: Array) -> None:
    _lower(self, state)
    rho, lowered = self.rho, self.lowered
    response = inverse(self.point.kappa_bar)
    mean, intensity, excited = 0j, 0.0, 0.0
    for a in range(len(rho)):
        mean, excited = mean + lowered[a, a], excited + excitations(a) * rho[a, a].real
        for j in range(len(self.atoms)):
            if a >> j & 1:
                intensity += (self.atoms[j].coupling * lowered[a ^ 1 << j, a]).real
    field = times_i((self.point.eta + mean) * response)
    set_observables(out, field, max(intensity - abs2(mean), 0.0) * abs2(response), excited)
    spin = observables_in(out, 1, 0).spin
    if len(spin):
        _observe_spin(self.atoms, rho, spin)


@hot
def _observe_spin(atoms: Array, rho: Array, out: Array) -> None:
    lowering = both = sigma_n = 0j
    count = excited = exchange = n_n = 0.0
    for j in range(len(atoms)):
        count += atoms[j].present
    for a in range(len(rho)):
        n = excitations(a)
        excited, n_n = excited + n * rho[a, a].real, n_n + n * (n - 1) * rho[a, a].real
        for j in range(len(atoms)):
            if a >> j & 1:
                phase, lowered = atoms[j].spin_phase, a ^ 1 << j
                lowering += phase * rho[a, lowered]
                sigma_n += (n - 1) * phase * rho[a, lowered]
                for m in range(len(atoms)):
                    other, element = atoms[m].spin_phase, phase * rho[a, lowered ^ 1 << m]
                    if m != j and a >> m & 1:
                        both += other * element
                    elif m != j:
                        exchange += (other.conjugate() * element).real
    set_spin(out, count, lowering, excited, PairSums(both, exchange, sigma_n, n_n))


@kernel
def spins(atoms: Array, densities: Array, out: Array) -> None:
    """The moments of the collective spin, over realizations × points."""
    for row in range(len(atoms)):
        for p in range(densities.shape[1]):
            _observe_spin(atoms[row], densities[row, p], out[row, p])


@kernel
def evolve_states(
    atoms: Array,
    points: Array,
    table: Timetable,
    tolerance: float,
    states: Array,
    out: Array,
) -> None:
    """Evolve ``states`` in place, and fill ``out`` (… × times × observables)."""
    size, basis = states.shape[-1], 1 << atoms.shape[1]
    order = np.empty(size, np.int8)
    for index in range(size):
        order[index] = min(excitations(index // 2), 2)
    stepper = make_stepper(tolerance, size)
    rho = np.empty((basis, basis), np.complex128)
    lowered, half = np.empty_like(rho), np.empty_like(rho)
    for row in range(len(atoms)):
        for p in range(len(points)):
            equations = Hierarchy(atoms[row], points[p], order, rho, lowered, half)
            timeline = make_timeline(table, atoms[row], row, points[p : p + 1], p)
            evolve(equations, stepper, timeline, states[row, p], out[row, p])
