"""Two-level atoms in the semiclassical approximation, as a medium for ``mean_field``.

With Eⱼ = gⱼa + hⱼ, and the drive from all but the atom itself Ωⱼ = Eⱼ − icⱼσⱼ:

    σ′ = (iΔ − γ − c)σ − i(2n − 1)Ω,      n′ = −2(γ + Re c)n + 2 Re(iΩσ*).

The state holds σ₁ … σ_N as pairs of real numbers, then n₁ … n_N, then a.
"""

import math
from typing import NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    abs2,
    copy,
    helper,
    hot,
    implements,
    inverse,
    kernel,
    scaled,
    times_i,
)
from cavitykit.numerics.runge_kutta import derivative, evolve, make_stepper, observe
from cavitykit.solvers.linear.dynamics import radiated
from cavitykit.solvers.semiclassical.branches import find_steady_state
from cavitykit.solvers.semiclassical.mean_field import (
    ALPHA,
    BETA,
    NEEDED,
    NEEDED_SLOPE,
    SIGMA,
    WIDTH,
    Root,
    adopt,
    attracts_everything,
    cavity_response,
    linearize,
    respond,
    self_coupling,
    set_field_derivative,
    total_field,
)
from cavitykit.solvers.semiclassical.nyquist import store_pole
from cavitykit.solvers.semiclassical.settling import make_search


class Bloch(NamedTuple):
    """One realization at one sweep point."""

    coupling: Array
    shift: Array
    transverse: Array
    detuning: float
    gamma: float
    kappa_bar: complex
    eta: complex
    eliminated: bool
    response: complex
    envelopes: Array
    order: Array
    orientation: Array  #: ±1, for atoms with no loss: which of their two dressed states they are in
    splitting: float
    is_two_level: bool


@helper
def _medium(
    atoms: tuple, points: tuple, row: int, p: int, eliminated: bool, memory: tuple
) -> Bloch:
    coupling, shift, transverse = atoms
    detuning, gamma, kappa_bar, eta = points
    return Bloch(
        coupling[row], shift[row], transverse[row], detuning[p], gamma[p], kappa_bar[p], eta[p],
        eliminated, cavity_response(kappa_bar[p], eliminated), memory[0], memory[1], memory[2],
        0.0, atoms[0].size >= 0,
    )  # fmt: skip


@helper
def _memory(count: int) -> tuple:
    envelopes, order = np.empty(3, np.complex128), np.empty(3 * count + 2, np.int8)
    envelopes[0] = envelopes[1] = envelopes[2] = 1.0
    for index in range(len(order)):
        order[index] = 2 if 2 * count <= index < 3 * count else 1
    return envelopes, order, np.empty(count)


@hot
def _atom(self: Bloch, state: Array, atom: int) -> tuple[complex, float]:
    return complex(state[2 * atom], state[2 * atom + 1]), state[2 * len(self.coupling) + atom]


@hot
def _drive(self: Bloch, atom: int, field: complex, sigma: complex) -> complex:
    total = self.coupling[atom] * field + self.envelopes[1] * self.transverse[atom]
    return total - times_i(self_coupling(self, atom) * sigma)


@implements(derivative, Bloch, inline=True)
def _derivative(self: Bloch, state: Array, out: Array) -> None:
    count, emitted = len(self.coupling), radiated(self.coupling, state)
    field = total_field(self, emitted, state)
    set_field_derivative(self, emitted, state, out)
    for atom in range(count):
        sigma, excited = _atom(self, state, atom)
        drive = times_i(_drive(self, atom, field, sigma))
        delta = self.detuning - self.envelopes[2].real * self.shift[atom]
        rate = complex(self.gamma, -delta) + self_coupling(self, atom)
        change = scaled(1 - 2 * excited, drive) - rate * sigma
        out[2 * atom], out[2 * atom + 1] = change.real, change.imag
        out[2 * count + atom] = 2 * ((drive * sigma.conjugate()).real - rate.real * excited)


@implements(observe, Bloch)
def _observe(self: Bloch, state: Array, out: Array) -> None:
    field = radiated(self.coupling, state) * self.response + complex(state[-2], state[-1])
    out[0], out[1], out[2], out[3] = field.real, field.imag, 0.0, 0.0
    for atom in range(len(self.coupling)):
        sigma, excited = _atom(self, state, atom)
        out[2] += abs2(self.coupling[atom] * self.response) * max(excited - abs2(sigma), 0.0)
        out[3] += excited


