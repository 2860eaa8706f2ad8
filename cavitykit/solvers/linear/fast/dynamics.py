"""The dynamics of coupled oscillators, in O(N) for each step.

σⱼ′ = (iΔⱼ − γ)σⱼ + i(gⱼa + hⱼ), with a′ = −κ̄a + iη + iΣ gⱼ*σⱼ or its stationary value.
The state holds σ₁ … σ_N and a as pairs of real numbers; a stays zero if it is eliminated. With
dephasing, the moments of ``incoherent`` lie between the two.
"""

from typing import NamedTuple

import numpy as np

from cavitykit.numerics.compiling import Array, abs2, clear, implements, inverse, kernel, times_i
from cavitykit.numerics.runge_kutta import derivative, evolve, make_stepper, observe, refresh
from cavitykit.numerics.timeline import Timetable, make_timeline
from cavitykit.solvers.linear.fast.incoherent import MOMENTS, incoherent_photons, moment_derivatives
from cavitykit.solvers.physics.coefficients import (
    CAVITY,
    COEFFICIENTS,
    Point,
    dipole,
    fill_coefficients,
    kept_field,
    move_field,
    radiated,
    set_dipole,
)
from cavitykit.solvers.physics.observables import observables_in, set_observables


class Oscillators(NamedTuple):
    """One realization at one sweep point."""

    atoms: Array
    point: Point
    eliminated: bool
    is_dephased: bool  #: at any time
    order: Array
    coefficients: Array
    cavity: Array  #: one record


@implements(refresh, Oscillators, inline=True)
def _refresh(self: Oscillators) -> None:
    cavity = self.cavity[0]
    fill_coefficients(
        self.atoms, self.point, 1.0, self.eliminated, False, self.coefficients, cavity
    )


@implements(derivative, Oscillators, inline=True)
def _derivative(self: Oscillators, state: Array, out: Array) -> None:
    count, field = (
        len(self.atoms),
        move_field(self.coefficients, self.cavity[0], self.eliminated, state, out),
    )
    for j in range(count):
        atom = self.coefficients[j]
        set_dipole(
            out, j, times_i(atom.coupling * field + atom.beam) - atom.rate * dipole(state, j)
        )
    if len(state) > 2 * count + 2:
        moments, changes = state[2 * count : -2], out[2 * count : -2]
        clear(changes)
        if self.is_dephased:
            moment_derivatives(self.atoms, self.point, self.eliminated, state, moments, changes)


@implements(observe, Oscillators)
def _observe(self: Oscillators, state: Array, out: Array) -> None:
    field = kept_field(state)
    if self.eliminated:
        source = times_i(self.point.eta) + radiated(self.atoms, state)
        field = source * inverse(self.point.kappa_bar)
    moments, noise = state[2 * len(self.atoms) : -2], 0.0
    if self.is_dephased:
        noise = incoherent_photons(self.atoms, self.point, self.eliminated, moments)
    clear(out)
    # Oscillators that stand for Zeeman transitions are also summed kind by kind.
    by_kind, total = observables_in(out, 1, len(out)).populations, 0.0
    for j in range(len(self.atoms)):
        excited = abs2(dipole(state, j)) + (moments[MOMENTS * j] if len(moments) else 0.0)
        excited *= self.atoms[j].weight
        total += excited
        if len(by_kind):
            by_kind[j % len(by_kind)] += excited
    set_observables(out, field, max(noise, 0.0), total)


@kernel
def evolve_states(
    atoms: Array,
    points: Array,
    eliminated: bool,
    table: Timetable,
    tolerance: float,
    states: Array,
    out: Array,
) -> None:
    """Evolve ``states`` in place, and fill ``out`` (… × times × observables)."""
    size = states.shape[-1]
    stepper = make_stepper(tolerance, size)
    order = np.ones(size, np.int8)
    order[2 * atoms.shape[1] : -2].fill(2)
    tables = np.empty(atoms.shape[1], COEFFICIENTS), np.empty(1, CAVITY)
    is_dephased = [points[p].dephasing > 0 for p in range(len(points))]
    for row in range(len(atoms)):
        for p in range(len(points)):
            equations = Oscillators(
                atoms[row], points[p], eliminated, is_dephased[p], order, *tables
            )
            timeline = make_timeline(table, atoms[row], row, points[p : p + 1], p)
            evolve(equations, stepper, timeline, states[row, p], out[row, p])
