"""The entry points for any kind of atom. ``kind`` is what its ``make_medium`` takes.

Each row of ``points`` holds the record of one sweep point, and on the general path those of κ̄.
"""

from typing import Any

import numpy as np

from cavitykit.numerics.compiling import Array, copy, hot, kernel
from cavitykit.numerics.runge_kutta import derivative, evolve, make_stepper, refresh
from cavitykit.numerics.timeline import Timetable, make_timeline
from cavitykit.solvers.physics.coefficients import kept_field, set_kept_field
from cavitykit.solvers.semiclassical.branches import move_on

# The next module implements the general medium, and the cache must know of them.
from cavitykit.solvers.semiclassical.equations import _adopt  # noqa: F401
from cavitykit.solvers.semiclassical.fixed_points import drive_count, make_medium
from cavitykit.solvers.semiclassical.hysteresis import (
    Marks,
    advance,
    make_hysteresis,
    marks_of,
    renew,
)
from cavitykit.solvers.semiclassical.laser import find_laser, make_laser
from cavitykit.solvers.semiclassical.settling import make_search
from cavitykit.solvers.semiclassical.windows import run_window


@hot
def _transfer(source: Array, target: Array) -> None:
    """Copy a state, where one of the two may have room for more atoms than are present."""
    copy(source[: min(len(source), len(target)) - 2], target)
    set_kept_field(target, kept_field(source))


@kernel
def steady_states(
    kind: Any,
    atoms: Array,
    points: Array,
    eliminated: bool,
    branch: int,
    states: Array,
    observed: Array,
    marks: Marks,
) -> None:
    """Replace the ground ``states``, and fill observables and marks, over realizations × points."""
    point, size = np.empty_like(points[0]), 0
    for row in range(len(atoms)):
        medium = make_medium(kind, atoms[row], point, eliminated)
        if len(medium.order) != size:
            size, hysteresis = len(medium.order), make_hysteresis(medium, observed.shape[-1])
        for p in range(len(points)):
            copy(points[p], point)
            _transfer(states[row, p], hysteresis.ground)
            renew(hysteresis)
            while not advance(medium, hysteresis, branch):
                run_window(medium, hysteresis.search.window)
            marks.unsettled[row, p], marks.multistable[row, p] = marks_of(
                medium, hysteresis, branch
            )
            _transfer(hysteresis.states[branch], states[row, p])
            copy(hysteresis.observed[branch], observed[row, p])


@kernel
def lasers(
    kind: Any,
    atoms: Array,
    points: Array,
    eliminated: bool,
    modes: int,
    states: Array,
    observed: Array,
    unsettled: Array,
) -> None:
    """Replace dark ``states`` that are unstable. Each row of ``atoms`` has its own point."""
    for cell in range(len(atoms)):
        medium = make_medium(kind, atoms[cell], points[cell], eliminated)
        search = make_search(drive_count(medium), len(medium.order), observed.shape[-1])
        state = np.empty(len(medium.order))
        _transfer(states[cell], state)
        unsettled[cell] = find_laser(medium, search, make_laser(modes), state, observed[cell])
        _transfer(state, states[cell])


@kernel
def scan_step(
    kind: Any,
    atoms: Array,
    points: Array,
    eliminated: bool,
    budgets: Array,
    track: Any,
) -> None:
    """Move each row of a ``scan.Track`` on to its own new atoms and point."""
    for cell in range(len(atoms)):
        medium = make_medium(kind, atoms[cell], points[cell], eliminated)
        search = make_search(drive_count(medium), len(medium.order), track.observed.shape[-1])
        reported = np.empty(len(medium.order))
        _transfer(track.state[cell], search.state)
        outcome = move_on(
            medium, search, track.drive[cell], budgets[cell], reported, track.observed[cell]
        )
        track.outcome[cell] = outcome
        _transfer(search.state, track.state[cell])
        _transfer(reported, track.reported[cell])


@kernel
def evolve_states(
    kind: Any,
    atoms: Array,
    points: Array,
    eliminated: bool,
    table: Timetable,
    tolerance: float,
    states: Array,
    out: Array,
) -> None:
    """Fill ``out`` (… × times × observables), starting from ``states``."""
    point = np.empty_like(points[0])
    for row in range(len(atoms)):
        medium = make_medium(kind, atoms[row], point, eliminated)
        state = np.empty(len(medium.order))
        stepper = make_stepper(tolerance, len(medium.order))
        for p in range(len(points)):
            copy(points[p], point)
            _transfer(states[row, p], state)
            evolve(
                medium, stepper, make_timeline(table, atoms[row], row, point, p), state, out[row, p]
            )


@hot
def _fill_jacobian(medium: Any, state: Array, probes: Array, out: Array) -> None:
    """The equations are quadratic, so differences are exact. ``probes`` holds three states."""
    size, moved, above, below = len(state), probes[0], probes[1], probes[2]
    refresh(medium)
    copy(state, moved)
    for column in range(size):
        for shift, slope in ((0.5, above), (-0.5, below)):
            moved[column] = state[column] + shift
            derivative(medium, moved, slope)
        moved[column] = state[column]
        for row in range(size):
            out[row, column] = above[row] - below[row]


@kernel
def jacobians(
    kind: Any, atoms: Array, points: Array, eliminated: bool, states: Array, out: Array
) -> None:
    """The Jacobian at each state."""
    probes = np.zeros((3, states.shape[-1]))
    for row in range(len(atoms)):
        for p in range(len(points)):
            medium = make_medium(kind, atoms[row], points[p], eliminated)
            _fill_jacobian(medium, states[row, p], probes, out[row, p])