@implements(respond, Bloch)
def _respond(self: Bloch, drive: Array, table: Array, state: Array) -> bool:
    count = len(drive)
    for atom in range(count):
        omega, own = drive[atom], self_coupling(self, atom)
        delta, power = self.detuning - self.shift[atom], abs2(drive[atom])
        bare = complex(self.gamma, -delta)
        if self.gamma == 0 and not self.eliminated:
            # Without loss the Bloch vector keeps its length, and lies along the torque.
            width = delta * delta + 4 * power
            scale = 1 / math.sqrt(width) if width > 0 else 0.0
            gain, bend = complex(-self.orientation[atom] * scale), 2 * scale * scale
            tilt = self.orientation[atom] * delta * scale
            excited = 2 * power * scale * scale / (1 + tilt) if tilt >= 0 else (1 - tilt) / 2
            passed = 1 + 0j
        else:
            width = abs2(bare + own) + 2 * power
            scale = 1 / width if width > 0 else 0.0
            gain, bend = scaled(scale, times_i((bare + own).conjugate())), 2 * scale
            excited = power * scale
            # 1 + ic·gain, written so that it does not cancel on resonance.
            passed = scaled(scale, (bare + own).conjugate() * bare + 2 * power) if scale else 1 + 0j
        sigma = gain * omega
        table[SIGMA, atom], table[WIDTH, atom] = sigma, width
        table[ALPHA, atom] = scaled(1 - bend * power, gain)
        table[BETA, atom] = scaled(-bend, sigma * omega)
        table[NEEDED, atom] = passed * omega - self.envelopes[1] * self.transverse[atom]
        table[NEEDED_SLOPE, atom] = passed - scaled(bend * power, times_i(own * gain))
        state[2 * atom], state[2 * atom + 1] = sigma.real, sigma.imag
        state[2 * count + atom] = excited
    return True


@implements(adopt, Bloch)
def _adopt(self: Bloch, state: Array, drive: Array) -> complex:
    field = total_field(self, radiated(self.coupling, state), state)
    for atom in range(len(drive)):
        sigma, excited = _atom(self, state, atom)
        drive[atom] = _drive(self, atom, field, sigma)
        along = (1 - 2 * excited) * (self.detuning - self.shift[atom])
        along -= 4 * (sigma * drive[atom].conjugate()).real
        self.orientation[atom] = 1.0 if along >= 0 else -1.0
    return field


@implements(attracts_everything, Bloch)
def _attracts_everything(self: Bloch, state: Array) -> bool:
    """The distance of any other state from this one shrinks at least at each atom's own decay
    rate, and grows at most by the others' fields turning this state's Bloch vectors."""
    turned = turning = loop = 0.0
    for atom in range(len(self.coupling)):
        if self.coupling[atom] != 0:
            sigma, excited = _atom(self, state, atom)
            emission = abs2(self.coupling[atom]) / (self.gamma + self_coupling(self, atom).real)
            response = emission * (4 * abs2(sigma) + (1 - 2 * excited) ** 2)
            loop += response * turning + emission * turned
            turned, turning = turned + response, turning + emission
    return self.eliminated and loop < abs2(self.kappa_bar)


@hot
def _cubic_roots(c2: float, c1: float, c0: float) -> tuple[complex, complex, complex]:
    """The roots of λ³ + c2 λ² + c1 λ + c0, moved apart if two coincide."""
    p, q = c1 / 3 - c2 * c2 / 9, c2 * c1 / 6 - c0 / 2 - c2**3 / 27
    if c1 > 30 * c2 * c2 and c0 * c0 < 1e-3 * c1**3:
        root = -c0 / c1  # light damping, the usual case
    elif q * q + p**3 > 0:
        cube = math.copysign((abs(q) + math.sqrt(q * q + p**3)) ** (1 / 3), q)
        root = cube - p / cube - c2 / 3
    else:
        angle = math.acos(min(abs(q) / math.sqrt(-(p**3)), 1.0)) if p < 0 else 0.0
        root = math.copysign(2 * math.sqrt(-p) * math.cos(angle / 3), q) - c2 / 3
    for _ in range(4):
        slope = (3 * root + 2 * c2) * root + c1
        if slope > 1e-9 * c2 * c2:
            root -= (((root + c2) * root + c1) * root + c0) / slope
    if abs(root) ** 3 > abs(c0):
        product = -c0 / root
        half = (c1 - product) / (2 * root)
    else:
        half = -(c2 + root) / 2
        product = c1 - 2 * half * root
    gap = half * half - product
    gap = gap if abs(gap) > 1e-12 * half * half else -1e-12 * half * half
    if gap < 0:
        height = math.sqrt(-gap)
        return complex(root), complex(half, height), complex(half, -height)
    far = half + math.copysign(math.sqrt(gap), half)
    return complex(root), complex(far), complex(product / far if far else 0.0)


