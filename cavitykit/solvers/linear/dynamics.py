"""The dynamics of coupled oscillators, in O(N) for each step.

σⱼ′ = (iΔⱼ − γ)σⱼ + i(gⱼa + hⱼ), with a′ = −κ̄a + iη + iΣ gⱼ*σⱼ or its stationary value.
The state holds σ₁ … σ_N and a as pairs of real numbers; a stays zero if it is eliminated.
"""

from typing import NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    abs2,
    copy,
    implements,
    inlined,
    inverse,
    kernel,
    times_i,
)
from cavitykit.numerics.runge_kutta import derivative, evolve, make_stepper, observe


class Oscillators(NamedTuple):
    """One realization at one sweep point."""

    coupling: Array
    shift: Array
    transverse: Array
    zeeman: Array  #: the part of each oscillator's shift that no envelope multiplies
    detuning: float
    gamma: float
    kappa_bar: complex
    eta: complex
    eliminated: bool
    envelopes: Array
    order: Array


@inlined
def radiated(coupling: Array, state: Array) -> complex:
    """iΣ gⱼ*σⱼ for a state that starts with the σⱼ."""
    total = 0j
    for atom in range(len(coupling)):
        total += coupling[atom].conjugate() * complex(state[2 * atom], state[2 * atom + 1])
    return times_i(total)


@implements(derivative, Oscillators, inline=True)
def _derivative(self: Oscillators, state: Array, out: Array) -> None:
    source = times_i(self.eta * self.envelopes[0]) + radiated(self.coupling, state)
    field = source * inverse(self.kappa_bar) if self.eliminated else complex(state[-2], state[-1])
    change = 0j if self.eliminated else source - self.kappa_bar * field
    out[-2], out[-1] = change.real, change.imag
    for atom in range(len(self.coupling)):
        sigma = complex(state[2 * atom], state[2 * atom + 1])
        delta = self.detuning - self.zeeman[atom] - self.envelopes[2].real * self.shift[atom]
        drive = self.coupling[atom] * field + self.envelopes[1] * self.transverse[atom]
        change = complex(-self.gamma, delta) * sigma + times_i(drive)
        out[2 * atom], out[2 * atom + 1] = change.real, change.imag


@implements(observe, Oscillators)
def _observe(self: Oscillators, state: Array, out: Array) -> None:
    field = complex(state[-2], state[-1])
    if self.eliminated:
        field = radiated(self.coupling, state) * inverse(self.kappa_bar)
    out[0], out[1] = field.real, field.imag
    for column in range(2, len(out)):
        out[column] = 0.0
    # Oscillators that stand for Zeeman transitions are also summed kind by kind.
    kinds = len(out) - 4
    for atom in range(len(self.coupling)):
        excited = abs2(complex(state[2 * atom], state[2 * atom + 1]))
        out[3] += excited
        if kinds:
            out[4 + atom % kinds] += excited


@kernel
def evolve_oscillators(
    atoms: tuple,
    points: tuple,
    eliminated: bool,
    schedule: tuple,
    tableau: Array,
    tolerance: float,
    initial: Array,
    out: Array,
) -> None:
    """Fill ``out`` (realizations × points × times × observables) from the ``initial`` states."""
    coupling, shift, transverse, zeeman = atoms
    detuning, gamma, kappa_bar, eta = points
    size = initial.shape[-1]
    stepper, state = make_stepper(tableau, tolerance, size), np.empty(size)
    envelopes, order = np.ones(3, np.complex128), np.ones(size, np.int8)
    for row in range(len(coupling)):
        for p in range(len(detuning)):
            equations = Oscillators(
                coupling[row], shift[row], transverse[row], zeeman[row],
                detuning[p], gamma[p], kappa_bar[p], eta[p], eliminated, envelopes, order,
            )  # fmt: skip
            copy(initial[row, p], state)
            evolve(equations, stepper, schedule, state, out[row, p])
