"""One- and two-atom expectation values with third-order cumulants dropped, in O(N²).

An operator O obeys O′ = (own terms) − [O, J†]J/κ̄ + J†[O, J]/κ̄*. For a pair of atoms j and l, the
part of J that belongs to any third atom gives a triple product, which is replaced by

    ⟨ABC⟩ → ⟨AB⟩⟨C⟩ + ⟨A⟩ cov(B, C) + ⟨B⟩ cov(A, C).

Summed over the third atom, the covariances become those of one atom with the field.

The state holds σ₁ … σ_N as pairs of real numbers, then n₁ … n_N, then for each j < l the nine
numbers in ⟨σⱼσₗ⟩, ⟨σⱼσₗ†⟩, ⟨σⱼnₗ⟩, ⟨nⱼσₗ⟩ and ⟨nⱼnₗ⟩. Unlike cumulants, these moments make the
conserved quantities linear, so that integrators and Newton's method keep them.
"""

from typing import NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    abs2,
    copy,
    hot,
    implements,
    inlined,
    kernel,
    scaled,
    times_i,
)
from cavitykit.numerics.runge_kutta import derivative, evolve, make_stepper, observe, take_step

#: How negative a two-atom density matrix may get, as a share of the largest excitation.
NEGATIVITY = 0.02

# Rows of ``work``: the drive Ω; γ − iΔ + c; then cov(σ, a), cov(σ†, a) and cov(n, a) with the
# field of the other atoms.
_DRIVE, _RATE, _WITH_SIGMA, _WITH_DAGGER, _WITH_EXCITED = range(5)


class Pairs(NamedTuple):
    """One realization at one sweep point."""

    coupling: Array
    shift: Array
    transverse: Array
    emission: Array  #: ig*/κ̄, the field that each atom radiates for σ = 1
    detuning: float
    gamma: float
    empty_field: complex
    envelopes: Array
    order: Array
    work: Array
    peak: Array  #: the largest excitation observed so far, which rounding is relative to


@inlined
def _atom(state: Array, count: int, atom: int) -> tuple[complex, float]:
    return complex(state[2 * atom], state[2 * atom + 1]), state[2 * count + atom]


@inlined
def _pair(state: Array, at: int) -> tuple[complex, complex, complex, complex, float]:
    return (
        complex(state[at], state[at + 1]),
        complex(state[at + 2], state[at + 3]),
        complex(state[at + 4], state[at + 5]),
        complex(state[at + 6], state[at + 7]),
        state[at + 8],
    )


@hot
def _sum_over_others(self: Pairs, state: Array, field: complex) -> None:
    """Fill ``work``, given the mean field."""
    count, work, emission = len(self.coupling), self.work, self.emission
    for j in range(count):
        g, own = self.coupling[j], self.coupling[j] * emission[j]
        external = self.envelopes[1] * self.transverse[j]
        work[_DRIVE, j] = g * field + external - own * _atom(state, count, j)[0]
        delta = self.detuning - self.envelopes[2].real * self.shift[j]
        work[_RATE, j] = complex(self.gamma, -delta) - times_i(own)
        work[_WITH_SIGMA, j] = work[_WITH_DAGGER, j] = work[_WITH_EXCITED, j] = 0
    at = 3 * count
    for j in range(count):
        sigma, excited = _atom(state, count, j)
        for m in range(j + 1, count):
            other, other_excited = _atom(state, count, m)
            both, exchange, sigma_n, n_sigma, _ = _pair(state, at)
            both, exchange = both - sigma * other, exchange - sigma * other.conjugate()
            work[_WITH_SIGMA, j] += emission[m] * both
            work[_WITH_SIGMA, m] += emission[j] * both
            work[_WITH_DAGGER, j] += emission[m] * exchange.conjugate()
            work[_WITH_DAGGER, m] += emission[j] * exchange
            work[_WITH_EXCITED, j] += emission[m] * (n_sigma - scaled(excited, other))
            work[_WITH_EXCITED, m] += emission[j] * (sigma_n - scaled(other_excited, sigma))
            at += 9


