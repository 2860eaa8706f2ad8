"""Integrate a medium until it is captured by a stable fixed point, or else average over time."""

import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    clear,
    copy,
    helper,
    hot,
)
from cavitykit.numerics.runge_kutta import Stepper, make_stepper, take_step
from cavitykit.solvers.semiclassical.averages import (
    Average,
    add_step,
    finish,
    make_average,
    restart,
)
from cavitykit.solvers.semiclassical.mean_field import (
    EXACT,
    Root,
    adopt,
    converge,
    copy_root,
    is_attracting,
    make_poles,
    make_root,
)

#: How a search ended: on a root of Newton's method, at rest where that method is singular, or not.
ROOT, AT_REST, MOVING = range(3)

_LOOSE, _TIGHT = 1e-5, 1e-11  # a step's error on the way to a root, and to show a state at rest
_FIRST_WINDOW, _WINDOW_GROWTH = 0.5, 1.15  # in lifetimes; later windows span slower beats
_FEWEST_WINDOW_STEPS, _MOST_WINDOW_STEPS = 16, 400  # the second is for each lifetime
_FEWEST_STEPS, _MOST_STEPS = 60, 2000  # that one lifetime of the budget buys
_PATIENCE = 3.0  # the budgets that a motion may use while it is closing in on a root
_REACH, _CONTRACTION = 0.1, 0.15  # how directly Newton's method must go there; see ``converge``
_SIGHTINGS = 3  # windows in a row that must lead to one root
_CLOSE = 0.1  # the largest swing, on the Bloch sphere of radius 1/2, that counts as small
_GROWING = 1.02  # the ratio of two windows' swings that is more than the luck of their phases

# Distances as shares of the state's amplitude.
SAME_STATE = 1e-5  #: two roots that are one
_BLURRED = 1e-3  # a swing that the loose steps may be keeping up themselves
_STILL, _RESTING = 1e-4, 1e-9  # a motion that is worth tight steps, and one that has ended


class Search(NamedTuple):
    """Working memory for finding steady states."""

    root: Root  #: the fixed point that is being followed
    trial: Root
    state: Array  #: where the system is
    before: Array  #: where it was a step ago
    average: Average  #: of a motion that goes on
    poles: Array
    stepper: Stepper
    constant: Array  #: an empty table of envelopes


@helper
def make_search(atoms: int, size: int, observables: int, tableau: Array) -> Search:
    """Memory for states of ``size`` real variables."""
    return Search(
        root=make_root(atoms, size),
        trial=make_root(atoms, size),
        state=np.empty(size),
        before=np.empty(size),
        average=make_average(size, observables),
        poles=make_poles(size),
        stepper=make_stepper(tableau, _LOOSE, size),
        constant=np.empty((0, 0), np.complex128),
    )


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


class _Window(NamedTuple):
    """A stretch of the motion."""

    time: float
    steps: int
    swing: float  #: its largest distance from ``search.root``


@hot
def run_window(
    medium: Any, search: Search, lifetime: float, length: float, is_averaged: bool
) -> _Window:
    """Integrate for ``length`` lifetimes, and leave the mean state in ``search.trial``."""
    state, before, mean, stepper = search.state, search.before, search.trial.state, search.stepper
    center, average, constant = search.root.state, search.average, search.constant
    time, steps, swing = 0.0, 0, 0.0
    clear(mean)
    while steps < length * _MOST_WINDOW_STEPS:
        copy(state, before)
        is_first = stepper.step[0] == 0
        longest = lifetime * length / _FEWEST_WINDOW_STEPS if is_first else 1e6 * lifetime
        step = take_step(medium, stepper, state, longest, constant, 0.0, 0.0)
        if is_averaged:
            add_step(medium, average, before, state, step)
        for index in range(len(state)):
            mean[index] += step * state[index]
        time, steps, swing = time + step, steps + 1, max(swing, distance(state, center))
        if time >= length * lifetime and steps >= _FEWEST_WINDOW_STEPS:
            break
    for index in range(len(state)):
        mean[index] /= time
    return _Window(time, steps, swing)


class _Approach(NamedTuple):
    """How the motion stands to ``search.root``."""

    sightings: int  #: the windows in a row that have led to it
    swing: float
    is_calm: bool  #: whether the swing about it is not known to grow


@hot
def _look_for_root(
    medium: Any, root: Root, trial: Root, last: _Approach, swing: float, size: float
) -> _Approach:
    """Try Newton's method from the window's mean state in ``trial``, and keep what it finds."""
    trial.field[0] = adopt(medium, trial.state, trial.drive)
    found, _ = converge(medium, trial, _REACH, _CONTRACTION, EXACT)
    if not found:
        return _Approach(0, swing, found)
    is_same = last.sightings > 0 and distance(trial.state, root.state) <= SAME_STATE * size
    sightings = last.sightings + 1 if is_same else 1
    copy_root(trial, root)
    is_shrinking = swing <= _GROWING * last.swing or swing <= _BLURRED * size
    return _Approach(sightings, swing, sightings < _SIGHTINGS or is_shrinking)


@hot
def settle(medium: Any, search: Search, lifetime: float, budget: float) -> int:
    """Evolve ``search.state`` for about ``budget`` lifetimes; longer while capture is near.

    Capture means that for three windows of time, Newton's method goes straight from the window's
    mean state to one stable root, and that the motion about it is small and not growing. Otherwise
    the second half of the run is left in ``search.average``.
    """
    state, root, stepper = search.state, search.root, search.stepper
    stepper.step[0], stepper.tolerance[0] = 0.0, _LOOSE
    copy(state, root.state)
    restart(search.average)
    lifetimes = steps = spent = 0.0
    length, approach = _FIRST_WINDOW, _Approach(0, 0.0, False)
    while spent < (_PATIENCE if approach.is_calm else 1):
        window = run_window(medium, search, lifetime, length, spent >= 0.5)
        length = min(_WINDOW_GROWTH * length, max(budget / 8, 1.0))
        lifetimes, steps = lifetimes + window.time / lifetime, steps + window.steps
        spent = max(min(lifetimes, steps / _FEWEST_STEPS), steps / _MOST_STEPS) / budget
        if search.average.duration[0] == 0:
            spent = min(spent, 0.75)  # so that at least one window is averaged

        size, was_sighted = amplitude(medium.order, state), approach.sightings > 0
        approach = _look_for_root(medium, root, search.trial, approach, window.swing, size)
        if approach.sightings:
            is_close = approach.sightings >= _SIGHTINGS and window.swing <= _CLOSE
            if is_close and approach.is_calm and is_attracting(medium, root, search.poles, 0.0):
                copy(root.state, state)
                return ROOT
            continue

        # Where Newton's method is singular, only the motion itself can show a steady state.
        copy(state, root.state)
        if not was_sighted and window.swing <= _STILL * size:
            stepper.tolerance[0], spent = _TIGHT, min(spent, steps / _MOST_STEPS / budget)
            root.field[0] = adopt(medium, state, root.drive)
            if window.swing <= _RESTING * size and is_attracting(medium, root, search.poles, 0.0):
                return AT_REST
    finish(search.average)
    return MOVING
