"""Fixed points of atoms that each see the mean field of the others, by Newton steps in O(N).

The unknowns are the field a and each atom's drive Ωⱼ. With cⱼ = |gⱼ|²/κ̄ (zero if the cavity is
kept) and σⱼ(Ωⱼ) the steady state of one atom, they satisfy

    Ωⱼ + icⱼσⱼ = gⱼa + hⱼ,      κ̄a = iη + iΣ gⱼ*σⱼ.

A *medium* is a set of equations in the sense of ``runge_kutta`` that also implements the
methods below. It has the fields ``atoms``, ``points`` (of which it uses the first), ``eliminated``,
``splitting``, ``is_two_level`` and ``strength``, whose one number scales both pumps. The methods
that are ``optional`` are written for two-level atoms in one mode. The general medium has its own.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    abs2,
    by_reference,
    copy,
    helper,
    hot,
    implements,
    inlined,
    inverse,
    on_demand,
    optional,
    scaled,
    times_i,
)
from cavitykit.numerics.newton import NewtonStep, improve, iterate
from cavitykit.numerics.routh import DECAYS, UNDECIDED
from cavitykit.solvers.physics.coefficients import (
    Atom,
    kept_field,
    radiated,
    set_kept_field,
)
from cavitykit.solvers.semiclassical.nyquist import OneMode, is_stable

#: What ``respond`` finds for each atom, given its drive Ω.
ANSWER = np.dtype(
    [
        ("sigma", complex),
        ("by_drive", complex),  # ∂σ/∂Ω
        ("by_conjugate", complex),  # ∂σ/∂Ω*
        ("needed", complex),  # the gⱼa that would give the atom this drive
        ("needed_by_drive", complex),  # its derivative by Ω
        ("width", float),  # the squared change of Ω that moves the state by order one
    ]
)

#: The relative tolerance of a root that is reported.
EXACT = 1e-11
#: With this tolerance or a looser one, ``converge`` leaves the state one small step behind.
ROUGH = 1e-2

_HELD = 1e-13  # the tolerance of the drives in fields that are given


def make_medium(kind: Any, atoms: Array, points: Array, eliminated: bool) -> Any:
    """The medium of one realization at the point ``points[0]``, which may be changed later."""
    raise NotImplementedError


def respond(medium: Any, drive: Array, answers: Array, state: Array) -> bool:
    """Fill ``answers`` and the atoms' part of ``state`` for the given drives; False on failure."""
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
    answers: Array


@helper
def make_root(atoms: int, size: int) -> Root:
    """Memory for a fixed point with ``size`` real variables."""
    numbers = np.empty(atoms + 1, np.complex128)
    return by_reference(
        Root(numbers[:atoms], numbers[atoms:], np.empty(size), np.empty(atoms, ANSWER))
    )


@hot
def copy_root(source: Root, target: Root) -> None:
    """Copy all but the answers, which Newton's method fills anew."""
    copy(source.drive, target.drive)
    copy(source.state, target.state)
    target.field[0] = source.field[0]


@inlined
def self_coupling(atom: Atom, response: complex) -> complex:
    """cⱼ: an atom's own cavity decay, and its Lamb shift as the imaginary part."""
    return scaled(abs2(atom.coupling), response)


@hot
def needed_slopes(answer: Any, own: complex) -> tuple[complex, complex, float]:
    """A and B in δ(needed) = A δΩ + B δΩ*, and the inverse of its determinant."""
    a, b = answer.needed_by_drive, times_i(own * answer.by_conjugate)
    if abs(abs2(a) - abs2(b)) <= 1e-14 * abs2(a) + 1e-120:
        # The atom's block is singular on its own, as on resonance without loss. A slightly wrong
        # step does no harm, and leaves dark modes empty.
        a += 1e-7 * a + 1e-12
    return a, b, 1 / (abs2(a) - abs2(b))


@optional
def newton_step(medium: Any, root: Root, holds_fields: bool) -> NewtonStep:
    """Eliminate each atom's δΩ, solve direct δa + crossed δa* = source, and update the root.

    Drives are measured in each atom's width.
    """
    atoms, point, field = medium.atoms, medium.points[0], root.field[0]
    response = cavity_response(medium)
    direct, crossed, is_positive = point.kappa_bar, 0j, True
    source = pump_of(medium) - point.kappa_bar * field
    for j in range(len(atoms)):
        g, answer = atoms[j].coupling, root.answers[j]
        a, b, scale = needed_slopes(answer, self_coupling(atoms[j], response))
        # δσ = p δ(needed) + q δ(needed)*
        p = scaled(scale, answer.by_drive * a.conjugate() - answer.by_conjugate * b.conjugate())
        q = scaled(scale, answer.by_conjugate * a - answer.by_drive * b)
        miss, emission = answer.needed - g * field, scaled(atoms[j].weight, times_i(g.conjugate()))
        direct -= emission * p * g
        crossed -= emission * q * g.conjugate()
        source += emission * (answer.sigma - p * miss - q * miss.conjugate())
        is_positive ^= scale < 0
    determinant = abs2(direct) - abs2(crossed)
    change = scaled(1 / determinant, direct.conjugate() * source - crossed * source.conjugate())
    change = 0j if holds_fields else change
    root.field[0] = field + change

    length = drive = 0.0
    for j in range(len(atoms)):
        g, answer = atoms[j].coupling, root.answers[j]
        a, b, scale = needed_slopes(answer, self_coupling(atoms[j], response))
        push = g * change - (answer.needed - g * field)
        step = scaled(scale, a.conjugate() * push - b * push.conjugate())
        root.drive[j] += step
        if g != 0:
            scale = 1 / answer.width
            length = max(length, abs2(step) * scale)
            drive = max(drive, abs2(root.drive[j]) * scale)
    if not abs2(change) < np.inf:
        length = np.inf
    return NewtonStep(math.sqrt(length), math.sqrt(drive), is_positive ^ (determinant < 0))


