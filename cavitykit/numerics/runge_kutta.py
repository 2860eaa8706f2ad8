"""An adaptive eighth-order Runge-Kutta integrator (DOP853) for any set of equations.

The equations are a named tuple with the fields ``envelopes`` (complex factors that vary in time)
and ``order``, and with compiled methods :func:`derivative` and :func:`observe`.
``order[i]`` is the power of the drive at which variable i appears: errors are measured against
that power of the present amplitude, so a weak drive is resolved as well as a strong one.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    copy,
    helper,
    hot,
    inlined,
    optional,
    scaled,
    summing,
)
from cavitykit.numerics.stopping import poll
from cavitykit.numerics.vectors import LANES, load, multiply_add, store

_STAGES = 12
# The rows of working memory that follow the stages' slopes.
_START, _TRIAL, _FIFTH, _THIRD, _ZERO = range(_STAGES, _STAGES + 5)
_MAX_STEPS = 10**8  # between two output times
_STUCK = 1e-13  # the share of the time left below which a shrinking step is hopeless


def derivative(equations: Any, state: Array, out: Array) -> None:
    """Write d(state)/dt to ``out``."""
    raise NotImplementedError


@optional
def refresh(equations: Any) -> None:
    """Work out the coefficients that :func:`derivative` uses, as the envelopes may have changed.

    Equations that keep none need not implement this.
    """


def observe(equations: Any, state: Array, out: Array) -> None:
    """Write what is recorded of a state to ``out``."""
    raise NotImplementedError


@functools.cache
def tableau() -> Array:
    """SciPy's coefficients, as rows: the stages, the solution, two error estimates, the nodes."""
    from scipy.integrate import DOP853 as method

    return np.vstack([method.A, method.B, method.E5[:-1], method.E3[:-1], method.C])


class Stepper(NamedTuple):
    """The integrator's settings and working memory."""

    tableau: Array
    tolerance: Array  #: one number, which may be changed between steps
    rows: Array  #: padded with zeros to whole vectors
    step: Array  #: the next step to try, or zero before the first


@helper
def make_stepper(coefficients: Array, tolerance: float, size: int) -> Stepper:
    """An integrator for ``size`` real variables."""
    rows = np.zeros((_ZERO + 1, size + -size % (2 * LANES)))
    controls = np.empty(2)
    controls[0], controls[1] = tolerance, 0.0
    return Stepper(coefficients, controls[:1], rows, controls[1:])


@hot
def set_envelopes(envelopes: Array, series: Array, x: float) -> None:
    """Sum each Chebyshev series at x by Clenshaw's recurrence."""
    for index in range(len(series)):
        last, before = 0j, 0j
        for term in range(series.shape[1] - 1, 0, -1):
            last, before = series[index, term] + scaled(2 * x, last) - before, last
        envelopes[index] = series[index, 0] + scaled(x, last) - before


@inlined
def _combine(
    weights: Array, count: int, step: float, stepper: Stepper, base: int, out: int
) -> None:
    """Row ``out`` becomes row ``base`` plus ``step`` times the weighted slopes.

    Left to itself, the compiler spends longer entering its vector loops than a few atoms need.
    """
    rows = stepper.rows
    for start in range(0, rows.shape[1], 2 * LANES):
        low, high = load(rows, base, start), load(rows, base, start + LANES)
        for stage in range(count):
            weight = step * weights[stage]
            low = multiply_add(weight, load(rows, stage, start), low)
            high = multiply_add(weight, load(rows, stage, start + LANES), high)
        store(low, rows, out, start)
        store(high, rows, out, start + LANES)


@summing
def _error(rows: Array, order: Array) -> float:
    """The relative error of the step that was just tried."""
    state, trial, fifth, third = rows[_START], rows[_TRIAL], rows[_FIFTH], rows[_THIRD]
    square = 1e-280
    for index in range(len(order)):
        size = max(abs(state[index]), abs(trial[index]))
        square = max(square, size * size if order[index] == 1 else size * (order[index] == 2))
    square = min(square, 1.0)
    amplitude, high, low = math.sqrt(square), 0.0, 0.0
    for index in range(len(order)):
        floor = amplitude if order[index] == 1 else square if order[index] == 2 else 1.0
        weight = 1.0 / max(abs(trial[index]), floor)
        high += (fifth[index] * weight) ** 2
        low += (third[index] * weight) ** 2
    if high == 0:
        return 0.0
    return high / math.sqrt((high + 0.01 * low) * min(len(order), 100))


@hot
def take_step(
    equations: Any,
    stepper: Stepper,
    state: Array,
    most: float,
    series: Array,
    x: float,
    rate: float,
) -> float:
    """Advance ``state`` by one accepted step of at most ``most``; return it, or 0 on failure.

    The envelopes are ``series`` at ``x + rate * elapsed``, or are left alone if ``rate`` is zero.
    """
    rows, nodes, size = stepper.rows, stepper.tableau[_STAGES + 3], len(state)
    copy(state, rows[_START])
    if rate == 0:
        refresh(equations)
    for attempt in range(200):
        poll()
        step = min(stepper.step[0], most) if stepper.step[0] > 0 else most
        # The three rows after the stages give the solution and its two error estimates.
        for stage in range(0 if attempt == 0 else 1, _STAGES + 3):
            base, out = (_START, _TRIAL) if stage <= _STAGES else (_ZERO, _TRIAL + stage - _STAGES)
            _combine(stepper.tableau[stage], min(stage, _STAGES), step, stepper, base, out)
            if stage < _STAGES:
                if rate != 0:
                    set_envelopes(equations.envelopes, series, x + rate * step * nodes[stage])
                    refresh(equations)
                derivative(equations, rows[_TRIAL, :size], rows[stage, :size])
        error = _error(rows, equations.order) / stepper.tolerance[0]
        factor = 0.85 / math.sqrt(math.sqrt(math.sqrt(error)))
        if error <= 1:
            # A step cut short by an output time says little about the next one.
            kept = stepper.step[0] if step == most else 0.0
            stepper.step[0] = max(step * min(factor, 1.0 if attempt else 6.0), kept)
            copy(rows[_TRIAL, :size], state)
            return step
        stepper.step[0] = step * (factor if factor > 0.1 else 0.1)
    return 0.0


@hot
def evolve(equations: Any, stepper: Stepper, schedule: tuple, state: Array, out: Array) -> None:
    """Fill ``out`` (times × observables); times that cannot be reached get NaN."""
    times, edges, series, at_times = schedule
    time, piece, alive = times[0], 0, True
    stepper.step[0] = 0.0
    for index in range(len(times)):
        steps = 0
        while alive and time < times[index]:
            while edges[piece + 1] <= time:
                piece += 1
            start, stop = edges[piece], edges[piece + 1]
            rate = 2 / (stop - start)
            x = rate * (time - start) - 1
            set_envelopes(equations.envelopes, series[piece], x)
            target = min(stop, times[index])
            # Time counts from here, so that short steps are not lost beside a large time.
            left = target - time
            while alive and left > 0:
                varying = rate if series.shape[2] > 1 else 0.0
                step = take_step(equations, stepper, state, left, series[piece], x, varying)
                left, x, steps = left - step, x + rate * step, steps + 1
                # After a very short piece the step is tiny too, but it grows again.
                is_moving = step > _STUCK * left or stepper.step[0] > step > 0
                alive = is_moving and steps < _MAX_STEPS
            time = target
        copy(at_times[index], equations.envelopes)
        observe(equations, state, out[index])
        if not alive:
            for column in range(out.shape[1]):
                out[index, column] = np.nan
