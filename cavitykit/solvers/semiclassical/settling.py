"""Integrate a medium until it is captured by a stable fixed point, or else average over time."""

import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import Array, abs2, clear, copy, helper, hot
from cavitykit.numerics.runge_kutta import Stepper, make_stepper, observe, take_step
from cavitykit.solvers.semiclassical.mean_field import (
    Root,
    adopt,
    converge,
    is_attracting,
    make_poles,
    make_root,
)

#: How a search ended: on a root of Newton's method, at rest where that method is singular, or not.
ROOT, AT_REST, MOVING = range(3)

_LOOSE, _TIGHT = 1e-5, 1e-11
_WINDOW_STEPS = (16, 200)  # least and most steps between two looks at the start of a run
_STEPS_PER_LIFETIME = (60, 2000)  # least and most that a unit of the budget buys
_PATIENCE = 3.0  # budgets
_CLOSE = 0.1  # the largest swing, on the Bloch sphere of radius 1/2, that counts as small


class Search(NamedTuple):
    """Working memory for finding steady states."""

    root: Root  #: the fixed point that is being followed
    trial: Root
    state: Array  #: where the system is
    mean: Array  #: its time average, if it keeps moving
    before: Array
    observed: Array  #: 3 × observables: now, a step ago, and their time average
    poles: Array
    stepper: Stepper
    constant: Array  #: an empty table of envelopes


@helper
def make_search(atoms: int, size: int, observables: int, tableau: Array) -> Search:
    """Memory for states of ``size`` real variables."""
    return Search(
        make_root(atoms, size), make_root(atoms, size), np.empty(size), np.empty(size),
        np.empty(size), np.empty((3, observables)), make_poles(size),
        make_stepper(tableau, _LOOSE, size), np.empty((0, 0), np.complex128),
    )  # fmt: skip


@hot
def distance(first: Array, second: Array) -> float:
    """The largest difference between two states, relative to their size once that exceeds one."""
    largest = 0.0
    for index in range(len(first)):
        largest = max(largest, abs(first[index] - second[index]) / max(abs(first[index]), 1.0))
    return largest


@hot
def amplitude(order: Array, state: Array) -> float:
    """The size of the largest coherence, or of what the largest excitation implies; at most 1."""
    square = 0.0
    for index in range(len(state)):
        if order[index]:
            square = max(square, state[index] ** 2 if order[index] == 1 else abs(state[index]))
    return math.sqrt(min(square, 1.0))


@hot
def copy_root(source: Root, target: Root) -> None:
    """Copy all but the table, which Newton's method fills anew."""
    copy(source.drive, target.drive)
    copy(source.state, target.state)
    target.field[0] = source.field[0]


@hot
def _accumulate(medium: Any, search: Search, step: float, origin: complex) -> None:
    """Add one step to the time integrals, by the trapezoidal rule."""
    now, before, total = search.observed[0], search.observed[1], search.observed[2]
    copy(now, before)
    observe(medium, search.state, now)
    now[2] += abs2(complex(now[0], now[1]) - origin)
    for index in range(len(now)):
        total[index] += 0.5 * step * (now[index] + before[index])
    for index in range(len(search.state)):
        search.mean[index] += 0.5 * step * (search.state[index] + search.before[index])


@hot
def settle(medium: Any, search: Search, lifetime: float, budget: float) -> int:
    """Evolve ``search.state`` for about ``budget`` lifetimes; longer while capture is near.

    Capture means that for three windows of time, Newton's method goes straight from the window's
    mean state to one stable root, and that the motion about it is small and not growing. Otherwise
    the second half of the run is averaged, with the variance of the field added to its noise.
    """
    state, stepper, root, trial = search.state, search.stepper, search.root, search.trial
    stepper.step[0], stepper.tolerance[0] = 0.0, _LOOSE
    least, most = budget * _STEPS_PER_LIFETIME[0], budget * _STEPS_PER_LIFETIME[1]
    time = steps = spent = averaged = radius = 0.0
    window, looks, is_calm, origin = 0.5, 0, False, 0j
    copy(state, root.state)
    clear(search.mean)
    clear(search.observed[2])
    while spent < 1 or (looks > 0 and is_calm and spent < _PATIENCE):
        elapsed, taken, previous, radius = 0.0, 0, radius, 0.0
        clear(trial.state)
        while taken < 2 * window * _WINDOW_STEPS[1]:
            copy(state, search.before)
            longest = (
                lifetime * window / _WINDOW_STEPS[0] if stepper.step[0] == 0 else 1e6 * lifetime
            )
            step = take_step(medium, stepper, state, longest, search.constant, 0.0, 0.0)
            if spent >= 0.5:
                if averaged == 0:
                    observe(medium, search.before, search.observed[0])
                    origin = complex(search.observed[0, 0], search.observed[0, 1])
                _accumulate(medium, search, step, origin)
                averaged += step
            for index in range(len(state)):
                trial.state[index] += step * state[index]
            radius = max(radius, distance(state, root.state))
            elapsed, taken = elapsed + step, taken + 1
            if elapsed >= window * lifetime and taken >= _WINDOW_STEPS[0]:
                break
        time, steps = time + elapsed, steps + taken
        spent = max(min(time / (budget * lifetime), steps / least), steps / most)
        spent = spent if averaged else min(spent, 0.75)
        window = min(1.15 * window, max(budget / 8, 1.0))

        for index in range(len(state)):
            trial.state[index] /= elapsed
        trial.field[0] = adopt(medium, trial.state, trial.drive)
        size = amplitude(medium.order, state)
        if converge(medium, trial, 0.1, 0.15, 1e-11)[0]:
            is_same = looks > 0 and distance(trial.state, root.state) <= 1e-5 * size
            looks = looks + 1 if is_same else 1
            copy_root(trial, root)
            is_calm = looks < 3 or radius <= 1.02 * previous or radius <= 1e-3 * size
            is_close = looks >= 3 and is_calm and radius <= _CLOSE
            if is_close and is_attracting(medium, root, search.poles):
                copy(root.state, state)
                return ROOT
            continue
        # Where Newton's method is singular, only the motion itself can show a steady state.
        was_still = looks <= 0 and radius <= 1e-4 * size
        looks = 0
        copy(state, root.state)
        if was_still:
            stepper.tolerance[0], spent = _TIGHT, min(spent, steps / most)
            root.field[0] = adopt(medium, state, root.drive)
            if radius <= 1e-9 * size and is_attracting(medium, root, search.poles):
                return AT_REST

    average = search.observed[2]
    for index in range(len(average)):
        average[index] /= averaged
    for index in range(len(state)):
        search.mean[index] /= averaged
    average[2] -= abs2(complex(average[0], average[1]) - origin)
    return MOVING
