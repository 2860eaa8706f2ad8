"""An adaptive eighth-order Runge-Kutta integrator (DOP853) for any set of equations.

The equations are a named tuple with the field ``order``, and with compiled methods
:func:`derivative` and :func:`observe`. A ``timeline`` changes the records that they read.
``order[i]`` is the power of the drive at which variable i appears: errors are measured against
that power of the present amplitude, so a weak drive is resolved as well as a strong one.

A pulse that rises from nothing as a power of time looks the same on every scale, so no step is
short enough to be accurate beside the amplitude of that moment. The amplitude therefore counts as
at least a millionth of what the pulse, later on the same piece of time, would add within the step.

The state may have ``lanes``. Each lane then takes steps of its own length.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    by_reference,
    copy,
    helper,
    hot,
    implements,
    inlined,
    optional,
    pasted,
    summing,
)
from cavitykit.numerics.lane_types import LANES
from cavitykit.numerics.lanes import as_vectors, in_any_lane, where, with_lanes
from cavitykit.numerics.stopping import poll
from cavitykit.numerics.tableau import STAGES, add_slopes, node
from cavitykit.numerics.timeline import Timeline, go_to, go_to_output

# The rows of working memory that follow the stages' slopes.
_START, _TRIAL, _FIFTH, _THIRD, _ZERO = range(STAGES, STAGES + 5)
_MOST_FAILURES = 200  # tries at one step
_MAX_STEPS = 10**8  # between two output times
_STUCK = 1e-13  # the share of the time left below which a shrinking step is hopeless
_FAINTEST = 1e-6  # the share of a coming pulse that counts as amplitude, above its own rounding


def derivative(equations: Any, state: Array, out: Array) -> None:
    """Write d(state)/dt to ``out``."""
    raise NotImplementedError


@optional
def refresh(equations: Any) -> None:
    """Work out the coefficients that :func:`derivative` uses, as the records may have changed.

    Equations that keep none need not implement this.
    """


def observe(equations: Any, state: Array, out: Array) -> None:
    """Write what is recorded of a state to ``out``."""
    raise NotImplementedError


CONTROL = np.dtype(
    [
        ("tolerance", float),  # which may be changed between steps
        ("step", float),  # the next to try, or zero before the first
        ("failures", float),  # how often that step has been rejected
        ("first_rate", float),  # how fast a pulse will change variables of order 1; zero if unknown
        ("second_rate", float),  # how fast it will change variables of order 2
    ]
)


class Stepper(NamedTuple):
    """The integrator's settings and working memory."""

    control: Array  #: one record
    rows: Array  #: padded with zeros to whole vectors
    vectors: int  #: how many of a row's vectors can change


