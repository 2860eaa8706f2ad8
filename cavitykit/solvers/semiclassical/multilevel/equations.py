"""Zeeman atoms in the semiclassical approximation, as a medium for ``mean_field``.

Each atom has a density matrix, held as a real vector y with y′ = Σₖ coefficientₖ Lₖ y. The sparse
generators Lₖ go with Δ, the Larmor frequency, γ, Re c, Im c, Re h, Im h, Re Ω and Im Ω. Here Ω is
the others' cavity field alone, since the transverse beam has its own polarization.

The state holds y for each atom in turn, then a.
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
    implements,
    kernel,
    summing,
    times_i,
)
from cavitykit.numerics.lapack import eigensystem, factorize, solve
from cavitykit.numerics.runge_kutta import derivative, evolve, make_stepper, observe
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

_BY_DRIVE = 7  # the index of the generator that goes with Re Ω


class Generators(NamedTuple):
    """The sparse generators, and how to read observables from a state."""

    starts: Array  #: where each generator's entries begin
    rows: Array
    columns: Array
    values: Array
    readout: Array  #: rows that give Re σ, Im σ, σ†σ, all excited levels, then each level
    order: Array
    splitting: float  #: the largest Zeeman shift of a transition, over the Larmor frequency


class Multilevel(NamedTuple):
    """One realization at one sweep point."""

    coupling: Array
    shift: Array
    transverse: Array
    larmor: Array
    detuning: float
    gamma: float
    kappa_bar: complex
    eta: complex
    eliminated: bool
    response: complex
    envelopes: Array
    order: Array
    origin: Array  #: the state that decides how dark levels are populated
    generators: Generators
    splitting: float
    is_two_level: bool


@helper
def _medium(
    atoms: tuple, points: tuple, row: int, p: int, eliminated: bool, generators: Generators
) -> Multilevel:
    coupling, shift, transverse, larmor, counts = atoms
    detuning, gamma, kappa_bar, eta = points
    count, size = counts[row], len(generators.order)
    envelopes, order = np.empty(3, np.complex128), np.empty(count * size + 2, np.int8)
    envelopes[0] = envelopes[1] = envelopes[2] = 1.0
    for index in range(len(order)):
        order[index] = generators.order[index % size] if index < count * size else 1
    splitting = 0.0
    for atom in range(count):
        splitting = max(splitting, abs(larmor[row, atom]) * generators.splitting)
    return Multilevel(
        coupling[row, :count], shift[row], transverse[row], larmor[row],
        detuning[p], gamma[p], kappa_bar[p], eta[p], eliminated,
        cavity_response(kappa_bar[p], eliminated), envelopes, order, np.empty(len(order)),
        generators, splitting, count < 0,
    )  # fmt: skip


@hot
def _span(self: Multilevel, atom: int) -> slice:
    size = len(self.generators.order)
    return slice(atom * size, (atom + 1) * size)


@summing
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@hot
def _sigma(self: Multilevel, y: Array) -> complex:
    return complex(_dot(self.generators.readout[0], y), _dot(self.generators.readout[1], y))


@hot
def _radiated(self: Multilevel, state: Array) -> complex:
    total = 0j
    for atom in range(len(self.coupling)):
        total += self.coupling[atom].conjugate() * _sigma(self, state[_span(self, atom)])
    return times_i(total)


@hot
def _drive(self: Multilevel, atom: int, field: complex, y: Array) -> complex:
    return self.coupling[atom] * field - times_i(self_coupling(self, atom) * _sigma(self, y))


@hot
def _coefficients(self: Multilevel, atom: int, drive: complex) -> tuple:
    delta = self.detuning - self.envelopes[2].real * self.shift[atom]
    c, h = self_coupling(self, atom), self.envelopes[1] * self.transverse[atom]
    return (
        delta,
        self.larmor[atom],
        self.gamma,
        c.real,
        c.imag,
        h.real,
        h.imag,
        drive.real,
        drive.imag,
    )


@hot
def _add(generators: Generators, kind: int, factor: float, y: Array, out: Array) -> None:
    if factor != 0:
        for entry in range(generators.starts[kind], generators.starts[kind + 1]):
            term = factor * generators.values[entry] * y[generators.columns[entry]]
            out[generators.rows[entry]] += term


@hot
def _apply(self: Multilevel, coefficients: tuple, y: Array, out: Array) -> None:
    clear(out)
    for kind in range(len(coefficients)):
        _add(self.generators, kind, coefficients[kind], y, out)


@hot
def _drive_directions(self: Multilevel, y: Array, out: Array) -> None:
    """The derivatives of y′ by Re Ω and Im Ω."""
    for part in range(2):
        clear(out[part])
        _add(self.generators, _BY_DRIVE + part, 1.0, y, out[part])


@implements(derivative, Multilevel)
def _derivative(self: Multilevel, state: Array, out: Array) -> None:
    emitted = _radiated(self, state)
    field = total_field(self, emitted, state)
    set_field_derivative(self, emitted, state, out)
    for atom in range(len(self.coupling)):
        y = state[_span(self, atom)]
        coefficients = _coefficients(self, atom, _drive(self, atom, field, y))
        _apply(self, coefficients, y, out[_span(self, atom)])


@implements(observe, Multilevel)
def _observe(self: Multilevel, state: Array, out: Array) -> None:
    clear(out)
    field = _radiated(self, state) * self.response + complex(state[-2], state[-1])
    out[0], out[1] = field.real, field.imag
    for atom in range(len(self.coupling)):
        y, readout = state[_span(self, atom)], self.generators.readout
        variance = max(_dot(readout[2], y) - abs2(_sigma(self, y)), 0.0)
        out[2] += abs2(self.coupling[atom] * self.response) * variance
        for column in range(3, len(out)):
            out[column] += _dot(readout[column], y)


@helper
def _relax(
    self: Multilevel, coefficients: tuple, pumping: float, y: Array, matrix: Array, pivots: Array
) -> bool:
    """Take y to its long-time limit by implicit Euler steps y ← ε(ε − L)⁻¹y with a small ε.

    Unlike a solve for the null vector, this keeps what is conserved, so dark levels get the
    populations that the dynamics give them. Excited levels come first in y: eliminated in that
    order, the ground block is a sum of small terms, and keeps its digits however weak the drive.
    """
    generators, before = self.generators, np.empty(len(y))
    for rate in (1e-5, 1e-8, 1e-11, 1e-14):
        clear(matrix.reshape(-1))
        for index in range(len(y)):
            matrix[index, index] = rate * pumping
        for kind in range(len(coefficients)):
            for entry in range(generators.starts[kind], generators.starts[kind + 1]):
                row, column = generators.rows[entry], generators.columns[entry]
                matrix[column, row] -= coefficients[kind] * generators.values[entry]
        if not factorize(matrix, pivots):
            return False
        for iteration in range(8):
            copy(y, before)
            solve(matrix, pivots, y, True)
            trace, change = 0.0, 0.0
            for level in range(4, len(generators.readout)):
                trace += _dot(generators.readout[level], y)
            for index in range(len(y)):
                y[index] /= trace
                change += (y[index] - before[index]) ** 2
            if change < 1e-18 and iteration > 0:
                return True
    return False


@implements(respond, Multilevel, allocates=True)
def _respond(self: Multilevel, drive: Array, table: Array, state: Array) -> bool:
    size = len(self.generators.order)
    matrix, pivots, slopes = np.empty((size, size)), np.empty(size, np.int32), np.empty((2, size))
    for atom in range(len(drive)):
        y, own = state[_span(self, atom)], self_coupling(self, atom)
        coefficients = _coefficients(self, atom, drive[atom])
        power = abs2(drive[atom]) + abs2(self.envelopes[1] * self.transverse[atom])
        decay, delta = self.gamma + own.real, abs(coefficients[0] - own.imag)
        broadest = decay**2 + (delta + self.splitting) ** 2 + 2 * power
        # The rate of optical pumping; without decay, the rate of the slowest Rabi oscillation.
        pumping = (decay if decay > 0 else math.sqrt(broadest)) * max(power / broadest, 1e-40)
        copy(self.origin[_span(self, atom)], y)
        alpha = beta = 0j
        if broadest > 0:
            if not _relax(self, coefficients, pumping, y, matrix, pivots):
                return False
            _drive_directions(self, y, slopes)
            solve(matrix, pivots, slopes, True)
            by_real, by_imag = _sigma(self, slopes[0]), _sigma(self, slopes[1])
            alpha, beta = (by_real - times_i(by_imag)) / 2, (by_real + times_i(by_imag)) / 2
        sigma = _sigma(self, y)
        table[SIGMA, atom], table[ALPHA, atom], table[BETA, atom] = sigma, alpha, beta
        table[NEEDED, atom] = drive[atom] + times_i(own * sigma)
        table[NEEDED_SLOPE, atom] = 1 + times_i(own * alpha)
        table[WIDTH, atom] = decay**2 + max(delta - self.splitting, 0.0) ** 2 + 2 * power
    return True


@implements(adopt, Multilevel)
def _adopt(self: Multilevel, state: Array, drive: Array) -> complex:
    field = total_field(self, _radiated(self, state), state)
    for atom in range(len(drive)):
        drive[atom] = _drive(self, atom, field, state[_span(self, atom)])
    copy(state, self.origin)
    return field


@implements(attracts_everything, Multilevel)
def _attracts_everything(self: Multilevel, state: Array) -> bool:
    """A lone atom obeys a linear master equation."""
    coupled = 0
    for g in self.coupling:
        coupled += g != 0
    return self.eliminated and coupled <= 1


@hot
def _extend(basis: Array, count: int, vector: Array, floor: float) -> int:
    """Add what is new in ``vector`` to the orthonormal rows of ``basis``, if over ``floor``."""
    if count == len(basis):
        return count
    new = basis[count]
    copy(vector, new)
    for _ in range(2):
        for row in range(count):
            overlap = _dot(basis[row], new)
            for index in range(len(new)):
                new[index] -= overlap * basis[row, index]
    norm = math.sqrt(_dot(new, new))
    for index in range(len(new)):
        new[index] /= norm
    return count + (norm > floor)


@implements(linearize, Multilevel, allocates=True)
def _linearize(self: Multilevel, root: Root, poles: Array) -> int:
    """Only what a change of the field can reach matters: the rest decays as in a lone atom."""
    size, stored = len(self.generators.order), 0
    inputs, basis, images = np.empty((2, size)), np.empty((size, size)), np.empty((size, size))
    for atom in range(len(self.coupling)):
        g, own = self.coupling[atom], self_coupling(self, atom)
        coefficients, scale = _coefficients(self, atom, root.drive[atom]), 0.0
        for coefficient in coefficients:
            scale += abs(coefficient)
        _drive_directions(self, root.state[_span(self, atom)], inputs)
        count = _extend(basis, _extend(basis, 0, inputs[0], 1e-9), inputs[1], 1e-9) if g else 0
        done = 0
        while done < count:
            _apply(self, coefficients, basis[done], images[done])
            count = _extend(basis, count, images[done], 1e-9 * scale)
            feedback = -times_i(own * _sigma(self, basis[done]))
            for index in range(size):
                images[done, index] += (
                    feedback.real * inputs[0, index] + feedback.imag * inputs[1, index]
                )
            done += 1
        if count == 0:
            continue
        reduced, vectors = np.empty((count, count)), np.empty((count, count), np.complex128)
        values, parts = np.empty(count, np.complex128), np.empty((4, count), np.complex128)
        for row in range(count):
            for column in range(count):
                reduced[column, row] = _dot(basis[row], images[column])
            parts[0, row] = (
                g * complex(_dot(basis[row], inputs[0]), -_dot(basis[row], inputs[1])) / 2
            )
            parts[1, row] = parts[0, row].conjugate()
        if not eigensystem(reduced, values, vectors):
            return -1
        clear(parts[2])
        clear(parts[3])
        for row in range(count):
            emission = times_i(g.conjugate() * _sigma(self, basis[row]))
            for mode in range(count):
                parts[2, mode] += emission * vectors[mode, row]
                parts[3, mode] += emission.conjugate() * vectors[mode, row]
        pivots = np.empty(count, np.int32)
        if not (factorize(vectors, pivots) and solve(vectors, pivots, parts[:2], True)):
            return -1
        for mode in range(count):
            direct, mirrored, out, out_mirrored = (
                parts[0, mode],
                parts[1, mode],
                parts[2, mode],
                parts[3, mode],
            )
            store_pole(
                poles, stored + mode, values[mode],
                out * direct, out * mirrored, out_mirrored * direct, out_mirrored * mirrored,
            )  # fmt: skip
        stored += count
    return stored


@helper
def _gather(state: Array, size: int) -> Array:
    """The variables of the atoms that are present, and the field."""
    own = np.empty(size)
    copy(state[: size - 2], own)
    own[-2], own[-1] = state[-2], state[-1]
    return own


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
    generators: Generators,
) -> None:
    """As for two-level atoms, with the initial ``states`` given and then overwritten."""
    for row in range(len(states)):
        for p in range(states.shape[1]):
            medium = _medium(atoms, points, row, p, eliminated, generators)
            state, size = states[row, p], len(medium.order)
            search = make_search(len(medium.coupling), size, observed.shape[-1], tableau)
            found = np.empty((3, size))
            marks[row, p, 0], marks[row, p, 1] = find_steady_state(
                medium, search, _gather(state, size), branch, found, observed[row, p]
            )
            copy(found[branch, : size - 2], state)
            state[-2], state[-1] = found[branch, -2], found[branch, -1]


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
    generators: Generators,
) -> None:
    """Fill ``out`` (… × times × observables), starting from ``states``."""
    for row in range(len(states)):
        for p in range(states.shape[1]):
            medium = _medium(atoms, points, row, p, eliminated, generators)
            state = _gather(states[row, p], len(medium.order))
            evolve(
                medium, make_stepper(tableau, tolerance, len(state)), schedule, state, out[row, p]
            )
