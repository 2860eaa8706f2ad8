"""The steady state that a medium reaches as its pumps rise, fall, or are switched on at once."""

import math
from typing import Any

import numpy as np

from cavitykit.numerics.compiling import Array, abs2, copy, hot
from cavitykit.numerics.runge_kutta import observe
from cavitykit.solvers.semiclassical.mean_field import (
    ROUGH,
    adopt,
    attracts_everything,
    converge,
    is_attracting,
)
from cavitykit.solvers.semiclassical.settling import (
    MOVING,
    ROOT,
    Search,
    amplitude,
    copy_root,
    distance,
    settle,
)

RISING, FALLING, QUENCH = range(3)

_REACH, _CONTRACTION = 0.4, 0.25  # what one step along a branch may do; see ``converge``
_KICK = 1.02  # how far past the end of a branch the dynamics take over
_STRIDE = 1.3  # the ratio of pump strengths between stops, while there is no root to follow
_JUMP, _PASSING, _FINAL = 10.0, 3.0, 100.0  # lifetimes after a jump, at a stop, at the full pump
_SATURATED = 30.0  # the drive, over the fastest atomic rate, where the falling branch starts


@hot
def _set_strength(medium: Any, strength: float) -> None:
    medium.envelopes[0] = medium.envelopes[1] = strength


@hot
def _tolerance(medium: Any, strength: float) -> float:
    """On the way, a root needs only the digits that its test of stability does."""
    return 1e-11 if strength == 1 else 1e-5 if medium.is_two_level else ROUGH


@hot
def _scales(medium: Any) -> tuple[float, float, float]:
    """A typical atom's lifetime, the fastest atomic rate, and the strongest bare drive."""
    kappa2 = abs2(medium.kappa_bar)
    total = squares = detuning = drive = 0.0
    for atom in range(len(medium.coupling)):
        weight = abs2(medium.coupling[atom])
        total, squares = total + weight, squares + weight * weight
        if weight > 0:
            detuning = max(detuning, abs(medium.detuning - medium.shift[atom]))
            drive = max(drive, weight * abs2(medium.eta) / kappa2 + abs2(medium.transverse[atom]))
    if total == 0:
        return 1 / medium.kappa_bar.real, 0.0, 0.0
    decay = squares / total * medium.kappa_bar.real / kappa2
    fastest = total / math.sqrt(kappa2) + detuning + medium.gamma + medium.splitting
    if medium.eliminated:
        return 1 / (medium.gamma + decay), fastest, math.sqrt(drive)
    slowest = min(medium.gamma if medium.gamma > 0 else decay, medium.kappa_bar.real)
    return 1 / slowest, fastest, math.sqrt(drive)


@hot
def _guess(medium: Any, search: Search, ground: Array, strength: float) -> bool:
    """Newton's method from the empty cavity's field, wherever it leads."""
    root = search.root
    _set_strength(medium, strength)
    copy(ground, root.state)
    if not medium.eliminated:
        field = strength * 1j * medium.eta * medium.kappa_bar.conjugate() / abs2(medium.kappa_bar)
        root.state[-2], root.state[-1] = field.real, field.imag
    copy(root.state, search.state)
    root.field[0] = adopt(medium, root.state, root.drive)
    return strength == 0 or converge(medium, root, np.inf, np.inf, _tolerance(medium, strength))[0]


