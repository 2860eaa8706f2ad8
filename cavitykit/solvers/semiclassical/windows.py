"""A stretch of the motion under constant pumps, and time averages by the trapezoidal rule.

Nearly all the time of a search for steady states is spent here. So the windows of several searches
can run side by side, in the lanes of a :class:`Bundle`.
"""

from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    abs2,
    by_reference,
    clear,
    helper,
    hot,
    inlined,
    vectorized_on_demand,
)
from cavitykit.numerics.lanes import as_floats, in_any_lane, put, take, where, with_lanes
from cavitykit.numerics.runge_kutta import (
    Stepper,
    has_given_up,
    make_stepper,
    observe,
    refresh,
    state_before,
    stepper_with_lanes,
    try_step,
)
from cavitykit.solvers.physics.coefficients import dipole
from cavitykit.solvers.physics.observables import observables_in
from cavitykit.solvers.semiclassical.fixed_points import mode_count

_FEWEST_STEPS, _MOST_STEPS = 16, 400  # in a window; the second is for each lifetime

CLOCK = np.dtype(
    [
        ("is_running", float),  # truth values are floats, so that they fit in lanes
        ("is_averaged", float),
        ("length", float),  # in lifetimes
        ("lifetime", float),
        ("time", float),
        ("steps", float),
        ("swing", float),  # the largest distance from the window's center
        ("last_step", float),
        ("weight", float),  # of all that is in the sums
    ]
)


class Window(NamedTuple):
    """The integration of one window."""

    clock: Array  #: one record
    state: Array  #: where the system is
    center: Array
    sums: Array  #: the integrals over time of the state, and then of the observables
    observed: Array
    origin: Array  #: typical observables; counting from their field keeps the digits of a variance
    stepper: Stepper


@helper
def make_window(state: Array, center: Array, observables: int) -> Window:
    """Memory for moving ``state``."""
    return by_reference(
        Window(
            clock=np.empty(1, CLOCK),
            state=state,
            center=center,
            sums=np.empty(len(state) + observables),
            observed=np.empty(observables),
            origin=np.zeros(observables),
            stepper=make_stepper(np.nan, len(state)),
        )
    )


@hot
def restart(window: Window, lifetime: float, tolerance: float) -> None:
    """Begin a new motion."""
    clock, control = window.clock[0], window.stepper.control[0]
    clock.lifetime, clock.last_step, clock.is_averaged = lifetime, 0.0, 0.0
    control.tolerance, control.step, control.failures = tolerance, 0.0, 0.0


@hot
def open_window(window: Window, length: float) -> None:
    """Ask for the next ``length`` lifetimes of the motion."""
    clock = window.clock[0]
    clock.is_running, clock.length = 1.0, length
    clock.time = clock.steps = clock.swing = clock.weight = 0.0
    clear(window.sums)


@hot
def start_averaging(medium: Any, window: Window) -> None:
    """Sum the observables too, in all later windows of this motion."""
    observe(medium, window.state, window.origin)
    window.clock[0].is_averaged = 1.0


@inlined
def add_swing(medium: Any, window: Window, observed: Array, sign: float) -> None:
    """Add each field's squared distance from the origin to its noise, or take it away."""
    modes = mode_count(medium)
    seen, origin = observables_in(observed, modes, 0), observables_in(window.origin, modes, 0)
    for m in range(modes):
        seen.noise[m] += sign * abs2(dipole(seen.field, m) - dipole(origin.field, m))


@inlined
def distance(first: Array, second: Array) -> float:
    """The largest difference between two states, relative to their size once that exceeds one."""
    largest = 0.0
    for index in range(len(first)):
        gap, size = abs(first[index] - second[index]), abs(first[index])
        largest = max(largest, gap / max(size, 1.0) if in_any_lane(size > 1) else gap)
    return largest


@inlined
def _add(medium: Any, window: Window, state: Array, weight: float) -> None:
    clock, sums, observed = window.clock[0], window.sums, window.observed
    clock.weight += weight
    for index in range(len(state)):
        sums[index] += weight * state[index]
    if in_any_lane(clock.is_averaged > 0):
        observe(medium, state, observed)
        add_swing(medium, window, observed, 1.0)
        for index in range(len(observed)):
            sums[len(state) + index] += weight * observed[index]


@vectorized_on_demand
def run_window(medium: Any, window: Window) -> None:
    """Go on until an open window is over; with lanes, until the first of them is."""
    clock, state, stepper = window.clock[0], window.state, window.stepper
    duration, was_running = clock.length * clock.lifetime, clock.is_running
    refresh(medium)
    while not in_any_lane(clock.is_running < was_running):
        longest = where(stepper.control[0].step > 0, 1e6 * clock.lifetime, duration / _FEWEST_STEPS)
        step = try_step(medium, stepper, state, was_running * longest, None, 0, 0.0, 0.0)
        _add(medium, window, state_before(stepper)[: len(state)], 0.5 * (clock.last_step + step))
        clock.time, clock.last_step = clock.time + step, step
        clock.steps += (step > 0) | has_given_up(stepper)
        clock.swing = max(clock.swing, distance(state, window.center))
        is_over = (clock.time >= duration) & (clock.steps >= _FEWEST_STEPS)
        is_over = is_over | (clock.steps >= clock.length * _MOST_STEPS)
        clock.is_running = where(is_over, 0.0, was_running)


class Bundle(NamedTuple):
    """Media and their windows, with lanes."""

    medium: Any
    window: Window


@helper
def make_bundle(medium: Any, window: Window, moving: int) -> Bundle:
    """Idle lanes for windows like this one. Only the first ``moving`` variables may be nonzero."""
    wide = by_reference(
        Window(
            clock=with_lanes(window.clock),
            state=with_lanes(window.state),
            center=with_lanes(window.center),
            sums=with_lanes(window.sums),
            observed=with_lanes(window.observed),
            origin=with_lanes(window.origin),
            stepper=stepper_with_lanes(window.stepper, moving),
        )
    )
    return Bundle(medium, wide)


@hot
def enter(bundle: Bundle, lane: int, medium: Any, window: Window) -> None:
    """Put an open window into a lane."""
    put(medium.atoms, bundle.medium.atoms, lane)
    put(medium.points, bundle.medium.points, lane)
    put(medium.strength, bundle.medium.strength, lane)
    put(window.origin, bundle.window.origin, lane)
    put(window.clock, bundle.window.clock, lane)
    put(window.state, bundle.window.state, lane)
    put(window.center, bundle.window.center, lane)
    put(window.sums, bundle.window.sums, lane)
    put(window.stepper.control, bundle.window.stepper.control, lane)


@hot
def leave(bundle: Bundle, lane: int, window: Window) -> None:
    """Copy back what the integration has changed."""
    take(bundle.window.clock, window.clock, lane)
    take(bundle.window.state, window.state, lane)
    take(bundle.window.sums, window.sums, lane)
    take(bundle.window.stepper.control, window.stepper.control, lane)


@inlined
def is_running(bundle: Bundle, lane: int) -> bool:
    """Whether a lane's window is still open. That is the first field of its clock."""
    return as_floats(bundle.window.clock)[lane] > 0
