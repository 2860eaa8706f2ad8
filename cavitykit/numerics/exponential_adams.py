"""An adaptive integrator whose steps may be far longer than the fastest period of the motion.

The equations are split as y′ = Ly + N(t, y), where L only damps pairs of variables and turns them
into each other: (Ly)ᵢ = Re λᵢ yᵢ + Im λᵢ yₚ, for the partner p of i, and λₚ is the conjugate of λᵢ.
A step of length h solves that part exactly,

    y(t + h) = exp(hL) y(t) + h ∫₀¹ exp(hL(1 − s)) N(t + hs) ds,

and takes for N the polynomial through its latest values, as Adams' method does. So a step must
resolve a fast frequency only while the atoms ring at it. Any choice of λ gives the same motion.

A step predicts y, finds N there, and corrects y; the correction estimates the error. Runge-Kutta
steps supply the first values of N on each piece of time. They also take over for a while if the
steps stay short, since they are then the faster ones.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    abs2,
    by_reference,
    clear,
    copy,
    helper,
    hot,
    implements,
    inverse,
    scaled,
)
from cavitykit.numerics.runge_kutta import (
    Stepper,
    cross,
    derivative,
    make_stepper,
    refresh,
)
from cavitykit.numerics.stopping import poll
from cavitykit.numerics.timeline import Timeline, go_to

_ORDER = 8  # the values of N that the polynomial passes through
#: The coefficients of the polynomial that is 1 at s = 1, and 0 at s = 0, −1, and so on.
_NEWEST = np.poly(-np.arange(_ORDER - 1.0))[::-1] / math.factorial(_ORDER - 1)
_LIGHT = 3  # the kind of the fields; that of any other variable is its order in the drive
_FAINTEST = 1e-4  # the share of the largest amplitude that any other amplitude counts as
_ERROR = 0.1  # of a step, over its correction; without rotations it would be 0.03
# Steps that pass over the fastest rotation are few, and so each may have a larger error. That also
# keeps a very faint ringing, whose errors average out, from holding them back.
_RESOLVED_ANGLE, _MOST_LENIENCE = 0.7, 100.0
_FIRST_ANGLE = 0.5  # of the fastest rotation in one of the first steps
_SHORT_ANGLE, _PATIENCE = 2.5, 150  # Runge-Kutta steps take over from so many this short
_FIRST_PAUSE = 500.0  # the angle for which they do; it doubles each time
_SMALL, _TERMS = 2.0, 26  # below this λh the weights come from a series of so many terms

_PROGRESS = np.dtype(
    [
        ("piece", np.int64),  # on which the polynomial holds; −1 if there is none
        ("step", float),  # the unit of time of the polynomial
        ("weighted", float),  # the step that the weights were found for
        ("wanted", float),  # the longest step that is allowed next
        ("growth", float),  # the least factor by which the recent steps could have been longer
        ("recent", np.int64),  # how many steps that covers
        ("tries", np.int64),  # the steps since the pace was last looked at
        ("covered", float),  # the time that they have covered
        ("pause", float),  # the angle for which Runge-Kutta steps last took over
        ("paused", float),  # the time for which they still do
    ]
)


class Adams(NamedTuple):
    """The integrator's settings and working memory."""

    control: Array  #: the record of the ``starter``
    starter: Stepper
    progress: Array  #: one record
    partners: Array
    rates: Array  #: λ
    fastest: float
    fields: int  #: how many of the first variables hold the light
    sizes: Array  #: of each kind of variable
    polynomial: Array  #: the coefficient of each power of s in N
    weights: Array  #: complex: those of each coefficient, then of a correction, and of y(t)
    sums: Array  #: complex
    trial: Array  #: the state at the end of a step
    miss: Array  #: N there, less the polynomial
    correction: Array


@helper
def make_adams(tolerance: float, size: int, partners: Array, rates: Array, fields: int) -> Adams:
    """An integrator for ``size`` variables. Those beyond the given ``rates`` do not turn."""
    starter, progress = make_stepper(tolerance, size), np.zeros(1, _PROGRESS)
    progress[0].piece = -1
    all_partners, all_rates, fastest = np.arange(size), np.zeros(size, np.complex128), 0.0
    for i in range(len(rates)):
        all_partners[i], all_rates[i], fastest = (
            partners[i],
            rates[i],
            max(fastest, abs(rates[i].imag)),
        )
    return by_reference(
        Adams(
            starter.control,
            starter,
            progress,
            all_partners,
            all_rates,
            fastest,
            fields,
            np.zeros(_LIGHT + 1),
            np.zeros((_ORDER, size)),
            np.zeros((_ORDER + 2, size), np.complex128),
            np.zeros(size, np.complex128),
            np.zeros(size),
            np.zeros(size),
            np.zeros(size),
        )
    )


