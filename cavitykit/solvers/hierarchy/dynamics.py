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
from cavitykit.solvers.hierarchy.many_atoms import excitations


class Hierarchy(NamedTuple):
    """One realization at one sweep point."""

    coupling: Array
    shift: Array
    transverse: Array
    detuning: float
    gamma: float
    response: complex
    eta: complex
    envelopes: Array
    order: Array
    work: Array  #: ρ, Jρ and half of ρ′


@hot
def _add_row(factor: complex, source: Array, target: Array) -> None:
    for index in range(len(target)):
        target[index] += factor * source[index]


@hot
def _lower(self: Hierarchy, state: Array) -> None:
    """Unpack ρ, and apply J to it."""
    rho, lowered = self.work[0], self.work[1]
    flat = rho.reshape(-1)
    for index in range(len(flat)):
        flat[index] = complex(state[2 * index], state[2 * index + 1])
    for a in range(len(rho)):
        clear(lowered[a])
        for j in range(len(self.coupling)):
            if not a >> j & 1:
                _add_row(self.coupling[j].conjugate(), rho[a | 1 << j], lowered[a])


@implements(derivative, Hierarchy)
def _derivative(self: Hierarchy, state: Array, out: Array) -> None:
    """ρ′ = X + X†, where X = −iH₀ρ − (J†Jρ − JρJ†)/κ̄ + γ Σ (σρσ† − σ†σρ)."""
    _lower(self, state)
    rho, lowered, half = self.work[0], self.work[1], self.work[2]
    field, states = times_i(self.eta * self.envelopes[0]) * self.response, len(rho)
    for a in range(states):
        clear(half[a])
        rate = 0j
        for j in range(len(self.coupling)):
            g, flipped = self.coupling[j], a ^ 1 << j
            drive = g * field + self.envelopes[1] * self.transverse[j]
            if a >> j & 1:
                rate += complex(-self.gamma, self.detuning - self.envelopes[2].real * self.shift[j])
                _add_row(times_i(drive), rho[flipped], half[a])
                _add_row(-g * self.response, lowered[flipped], half[a])
            else:
                _add_row(times_i(drive.conjugate()), rho[flipped], half[a])
            decay, emission = 0.0 if a >> j & 1 else self.gamma, g * self.response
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
    rho, lowered = self.work[0], self.work[1]
    mean, intensity, excited = 0j, 0.0, 0.0
    for a in range(len(rho)):
        mean, excited = mean + lowered[a, a], excited + excitations(a) * rho[a, a].real
        for j in range(len(self.coupling)):
            if a >> j & 1:
                intensity += (self.coupling[j] * lowered[a ^ 1 << j, a]).real
    field = times_i(mean * self.response)
    out[0], out[1], out[3] = field.real, field.imag, excited
    out[2] = max(intensity * abs2(self.response) - abs2(field), 0.0)


@kernel
def evolve_states(
    atoms: tuple,
    points: tuple,
    schedule: tuple,
    tableau: Array,
    tolerance: float,
    states: Array,
    out: Array,
) -> None:
    """Evolve ``states`` in place, and fill ``out`` (… × times × observables)."""
    coupling, shift, transverse = atoms
    detuning, gamma, kappa_bar, eta = points
    size, basis = states.shape[-1], 1 << coupling.shape[1]
    envelopes, order = np.empty(3, np.complex128), np.empty(size, np.int8)
    for index in range(size):
        order[index] = min(excitations(index // 2), 2)
    stepper, work = (
        make_stepper(tableau, tolerance, size),
        np.empty((3, basis, basis), np.complex128),
    )
    for row in range(len(coupling)):
        for p in range(len(detuning)):
            equations = Hierarchy(
                coupling[row], shift[row], transverse[row],
                detuning[p], gamma[p], inverse(kappa_bar[p]), eta[p], envelopes, order, work,
            )  # fmt: skip
            evolve(equations, stepper, schedule, states[row, p], out[row, p])
