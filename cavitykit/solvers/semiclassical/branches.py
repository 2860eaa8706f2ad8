"""The steady state that a medium reaches as its pumps rise, fall, or are switched on at once.

The *strength* of the pumps is a factor on both η and h, which is one for the system as given.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import Array, abs2, copy, hot, on_demand
from cavitykit.solvers.physics.coefficients import linewidth
from cavitykit.solvers.semiclassical.fixed_points import (
    EXACT,
    ROUGH,
    Root,
    adopt,
    converge,
    copy_root,
    fill_cavity,
    is_attracting,
)
from cavitykit.solvers.semiclassical.settling import (
    MOVING,
    ROOT,
    Search,
    amplitude,
    begin,
    report,
    settle,
)
from cavitykit.solvers.semiclassical.windows import distance

#: The last is the rising branch for a caller that cannot wait. No second branch is sought, and the
#: state counts as unsettled if only a stiff motion would lead to it.
RISING, FALLING, QUENCH, RISING_ALONE = range(4)
#: The outcome of a step of a scan that could not keep to its root.
LOST_ROOT = -1

_REACH, _CONTRACTION = 0.4, 0.25  # what one step along a branch may do; see ``converge``
_LONGEST_RATIO = 4.0  # of two steps, and for Zeeman atoms of two strengths
_SHORTEST, _SHORTEST_NEAR_END = 0.01, 1e-4  # steps, relative to the strength, that find a fold
_KICK = 1.02  # how far past the end of a branch the dynamics take over
_STRIDE = 1.3  # the ratio of pump strengths between stops, while there is no root to follow
_JUMP, _PASSING, _FINAL = 10.0, 3.0, 100.0  # lifetimes after a jump, at a stop, at the full pump
_GLANCE = 25.0  # in place of the last, where it is only to be seen whether a motion goes on
_FAINT = 0.02  # the drive, over the rate of decay, below which atoms respond linearly
_SATURATED = 30.0  # the drive, over the fastest atomic rate, where the falling branch starts
_ON_THE_WAY = 1e-5  # the tolerance that a two-level root needs for its test of stability
_KNOWN = 1e-7  # the relative distance within which a root shares another's proof of stability


class Scales(NamedTuple):
    """The scales of one realization at one point."""

    lifetime: float  #: of a typical atom
    faint: float  #: a strength at which the atoms respond linearly, at most one
    saturating: float  #: one at which they are saturated, at least one
    is_driven: bool


@hot
def scales_of(medium: Any) -> Scales:
    """The scales of a medium, which come from the atoms that couple."""
    point, kappa2 = medium.points[0], abs2(medium.points[0].kappa_bar)
    total = squares = detuning = power = 0.0
    for j in range(len(medium.atoms)):
        atom, g2 = medium.atoms[j], abs2(medium.atoms[j].coupling)
        total, squares = total + atom.weight * g2, squares + atom.weight * g2 * g2
        if g2 > 0:
            detuning = max(detuning, abs(point.detuning - atom.shift))
            power = max(power, g2 * abs2(point.eta) / kappa2 + abs2(atom.transverse))
    cavity_decay = squares / total * point.kappa_bar.real / kappa2
    fastest = total / math.sqrt(kappa2) + detuning + linewidth(point) + medium.splitting
    own_decay = point.gamma + point.repump
    decay = own_decay + cavity_decay
    if not medium.eliminated:
        decay = min(
            own_decay if own_decay > 0 else cavity_decay + point.dephasing, point.kappa_bar.real
        )
    drive = math.sqrt(power)
    faint, saturating = min(_FAINT * decay / drive, 1.0), max(_SATURATED * fastest / drive, 1.0)
    return Scales(1 / decay, faint, saturating, power > 0)


@hot
def _tolerance(is_two_level: bool, strength: float) -> float:
    return EXACT if strength == 1 else _ON_THE_WAY if is_two_level else ROUGH


@hot
def guess(medium: Any, root: Root, ground: Array, start: Array, strength: float) -> bool:
    """Newton's method, wherever it leads, from ground-state atoms in the empty cavity's field.

    That state is left in ``start``.
    """
    medium.strength[0] = strength
    copy(ground, start)
    if not medium.eliminated:
        fill_cavity(medium, start)
    copy(start, root.state)
    root.field[0] = adopt(medium, root.state, root.drive)
    tolerance = _tolerance(medium.is_two_level, strength)
    return strength == 0 or converge(medium, root, np.inf, np.inf, tolerance)[0]


@hot
def _needs_test(medium: Any, state: Array, strength: float, stable: Array) -> bool:
    """Whether a root must be tested for stability. ``stable`` has passed, unless it is empty."""
    if strength != 1:
        # For Zeeman atoms a full test is dear: on the way, only folds are looked for.
        return medium.is_two_level and strength > 0
    return len(stable) == 0 or distance(stable, state) > _KNOWN * amplitude(medium.order, stable)


@hot
def _track_root(
    medium: Any, search: Search, strength: float, step: float, faint: float, stable: Array
) -> float:
    """Move ``search.root`` towards the full pump, and return the strength where its branch ends."""
    root, trial = search.root, search.trial
    while strength != 1:
        ahead = min(strength + step, 1.0) if strength < 1 else max(strength + step, 1.0)
        copy_root(root, trial)
        if not medium.is_two_level:
            # Drives scale with the pump both in weak light and in saturation.
            ahead = min(max(ahead, strength / _LONGEST_RATIO), strength * _LONGEST_RATIO)
            trial.field[0] *= ahead / strength
            for j in range(len(trial.drive)):
                trial.drive[j] *= ahead / strength
        medium.strength[0] = ahead
        tolerance, step = _tolerance(medium.is_two_level, ahead), ahead - strength
        found, used = converge(medium, trial, _REACH, _CONTRACTION, tolerance)
        if found and _needs_test(medium, trial.state, ahead, stable):
            found = is_attracting(medium, trial, search.poles, 0.0)
        # Either way, the next step aims to use most of what Newton's method is allowed.
        if found:
            copy_root(trial, root)
            strength, step = ahead, step * min(0.8 / used, _LONGEST_RATIO)
            continue
        is_near_end = abs(strength - 1) < 2 * (_KICK - 1)
        shortest = _SHORTEST_NEAR_END if is_near_end else _SHORTEST
        if abs(step) <= max(shortest * strength, 1e-9 * faint):
            break
        step *= min(0.7 / used, 0.5) if 1 < used < np.inf else 0.35
    return strength


#: Where a search along one branch has got to, and whether a motion at its end gets the full time.
COURSE = np.dtype([("strength", float), ("step", float), ("is_thorough", bool)], align=True)


@hot
def _set_out(medium: Any, search: Search, course: Any, lifetime: float, budget: float) -> int:
    """Start the motion at the present strength."""
    medium.strength[0] = course.strength
    is_final = course.strength == 1
    if is_final:
        budget = _FINAL if course.is_thorough else _GLANCE
    return begin(search, lifetime, budget, is_final)


@hot
def start_branch(
    medium: Any, search: Search, course: Any, scales: Scales, ground: Array, branch: int
) -> int:
    """Look for the attractor where a branch begins."""
    # Two-level atoms can start from darkness. Optical pumping has no limit there.
    weakest = 0.0 if medium.is_two_level else scales.faint
    strength = weakest if branch == RISING else scales.saturating if branch == FALLING else 1.0
    course.strength, course.step = strength, 1 - strength
    if branch == QUENCH:
        copy(ground, search.state)
    elif guess(medium, search.root, ground, search.state, strength) and (
        not _needs_test(medium, search.root.state, strength, ground[:0])
        or is_attracting(medium, search.root, search.poles, 0.0)
    ):
        return ROOT
    return _set_out(medium, search, course, scales.lifetime, _JUMP)


@hot
def follow_branch(
    medium: Any, search: Search, course: Any, scales: Scales, outcome: int, stable: Array
) -> int:
    """Stay with the attractor that was found as the strength goes slowly to one.

    Where it is a root, it is tracked. Where its branch ends, or there is none, the pumps move on to
    a stop, and the outcome is ``PENDING`` until the motion there has been integrated.
    """
    strength = course.strength
    if outcome == ROOT:
        strength = _track_root(medium, search, strength, course.step, scales.faint, stable)
        copy(search.root.state, search.state)
    if strength == 1:
        return outcome
    ratio, budget = (_KICK, _JUMP) if outcome == ROOT else (_STRIDE, _PASSING)
    if strength < 1:
        strength = min(max(strength * ratio, scales.faint), 1.0)
    else:
        strength = max(strength / ratio, 1.0)
    course.strength, course.step = strength, math.copysign(0.1 * strength, 1 - strength)
    return _set_out(medium, search, course, scales.lifetime, budget)


@on_demand
def move_on(
    medium: Any, search: Search, drive: Array, budget: float, reported: Array, observed: Array
) -> int:
    """Continue from ``search.state``, which was steady or moving under slightly other parameters.

    ``drive`` holds each atom's drive there and then the field, or NaN if it was no root. Newton's
    method gets the first try. The motion is integrated only if there is a ``budget`` for it.
    """
    root, count = search.root, len(search.root.drive)
    root.field[0] = adopt(medium, search.state, root.drive)
    if not math.isnan(drive[-1].real):
        copy(drive[:count], root.drive)
        root.field[0] = drive[-1]
    copy(search.state, root.state)
    outcome, (found, _) = ROOT, converge(medium, root, _REACH, _CONTRACTION, EXACT)
    is_trusted = budget == 0 or not math.isnan(drive[-1].real)
    if found and is_trusted and is_attracting(medium, root, search.poles, 0.0):
        copy(root.state, search.state)
    elif budget == 0:
        return LOST_ROOT
    else:
        outcome = settle(medium, search, scales_of(medium).lifetime, budget)
    copy(root.drive, drive)
    drive[-1] = root.field[0] if outcome == ROOT else np.nan
    report(medium, search, outcome == MOVING, reported, observed)
    return outcome