@hot
def _find_weights(self: Adams, step: float) -> None:
    """The integrals mₖ = ∫₀¹ exp(z(1 − s)) sᵏ ds for z = λh, which obey k mₖ₋₁ = 1 + z mₖ."""
    weights, moments = self.weights, self.sums
    for k in range(_TERMS, 0, -1):  # downwards, the recurrence is stable for small z
        for i in range(len(moments)):
            moments[i] = scaled(1 / k, 1 + scaled(step, self.rates[i]) * moments[i])
        for i in range(len(moments) if k <= _ORDER else 0):
            weights[k - 1, i] = scaled(step, moments[i])
    clear(moments)
    for i in range(len(moments)):
        z = scaled(step, self.rates[i])
        weights[_ORDER, i], weights[_ORDER + 1, i] = 0j, cmath.exp(z)
        before = weights[_ORDER + 1, i]
        for k in range(_ORDER):
            if abs2(z) > _SMALL**2:
                moment = inverse(z) * (before - 1)
                weights[k, i], before = scaled(step, moment), scaled(k + 1.0, moment)
            weights[_ORDER, i] += scaled(_NEWEST[k], weights[k, i])


@hot
def _set_step(self: Adams, step: float) -> None:
    """Make ``step`` the polynomial's unit of time, and find its weights."""
    progress, power = self.progress[0], 1.0
    if step != progress.step:
        for k in range(1, _ORDER):
            power *= step / progress.step
            for i in range(len(self.rates)):
                self.polynomial[k, i] *= power
    if step != progress.weighted:
        _find_weights(self, step)
    progress.step = progress.weighted = step


@hot
def _add_weighted(self: Adams, row: int, values: Array) -> None:
    for i in range(len(values)):
        self.sums[i] += scaled(values[i], self.weights[row, i])


@hot
def _take_sums(self: Adams, out: Array) -> None:
    """The imaginary part of a weight turns a variable into its partner."""
    for i in range(len(out)):
        out[i] = self.sums[i].real - self.sums[self.partners[i]].imag
    clear(self.sums)


@hot
def _find_miss(self: Adams, equations: Any, state: Array) -> None:
    """How far N, in the state at the end of a step, lies from the polynomial."""
    derivative(equations, state, self.miss)
    for i in range(len(state)):
        self.miss[i] -= self.rates[i].real * state[i] + self.rates[i].imag * state[self.partners[i]]
    for k in range(_ORDER):
        for i in range(len(state)):
            self.miss[i] -= self.polynomial[k, i]


@hot
def _extend_polynomial(self: Adams, equations: Any, state: Array) -> None:
    """Let the polynomial pass through N at the end of a step, and count s from there."""
    _find_miss(self, equations, state)
    polynomial = self.polynomial
    for k in range(_ORDER):
        for i in range(len(state)):
            polynomial[k, i] += _NEWEST[k] * self.miss[i]
    for lowest in range(_ORDER - 1):  # Horner's shift from s to s + 1
        for k in range(_ORDER - 2, lowest - 1, -1):
            for i in range(len(state)):
                polynomial[k, i] += polynomial[k + 1, i]


@hot
def _error(self: Adams, order: Array, state: Array) -> float:
    """The relative error of the trial, with each variable held against the largest of its kind.

    Detuned atoms are very faint beside the light, and so are the dipoles of inverted ones.
    """
    sizes, total = self.sizes, 0.0
    clear(sizes)
    for i in range(len(state)):
        kind = _LIGHT if i < self.fields else order[i]
        sizes[kind] = max(sizes[kind], abs(state[i]), abs(self.trial[i]))
    least = max(_FAINTEST * max(sizes[1], math.sqrt(sizes[2]), sizes[_LIGHT]), 1e-140)
    sizes[0], sizes[1], sizes[2] = 1.0, max(sizes[1], least), max(sizes[2], least * least)
    sizes[_LIGHT] = max(sizes[_LIGHT], least)
    for i in range(len(state)):
        total += (self.correction[i] / sizes[_LIGHT if i < self.fields else order[i]]) ** 2
    return _ERROR * math.sqrt(total / min(len(state), 100))