@inlined
def _half(self: Pairs, state: Array, out: Array, j: int, m: int, moments: tuple) -> tuple:
    """The part of the five moments' derivatives in which atom j changes, and m looks on."""
    count, work, g = len(self.coupling), self.work, self.coupling[j]
    sigma, excited = _atom(state, count, j)
    other, other_excited = _atom(state, count, m)
    sigma_change, excited_change = _atom(out, count, j)
    both, exchange, sigma_n, n_sigma, n_n = moments
    c_both, c_exchange = both - sigma * other, exchange - sigma * other.conjugate()
    c_sigma_n, c_n_sigma = sigma_n - scaled(other_excited, sigma), n_sigma - scaled(excited, other)
    c_n_n = n_n - excited * other_excited

    # i times: the direct coupling; the drive by all but m; m's covariances with that drive.
    direct = times_i(g * self.emission[m])
    drive = times_i(work[_DRIVE, j]) - direct * other
    by_sigma = times_i(g * (work[_WITH_SIGMA, m] - self.emission[j] * c_both))
    by_dagger = times_i(g * (work[_WITH_DAGGER, m] - self.emission[j] * c_exchange))
    by_excited = times_i(g * (work[_WITH_EXCITED, m] - self.emission[j] * c_sigma_n))

    rate, ground, twice = work[_RATE, j], 1 - 2 * excited, scaled(2.0, drive)
    # The derivatives of σⱼ and nⱼ without atom m, whose effect on a pair is taken exactly.
    sigma_change += direct * (scaled(2.0, n_sigma) - other)
    excited_change -= 2 * (direct * exchange.conjugate()).real
    pumped = drive * c_sigma_n.conjugate() + sigma.conjugate() * by_excited
    return (
        sigma_change * other - rate * c_both - twice * c_n_sigma + scaled(ground, by_sigma),
        sigma_change * other.conjugate() - rate * c_exchange - twice * c_n_sigma.conjugate()
        + scaled(ground, by_dagger) + scaled(other_excited - 2 * n_n, direct),
        scaled(other_excited, sigma_change) - rate * c_sigma_n - scaled(c_n_n, twice)
        + scaled(ground, by_excited),
        scaled(excited_change, other) - scaled(2 * rate.real, c_n_sigma)
        + drive * c_exchange.conjugate() + drive.conjugate() * c_both
        + sigma.conjugate() * by_sigma + sigma * by_dagger.conjugate()
        + direct.conjugate() * sigma_n,
        excited_change * other_excited - 2 * rate.real * c_n_n + 2 * pumped.real,
    )  # fmt: skip


@hot
def _radiated_field(self: Pairs, state: Array) -> complex:
    total = 0j
    for atom in range(len(self.coupling)):
        total += self.emission[atom] * complex(state[2 * atom], state[2 * atom + 1])
    return total


@implements(derivative, Pairs)
def _derivative(self: Pairs, state: Array, out: Array) -> None:
    count, work = len(self.coupling), self.work
    _sum_over_others(
        self, state, self.empty_field * self.envelopes[0] + _radiated_field(self, state)
    )
    for j in range(count):
        sigma, excited = _atom(state, count, j)
        drive, g, rate = times_i(work[_DRIVE, j]), times_i(self.coupling[j]), work[_RATE, j]
        change = (
            scaled(1 - 2 * excited, drive) - rate * sigma - scaled(2.0, g * work[_WITH_EXCITED, j])
        )
        out[2 * j], out[2 * j + 1] = change.real, change.imag
        pumped = drive * sigma.conjugate() + g * work[_WITH_DAGGER, j]
        out[2 * count + j] = 2 * (pumped.real - rate.real * excited)
    at = 3 * count
    for j in range(count):
        for m in range(j + 1, count):
            both, exchange, sigma_n, n_sigma, n_n = _pair(state, at)
            own = _half(self, state, out, j, m, (both, exchange, sigma_n, n_sigma, n_n))
            other = _half(
                self, state, out, m, j, (both, exchange.conjugate(), n_sigma, sigma_n, n_n)
            )
            both, exchange = own[0] + other[0], own[1] + other[1].conjugate()
            sigma_n, n_sigma = own[2] + other[3], own[3] + other[2]
            out[at], out[at + 1], out[at + 2], out[at + 3] = (
                both.real,
                both.imag,
                exchange.real,
                exchange.imag,
            )
            out[at + 4], out[at + 5] = sigma_n.real, sigma_n.imag
            out[at + 6], out[at + 7], out[at + 8] = n_sigma.real, n_sigma.imag, own[4] + other[4]
            at += 9


