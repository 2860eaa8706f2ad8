"""Fixed points of atoms that each see the mean field of the others, by Newton steps in O(N).

The unknowns are the field a and each atom's drive Ωⱼ. With cⱼ = |gⱼ|²/κ̄ (zero if the cavity is
kept) and σⱼ(Ωⱼ) the steady state of one atom, they satisfy

    Ωⱼ + icⱼσⱼ = gⱼa + hⱼ,      κ̄a = iη + iΣ gⱼ*σⱼ.

A *medium* is a set of equations in the sense of ``runge_kutta`` that also implements the four
methods below. All pumps are multiplied by the strength in ``medium.envelopes``.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import Array, abs2, helper, hot, inverse, scaled, times_i
from cavitykit.solvers.semiclassical.nyquist import POLE_ROWS, is_stable

#: Rows of the table that ``respond`` fills: σ; ∂σ/∂Ω; ∂σ/∂Ω*; the total drive gⱼa that the atom
#: needs; its derivative by Ω; and the squared change of Ω that moves the state by order one.
SIGMA, ALPHA, BETA, NEEDED, NEEDED_SLOPE, WIDTH = range(6)

#: With this tolerance or a looser one, ``converge`` leaves the state one small step behind.
ROUGH = 1e-2


def respond(medium: Any, drive: Array, table: Array, state: Array) -> bool:
    """Fill ``table`` and the atoms' part of ``state`` for the given drives; False on failure."""
    raise NotImplementedError


def adopt(medium: Any, state: Array, drive: Array) -> complex:
    """Fill in the drives that the atoms feel in ``state``, and return its field."""
    raise NotImplementedError


def linearize(medium: Any, root: Any, poles: Array) -> int:
    """Fill a pole table for ``nyquist`` and return its length, or -1 on failure."""
    raise NotImplementedError


def attracts_everything(medium: Any, state: Array) -> bool:
    """Whether a cheap bound proves this fixed point stable, and the only attractor."""
    raise NotImplementedError


class Root(NamedTuple):
    """A fixed point, or a guess at one."""

    drive: Array
    field: Array  #: one number
    state: Array
    table: Array


@helper
def make_root(atoms: int, size: int) -> Root:
    """Memory for a fixed point with ``size`` real variables."""
    numbers = np.empty(atoms + 1, np.complex128)
    return Root(
        numbers[:atoms], numbers[atoms:], np.empty(size), np.empty((6, atoms), np.complex128)
    )


@helper
def make_poles(size: int) -> Array:
    """Memory for :func:`is_attracting`."""
    return np.empty((POLE_ROWS, size))


@hot
def self_coupling(medium: Any, atom: int) -> complex:
    """cⱼ: an atom's own cavity decay, and its Lamb shift as the imaginary part."""
    return scaled(abs2(medium.coupling[atom]), medium.response)


@hot
def _block(medium: Any, table: Array, atom: int) -> tuple[complex, complex, float]:
    """A and B in δ(needed) = A δΩ + B δΩ*, and the inverse of its determinant."""
    a = table[NEEDED_SLOPE, atom]
    b = times_i(self_coupling(medium, atom) * table[BETA, atom])
    if abs(abs2(a) - abs2(b)) <= 1e-14 * abs2(a) + 1e-120:
        # The block is singular on its own, as on resonance without loss. A slightly wrong step
        # does no harm, and leaves dark modes empty.
        a += 1e-7 * a + 1e-12
    return a, b, 1 / (abs2(a) - abs2(b))