@helper
def make_stepper(tolerance: float, size: int) -> Stepper:
    """An integrator for ``size`` real variables."""
    rows, control = np.zeros((_ZERO + 1, size + -size % LANES)), np.zeros(1, CONTROL)
    control[0].tolerance = tolerance
    return by_reference(Stepper(control, rows, rows.shape[1] // LANES))


@helper
def stepper_with_lanes(stepper: Stepper, moving: int) -> Stepper:
    """An integrator with lanes, for a state of which only the first ``moving`` entries change."""
    rows, control = with_lanes(stepper.rows), with_lanes(stepper.control)
    control[0].tolerance = stepper.control[0].tolerance
    return by_reference(Stepper(control, rows, moving))


@pasted
def state_before(stepper: Stepper) -> Array:
    """Where the latest step began."""
    return stepper.rows[_START]


@summing
def _room(rows: Array, order: Array, tolerance: float, least: float) -> float:
    """The square of the tolerance over the relative error of the step that was just tried.

    The square of the amplitude counts as at least ``least``.
    """
    state, trial, fifth, third = rows[_START], rows[_TRIAL], rows[_FIFTH], rows[_THIRD]
    square = max(least, 1e-280)
    for index in range(len(order)):
        size = max(abs(state[index]), abs(trial[index]))
        square = max(square, size * size if order[index] == 1 else size * (order[index] == 2))
    square = min(square, 1.0)
    amplitude, high, low = math.sqrt(square), 0.0, 0.0
    for index in range(len(order)):
        floor = amplitude if order[index] == 1 else square if order[index] == 2 else 1.0
        weight = 1.0 / max(abs(trial[index]), floor)
        by_fifth, by_third = fifth[index] * weight, third[index] * weight
        high, low = high + by_fifth * by_fifth, low + by_third * by_third
    allowed = tolerance * tolerance * min(len(order), 100)
    return where(high == 0, np.inf, (1 + 0.01 * low / high) * (allowed / high))


@hot
def try_step(
    equations: Any,
    stepper: Stepper,
    state: Array,
    most: float,
    timeline: Timeline | None,
    piece: int,
    x: float,
    rate: float,
) -> float:
    """Advance ``state`` by a step of at most ``most``, and return it; or 0 if it is rejected.

    The records are those of the ``piece`` at ``x + rate * elapsed``. Without a timeline or a rate
    they are left alone, and the caller must have called :func:`refresh`.
    """
    poll()
    rows, control = stepper.rows, stepper.control[0]
    step, size = where(control.step > 0, min(control.step, most), most), len(state)
    copy(state, rows[_START])
    # The three rows after the stages give the solution and its two error estimates.
    for stage in range(STAGES + 3):
        base, out = (_START, _TRIAL) if stage <= STAGES else (_ZERO, _TRIAL + stage - STAGES)
        add_slopes(as_vectors(rows), stepper.vectors, stage, step, base, out)
        if stage < STAGES:
            if timeline is not None and rate != 0:
                go_to(timeline, piece, x + rate * step * node(stage))
                refresh(equations)
            derivative(equations, rows[_TRIAL, :size], rows[stage, :size])
    first, second = _FAINTEST * step * control.first_rate, _FAINTEST * step * control.second_rate
    room = _room(rows, equations.order, control.tolerance, max(first * first, second))
    is_good, factor = room >= 1, 0.85 * math.sqrt(math.sqrt(math.sqrt(math.sqrt(room))))
    longer = step * min(factor, where(control.failures > 0, 1.0, 6.0))
    # A step cut short by an output time says little about the next one.
    longer = max(longer, where(step == most, control.step, 0.0))
    control.step = where(is_good, longer, step * where(factor > 0.1, factor, 0.1))
    control.failures = where(is_good, 0.0, control.failures + 1)
    for index in range(size):
        state[index] = where(is_good, rows[_TRIAL, index], state[index])
    return where(is_good, step, 0.0)


@inlined
def has_given_up(stepper: Stepper) -> bool:
    """Whether no step, however short, is accepted any more."""
    return stepper.control[0].failures >= _MOST_FAILURES


@hot
def _look_ahead(
    equations: Any, stepper: Stepper, state: Array, timeline: Timeline, piece: int
) -> None:
    """After a failed step, note how fast the piece's middle and end would change the state."""
    control, slope, order = stepper.control[0], stepper.rows[0, : len(state)], equations.order
    first, second = control.first_rate, control.second_rate
    for x in range(2):
        go_to(timeline, piece, x + 0 * control.step)
        refresh(equations)
        derivative(equations, state, slope)
        for index in range(len(order)):
            first = max(first, abs(slope[index]) * (order[index] == 1))
            second = max(second, abs(slope[index]) * (order[index] == 2))
    control.first_rate = where(control.failures == 1, first, control.first_rate)
    control.second_rate = where(control.failures == 1, second, control.second_rate)


def cross(
    stepper: Any,
    equations: Any,
    state: Array,
    left: float,
    timeline: Timeline,
    piece: int,
    x: float,
    rate: float,
) -> bool:
    """Advance by the time ``left`` with any kind of stepper, and say whether that succeeded."""
    raise NotImplementedError


@implements(cross, Stepper)
def _cross(
    stepper: Stepper,
    equations: Any,
    state: Array,
    left: float,
    timeline: Timeline,
    piece: int,
    x: float,
    rate: float,
) -> bool:
    """Time counts down from here, so that short steps are not lost beside a large time."""
    go_to(timeline, piece, x)
    refresh(equations)
    is_alive, varying = left > 0, rate if timeline.table.series.shape[2] > 1 else 0.0
    control = stepper.control[0]
    control.first_rate = control.second_rate = 0.0
    for _ in range(_MAX_STEPS):
        if not in_any_lane(left > 0):
            break
        step = try_step(equations, stepper, state, left, timeline, piece, x, varying)
        left, x = left - step, x + rate * step
        if varying != 0 and in_any_lane(control.failures == 1):
            _look_ahead(equations, stepper, state, timeline, piece)
        # After a very short piece the step is tiny too, but it grows again.
        is_stuck = (step > 0) & (step <= _STUCK * left) & (control.step <= step)
        is_alive = where(is_stuck | has_given_up(stepper), 0.0, is_alive) > 0
        left = where(is_alive, left, 0.0)
    return is_alive & (left <= 0)


@hot
def evolve(equations: Any, stepper: Any, timeline: Timeline, state: Array, out: Array) -> None:
    """Fill ``out`` (times × observables); times that cannot be reached get NaN."""
    times, edges = timeline.table.times, timeline.table.edges
    control = stepper.control[0]
    control.step = control.failures = 0.0
    time, piece, is_alive = times[0], 0, control.step == 0
    for index in range(len(times)):
        while time < times[index]:
            while edges[piece + 1] <= time:
                piece += 1
            start, stop = edges[piece], edges[piece + 1]
            rate, target = 2 / (stop - start), min(stop, times[index])
            left, x = where(is_alive, target - time, 0.0), rate * (time - start) - 1
            is_alive = cross(stepper, equations, state, left, timeline, piece, x, rate)
            time = target
        go_to_output(timeline, index)
        observe(equations, state, out[index])
        for column in range(out.shape[1]):
            out[index, column] = where(is_alive, out[index, column], np.nan)