@optional
def adopt_fields(medium: Any, state: Array, drive: Array, fields: Array) -> None:
    """Fill in the drives that the atoms feel in ``state``, and the field of each mode."""
    fields[0] = adopt(medium, state, drive)


@optional
def hold_fields(medium: Any, root: Root, fields: Array) -> None:
    """Give the root these fields."""
    root.field[0] = fields[0]


@optional
def fill_losses(medium: Any, root: Root, out: Array) -> None:
    """Each mode's κ̄a − iΣ gⱼ*σⱼ, once ``respond`` has been called."""
    out[0] = medium.points[0].kappa_bar * root.field[0] - radiated(medium.atoms, root.state)


class _Drives(NamedTuple):
    """The unknowns of ``newton``: each atom's drive, and the fields unless they are held."""

    holds_fields: bool


@implements(improve, _Drives, inline=True)
def _improve(unknowns: _Drives, medium: Any, root: Root) -> NewtonStep:
    if not respond(medium, root.drive, root.answers, root.state):
        return NewtonStep(np.inf, 0.0, False)
    return newton_step(medium, root, unknowns.holds_fields)


@on_demand
def _solve(
    medium: Any, root: Root, holds_fields: bool, reach: float, contraction: float, tolerance: float
) -> tuple[bool, float]:
    """Iterate, and bring the state up to the last step."""
    end = iterate(_Drives(holds_fields), medium, root, tolerance, reach, contraction)
    if not (holds_fields or (end.is_found and end.is_positive)):
        return False, end.used
    if not medium.eliminated:
        set_kept_field(root.state, root.field[0])
    return tolerance >= ROUGH or respond(medium, root.drive, root.answers, root.state), end.used


@hot
def converge(
    medium: Any, root: Root, reach: float, contraction: float, tolerance: float
) -> tuple[bool, float]:
    """Whether ``newton.iterate`` finds a root that no fold has made unstable, and what it used."""
    return _solve(medium, root, False, reach, contraction, tolerance)


@hot
def net_loss(medium: Any, root: Root, fields: Array, out: Array) -> None:
    """Put every atom in its steady state in these fields, and fill in each mode's loss."""
    hold_fields(medium, root, fields)
    _solve(medium, root, True, np.inf, np.inf, _HELD)
    fill_losses(medium, root, out)


@on_demand
def is_attracting(medium: Any, root: Root, poles: Array, slack: float) -> bool:
    """Whether the fixed point is linearly stable, but for rates of growth below ``slack``.

    ``poles`` is memory for the table of ``nyquist``.
    """
    if attracts_everything(medium, root.state):
        return True
    verdict = quick_fate(medium, root) if slack == 0 else UNDECIDED
    if verdict == UNDECIDED:
        return _is_stable(medium, root, poles, slack)
    return verdict == DECAYS


@on_demand
def _is_stable(medium: Any, root: Root, poles: Array, slack: float) -> bool:
    return has_no_growth(medium, root, poles, slack)


@optional
def quick_fate(medium: Any, root: Root) -> int:
    """What becomes of small deviations, if a medium has a quick way to tell."""
    return UNDECIDED


@optional
def has_no_growth(medium: Any, root: Root, poles: Array, slack: float) -> bool:
    """The test of stability that always decides."""
    count = linearize(medium, root, poles)
    cavity = OneMode(medium.points[0].kappa_bar, not medium.eliminated, not medium.eliminated)
    return count >= 0 and is_stable(poles, count, cavity, slack)


@optional
def has_one_root(medium: Any, field: complex) -> bool:
    """Whether the fixed point with this field is known to be the only one."""
    return False


@optional
def drive_count(medium: Any) -> int:
    """The length of ``Root.drive``."""
    return len(medium.atoms)


@optional
def fill_cavity(medium: Any, state: Array) -> None:
    """Give a cavity that is kept the field that it would have without atoms."""
    set_kept_field(state, pump_of(medium) * inverse(medium.points[0].kappa_bar))


@optional
def mode_count(medium: Any) -> int:
    """The modes of the cavity."""
    return 1


@inlined
def pump_of(medium: Any) -> complex:
    """iη at the present strength."""
    return scaled(medium.strength[0], times_i(medium.points[0].eta))


@inlined
def total_field(medium: Any, emitted: complex, response: complex, state: Array) -> complex:
    """⟨a⟩, given iΣ gⱼ*σⱼ."""
    if medium.eliminated:
        return (pump_of(medium) + emitted) * response
    return kept_field(state)


@inlined
def cavity_response(medium: Any) -> complex:
    """1/κ̄ if the cavity is eliminated, and zero if it is kept."""
    return inverse(medium.points[0].kappa_bar) if medium.eliminated else 0j
