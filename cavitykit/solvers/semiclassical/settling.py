"""Integrate a medium until it is captured by a stable fixed point, or else average over time.

The motion is cut into windows. Before each, control returns to the caller, who can then run the
windows of several searches at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import Array, by_reference, clear, copy, helper, hot, on_demand
from cavitykit.numerics.runge_kutta import observe
from cavitykit.solvers.semiclassical.fixed_points import (
    EXACT,
    Root,
    adopt,
    converge,
    copy_root,
    is_attracting,
    make_root,
)
from cavitykit.solvers.semiclassical.nyquist import POLE_ROWS
from cavitykit.solvers.semiclassical.windows import (
    Window,
    add_swing,
    distance,
    make_window,
    open_window,
    restart,
    run_window,
    start_averaging,
)

#: How a search ended: on a root of Newton's method, at rest where that method is singular, or not.
ROOT, AT_REST, MOVING = range(3)
#: The search has not ended, and waits for its window to be run.
PENDING = 3

LOOSE, _TIGHT = 1e-5, 1e-11  # a step's error on the way to a root, and to show a state at rest
_FIRST_WINDOW, _WINDOW_GROWTH = 0.5, 1.15  # in lifetimes; later windows span slower beats
_FEWEST_STEPS, _MOST_STEPS = 60, 2000  # the steps that one lifetime of the budget buys
_PATIENCE = 3.0  # the budgets that a motion may use while it is closing in on a root
_REACH, _CONTRACTION = 0.1, 0.15  # how directly Newton's method must go there; see ``converge``
_SIGHTINGS = 3  # windows in a row that must lead to one root
_CLOSE = 0.1  # the largest swing, on the Bloch sphere of radius 1/2, that counts as small
_GROWING = 1.02  # the ratio of two windows' swings that is more than the luck of their phases

# Distances as shares of the state's amplitude.
SAME_STATE = 1e-5  #: two roots that are one
_BLURRED = 1e-3  # a swing that the loose steps may be keeping up themselves
_STILL, _RESTING = 1e-4, 1e-9  # a motion that is worth tight steps, and one that has ended


PROGRESS = np.dtype(
    [
        ("budget", float),  # in lifetimes
        ("is_reported", bool),  # whether a motion that goes on is to be averaged
        ("lifetimes", float),  # so far
        ("steps", float),
        ("averaged", float),  # the time in ``Search.average``
        ("sightings", int),  # the windows in a row that have led to ``Search.root``
        ("swing", float),  # about it, in the last window
        ("is_unstable", bool),  # whether it has failed its test
        ("is_calm", bool),  # whether that swing is not known to grow
    ],
    align=True,
)


class Search(NamedTuple):
    """Working memory for finding steady states."""

    root: Root  #: the fixed point that is being followed
    trial: Root
    state: Array  #: where the system is
    window: Window
    progress: Array  #: one record
    average: Array  #: of a motion that goes on: its state, and then its observables
    poles: Array  #: memory for the test of stability


@helper
def make_search(atoms: int, size: int, observables: int) -> Search:
    """Memory for states of ``size`` real variables."""
    root, state = make_root(atoms, size), np.empty(size)
    return by_reference(
        Search(
            root=root,
            trial=make_root(atoms, size),
            state=state,
            window=make_window(state, root.state, observables),
            progress=np.empty(1, PROGRESS),
            average=np.empty(size + observables),
            poles=np.empty((POLE_ROWS, size)),
        )
    )


@hot
def amplitude(order: Array, state: Array) -> float:
    """The size of the largest coherence, or of what the largest excitation implies; at most 1."""
    square = 0.0
    for index in range(len(state)):
        if order[index]:
            square = max(square, state[index] ** 2 if order[index] == 1 else abs(state[index]))
    return math.sqrt(min(square, 1.0))


@hot
def begin(search: Search, lifetime: float, budget: float, is_reported: bool) -> int:
    """Start to evolve ``search.state`` for ``budget`` lifetimes, or longer if capture is near."""
    progress = search.progress[0]
    progress.budget, progress.is_reported = budget, is_reported
    progress.lifetimes = progress.steps = progress.averaged = progress.swing = 0.0
    progress.sightings, progress.is_calm = 0, False
    copy(search.state, search.root.state)
    clear(search.average)
    restart(search.window, lifetime, LOOSE)
    open_window(search.window, _FIRST_WINDOW)
    return PENDING


@hot
def _look_for_root(medium: Any, search: Search, size: float) -> None:
    """Try Newton's method from the window's mean state, and keep what it finds."""
    root, trial, progress = search.root, search.trial, search.progress[0]
    clock = search.window.clock[0]
    for index in range(len(trial.state)):
        trial.state[index] = search.window.sums[index] / clock.weight
    trial.field[0] = adopt(medium, trial.state, trial.drive)
    is_shrinking = clock.swing <= _GROWING * progress.swing or clock.swing <= _BLURRED * size
    progress.swing = clock.swing
    if not converge(medium, trial, _REACH, _CONTRACTION, EXACT)[0]:
        progress.sightings, progress.is_calm = 0, False
        return
    is_same = progress.sightings > 0 and distance(trial.state, root.state) <= SAME_STATE * size
    progress.sightings = progress.sightings + 1 if is_same else 1
    progress.is_unstable = is_same and progress.is_unstable
    progress.is_calm = progress.sightings < _SIGHTINGS or is_shrinking
    copy_root(trial, root)


@hot
def _count_window(search: Search) -> float:
    """Add a finished window to the totals, and return the share of the budget that is spent."""
    progress, clock = search.progress[0], search.window.clock[0]
    progress.lifetimes += clock.time / clock.lifetime
    progress.steps += clock.steps
    if clock.is_averaged:
        progress.averaged += clock.weight
        for index in range(len(search.average)):
            search.average[index] += search.window.sums[index]
    lifetimes = min(progress.lifetimes, progress.steps / _FEWEST_STEPS)
    return max(lifetimes, progress.steps / _MOST_STEPS) / progress.budget


@on_demand
def review(medium: Any, search: Search) -> int:
    """After a window, end the search or open the next one.

    Capture means that for three windows, Newton's method goes straight from the window's mean state
    to one stable root, and that the motion about it is small and not growing. Otherwise the second
    half of the run is left in ``search.average``.
    """
    state, root, progress, window = search.state, search.root, search.progress[0], search.window
    clock, spent = window.clock[0], _count_window(search)
    size, was_sighted = amplitude(medium.order, state), progress.sightings > 0
    _look_for_root(medium, search, size)
    if progress.sightings:
        is_close = progress.sightings >= _SIGHTINGS and clock.swing <= _CLOSE
        if is_close and progress.is_calm and not progress.is_unstable:
            if is_attracting(medium, root, search.poles, 0.0):
                copy(root.state, state)
                return ROOT
            progress.is_unstable = True
    else:
        # Where Newton's method is singular, only the motion itself can show a steady state.
        copy(state, root.state)
        if not was_sighted and clock.swing <= _STILL * size:
            window.stepper.control[0].tolerance = _TIGHT
            spent = progress.steps / _MOST_STEPS / progress.budget
            root.field[0] = adopt(medium, state, root.drive)
            if clock.swing <= _RESTING * size and is_attracting(medium, root, search.poles, 0.0):
                return AT_REST

    if progress.is_reported and spent >= 0.5 and not clock.is_averaged:
        start_averaging(medium, window)
    elif not spent < (_PATIENCE if progress.is_calm else 1):
        return MOVING
    open_window(window, min(_WINDOW_GROWTH * clock.length, max(progress.budget / 8, 1.0)))
    return PENDING


@hot
def settle(medium: Any, search: Search, lifetime: float, budget: float) -> int:
    """The whole of one search, from :func:`begin` to its outcome."""
    outcome = begin(search, lifetime, budget, True)
    while outcome == PENDING:
        run_window(medium, search.window)
        outcome = review(medium, search)
    return outcome


@on_demand
def report(medium: Any, search: Search, moves: bool, state: Array, observed: Array) -> None:
    """Copy out where a search has ended, or its time average if it ``moves``."""
    if not moves:
        copy(search.state, state)
        observe(medium, state, observed)
        return
    duration, size = search.progress[0].averaged, len(search.state)
    for index in range(size):
        state[index] = search.average[index] / duration
    for index in range(len(observed)):
        observed[index] = search.average[size + index] / duration
    add_swing(medium, search.window, observed, -1.0)  # which leaves the variance over time as noise