@hot
def _try_step(self: Adams, equations: Any, state: Array) -> bool:
    """Take one step if it is accurate, and choose the next. The records are those of its end."""
    progress = self.progress[0]
    _add_weighted(self, _ORDER + 1, state)
    for k in range(_ORDER):
        _add_weighted(self, k, self.polynomial[k])
    _take_sums(self, self.trial)
    _find_miss(self, equations, self.trial)
    _add_weighted(self, _ORDER, self.miss)
    _take_sums(self, self.correction)
    for i in range(len(state)):
        self.trial[i] += self.correction[i]
    lenience = min(max(progress.step * self.fastest / _RESOLVED_ANGLE, 1.0) ** 4, _MOST_LENIENCE)
    room = lenience * self.control[0].tolerance / _error(self, equations.order, state)
    is_good = room >= 1
    progress.tries += 1
    progress.covered += is_good * progress.step
    if not is_good:
        progress.wanted, progress.growth, progress.recent = 0.6 * progress.step, 2.0, 0
        return False
    copy(self.trial, state)
    _extend_polynomial(self, equations, state)
    progress.growth = min(progress.growth, 0.8 * room ** (1 / (_ORDER + 1)))
    progress.recent += 1
    if progress.recent > _ORDER:  # a step that changed sooner would make the method unstable
        if not 0.9 < progress.growth < 1.15:
            progress.wanted = progress.growth * progress.step
        progress.growth, progress.recent = 2.0, 0
    return True


@hot
def _start(
    self: Adams, equations: Any, state: Array, timeline: Timeline, piece: int, x: float, rate: float
) -> bool:
    """Take as many short Runge-Kutta steps as the polynomial needs; False if the motion is lost."""
    progress, step = self.progress[0], _FIRST_ANGLE / self.fastest
    clear(self.polynomial.reshape(-1))
    for _ in range(_ORDER):
        if not cross(self.starter, equations, state, step, timeline, piece, x, rate):
            return False
        x += rate * step
        go_to(timeline, piece, x)
        refresh(equations)
        _extend_polynomial(self, equations, state)
    progress.piece, progress.step, progress.wanted = piece, step, step
    progress.tries, progress.covered = 0, 0.0
    progress.growth, progress.recent = 2.0, 0
    return True


@hot
def _take_equal_steps(
    self: Adams,
    equations: Any,
    state: Array,
    left: float,
    timeline: Timeline,
    end: float,
    rate: float,
) -> float:
    """Go towards the ``end`` until another step is wanted, and return the time that is left."""
    progress, is_smooth = self.progress[0], timeline.table.series.shape[2] > 1
    wanted = progress.wanted = min(progress.wanted, 2 * progress.step)
    steps = np.ceil(left / wanted * (1 - 1e-9))
    _set_step(self, left / steps)
    go_to(timeline, progress.piece, end)
    refresh(equations)
    while steps > 0 and progress.wanted == wanted and progress.tries < _PATIENCE:
        poll()
        if is_smooth:
            go_to(timeline, progress.piece, end - rate * (steps - 1) * progress.step)
            refresh(equations)
        steps -= _try_step(self, equations, state)
    return steps * progress.step


@implements(cross, Adams)
def _cross(
    stepper: Adams,
    equations: Any,
    state: Array,
    left: float,
    timeline: Timeline,
    piece: int,
    x: float,
    rate: float,
) -> bool:
    progress, end, is_alive = stepper.progress[0], x + rate * left, left > 0
    first_steps = _ORDER * _FIRST_ANGLE / stepper.fastest
    while left > 0 and is_alive:
        x = end - rate * left
        if progress.tries == _PATIENCE:
            if progress.covered * stepper.fastest < _PATIENCE * _SHORT_ANGLE:
                progress.pause = max(2 * progress.pause, _FIRST_PAUSE)
                progress.piece, progress.paused = -1, progress.pause / stepper.fastest
            progress.tries, progress.covered = 0, 0.0
        if progress.piece == piece:
            left = _take_equal_steps(stepper, equations, state, left, timeline, end, rate)
        elif progress.paused > 0 or left < 2 * first_steps:
            length = min(progress.paused, left) if progress.paused > 0 else left
            is_alive = cross(stepper.starter, equations, state, length, timeline, piece, x, rate)
            left, progress.paused = left - length, progress.paused - length
        else:
            is_alive = _start(stepper, equations, state, timeline, piece, x, rate)
            left -= first_steps
    return is_alive
