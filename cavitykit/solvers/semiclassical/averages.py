"""The time average of a motion that does not settle, by the trapezoidal rule."""

from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    clear,
    copy,
    helper,
    hot,
)
from cavitykit.numerics.runge_kutta import observe
from cavitykit.solvers.terms import (
    FIELD_IMAG,
    FIELD_REAL,
    NOISE,
)


class Average(NamedTuple):
    """Integrals over time, which :func:`finish` turns into means."""

    state: Array
    observed: Array
    duration: Array  #: one number
    first: Array  #: the observables at the start; counting from its field keeps a variance's digits
    last: Array  #: those after the latest step
    now: Array


@helper
def make_average(size: int, observables: int) -> Average:
    """Memory for states of ``size`` real variables."""
    rows = np.empty((4, observables))
    return Average(np.empty(size), rows[0], np.empty(1), rows[1], rows[2], rows[3])


@hot
def restart(average: Average) -> None:
    """Forget all steps."""
    clear(average.state)
    clear(average.observed)
    average.duration[0] = 0.0


@hot
def _squared_distance(first: Array, second: Array) -> float:
    real, imag = first[FIELD_REAL] - second[FIELD_REAL], first[FIELD_IMAG] - second[FIELD_IMAG]
    return real * real + imag * imag


@hot
def add_step(medium: Any, average: Average, before: Array, after: Array, step: float) -> None:
    """Add the step from one state to the next."""
    if average.duration[0] == 0:
        observe(medium, before, average.first)
        copy(average.first, average.last)
    observe(medium, after, average.now)
    average.now[NOISE] += _squared_distance(average.now, average.first)
    for index in range(len(average.now)):
        average.observed[index] += 0.5 * step * (average.now[index] + average.last[index])
    for index in range(len(after)):
        average.state[index] += 0.5 * step * (after[index] + before[index])
    copy(average.now, average.last)
    average.duration[0] += step


@hot
def finish(average: Average) -> None:
    """Divide by the duration. The field's variance over time counts as noise."""
    for index in range(len(average.observed)):
        average.observed[index] /= average.duration[0]
    for index in range(len(average.state)):
        average.state[index] /= average.duration[0]
    average.observed[NOISE] -= _squared_distance(average.observed, average.first)