@hot
def _is_positive(first: tuple, second: tuple, moments: tuple, slack: float) -> bool:
    """Whether a pair's density matrix plus ``slack`` has a Cholesky factorization."""
    (sigma, excited), (other, other_excited) = first, second
    both, exchange, sigma_n, n_sigma, n_n = moments
    # The lower triangle in the basis gg, eg, ge, ee; each step removes one row and column.
    d0, d1 = 1 - excited - other_excited + n_n + slack, excited - n_n + slack
    d2, d3 = other_excited - n_n + slack, n_n + slack
    r10, r20 = sigma - sigma_n, other - n_sigma
    d1, d2, d3 = d1 - abs2(r10) / d0, d2 - abs2(r20) / d0, d3 - abs2(both) / d0
    r21 = exchange.conjugate() - scaled(1 / d0, r20 * r10.conjugate())
    r31 = n_sigma - scaled(1 / d0, both * r10.conjugate())
    r32 = sigma_n - scaled(1 / d0, both * r20.conjugate()) - scaled(1 / d1, r31 * r21.conjugate())
    d2, d3 = d2 - abs2(r21) / d1, d3 - abs2(r31) / d1
    return d0 > 0 and d1 > 0 and d2 > 0 and d3 > abs2(r32) / d2


@implements(observe, Pairs)
def _observe(self: Pairs, state: Array, out: Array) -> None:
    """The fifth number is 1 if the state is unphysical."""
    count, field = len(self.coupling), _radiated_field(self, state)
    _sum_over_others(self, state, field)
    noise = total = most = weight = 0.0
    for j in range(count):
        (sigma, excited), emission = _atom(state, count, j), self.emission[j]
        noise += abs2(emission) * (excited - abs2(sigma))
        noise += (emission.conjugate() * self.work[_WITH_DAGGER, j]).real
        total, most, weight = total + excited, max(most, excited), weight + abs2(emission)
    self.peak[0] = max(self.peak[0], most)
    slack, at = NEGATIVITY * most + 1e-7 * self.peak[0] + 1e-290, 3 * count
    is_physical = noise >= -slack * weight
    for j in range(count):
        for m in range(j + 1, count):
            first, second = _atom(state, count, j), _atom(state, count, m)
            is_physical &= _is_positive(first, second, _pair(state, at), slack)
            at += 9
    out[0], out[1], out[2], out[3] = field.real, field.imag, max(noise, 0.0), total
    out[4] = not is_physical


@kernel
def derivatives(equations: Pairs, states: Array, out: Array) -> None:
    """The derivative of each row of ``states``."""
    for row in range(len(states)):
        derivative(equations, states[row], out[row])


@kernel
def observables(equations: Pairs, state: Array, out: Array) -> None:
    """Re⟨a⟩, Im⟨a⟩, the quantum noise, the excited atoms, and 1 if the state is unphysical."""
    observe(equations, state, out)


@kernel
def advance(
    equations: Pairs,
    tableau: Array,
    tolerance: float,
    duration: float,
    steps: int,
    state: Array,
    mean: Array,
) -> int:
    """Evolve for ``duration`` or ``steps``, and fill ``mean`` with the time average.

    Returns the steps taken, or -1 if the state diverged.
    """
    stepper, before = make_stepper(tableau, tolerance, len(state)), np.empty(len(state))
    constant, time = np.empty((0, 0), np.complex128), 0.0
    for taken in range(steps):
        copy(state, before)
        step = take_step(equations, stepper, state, duration - time, constant, 0.0, 0.0)
        time += step
        for index in range(len(state)):
            if not (step > 0 and abs(state[index]) < 2):
                return -1
            mean[index] += step / time * (0.5 * (state[index] + before[index]) - mean[index])
        if time >= duration * (1 - 1e-12):
            return taken + 1
    return steps


@kernel
def evolve_state(
    equations: Pairs, schedule: tuple, tableau: Array, tolerance: float, state: Array, out: Array
) -> None:
    """Evolve ``state`` in place, and fill ``out`` (times × observables)."""
    evolve(equations, make_stepper(tableau, tolerance, len(state)), schedule, state, out)
