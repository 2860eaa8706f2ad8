"""Two-level atoms in the semiclassical approximation, as a medium for ``fixed_points``.

With Eⱼ = gⱼa + hⱼ, each obeys the equations of ``saturated_atom`` under the drive from all but the
atom itself, Ωⱼ = Eⱼ − icⱼσⱼ.

The state holds σ₁ … σ_N as pairs of real numbers, then n₁ … n_N, then a.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    abs2,
    by_reference,
    helper,
    implements,
    inlined,
    plus_product,
    scaled,
    times_i,
)
from cavitykit.numerics.lanes import with_lanes
from cavitykit.numerics.runge_kutta import derivative, observe, refresh
from cavitykit.solvers.physics.coefficients import (
    CAVITY,
    COEFFICIENTS,
    Atom,
    Point,
    dipole,
    fill_coefficients,
    linewidth,
    move_field,
    radiated,
    repumping,
    set_dipole,
)
from cavitykit.solvers.physics.observables import set_observables
from cavitykit.solvers.physics.saturated_atom import Driven, driven, resonance
from cavitykit.solvers.semiclassical.fast.characteristic import (
    MOST_ATOMS,
    Polynomials,
    make_polynomials,
)
from cavitykit.solvers.semiclassical.fixed_points import (
    adopt,
    cavity_response,
    make_medium,
    respond,
    self_coupling,
    total_field,
)

_LEAST_DECAY = 1e-14  # of the dephasing, which keeps the slopes of Newton's method finite


class TwoLevel(NamedTuple):
    """One realization at one sweep point."""

    atoms: Array
    points: Array
    eliminated: bool
    strength: Array
    order: Array
    coefficients: Array
    cavity: Array  #: one record
    orientation: Array  #: ±1, for atoms with no loss: which of their two dressed states they are in
    polynomials: Polynomials  #: memory for the quick test of stability
    splitting: float
    is_two_level: bool


class TwoLevelKind(NamedTuple):
    """Stands for two-level atoms, which need no further description."""

    splitting: float = 0.0


@implements(make_medium, TwoLevelKind, allocates=True)
def _make_medium(kind: TwoLevelKind, atoms: Array, points: Array, eliminated: bool) -> TwoLevel:
    count = len(atoms)
    order = np.empty(3 * count + 2, np.int8)
    for index in range(len(order)):
        order[index] = 2 if 2 * count <= index < 3 * count else 1
    return by_reference(
        TwoLevel(
            atoms=atoms,
            points=points,
            eliminated=eliminated,
            strength=np.ones(1),
            order=order,
            coefficients=np.empty(count, COEFFICIENTS),
            cavity=np.empty(1, CAVITY),
            orientation=np.empty(count),
            polynomials=make_polynomials(len(order) if count <= MOST_ATOMS else 0),
            splitting=kind.splitting,
            is_two_level=np.bool_(True),  # type: ignore[arg-type]  # numba makes True a type of its own
        )
    )


@helper
def medium_with_lanes(like: TwoLevel) -> TwoLevel:
    """Empty lanes for media of this size, as far as their motion and observables need them."""
    return by_reference(
        TwoLevel(
            atoms=with_lanes(like.atoms),
            points=with_lanes(like.points),
            eliminated=like.eliminated,
            strength=with_lanes(like.strength),
            order=like.order,
            coefficients=with_lanes(like.coefficients),
            cavity=with_lanes(like.cavity),
            orientation=like.orientation,
            polynomials=like.polynomials,
            splitting=like.splitting,
            is_two_level=like.is_two_level,
        )
    )


@inlined
def moving_variables(self: TwoLevel) -> int:
    """All of the state, or all but a field that is eliminated."""
    return len(self.order) - 2 * self.eliminated


@inlined
def atom_state(state: Array, count: int, j: int) -> tuple[complex, float]:
    """σⱼ and nⱼ, among ``count`` atoms."""
    return dipole(state, j), state[2 * count + j]


@inlined
def _drive(self: TwoLevel, atom: Atom, own: complex, field: complex, sigma: complex) -> complex:
    total = atom.coupling * field + scaled(self.strength[0], atom.transverse)
    return total - times_i(own * sigma)


@inlined
def half_decay(point: Point, own: complex) -> float:
    """Half the rate at which an atom's population relaxes."""
    return point.gamma + point.repump + own.real