@hot
def _newton_step(medium: Any, root: Root) -> tuple[float, float, bool]:
    """Update the root. Returns the step and the drives, in widths, and if det(−Jacobian) > 0."""
    coupling, table, field = medium.coupling, root.table, root.field[0]
    direct, crossed, positive = medium.kappa_bar, 0j, True
    source = times_i(medium.eta * medium.envelopes[0]) - medium.kappa_bar * field
    for atom in range(len(coupling)):
        g, alpha, beta = coupling[atom], table[ALPHA, atom], table[BETA, atom]
        a, b, scale = _block(medium, table, atom)
        p = scaled(scale, alpha * a.conjugate() - beta * b.conjugate())
        q = scaled(scale, beta * a - alpha * b)
        miss, emission = table[NEEDED, atom] - g * field, times_i(g.conjugate())
        direct -= emission * p * g
        crossed -= emission * q * g.conjugate()
        source += emission * (table[SIGMA, atom] - p * miss - q * miss.conjugate())
        positive ^= scale < 0
    determinant = abs2(direct) - abs2(crossed)
    change = scaled(1 / determinant, direct.conjugate() * source - crossed * source.conjugate())
    root.field[0] = field + change
    moved = size = 0.0
    for atom in range(len(coupling)):
        a, b, scale = _block(medium, table, atom)
        push = coupling[atom] * change - (table[NEEDED, atom] - coupling[atom] * field)
        step = scaled(scale, a.conjugate() * push - b * push.conjugate())
        root.drive[atom] += step
        if coupling[atom] != 0:
            weight = 1 / table[WIDTH, atom].real
            moved, size = (
                max(moved, abs2(step) * weight),
                max(size, abs2(root.drive[atom]) * weight),
            )
    if not abs2(change) < np.inf:
        moved = np.inf
    return math.sqrt(moved), math.sqrt(size), positive ^ (determinant < 0)


@hot
def converge(
    medium: Any, root: Root, reach: float, contraction: float, tolerance: float
) -> tuple[bool, float]:
    """Newton's method, giving up unless the guess is close enough to belong to the root.

    The first step must be within ``reach``, and the second within ``contraction`` times the first.
    Returns success, and how much of those two allowances was used.
    """
    first = last = used = 0.0
    for iteration in range(40):
        if not respond(medium, root.drive, root.table, root.state):
            return False, np.inf
        moved, size, positive = _newton_step(medium, root)
        if iteration == 0:
            first, used = moved, moved / reach
        elif iteration == 1 and moved > 1e-5:
            used = max(used, moved / (contraction * first))
        if not used <= 1 or not moved < np.inf:
            return False, used
        stalled = iteration > 1 and moved > 0.9 * last
        if moved <= tolerance * size or (stalled and moved <= 1e-7 * size) or moved == 0:
            if not medium.eliminated:
                root.state[-2], root.state[-1] = root.field[0].real, root.field[0].imag
            is_rough = tolerance >= ROUGH
            return positive and (
                is_rough or respond(medium, root.drive, root.table, root.state)
            ), used
        if stalled and moved > max(first, 1e-4) and contraction < 1:
            break
        last = moved
    return False, np.inf


@hot
def is_attracting(medium: Any, root: Root, poles: Array) -> bool:
    """Whether the fixed point is linearly stable."""
    if attracts_everything(medium, root.state):
        return True
    count = linearize(medium, root, poles)
    return count >= 0 and is_stable(poles, count, medium.kappa_bar, not medium.eliminated)


@hot
def total_field(medium: Any, radiated: complex, state: Array) -> complex:
    """⟨a⟩, given iΣ gⱼ*σⱼ. The last two variables of a state hold it if the cavity is kept."""
    if medium.eliminated:
        return (times_i(medium.eta * medium.envelopes[0]) + radiated) * medium.response
    return complex(state[-2], state[-1])


@hot
def set_field_derivative(medium: Any, radiated: complex, state: Array, out: Array) -> None:
    """a′ = −κ̄a + iη + iΣ gⱼ*σⱼ if the cavity is kept, and zero if not."""
    change = 0j
    if not medium.eliminated:
        change = times_i(medium.eta * medium.envelopes[0]) + radiated
        change -= medium.kappa_bar * complex(state[-2], state[-1])
    out[-2], out[-1] = change.real, change.imag


@hot
def cavity_response(kappa_bar: complex, eliminated: bool) -> complex:
    """A medium's field ``response``: 1/κ̄ if the cavity is eliminated, and zero if it is kept."""
    return inverse(kappa_bar) if eliminated else 0j