@hot
def _follow(medium: Any, search: Search, ground: Array, strength: float, stable: Array) -> int:
    """Start at the given pump strength, and stay with the attractor as it goes slowly to one.

    ``stable`` is a state that is known to attract at the full pump, or is empty.
    """
    root, trial = search.root, search.trial
    lifetime, _, drive = _scales(medium)
    gentle = min(0.02 / (lifetime * drive), 1.0)
    outcome = ROOT
    if not (_guess(medium, search, ground, strength) and _holds(medium, search, strength)):
        outcome = settle(medium, search, lifetime, _FINAL if strength == 1 else _JUMP)
    step = 1 - strength
    while strength != 1:
        if outcome == ROOT:
            ahead = min(strength + step, 1.0) if strength < 1 else max(strength + step, 1.0)
            copy_root(root, trial)
            if not medium.is_two_level:
                # Drives scale with the pump both in weak light and in saturation.
                ahead = min(max(ahead, strength / 4), strength * 4)
                trial.field[0] *= ahead / strength
                for atom in range(len(trial.drive)):
                    trial.drive[atom] *= ahead / strength
            _set_strength(medium, ahead)
            found, used = converge(medium, trial, _REACH, _CONTRACTION, _tolerance(medium, ahead))
            step = ahead - strength
            # For Zeeman atoms a full test is dear: on the way, only folds are looked for.
            is_tested = medium.is_two_level or ahead == 1
            if ahead == 1 and len(stable):
                is_tested = distance(stable, trial.state) > 1e-7 * amplitude(medium.order, stable)
            if found and (not is_tested or is_attracting(medium, trial, search.poles)):
                copy_root(trial, root)
                strength, step = ahead, step * min(0.8 / used, 4.0)
                continue
            shortest = 1e-4 if abs(strength - 1) < 2 * (_KICK - 1) else 0.01
            if abs(step) > max(shortest * strength, 1e-9 * gentle):
                step *= min(0.7 / used, 0.5) if 1 < used < np.inf else 0.35
                continue
            copy(root.state, search.state)
        ratio, budget = (_KICK, _JUMP) if outcome == ROOT else (_STRIDE, _PASSING)
        if strength < 1:
            strength = min(max(strength * ratio, gentle), 1.0)
        else:
            strength = max(strength / ratio, 1.0)
        _set_strength(medium, strength)
        outcome = settle(medium, search, lifetime, _FINAL if strength == 1 else budget)
        step = math.copysign(0.1 * strength, 1 - strength)
    if outcome == ROOT:
        copy(root.state, search.state)
    return outcome


@hot
def _holds(medium: Any, search: Search, strength: float) -> bool:
    is_tested = strength == 1 or (medium.is_two_level and strength > 0)
    return not is_tested or is_attracting(medium, search.root, search.poles)


@hot
def _report(medium: Any, search: Search, outcome: int, state: Array, observed: Array) -> None:
    if outcome == MOVING:
        copy(search.mean, state)
        copy(search.observed[2], observed)
    else:
        copy(search.state, state)
        observe(medium, state, observed)


@hot
def find_steady_state(
    medium: Any, search: Search, ground: Array, branch: int, states: Array, observed: Array
) -> tuple[bool, bool]:
    """Put the branch's state in ``states[branch]`` and its observables in ``observed``.

    Returns whether it failed to settle, and whether the rising and falling states differ.
    """
    lifetime, fastest, drive = _scales(medium)
    # The bound for Zeeman atoms does not depend on the state, so it can spare them this guess.
    is_promising = drive == 0 or medium.is_two_level or attracts_everything(medium, ground)
    found = is_promising and _guess(medium, search, ground, 1.0)
    if drive == 0 or (found and attracts_everything(medium, search.root.state)):
        if found:
            copy(search.root.state, search.state)
        _report(medium, search, ROOT, states[branch], observed)
        return False, False

    # Two-level atoms can start from darkness. Optical pumping has no limit there.
    faint = 0.0 if medium.is_two_level else min(0.02 / (lifetime * drive), 1.0)
    moving = 0
    for which in range(3 if branch == QUENCH else 2):
        if which == QUENCH:
            _set_strength(medium, 1.0)
            copy(ground, search.state)
            outcome = settle(medium, search, lifetime, _FINAL)
        else:
            start = faint if which == RISING else max(_SATURATED * fastest / drive, 1.0)
            is_known = which == FALLING and not moving
            stable = states[RISING, : len(ground) * is_known]
            outcome = _follow(medium, search, ground, start, stable)
        moving |= (outcome == MOVING) << which
        _report(medium, search, outcome, states[which], search.observed[0])
        if which == branch:
            copy(search.observed[0], observed)
    apart = distance(states[RISING], states[FALLING]) > 1e-5 * amplitude(
        medium.order, states[RISING]
    )
    multistable = apart if moving & 3 == 0 else moving & 3 != 3
    return (moving >> branch) & 1 == 1, multistable