@implements(refresh, TwoLevel, inline=True)
def _refresh(self: TwoLevel) -> None:
    point, cavity = self.points[0], self.cavity[0]
    fill_coefficients(
        self.atoms,
        point,
        self.strength[0],
        self.eliminated,
        self.eliminated,
        self.coefficients,
        cavity,
    )


@inlined
def move_atom(atom: Any, drive: complex, state: Array, count: int, j: int, out: Array) -> None:
    """Write σⱼ′ and nⱼ′, given the atom's ``COEFFICIENTS`` and its ``drive`` iΩ."""
    (sigma, excited), rate = atom_state(state, count, j), atom.rate
    damping, ground = rate * sigma, 1 - 2 * excited
    set_dipole(out, j, scaled(ground, drive) - damping)
    pumped = atom.repump - atom.decay * excited + drive.real * sigma.real + drive.imag * sigma.imag
    out[2 * count + j] = 2 * pumped


@implements(derivative, TwoLevel, inline=True)
def _derivative(self: TwoLevel, state: Array, out: Array) -> None:
    count = len(self.atoms)
    field = move_field(self.coefficients, self.cavity[0], self.eliminated, state, out)
    for j in range(count):
        atom = self.coefficients[j]
        own = plus_product(times_i(atom.beam), atom.own, dipole(state, j))
        move_atom(atom, plus_product(own, atom.coupling, times_i(field)), state, count, j, out)


@implements(observe, TwoLevel)
def _observe(self: TwoLevel, state: Array, out: Array) -> None:
    response, variance, total = cavity_response(self), 0.0, 0.0
    for j in range(len(self.atoms)):
        atom, (sigma, excited) = self.atoms[j], atom_state(state, len(self.atoms), j)
        variance += atom.weight * abs2(atom.coupling) * max(excited - abs2(sigma), 0.0)
        total += atom.weight * excited
    field = total_field(self, radiated(self.atoms, state), response, state)
    set_observables(out, field, variance * abs2(response), total)


@inlined
def _lossless(delta: float, orientation: float, power: float) -> Driven:
    """Without loss the Bloch vector keeps its length, and lies along the torque."""
    width = delta * delta + 4 * power
    scale = 1 / math.sqrt(width) if width > 0 else 0.0
    cosine = orientation * delta * scale
    excited = 2 * power * scale * scale / (1 + cosine) if cosine >= 0 else (1 - cosine) / 2
    gain = complex(-orientation * scale)
    return Driven(gain, 2 * scale * scale, excited, excited**2, width, 1 + 0j)


@implements(respond, TwoLevel)
def _respond(self: TwoLevel, drive: Array, answers: Array, state: Array) -> bool:
    point, response = self.points[0], cavity_response(self)
    gamma = max(point.gamma, _LEAST_DECAY * point.dephasing)
    for j in range(len(drive)):
        atom, answer, omega, power = self.atoms[j], answers[j], drive[j], abs2(drive[j])
        detuning, own = point.detuning - atom.shift, self_coupling(atom, response)
        if linewidth(point) == 0 and not self.eliminated:
            steady = _lossless(detuning, self.orientation[j], power)
        else:
            steady = driven(
                resonance(detuning, gamma, point.dephasing, repumping(atom, point), own), power
            )
        sigma, bleached = steady.gain * omega, steady.saturation * power
        answer.sigma, answer.width = sigma, steady.width
        answer.by_drive = scaled(1 - bleached, steady.gain)
        answer.by_conjugate = scaled(-steady.saturation, sigma * omega)
        answer.needed = steady.screening * omega - scaled(self.strength[0], atom.transverse)
        answer.needed_by_drive = steady.screening - scaled(bleached, times_i(own * steady.gain))
        set_dipole(state, j, sigma)
        state[2 * len(drive) + j] = steady.excited
    return True


@implements(adopt, TwoLevel)
def _adopt(self: TwoLevel, state: Array, drive: Array) -> complex:
    response = cavity_response(self)
    field = total_field(self, radiated(self.atoms, state), response, state)
    for j in range(len(drive)):
        atom, (sigma, excited) = self.atoms[j], atom_state(state, len(drive), j)
        drive[j] = _drive(self, atom, self_coupling(atom, response), field, sigma)
        along_torque = (1 - 2 * excited) * (self.points[0].detuning - atom.shift)
        along_torque -= 4 * (sigma * drive[j].conjugate()).real
        self.orientation[j] = 1.0 if along_torque >= 0 else -1.0
    return field