@implements(linearize, Bloch)
def _linearize(self: Bloch, root: Root, poles: Array) -> int:
    """At fixed E, δσ′ = m δσ + u δn − iw δE and δn′ = −2Γ δn + 2 Re(v δσ + iσ* δE)."""
    count = 0
    for atom in range(len(self.coupling)):
        g, own = self.coupling[atom], self_coupling(self, atom)
        if g == 0:
            continue
        sigma, excited = _atom(self, root.state, atom)
        total = g * root.field[0] + self.envelopes[1] * self.transverse[atom]
        m = complex(-self.gamma, self.detuning - self.shift[atom]) - scaled(2 * excited, own)
        u = scaled(-2.0, own * sigma + times_i(total))
        v = (times_i(total) + scaled(2 * own.real, sigma)).conjugate()
        decay, w, uv = 2 * (self.gamma + own.real), 2 * excited - 1, u * v
        c2, c1 = decay - 2 * m.real, abs2(m) - 2 * decay * m.real - 2 * uv.real
        roots = _cubic_roots(c2, c1, decay * abs2(m) + 2 * (uv * m.conjugate()).real)
        weight, square = abs2(g), g.conjugate() ** 2
        for k in range(3):
            pole = roots[k]
            slope = (pole - roots[(k + 1) % 3]) * (pole - roots[(k + 2) % 3])
            if not abs2(slope) > 0:
                # Without drive, detuning or loss, only the dipole's own pole has any weight.
                strength = complex(w * weight * (k == 2))
                store_pole(poles, count, pole, strength, 0j, 0j, strength)
            else:
                residue, first, second = inverse(slope), pole - m.conjugate(), pole - m
                r11 = (
                    scaled(w, first * (pole + decay) - uv.conjugate())
                    - sigma.conjugate() * u * first
                )
                r22 = scaled(w, second * (pole + decay) - uv) - sigma * u.conjugate() * second
                r12 = square * u * (sigma * first - scaled(w, v.conjugate()))
                r21 = (square * u).conjugate() * (sigma.conjugate() * second - scaled(w, v))
                store_pole(
                    poles, count, pole, scaled(weight, r11 * residue), r12 * residue,
                    r21 * residue, scaled(weight, r22 * residue),
                )  # fmt: skip
            count += 1
    return count


@kernel
def steady_states(
    atoms: tuple,
    points: tuple,
    eliminated: bool,
    branch: int,
    tableau: Array,
    states: Array,
    observed: Array,
    marks: Array,
) -> None:
    """Fill states, observables and (unsettled, multistable), over realizations × points."""
    count, size = atoms[0].shape[1], states.shape[-1]
    memory, search = _memory(count), make_search(count, size, 4, tableau)
    ground, found = np.zeros(size), np.empty((3, size))
    for row in range(len(states)):
        for p in range(states.shape[1]):
            medium = _medium(atoms, points, row, p, eliminated, memory)
            marks[row, p, 0], marks[row, p, 1] = find_steady_state(
                medium, search, ground, branch, found, observed[row, p]
            )
            copy(found[branch], states[row, p])


@kernel
def evolve_states(
    atoms: tuple,
    points: tuple,
    eliminated: bool,
    schedule: tuple,
    tableau: Array,
    tolerance: float,
    states: Array,
    out: Array,
) -> None:
    """Evolve ``states`` in place, and fill ``out`` (… × times × observables)."""
    memory, stepper = _memory(atoms[0].shape[1]), make_stepper(tableau, tolerance, states.shape[-1])
    for row in range(len(states)):
        for p in range(states.shape[1]):
            medium = _medium(atoms, points, row, p, eliminated, memory)
            evolve(medium, stepper, schedule, states[row, p], out[row, p])


@kernel
def jacobians(atoms: tuple, points: tuple, eliminated: bool, states: Array, out: Array) -> None:
    """The Jacobian at each state. The equations are quadratic, so central differences are exact."""
    size = states.shape[-1]
    memory, work = _memory(atoms[0].shape[1]), np.empty((3, size))
    for row in range(len(states)):
        for p in range(states.shape[1]):
            medium = _medium(atoms, points, row, p, eliminated, memory)
            for column in range(out.shape[-1]):
                for side in range(2):
                    copy(states[row, p], work[2])
                    work[2, column] += (side - 0.5) / 1024
                    derivative(medium, work[2], work[side])
                for index in range(out.shape[-1]):
                    out[row, p, index, column] = (work[1, index] - work[0, index]) * 1024
