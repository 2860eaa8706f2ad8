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
    inlined,
    inverse,
    kernel,
    scaled,
    times_i,
)
from cavitykit.numerics.runge_kutta import derivative, evolve, make_stepper, observe, refresh
from cavitykit.numerics.timeline import Timetable, make_timeline
from cavitykit.solvers.hierarchy.one_atom import (
    TRANSFERS,
    OwnTerms,
    excitations,
    fill_own_terms,
    make_own_terms,
)
from cavitykit.solvers.physics.coefficients import Point
from cavitykit.solvers.physics.observables import observables_in, set_observables
from cavitykit.solvers.physics.spin import PairSums, set_spin


class Hierarchy(NamedTuple):
    """One realization at one sweep point."""

    atoms: Array
    point: Point
    order: Array
    own: OwnTerms
    rho: Array  #: working memory for ρ
    lowered: Array  #: for Jρ
    half: Array  #: for the X in ρ′ = X + X†


@hot
def _add_row(factor: complex, source: Array, target: Array) -> None:
    for index in range(len(target)):
        target[index] += factor * source[index]


@inlined
def _add_columns(factor: complex, source: Array, old: int, target: Array, new: int, j: int) -> None:
    """Add the columns in which atom j has the level ``old`` to those in which it has ``new``."""
    for others in range(len(target) // 2):
        b = others + (others >> j << j)  # which has a zero at bit j
        target[b | new << j] += factor * source[b | old << j]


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


@implements(refresh, Hierarchy)
def _refresh(self: Hierarchy) -> None:
    fill_own_terms(self.atoms, self.point, self.own)


@implements(derivative, Hierarchy)
def _derivative(self: Hierarchy, state: Array, out: Array) -> None:
    """ρ′ = X + X†, where X = Σ (Kⱼρ + CⱼρCⱼ†/2) − (J†Jρ − JρJ†)/κ̄."""
    _lower(self, state)
    rho, lowered, half, (drift, rates, _) = self.rho, self.lowered, self.half, self.own
    response, states = inverse(self.point.kappa_bar), len(rho)
    for a in range(states):
        clear(half[a])
        diagonal = 0j
        for j in range(len(self.atoms)):
            level, flipped, emission = a >> j & 1, a ^ 1 << j, self.atoms[j].coupling * response
            diagonal += drift[j, level, level]
            _add_row(drift[j, level, 1 - level], rho[flipped], half[a])
            for index in range(len(TRANSFERS)):
                if TRANSFERS[index, 0] == level and rates[j, index] != 0:
                    new, c, old = TRANSFERS[index, 1], TRANSFERS[index, 2], TRANSFERS[index, 3]
                    source = rho[a if c == level else flipped]
                    _add_columns(scaled(0.5, rates[j, index]), source, old, half[a], new, j)
            if level:
                _add_row(-emission, lowered[flipped], half[a])
            _add_columns(emission, lowered[a], 1, half[a], 0, j)
        _add_row(diagonal, rho[a], half[a])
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
    lowered, half, own = np.empty_like(rho), np.empty_like(rho), make_own_terms(atoms.shape[1])
    for row in range(len(atoms)):
        for p in range(len(points)):
            equations = Hierarchy(atoms[row], points[p], order, own, rho, lowered, half)
            timeline = make_timeline(table, atoms[row], row, points[p : p + 1], p)
            evolve(equations, stepper, timeline, states[row, p], out[row, p])
